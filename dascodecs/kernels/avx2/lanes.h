/* Moving the words of some of eight lanes to and from consecutive memory. */

/* By the mask of lanes that move: byte shuffles for words of 2 bytes, lane permutations for words
 * of 4. Gathered words end where eight of them would. */
static uint8_t spread_halves[256][32] __attribute__((aligned(64)));
static uint8_t gather_halves[256][32] __attribute__((aligned(64)));
static uint32_t spread_words[256][8] __attribute__((aligned(64)));
static uint32_t gather_words[256][8] __attribute__((aligned(64)));

INLINE unsigned true_lanes(vi mask)
{
    return (unsigned)_mm256_movemask_ps((__m256)mask);
}

INLINE size_t count_lanes(size_t lanes)
{
    return (size_t)_mm_popcnt_u64(lanes);
}

/* The next words of `in` in the lanes where `mask` is negative. The others get zero for words of
 * 2 bytes, and anything for words of 4. */
INLINE v32 read_lanes(const uint8_t **in, vi mask, size_t size)
{
    const size_t lanes = true_lanes(mask);
    const uint8_t *at = *in;
    *in += size * count_lanes(lanes);
    if (size == 4)
        return (v32)_mm256_permutevar8x32_epi32(load256(at), load256(spread_words[lanes]));
    return (v32)_mm256_shuffle_epi8(
        _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)at)),
        load256(spread_halves[lanes]));
}

/* Write the chosen lanes just before `out`; a few bytes before those are overwritten too. */
INLINE void write_lanes(uint8_t **out, v32 x, size_t lanes, size_t size)
{
    if (size == 4) {
        store256(*out - 32, _mm256_permutevar8x32_epi32((__m256i)x, load256(gather_words[lanes])));
    } else {
        const __m256i words = _mm256_shuffle_epi8((__m256i)x, load256(gather_halves[lanes]));
        *(q8 *)(*out - 16) =
            (q8)(_mm256_castsi256_si128(words) | _mm256_extracti128_si256(words, 1));
    }
    *out -= size * count_lanes(lanes);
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
    memset(spread_halves, 0x80, sizeof spread_halves);
    memset(gather_halves, 0x80, sizeof gather_halves);
    for (int lanes = 0; lanes < 256; lanes++) {
        const int first = 8 - __builtin_popcount(lanes);
        for (int lane = 0, at = 0; lane < 8; at += lanes >> lane++ & 1) {
            if (!(lanes >> lane & 1))
                continue;
            spread_words[lanes][lane] = at;
            gather_words[lanes][first + at] = lane;
            for (int byte = 0; byte < 2; byte++) {
                spread_halves[lanes][4 * lane + byte] = (uint8_t)(2 * at + byte);
                gather_halves[lanes][lane / 4 * 16 + 2 * (first + at) + byte] =
                    (uint8_t)(lane % 4 * 4 + byte);
            }
        }
    }
}
