/* Moving data between the lanes of 64-byte vectors. */

#define load512 _mm512_loadu_si512
#define store512 _mm512_storeu_si512

INLINE size_t count_lanes(uint64_t lanes)
{
    return (size_t)_mm_popcnt_u64(lanes);
}

/* A mask of the first n lanes, where n is under 256. */
INLINE uint64_t first_lanes(size_t n)
{
    return _bzhi_u64(~0ull, (unsigned)n);
}

INLINE v32 join_halves(__m256i low, __m256i high)
{
    return (v32)_mm512_inserti64x4(_mm512_castsi256_si512(low), high, 1);
}

INLINE v32 load_apart(const void *low, const void *high)
{
    return join_halves(load256(low), load256(high));
}

INLINE __m256i half_of(v32 x, int high)
{
    return high ? _mm512_extracti64x4_epi64((__m512i)x, 1) : _mm512_castsi512_si256((__m512i)x);
}

INLINE q32 add_quads(v32 x)
{
    const __m256i two = _mm256_add_epi32(half_of(x, 0), half_of(x, 1));
    return (q32)_mm256_castsi256_si128(two) + (q32)_mm256_extracti128_si256(two, 1);
}

INLINE void store_apart(void *low, void *high, v32 x)
{
    store256(low, half_of(x, 0));
    store256(high, half_of(x, 1));
}

INLINE __m512i in_each_quad(const void *bytes)
{
    return _mm512_broadcast_i32x4(_mm_loadu_si128((const __m128i *)bytes));
}

/* Swap the odd items of `a` with the even ones of `b`. Done between the vectors 1, 2, 4 ...
 * apart, with items of 1, 2, 4 ... elements, that transposes. */
INLINE void trade(v32 *a, v32 *b, int item_bytes)
{
    const __m512i x = (__m512i)*a, y = (__m512i)*b;
    if (item_bytes == 4) {
        *a = (v32)_mm512_mask_shuffle_epi32(x, 0xaaaa, y, _MM_PERM_CDAB);
        *b = (v32)_mm512_mask_shuffle_epi32(y, 0x5555, x, _MM_PERM_CDAB);
    } else if (item_bytes == 8) {
        *a = (v32)_mm512_unpacklo_epi64(x, y);
        *b = (v32)_mm512_unpackhi_epi64(x, y);
    } else if (item_bytes == 16) {
        *a = (v32)_mm512_mask_permutex_epi64(x, 0xcc, y, 0x4e);
        *b = (v32)_mm512_mask_permutex_epi64(y, 0x33, x, 0x4e);
    } else {
        *a = (v32)_mm512_shuffle_i64x2(x, y, 0x44);
        *b = (v32)_mm512_shuffle_i64x2(x, y, 0xee);
    }
}

/* Eight vectors as a matrix of 8 x 8 elements of 8 bytes, or two of 4 bytes side by side. */
INLINE void transpose_eight(v32 x[8], int element_bytes)
{
    UNROLL for (int apart = 1; apart < 8; apart *= 2)
        UNROLL for (int i = 0; i < 8; i++)
            if (!(i & apart))
                trade(x + i, x + i + apart, apart * element_bytes);
}

INLINE int any_above(vi x, int limit)
{
    return _mm512_cmpgt_epi32_mask((__m512i)x, _mm512_set1_epi32(limit)) != 0;
}

/* Not a gather: AMD runs those in microcode, and so do many of Intel's CPUs since Downfall. */
INLINE __m256i look_up_eight(const uint32_t *table, __m256i indices)
{
    const __m128i low = _mm256_castsi256_si128(indices);
    const __m128i high = _mm256_extracti128_si256(indices, 1);
    const uint64_t pairs[] = {_mm_cvtsi128_si64(low), _mm_extract_epi64(low, 1),
                              _mm_cvtsi128_si64(high), _mm_extract_epi64(high, 1)};
    __m256i two[4];
    UNROLL for (int i = 0; i < 4; i++)
        two[i] = _mm256_unpacklo_epi32(_mm256_set1_epi32(table[(uint32_t)pairs[i]]),
                                       _mm256_set1_epi32(table[pairs[i] >> 32]));
    return _mm256_blend_epi32(_mm256_unpacklo_epi64(two[0], two[1]),
                              _mm256_unpacklo_epi64(two[2], two[3]), 0xf0);
}

INLINE v32 look_up_sixteen(const uint32_t *table, v32 indices)
{
    return join_halves(look_up_eight(table, half_of(indices, 0)),
                       look_up_eight(table, half_of(indices, 1)));
}

INLINE v32 running_sums(v32 x)
{
    const __m512i none = _mm512_setzero_si512();
    x += (v32)((v64)x << 32);
    x += (v32)_mm512_maskz_shuffle_epi32(0xcccc, (__m512i)x, _MM_PERM_BBBB);
    const v32 quads = (v32)_mm512_shuffle_epi32((__m512i)x, _MM_PERM_DDDD);
    const v32 before = (v32)_mm512_alignr_epi32((__m512i)quads, none, 12);
    return x + before + (v32)_mm512_alignr_epi32((__m512i)(quads + before), none, 8);
}
