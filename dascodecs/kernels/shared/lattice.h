/* The usual lattices: floats that are counts times a scale. */

typedef float f32 __attribute__((ANYWHERE));
typedef double f64 __attribute__((ANYWHERE));

static void scale_counts(const void *counts, double scale, void *restrict out, size_t n)
{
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
    for (size_t i = 0; i < n; i++) {
        /* The sum has the nearest integer in its low bits. */
        const double sum = ((const f32 *)in)[i] * inverse + 0x1.8p52;
        uint64_t bits;
        memcpy(&bits, &sum, sizeof bits);
        ((u32 *)counts)[i] = (uint32_t)bits;
    }
}
