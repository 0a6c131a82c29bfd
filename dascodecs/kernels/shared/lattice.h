/* The usual lattices: floats that are counts times a scale. */

typedef float f32 __attribute__((ANYWHERE));
typedef double f64 __attribute__((ANYWHERE));

/* Up to here a count is a float32, so its product with another is rounded once either way. */
#define SINGLE_COUNT_BITS 24
/* Up to here float32's errors stay under a quarter of a step. So a value that lies within a quarter
 * of a count has that count in float64 too. */
#define SINGLE_STEP_LIMIT 0x1p20f

static void scale_counts(const void *counts, double scale, void *restrict out, size_t n)
{
    const float single = (float)scale;
    if (single == scale) {
        uint32_t shifted = 0;
        for (size_t i = 0; i < n; i++) {
            ((f32 *)out)[i] = (float)((const s32 *)counts)[i] * single;
            shifted |= ((const u32 *)counts)[i] + (1u << SINGLE_COUNT_BITS);
        }
        if (shifted >> (SINGLE_COUNT_BITS + 1) == 0)
            return;
    }
    for (size_t i = 0; i < n; i++)
        ((f32 *)out)[i] = (float)(((const s32 *)counts)[i] * scale);
}

static inline void scale_columns(const void *counts, const double *scales, const double *offsets,
                          void *restrict out, size_t size, size_t n)
{
    if (size == 4) {
        for (size_t i = 0; i < n; i++)
            ((f32 *)out)[i] = (float)(((const s32 *)counts)[i] * scales[i] + offsets[i]);
    } else {
        for (size_t i = 0; i < n; i++)
            ((f64 *)out)[i] = ((const s32 *)counts)[i] * scales[i] + offsets[i];
    }
}

static void count_steps(const void *in, double inverse, void *restrict counts, size_t n)
{
    const float single = (float)inverse;
    if (single >= 0x1p-126f) {
        int32_t all_clear = -1;
        for (size_t i = 0; i < n; i++) {
            const float steps = ((const f32 *)in)[i] * single, sum = steps + 0x1.8p23f;
            uint32_t bits;
            memcpy(&bits, &sum, sizeof bits);
            ((u32 *)counts)[i] = bits - 0x4b400000; /* the bits of what was added */
            all_clear &= -(__builtin_fabsf(steps) < SINGLE_STEP_LIMIT) &
                         -(__builtin_fabsf(sum - 0x1.8p23f - steps) < 0.25f);
        }
        if (all_clear)
            return;
    }
    for (size_t i = 0; i < n; i++) {
        /* The sum has the nearest integer in its low bits. */
        const double sum = ((const f32 *)in)[i] * inverse + 0x1.8p52;
        uint64_t bits;
        memcpy(&bits, &sum, sizeof bits);
        ((u32 *)counts)[i] = (uint32_t)bits;
    }
}
