/* portable/bitpack.h, one group to a register. Multiplies stand in for per-lane shifts. */

static struct {
    uint16_t pair_factor[16];
    uint64_t four_factor[4];
    uint8_t second_four[32];
    uint64_t nibble_shift[4];
} packing[17] __attribute__((aligned(64)));

static struct {
    uint8_t first_byte[32], next_bytes[32];
    uint16_t factor[16], mask[16];
} unpacking[17] __attribute__((aligned(64)));

/* Up to this width a value lies within two bytes, and takes half the work. */
#define NARROW 10

static struct {
    uint8_t bytes[32];
    uint16_t to_top[16], to_bottom[16], sign[16];
} narrow_unpacking[NARROW + 1] __attribute__((aligned(64)));

/* The OR of each of four groups' quarters, in the four 64-bit lanes. */
INLINE __m256i or_quarters(const uint16_t *in)
{
    __m256i ac = load_halves(in, in + 32) | load_halves(in + 8, in + 40);
    __m256i bd = load_halves(in + 16, in + 48) | load_halves(in + 24, in + 56);
    return _mm256_unpacklo_epi64(ac, bd) | _mm256_unpackhi_epi64(ac, bd);
}

static void group_widths(const uint16_t *in, uint8_t *widths, size_t groups)
{
    size_t g = 0;
    for (; g + 8 <= groups; g += 8, in += 128) {
        __m256 a = (__m256)or_quarters(in), b = (__m256)or_quarters(in + 64);
        v32 bits = (v32)_mm256_shuffle_ps(a, b, 0x88) | (v32)_mm256_shuffle_ps(a, b, 0xdd);
        bits = (bits | bits >> 16) & 0xffff;
        /* The exponent of the value as a float is its bit length; zero saturates to 0. */
        v32 exponent = (v32)_mm256_cvtepi32_ps((__m256i)bits) >> 23;
        __m256i length = _mm256_subs_epu16((__m256i)exponent, _mm256_set1_epi32(126));
        __m128i low = _mm256_castsi256_si128(length), high = _mm256_extracti128_si256(length, 1);
        __m128i words = _mm_shuffle_epi32(_mm_packus_epi32(low, high), 0xd8);
        _mm_storel_epi64((__m128i *)(widths + g), _mm_packus_epi16(words, words));
    }
    for (; g < groups; g++, in += 16) {
        q64 both = *(const q64 *)in | *(const q64 *)(in + 8);
        uint64_t bits = both[0] | both[1];
        bits |= bits >> 32;
        widths[g] = (uint8_t)bit_length((uint16_t)(bits | bits >> 16));
    }
}

static void pack_groups(const uint16_t *in, const uint8_t *widths, uint8_t *out, size_t groups)
{
    const __m256i first_four = _mm256_set_epi64x(0, -1, 0, -1);
    for (size_t g = 0; g < groups; g++, in += 16) {
        const size_t width = widths[g];
        __m256i x = load256(in);
        if (width < 16) {
            /* The multiply is signed, so it takes the negated factor, which fits at 15. */
            x = _mm256_madd_epi16(x, load256(packing[width].pair_factor));
            x = _mm256_abs_epi32(x);
            x = _mm256_blend_epi32(x, _mm256_setzero_si256(), 0xaa) |
                _mm256_mul_epu32(_mm256_shuffle_epi32(x, 0xf5),
                                 load256(packing[width].four_factor));
            __m256i moved = _mm256_sll_epi64(x, *(const __m128i *)packing[width].nibble_shift);
            x = (x & first_four) | _mm256_shuffle_epi8(moved, load256(packing[width].second_four));
        }
        _mm_storeu_si128((__m128i *)out, _mm256_castsi256_si128(x));
        _mm_storeu_si128((__m128i *)(out + width), _mm256_extracti128_si256(x, 1));
        out += 2 * width;
    }
}

INLINE v16 unpack_group(const uint8_t *in, size_t width)
{
    const __m256i factor = load256(unpacking[width].factor);
    __m256i bytes = load_halves(in, in + width);
    __m256i low = _mm256_shuffle_epi8(bytes, load256(unpacking[width].first_byte));
    __m256i high = _mm256_shuffle_epi8(bytes, load256(unpacking[width].next_bytes));
    __m256i x = _mm256_mulhi_epu16(low, factor) | _mm256_mullo_epi16(high, factor);
    return (v16)(x & load256(unpacking[width].mask));
}

static void unpack_groups(const uint8_t *in, const uint8_t *widths, uint16_t *out, size_t groups)
{
    for (size_t g = 0; g < groups; g++, out += 16) {
        const size_t width = widths[g];
        *(v16 *)out = unpack_group(in, width);
        in += 2 * width;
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
    __m256i x[8], y[8];
    UNROLL for (int line = 0; line < 4; line++)
        __builtin_prefetch(ahead + 64 * line, 1);
    if ((*(const u64 *)widths + (127 - NARROW) * ones) & 128 * ones)
        restore_columns(in, widths, left, x, advance, 0);
    else
        restore_columns(in, widths, left, x, advance, 1);
    UNROLL for (int round = 0; round < 3; round++) {
        UNROLL for (int i = 0; i < 4; i++) {
            y[2 * i] = _mm256_unpacklo_epi16(x[i], x[i + 4]);
            y[2 * i + 1] = _mm256_unpackhi_epi16(x[i], x[i + 4]);
        }
        UNROLL for (int i = 0; i < 8; i++)
            x[i] = y[i];
    }
    UNROLL for (int i = 0; i < 8; i++, out += stride) {
        _mm_storeu_si128((__m128i *)out, _mm256_castsi256_si128(x[i]));
        _mm_storeu_si128((__m128i *)(out + 8 * stride), _mm256_extracti128_si256(x[i], 1));
    }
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

static void install_bitpack(dc_kernels *k)
{
    for (int width = 0; width <= 16; width++) {
        for (int i = 0; i < 16; i++) {
            const int from = i - width / 2;
            packing[width].pair_factor[i] = (uint16_t)(i & 1 ? -(1 << width) : -1);
            packing[width].four_factor[i / 4] = 1ull << (2 * width);
            packing[width].second_four[i] = packing[width].second_four[i + 16] =
                (uint8_t)(from >= 0 && from < 8 ? 8 + from : 0x80);
            const int bit = i % 8 * width;
            unpacking[width].first_byte[2 * i] = 0x80;
            unpacking[width].first_byte[2 * i + 1] = (uint8_t)(bit / 8);
            unpacking[width].next_bytes[2 * i] = (uint8_t)(bit / 8 + 1);
            unpacking[width].next_bytes[2 * i + 1] = (uint8_t)(bit / 8 + 2);
            unpacking[width].factor[i] = (uint16_t)(256 >> bit % 8);
            unpacking[width].mask[i] = (uint16_t)((1u << width) - 1);
            if (width <= NARROW) {
                narrow_unpacking[width].bytes[2 * i] = (uint8_t)(bit / 8);
                narrow_unpacking[width].bytes[2 * i + 1] = (uint8_t)(bit / 8 + 1);
                narrow_unpacking[width].to_top[i] = (uint16_t)(1 << (16 - width - bit % 8));
                narrow_unpacking[width].to_bottom[i] = (uint16_t)((1 << width) / 2);
                narrow_unpacking[width].sign[i] = (uint16_t)(width ? 1 << (16 - width) : 1);
            }
        }
        packing[width].nibble_shift[0] = (width & 1) * 4;
    }
    k->group_widths = group_widths;
    k->pack_groups = pack_groups;
    k->unpack_groups = unpack_groups;
    k->unpack_columns = unpack_columns;
}
