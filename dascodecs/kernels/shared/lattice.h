/* The usual lattice: float32 values that are counts times a scale. */

typedef float f32 __attribute__((ANYWHERE));

static void scale_counts(const void *counts, double scale, void *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((f32 *)out)[i] = (float)(((const s32 *)counts)[i] * scale);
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
