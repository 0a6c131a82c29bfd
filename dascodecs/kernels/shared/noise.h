/* The noise model: the expected size of each residual, from the residuals `lag` before it.
 * A slow average gives the level; a fast one bounds it, so that the level follows onsets,
 * spikes and dead stretches within a few samples. */

INLINE vf noise_level(const dc_noise *noise, size_t i)
{
    const float *slow = noise->slow + i - noise->lag;
    const vf fast = *(const vf *)(noise->fast + i - noise->lag);
    vf level = *(const vf *)slow;
    if (noise->neighbours)
        level = (*(const vf *)(slow - 1) + *(const vf *)(slow + 1)) * 0.25f + level * 0.5f;
    return max_f(min_f(level, fast * 4.0f), fast * 0.375f);
}

INLINE void noise_update(const dc_noise *noise, size_t i, vf level, vi residual)
{
    const vf size = abs_f(to_float(residual)) + 0x1p-5f;
    const vf fast = *(const vf *)(noise->fast + i - noise->lag);
    *(vf *)(noise->slow + i) = level + (size - level) * noise->rate;
    *(vf *)(noise->fast + i) = fast + (size - fast) * 0.25f;
}

/* Four steps an octave, from a level of 2^-6. */
INLINE vi level_step(vf level)
{
    return ((vi)level >> 21) - 121 * 4;
}

/* From a level of 4 up, raw low bits bring it back to between 2 and 4. */
INLINE vi raw_bits(vi step)
{
    return (max_i(step, (vi){0} + 28) - 28) >> 2;
}

INLINE vi context_of(vi step)
{
    return min_i(step, (step & 3) + 32);
}

static void classify(const dc_noise *shared, const int32_t *x, size_t n, uint16_t *codes,
                     uint8_t *shifts)
{
    const dc_noise noise = *shared;
    for (size_t i = 0; i < n; i += DC_BATCH) {
        int32_t code[DC_BATCH], shift[DC_BATCH];
        UNROLL for (int j = 0; j < DC_BATCH; j += LANES) {
            const vf level = noise_level(&noise, i + j);
            const vi residual = *(const vi *)(x + i + j), step = level_step(level);
            const vi bits = raw_bits(step);
            const v32 symbol = (v32)(residual >> bits) + 128;
            noise_update(&noise, i + j, level, residual);
            *(vi *)(code + j) = context_of(step) << 8 | ((vi)symbol & ((symbol & ~255u) == 0));
            *(vi *)(shift + j) = bits;
        }
        for (int j = 0; j < DC_BATCH; j++) {
            codes[i + j] = (uint16_t)code[j];
            shifts[i + j] = (uint8_t)shift[j];
        }
    }
}

/* Past the last escape, the overrun is remembered and the caller refuses the stream. */
INLINE int32_t next_escape(dc_rans *rans)
{
    if (rans->escapes == rans->escapes_end) {
        rans->overrun = 1;
        return 0;
    }
    return *rans->escapes++;
}
