/* The usual DAS case in one pass each way: 16-bit words, predicted from the left, in groups down
 * the columns. The core does the same with separate kernels where these are missing. */

/* Up to this width a value lies within two bytes, and takes half the work. */
#define NARROW 10

static struct {
    uint8_t bytes[32];
    uint16_t to_top[16], to_bottom[16], sign[16];
} narrow_unpacking[NARROW + 1] __attribute__((aligned(64)));

/* Transposes the 8 x 8 tiles in both halves of eight registers. */
INLINE void transpose_halves(__m256i *x)
{
    __m256i y[8];
    UNROLL for (int round = 0; round < 3; round++) {
        UNROLL for (int i = 0; i < 4; i++) {
            y[2 * i] = _mm256_unpacklo_epi16(x[i], x[i + 4]);
            y[2 * i + 1] = _mm256_unpackhi_epi16(x[i], x[i + 4]);
        }
        UNROLL for (int i = 0; i < 8; i++)
            x[i] = y[i];
    }
}

/* Sixteen columns; the first has `*base` on its left, or if that is NULL the word before it. */
INLINE void fold_tile(const uint16_t *in, size_t stride, const uint16_t *base, uint16_t *codes,
                      uint8_t *widths, const char *ahead)
{
    v16 bits = {0};
    UNROLL for (int half = 0; half < 2; half++, codes += 8, ahead += 256) {
        __m256i x[8];
        UNROLL for (int line = 0; line < 4; line++)
            __builtin_prefetch(ahead + 64 * line);
        UNROLL for (int i = 0; i < 8; i++, in += stride) {
            const __m256i row = load256(in);
            __m256i left;
            if (base) {
                left = _mm256_inserti128_si256(_mm256_set1_epi16(*base), *(const __m128i_u *)in, 1);
                left = _mm256_alignr_epi8(row, left, 14);
            } else {
                left = load256(in - 1);
            }
            const v16 d = (v16)row - (v16)left;
            const v16 z = (d + d) ^ (v16)_mm256_srai_epi16((__m256i)d, 15);
            x[i] = (__m256i)z;
            bits |= z;
        }
        transpose_halves(x);
        UNROLL for (int i = 0; i < 8; i++)
            store_halves(codes + 16 * i, codes + 16 * (i + 8), x[i]);
    }
    const __m256i lengths = bit_lengths((v32)bits & 0xffff) | bit_lengths((v32)bits >> 16) << 16;
    *(q8 *)widths = (q8)_mm_packus_epi16(_mm256_castsi256_si128(lengths),
                                         _mm256_extracti128_si256(lengths, 1));
}

static void fold_columns(const uint16_t *in, size_t stride, const uint16_t *base, uint16_t *codes,
                         uint8_t *widths, size_t groups, const char *ahead)
{
    if (base)
        fold_tile(in, stride, base, codes, widths, ahead);
    for (size_t next = base ? 16 : 0; next < groups; next += 16) {
        const size_t g = next + 16 <= groups ? next : groups - 16; /* the last tile overlaps */
        fold_tile(in + g, stride, NULL, codes + 16 * g, widths + g, ahead + 32 * g);
    }
}

/* Unlike unpack_group, this also undoes zigzag. */
INLINE v16 unpack_narrow_group(const uint8_t *in, size_t width)
{
    const v16 sign = *(const v16 *)narrow_unpacking[width].sign;
    __m256i x = load_halves(in, in + width);
    x = _mm256_shuffle_epi8(x, load256(narrow_unpacking[width].bytes));
    x = _mm256_mullo_epi16(x, load256(narrow_unpacking[width].to_top));
    const v16 half = (v16)_mm256_mulhi_epu16(x, load256(narrow_unpacking[width].to_bottom));
    return half ^ (v16)(((v16)x & sign) == sign);
}

/* Eight columns, of which `left` and `in` move past the first `advance`. */
INLINE void restore_columns(const uint8_t **in, const uint8_t *widths, v16 *left, __m256i *x,
                            size_t advance, int narrow)
{
    v16 column = *left;
    const uint8_t *at = *in;
    UNROLL for (size_t i = 0; i < 8; i++) {
        const size_t width = widths[i];
        if (narrow) {
            column += unpack_narrow_group(at, width);
        } else {
            const v16 z = unpack_group(at, width);
            column += (z >> 1) ^ -(z & 1);
        }
        x[i] = (__m256i)column;
        at += 2 * width;
        if (i + 1 == advance) {
            *left = column;
            *in = at;
        }
    }
}

INLINE void unpack_tile(const uint8_t **in, const uint8_t *widths, v16 *left, uint16_t *out,
                        size_t stride, const char *ahead, size_t advance)
{
    const uint64_t ones = 0x0101010101010101;
    __m256i x[8];
    UNROLL for (int line = 0; line < 4; line++)
        __builtin_prefetch(ahead + 64 * line, 1);
    if ((*(const u64 *)widths + (127 - NARROW) * ones) & 128 * ones)
        restore_columns(in, widths, left, x, advance, 0);
    else
        restore_columns(in, widths, left, x, advance, 1);
    transpose_halves(x);
    UNROLL for (int i = 0; i < 8; i++, out += stride)
        store_halves(out, out + 8 * stride, x[i]);
}

static void unpack_columns(const uint8_t *in, const uint8_t *widths, uint16_t *left_column,
                           uint16_t *out, size_t stride, size_t groups, const char *ahead)
{
    v16 left = *(v16 *)left_column;
    size_t g = groups % 8;
    if (g) /* the first tile overlaps the second, so there is no partial one */
        unpack_tile(&in, widths, &left, out, stride, ahead, g);
    for (; g < groups; g += 8)
        unpack_tile(&in, widths + g, &left, out + g, stride, ahead + 32 * g, 8);
    *(v16 *)left_column = left;
}

static void install_columns(dc_kernels *k)
{
    for (int width = 0; width <= NARROW; width++) {
        for (int i = 0; i < 16; i++) {
            const int bit = i % 8 * width;
            narrow_unpacking[width].bytes[2 * i] = (uint8_t)(bit / 8);
            narrow_unpacking[width].bytes[2 * i + 1] = (uint8_t)(bit / 8 + 1);
            narrow_unpacking[width].to_top[i] = (uint16_t)(1 << (16 - width - bit % 8));
            narrow_unpacking[width].to_bottom[i] = (uint16_t)((1 << width) / 2);
            narrow_unpacking[width].sign[i] = (uint16_t)(width ? 1 << (16 - width) : 1);
        }
    }
    k->fold_columns = fold_columns;
    k->unpack_columns = unpack_columns;
}
