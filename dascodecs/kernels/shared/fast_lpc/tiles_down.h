/* The stage down over a tile, for vectors that are narrower than a strip. */

/* Two vectors of columns advance together, since each step waits for the one before. */
INLINE void filter_down_at(const dc_strip_taps *strip, uint32_t *history, uint32_t *pairs,
                           uint16_t *lines, size_t rows, int depth, int restore)
{
    for (int c = 0; c < DC_STRIP; c += 2 * LANES) {
        v32 taps[2][DC_FAST_ORDER + 1], past[2][DC_FAST_ORDER / 2 + 4], steps[2][4];
        UNROLL for (int v = 0; v < 2; v++) {
            for (int i = 0; i <= 2 * depth; i++)
                taps[v][i] = swap_middle(((const v32 *)(strip->pairs[i] + c))[v]);
            UNROLL for (int k = 0; k < depth; k++)
                past[v][k] = ((v32 *)(history + k * DC_STRIP + c))[v];
        }
        for (size_t r = 0; r < rows; r += 8) {
            uint16_t *line = lines + c * DC_PITCH + r;
            uint32_t *pair = pairs + c / 2 * DC_PITCH + r;
            UNROLL for (int v = 0; v < 2; v++) {
                if (restore)
                    steps_from_lines(line + v * LANES * DC_PITCH, steps[v]);
                else
                    steps_from_pairs(pair + v * LANES / 2 * DC_PITCH, steps[v]);
            }
            UNROLL for (int i = 0; i < 4; i++)
                UNROLL for (int v = 0; v < 2; v++)
                    steps[v][i] = filter_step(steps[v][i], past[v] + i, taps[v], depth, restore);
            UNROLL for (int v = 0; v < 2; v++) {
                UNROLL for (int k = 0; k < depth; k++)
                    past[v][k] = past[v][k + 4];
                if (restore)
                    steps_to_pairs(steps[v], pair + v * LANES / 2 * DC_PITCH);
                else
                    steps_to_lines(steps[v], line + v * LANES * DC_PITCH);
            }
        }
        UNROLL for (int v = 0; v < 2; v++)
            UNROLL for (int k = 0; k < depth; k++)
                ((v32 *)(history + k * DC_STRIP + c))[v] = past[v][k];
    }
}
