/* Moving the words of some of eight lanes to and from consecutive memory. */

/* Byte shuffles for four lanes, by the mask of those that move; [0] for words of 2 bytes and
 * [1] for words of 4. Gathered words end where four of them would. */
static uint8_t spreading[2][16][16] __attribute__((aligned(64)));
static uint8_t gathering[2][16][16] __attribute__((aligned(64)));

INLINE unsigned true_lanes(vi mask)
{
    return (unsigned)_mm256_movemask_ps((__m256)mask);
}

/* The next words of `in` in the chosen lanes, and zero in the others. */
INLINE v32 read_lanes(const uint8_t **in, unsigned lanes, size_t size)
{
    const unsigned low = lanes & 15;
    const __m256i words = load_halves(*in, *in + size * __builtin_popcount(low));
    const __m256i spread = load_halves(spreading[size / 4][low], spreading[size / 4][lanes >> 4]);
    *in += size * __builtin_popcount(lanes);
    return (v32)_mm256_shuffle_epi8(words, spread);
}

/* Write the chosen lanes just before `out`; a few bytes before those are overwritten too. */
INLINE void write_lanes(uint8_t **out, v32 x, unsigned lanes, size_t size)
{
    const unsigned high = lanes >> 4;
    const __m256i gather = load_halves(gathering[size / 4][lanes & 15], gathering[size / 4][high]);
    const __m256i words = _mm256_shuffle_epi8((__m256i)x, gather);
    const __m128i upper = _mm256_extracti128_si256(words, 1), lower = _mm256_castsi256_si128(words);
    memcpy(*out - 4 * size, &upper, 4 * size);
    memcpy(*out - 4 * size - size * __builtin_popcount(high), &lower, 4 * size);
    *out -= size * __builtin_popcount(lanes);
}

INLINE v32 blend_lanes(vi mask, v32 yes, v32 no)
{
    return (v32)_mm256_blendv_ps((__m256)no, (__m256)yes, (__m256)mask);
}

/* Unlike C's shifts, these give 0 for a count of 32. */
#define shift_left(x, n) ((v32)_mm256_sllv_epi32((__m256i)(x), (__m256i)(n)))
#define shift_right(x, n) ((v32)_mm256_srlv_epi32((__m256i)(x), (__m256i)(n)))

static void prepare_lanes(void)
{
    memset(spreading, 0x80, sizeof spreading);
    for (int size = 2; size <= 4; size += 2) {
        for (int lanes = 0; lanes < 16; lanes++) {
            const int first = size * (4 - __builtin_popcount(lanes));
            for (int lane = 0, at = 0; lane < 4; lane++) {
                for (int byte = 0; byte < size && lanes >> lane & 1; byte++, at++) {
                    spreading[size / 4][lanes][4 * lane + byte] = (uint8_t)at;
                    gathering[size / 4][lanes][first + at] = (uint8_t)(4 * lane + byte);
                }
            }
        }
    }
}
