/* The two stages of prediction. In both, a 32-bit lane holds two samples that follow one another,
 * across or down. Each earlier pair is multiplied into the sums of both. */

#define ROUNDING ((v32){0} + (1 << (DC_TAP_SHIFT - 1)))

#if VECTOR_BYTES > 16
#define low_and_high(low, high) join_pair(low, high)
#else
#define low_and_high(low, high) join_pair(low, (high) & 0xffff0000)
#endif

/* `own` is the second sample's tap on the first. Returns the residuals, or the restored samples. */
INLINE v32 finish_pair(v32 in, v32 first_sum, v32 second_sum, v32 own, int restore)
{
    const v32 first = first_sum >> DC_TAP_SHIFT;
    const v32 known = restore ? (v32)((v16)in + (v16)first) : in;
    const v32 second = (second_sum + multiply_pairs(known, own)) << (16 - DC_TAP_SHIFT);
    if (restore)
        return low_and_high(known, (v32)((v16)in + (v16)second));
    return (v32)((v16)in - (v16)low_and_high(first, second));
}

INLINE void filter_across(const dc_strip_taps *taps, const uint32_t *left, const uint32_t *x,
                          uint32_t *out, size_t rows, size_t width, int restore)
{
    const size_t depth = (taps->order + 1) / 2;
    /* Both tiles' lines, from left to right. */
    const uint32_t *lines[DC_STRIP];
    for (int i = 0; i < DC_STRIP / 2; i++)
        lines[i] = left + i * DC_PITCH, lines[DC_STRIP / 2 + i] = x + i * DC_PITCH;
    for (size_t c = 0; c < width; c += 2, x += DC_PITCH, out += DC_PITCH) {
        const uint32_t *const *line = lines + (DC_STRIP + c) / 2;
        for (size_t r = 0; r < rows; r += 4 * LANES) {
            v32 first[4], second[4];
            UNROLL for (int v = 0; v < 4; v++)
                first[v] = second[v] = ROUNDING;
            for (size_t k = 1; k <= depth; k++) {
                const v32 first_taps = (v32){0} + taps->pairs[2 * k - 1][c];
                const v32 second_taps = (v32){0} + taps->pairs[2 * k][c + 1];
                UNROLL for (int v = 0; v < 4; v++) {
                    v32 earlier = ((const v32 *)(*(line - k) + r))[v];
                    IN_REGISTER(earlier);
                    first[v] += multiply_pairs(earlier, first_taps);
                    second[v] += multiply_pairs(earlier, second_taps);
                }
            }
            const v32 own = (v32){0} + taps->pairs[0][c + 1];
            UNROLL for (int v = 0; v < 4; v++)
                ((v32 *)(out + r))[v] =
                    finish_pair(((const v32 *)(x + r))[v], first[v], second[v], own, restore);
        }
    }
}

static void predict_pairs_across(const dc_strip_taps *taps, const uint32_t *left, const uint32_t *x,
                                 uint32_t *out, size_t rows, size_t width)
{
    filter_across(taps, left, x, out, rows, width, 0);
}

static void restore_pairs_across(const dc_strip_taps *taps, const uint32_t *left, uint32_t *x,
                                 size_t rows, size_t width)
{
    if (taps->order)
        filter_across(taps, left, x, x, rows, width, 1);
}

/* `past` holds `depth` steps, the oldest first, and gains this one. */
INLINE v32 filter_step(v32 in, v32 *past, const v32 *taps, int depth, int restore)
{
    v32 first = ROUNDING, second = ROUNDING;
    if (depth == 0)
        return in;
    UNROLL for (int k = depth; k > 0; k--) {
        first += multiply_pairs(past[depth - k], taps[2 * k - 1]);
        second += multiply_pairs(past[depth - k], taps[2 * k]);
        IN_REGISTER(first); /* so that the newest step, on which this one waits, is added last */
        IN_REGISTER(second);
    }
    const v32 out = finish_pair(in, first, second, taps[0], restore);
    past[depth] = restore ? out : in;
    return out;
}
