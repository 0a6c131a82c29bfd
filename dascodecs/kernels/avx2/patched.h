/* Whole patched groups of 16-bit words, with no branch for an exception. The core writes the same
 * bytes with separate kernels where these are missing. */

#define PATCHED_VECTORS 16
#define BITMAP_BYTES 32 /* more exceptions than this use a bitmap */

/* By a byte of the bitmap: the shuffles from and to the places of its bits. */
static uint8_t gather_exceptions[256][16] __attribute__((aligned(64)));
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

/* Four at a time whether or not there are so many, since their number cannot be predicted. */
INLINE void list_exceptions(const uint16_t *in, const uint64_t *bitmap, uint8_t *positions,
                            uint16_t *highs)
{
    UNROLL for (size_t word = 0, found = 0; word < BITMAP_BYTES / 8; word++) {
        uint64_t bits = bitmap[word];
        size_t at = found;
        found += count_lanes(bits);
        do {
            UNROLL for (int k = 0; k < 4; k++, at++, bits &= bits - 1) {
                const uint8_t position = positions[at] = (uint8_t)(64 * word + _tzcnt_u64(bits));
                *(volatile uint16_t *)(highs + at) = ((const u16 *)in)[position];
            }
        } while (bits);
    }
}

INLINE void gather_marked(const uint16_t *in, const uint8_t *bitmap, uint16_t *highs)
{
    UNROLL for (int i = 0; i < BITMAP_BYTES; i++) {
        *(q8 *)highs = (q8)_mm_shuffle_epi8((__m128i)((const q8 *)in)[i],
                                            *(const __m128i *)gather_exceptions[bitmap[i]]);
        highs += count_lanes(bitmap[i]);
    }
}

static uint8_t *pack_patched(const uint16_t *in, size_t width, size_t count, size_t high_width,
                             uint8_t *restrict out)
{
    const v16 *x = (const v16 *)in, low = *(const v16 *)unpacking[width].mask;
    if (width < 15) { /* said here, so that the loop need not ask */
        UNROLL for (int i = 0; i < PATCHED_VECTORS; i++)
            pack_group((__m256i)(x[i] & low), width, out + 2 * i * width);
    } else {
        for (int i = 0; i < PATCHED_VECTORS; i++)
            pack_group((__m256i)(x[i] & low), width, out + 2 * i * width);
    }
    out += 32 * width;
    if (!count)
        return out;
    uint64_t bitmap[BITMAP_BYTES / 8] = {0};
    uint16_t highs[16 * PATCHED_VECTORS + 16] __attribute__((aligned(32)));
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i += 2) {
        const __m256i fits = _mm256_packs_epi16((__m256i)((x[i] & low) == x[i]),
                                                (__m256i)((x[i + 1] & low) == x[i + 1]));
        const uint32_t wide = ~_mm256_movemask_epi8(_mm256_permute4x64_epi64(fits, 0xd8));
        bitmap[i / 4] |= (uint64_t)wide << i % 4 * 16;
    }
    *out++ = (uint8_t)(count - 1);
    *out++ = (uint8_t)high_width;
    if (count <= BITMAP_BYTES) {
        list_exceptions(in, bitmap, out, highs);
        out += count;
    } else {
        memcpy(out, bitmap, BITMAP_BYTES);
        gather_marked(in, (const uint8_t *)bitmap, highs);
        out += BITMAP_BYTES;
    }
    const __m256i index = _mm256_setr_epi16(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15);
    for (size_t i = 0; i < count; i += 16) {
        const __m256i used = _mm256_cmpgt_epi16(_mm256_set1_epi16((int16_t)(count - i)), index);
        pack_group(_mm256_srl_epi16(load256(highs + i) & used, _mm_cvtsi32_si128((int)width)),
                   high_width, out + i / 8 * high_width);
    }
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
            for (int byte = 0; byte < 2; byte++) {
                gather_exceptions[bits][2 * at + byte] = (uint8_t)(2 * place + byte);
                spread_exceptions[bits][2 * place + byte] = (uint8_t)(2 * at + byte);
            }
        }
    }
    k->survey_patched = survey_patched;
    k->pack_patched = pack_patched;
    k->unpack_patched = unpack_patched;
}
