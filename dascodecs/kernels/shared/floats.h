/* Float and signed vectors for the predictor and the noise model.
 * Each lane does the same single IEEE operations in the same order on every CPU. */

typedef float vf __attribute__((vector_size(VECTOR_BYTES), ANYWHERE));
typedef int32_t vi __attribute__((vector_size(VECTOR_BYTES), ANYWHERE));
#define LANES (VECTOR_BYTES / 4)

INLINE vf splat(float x)
{
    return x - (vf){0};
}

INLINE vf to_float(vi x)
{
    return __builtin_convertvector(x, vf);
}

INLINE vf abs_f(vf x)
{
    return (vf)((vi)x & 0x7fffffff);
}

INLINE vi lane_numbers(void)
{
    static const int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return *(const vi *)numbers;
}

INLINE vi pick(vi mask, vi yes, vi no)
{
    return (mask & yes) | (~mask & no);
}

/* nearest: ties go to even, and whatever does not fit gives INT32_MIN. No input is NaN. */
#if defined(DC_AVX512)
#define nearest(x) ((vi)_mm512_cvtps_epi32(x))
#define min_f _mm512_min_ps
#define max_f _mm512_max_ps
#define min_i(a, b) ((vi)_mm512_min_epi32((__m512i)(a), (__m512i)(b)))
#define max_i(a, b) ((vi)_mm512_max_epi32((__m512i)(a), (__m512i)(b)))
#elif defined(DC_AVX2)
#define nearest(x) ((vi)_mm256_cvtps_epi32(x))
#define min_f _mm256_min_ps
#define max_f _mm256_max_ps
#define min_i(a, b) ((vi)_mm256_min_epi32((__m256i)(a), (__m256i)(b)))
#define max_i(a, b) ((vi)_mm256_max_epi32((__m256i)(a), (__m256i)(b)))
#else
#define min_i(a, b) pick((a) < (b), a, b)
#define max_i(a, b) pick((a) > (b), a, b)
#if defined(__SSE2__)
#define nearest(x) ((vi)_mm_cvtps_epi32(x))
#define min_f _mm_min_ps
#define max_f _mm_max_ps
#else
#define min_f(a, b) ((vf)pick((a) < (b), (vi)(a), (vi)(b)))
#define max_f(a, b) ((vf)pick((a) > (b), (vi)(a), (vi)(b)))
INLINE vi nearest(vf x)
{
#if defined(__aarch64__)
    return (vi)vcvtnq_s32_f32(x) ^ (x >= 0x1p31f);
#else
    const vi fits = abs_f(x) < 0x1p31f;
    const vf magic = (vf)((abs_f(x) < 0x1p23f) & (((vi)x & INT32_MIN) | (vi)splat(0x1p23f)));
    const vf whole = (vf)((vi)(x + magic - magic) & fits);
    return pick(fits, __builtin_convertvector(whole, vi), (vi){0} + INT32_MIN);
#endif
}
#endif
#endif

/* multiply_pairs: in each lane, the products of the two int16 halves, summed with wrapping. */
#if defined(DC_AVX512)
#define multiply_pairs(a, b) ((v32)_mm512_madd_epi16((__m512i)(a), (__m512i)(b)))
#define join_pair(low, high) \
    ((v32)_mm512_mask_blend_epi16(0xaaaaaaaa, (__m512i)(low), (__m512i)(high)))
#elif defined(DC_AVX2)
#define multiply_pairs(a, b) ((v32)_mm256_madd_epi16((__m256i)(a), (__m256i)(b)))
#define join_pair(low, high) ((v32)_mm256_blend_epi16((__m256i)(low), (__m256i)(high), 0xaa))
#else
#define join_pair(low, high) (((low) & 0xffff) | (high))
INLINE v32 multiply_pairs(v32 a, v32 b)
{
#if defined(__SSE2__)
    return (v32)_mm_madd_epi16((__m128i)a, (__m128i)b);
#elif defined(__aarch64__)
    const int16x8_t x = (int16x8_t)a, y = (int16x8_t)b;
    return (v32)vpaddq_s32(vmull_s16(vget_low_s16(x), vget_low_s16(y)), vmull_high_s16(x, y));
#else
    return (v32)((vi)a >> 16) * (v32)((vi)b >> 16) +
           (v32)((vi)(a << 16) >> 16) * (v32)((vi)(b << 16) >> 16);
#endif
}
#endif

/* load_widened: a lane for each int16. */
#if defined(DC_AVX512)
#define load_widened(p) ((vi)_mm512_cvtepi16_epi32(load256(p)))
#elif defined(DC_AVX2)
#define load_widened(p) ((vi)_mm256_cvtepi16_epi32(_mm_loadu_si128((const __m128i *)(p))))
#else
#define load_widened(p) ((vi){(p)[0], (p)[1], (p)[2], (p)[3]})
#endif
