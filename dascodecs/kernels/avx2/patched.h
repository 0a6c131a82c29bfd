/* Whole patched groups of 16-bit words, with no branch for an exception. The core writes the same
 * bytes with separate kernels where these are missing. */

#define PATCHED_VECTORS 16
#define BITMAP_BYTES 32 /* more exceptions than this use a bitmap */

#define BYTE_WIDTH DC_PATCHED_HIGH_WIDTH

/* By a width: the shuffle that joins the two runs of so many bytes in each half of a register. */
static uint8_t join_eights[BYTE_WIDTH + 1][32] __attribute__((aligned(64)));
/* By a byte of the bitmap: its bits' places among the first or the second eight bytes, and the
 * shuffle that moves words to those places. */
static uint64_t bit_places[2][256];
static uint8_t spread_exceptions[256][16] __attribute__((aligned(64)));

INLINE uint16_t or_lanes(v16 x)
{
    const q64 both = (q64)(_mm256_castsi256_si128((__m256i)x) |
                           _mm256_extracti128_si256((__m256i)x, 1));
    uint64_t bits = both[0] | both[1];
    bits |= bits >> 32;
    return (uint16_t)(bits | bits >> 16);
}

static uint16_t survey_patched(const uint16_t *in, uint16_t *wider)
{
    const v16 *x = (const v16 *)in;
    v16 differing = {0};
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i++)
        differing |= x[i] ^ *(const u16 *)in;
    const uint16_t bits = or_lanes(differing);
    const int full = bit_length(bits | *(const u16 *)in);
    const __m128i shift = _mm_cvtsi32_si128(full > 4 ? full - 4 : 0);
    /* The top four bits of a value look up its share of four counts, each in half a byte. */
    const __m256i over_3_and_2 = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 0, 0, 0, 16, 16, 16, 16, 17, 17, 17, 17, 17, 17, 17, 17));
    const __m256i over_1_and_0 = _mm256_broadcastsi128_si256(
        _mm_setr_epi8(0, 16, 17, 17, 17, 17, 17, 17, 17, 17, 17, 17, 17, 17, 17, 17));
    v8 sums[2] = {{0}};
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i += 2) {
        const __m256i top = _mm256_packus_epi16(_mm256_srl_epi16((__m256i)x[i], shift),
                                                _mm256_srl_epi16((__m256i)x[i + 1], shift));
        sums[0] += (v8)_mm256_shuffle_epi8(over_3_and_2, top);
        sums[1] += (v8)_mm256_shuffle_epi8(over_1_and_0, top);
    }
    v64 counts = {0};
    UNROLL for (int k = 0; k < 4; k++) {
        const v8 halves = (v8)((v16)sums[k / 2] >> k % 2 * 4) & 15;
        counts |= (v64)_mm256_sad_epu8((__m256i)halves, _mm256_setzero_si256()) << 16 * k;
    }
    const q64 both = (q64)_mm256_castsi256_si128((__m256i)counts) +
                     (q64)_mm256_extracti128_si256((__m256i)counts, 1);
    *(u64 *)wider = (both[0] + both[1]) >> 16 * (full > 4 ? 0 : full ? 4 - full : 0);
    return bits;
}

/* Two vectors of values under 256, as bytes in their order. */
INLINE __m256i as_bytes(__m256i first, __m256i second)
{
    return _mm256_permute4x64_epi64(_mm256_packus_epi16(first, second), 0xd8);
}

/* Two groups at once, which takes half the work of pack_group. */
INLINE void pack_bytes(__m256i x, size_t width, uint8_t *out)
{
    x = _mm256_maddubs_epi16(_mm256_set1_epi16((int16_t)(256 << width | 1)), x);
    x = _mm256_madd_epi16(x, _mm256_set1_epi32(65536 << 2 * width | 1));
    const __m256i gap = _mm256_set1_epi64x(32 - 4 * width); /* between the fours of each eight */
    x = _mm256_srlv_epi64(_mm256_sllv_epi32(x, gap), gap);
    store_halves(out, out + 2 * width, _mm256_shuffle_epi8(x, load256(join_eights[width])));
}

INLINE uint8_t *pack_lows(const v16 *x, size_t width, uint8_t *out)
{
    const v16 low = *(const v16 *)unpacking[width].mask;
    if (width <= BYTE_WIDTH) {
        UNROLL for (int i = 0; i < PATCHED_VECTORS; i += 2)
            pack_bytes(as_bytes((__m256i)(x[i] & low), (__m256i)(x[i + 1] & low)), width,
                       out + 2 * i * width);
    } else if (width < 15) { /* said here, so that the loop need not ask */
        UNROLL for (int i = 0; i < PATCHED_VECTORS; i++)
            pack_group((__m256i)(x[i] & low), width, out + 2 * i * width);
    } else {
        for (int i = 0; i < PATCHED_VECTORS; i++)
            pack_group((__m256i)(x[i] & low), width, out + 2 * i * width);
    }
    return out + 32 * width;
}

/* Four at a time whether or not there are so many, since their number cannot be predicted. */
INLINE void list_exceptions(const uint8_t *tops, const uint64_t *bitmap, uint8_t *positions,
                            volatile uint8_t *highs)
{
    UNROLL for (size_t word = 0, found = 0; word < BITMAP_BYTES / 8; word++) {
        uint64_t bits = bitmap[word];
        size_t at = found;
        found += count_lanes(bits);
        do {
            UNROLL for (int k = 0; k < 4; k++, at++, bits &= bits - 1)
                highs[at] = tops[positions[at] = (uint8_t)(64 * word + _tzcnt_u64(bits))];
        } while (bits);
    }
}

INLINE void gather_marked(const uint8_t *tops, const uint8_t *bitmap, uint8_t *highs)
{
    UNROLL for (int i = 0; i < BITMAP_BYTES; i += 2) {
        const size_t first = bitmap[i], second = bitmap[i + 1];
        const __m128i sixteen = _mm_load_si128((const __m128i *)(tops + 8 * i));
        const __m128i places = _mm_set_epi64x(bit_places[1][second], bit_places[0][first]);
        const __m128i gathered = _mm_shuffle_epi8(sixteen, places);
        _mm_storel_epi64((__m128i *)highs, gathered);
        highs += count_lanes(first);
        _mm_storeh_pi((__m64 *)highs, (__m128)gathered);
        highs += count_lanes(second);
    }
}

static uint8_t *pack_patched(const uint16_t *in, size_t width, size_t count, size_t high_width,
                             uint8_t *restrict out)
{
    const v16 *x = (const v16 *)in;
    const __m128i shift = _mm_cvtsi32_si128((int)width);
    uint8_t tops[16 * PATCHED_VECTORS] __attribute__((aligned(32)));
    uint8_t highs[16 * PATCHED_VECTORS + 32] __attribute__((aligned(32)));
    uint64_t bitmap[BITMAP_BYTES / 8] = {0};
    if (!count)
        return pack_lows(x, width, out);
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i += 2) {
        const __m256i top = as_bytes(_mm256_srl_epi16((__m256i)x[i], shift),
                                     _mm256_srl_epi16((__m256i)x[i + 1], shift));
        const uint32_t wide = _mm256_movemask_epi8(_mm256_cmpgt_epi8(top, _mm256_setzero_si256()));
        bitmap[i / 4] |= (uint64_t)wide << i % 4 * 16;
        store256(tops + 16 * i, top);
    }
    /* The exceptions are gathered first, so that their stores have settled when they are packed. */
    uint8_t positions[BITMAP_BYTES + 8];
    if (count <= BITMAP_BYTES) {
        list_exceptions(tops, bitmap, positions, highs);
    } else {
        memcpy(positions, bitmap, BITMAP_BYTES);
        gather_marked(tops, positions, highs);
    }
    memset(highs + count, 0, 8);
    out = pack_lows(x, width, out);
    *out++ = (uint8_t)(count - 1);
    *out++ = (uint8_t)high_width;
    memcpy(out, positions, BITMAP_BYTES);
    out += count < BITMAP_BYTES ? count : BITMAP_BYTES;
    for (size_t i = 0; i < count; i += 32)
        pack_bytes(load256(highs + i), high_width, out + i / 8 * high_width);
    return out + (count * high_width + 7) / 8;
}

static int unpack_patched(const uint8_t *in, size_t width, size_t count, size_t high_width,
                          uint16_t *restrict out)
{
    const uint8_t *positions = in + 32 * width + 2;
    const uint8_t *packed = positions + (count < BITMAP_BYTES ? count : BITMAP_BYTES);
    uint16_t highs[16 * PATCHED_VECTORS + 16] __attribute__((aligned(32)));
    for (size_t i = 0; i < (count > BITMAP_BYTES ? count : BITMAP_BYTES); i += 16)
        store256(highs + i,
                 _mm256_sll_epi16((__m256i)unpack_group(packed + i / 8 * high_width, high_width),
                                  _mm_cvtsi32_si128((int)width)));
    if (count <= BITMAP_BYTES) {
        UNROLL for (int i = 0; i < PATCHED_VECTORS; i++)
            ((v16 *)out)[i] = unpack_group(in + 2 * i * width, width);
        for (size_t i = 0; i < count; i++)
            out[positions[i]] |= highs[i];
        return 1;
    }
    const uint16_t *next = highs;
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i++) {
        const size_t first = positions[2 * i], second = positions[2 * i + 1];
        const uint16_t *middle = next + count_lanes(first);
        const __m256i spread = load_halves(spread_exceptions[first], spread_exceptions[second]);
        ((v16 *)out)[i] = unpack_group(in + 2 * i * width, width) |
                          (v16)_mm256_shuffle_epi8(load_halves(next, middle), spread);
        next = middle + count_lanes(second);
    }
    return next == highs + count;
}

static void install_patched(dc_kernels *k)
{
    memset(spread_exceptions, 0x80, sizeof spread_exceptions);
    for (int bits = 0; bits < 256; bits++) {
        for (int place = 0, at = 0; place < 8; at += bits >> place++ & 1) {
            if (!(bits >> place & 1))
                continue;
            for (int half = 0; half < 2; half++) {
                bit_places[half][bits] |= (uint64_t)(8 * half + place) << 8 * at;
                spread_exceptions[bits][2 * place + half] = (uint8_t)(2 * at + half);
            }
        }
    }
    for (int width = 0; width <= BYTE_WIDTH; width++)
        for (int i = 0; i < 32; i++)
            join_eights[width][i] = (uint8_t)(i % 16 < width ? i % 16 : i % 16 - width + 8);
    k->survey_patched = survey_patched;
    k->pack_patched = pack_patched;
    k->unpack_patched = unpack_patched;
}
