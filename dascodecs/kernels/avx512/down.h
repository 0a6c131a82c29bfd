/* FastLPC's stage down. A *step* is two rows of a whole strip, with a column in each lane and the
 * earlier row in the low half. */

/* Each of these moves sixteen rows, which are eight steps. */

INLINE void steps_from_lines(const uint16_t *lines, v32 steps[8])
{
    UNROLL for (int i = 0; i < 8; i++)
        steps[i] = load_apart(lines + i * DC_PITCH, lines + (i + 8) * DC_PITCH);
    transpose_eight(steps, 4);
}

INLINE void steps_to_lines(v32 steps[8], uint16_t *lines)
{
    transpose_eight(steps, 4);
    UNROLL for (int i = 0; i < 8; i++)
        store_apart(lines + i * DC_PITCH, lines + (i + 8) * DC_PITCH, steps[i]);
}

INLINE void steps_from_pairs(const uint32_t *pairs, v32 steps[8])
{
    static const uint8_t by_column[] = {0, 1, 8, 9, 2, 3, 10, 11, 4, 5, 12, 13, 6, 7, 14, 15};
    UNROLL for (int i = 0; i < 8; i++)
        steps[i] = (v32)_mm512_shuffle_epi8(load512(pairs + i * DC_PITCH),
                                            in_each_quad(by_column));
    transpose_eight(steps, 8);
}

INLINE void steps_to_pairs(v32 steps[8], uint32_t *pairs)
{
    static const uint8_t by_row[] = {0, 1, 4, 5, 2, 3, 6, 7, 8, 9, 12, 13, 10, 11, 14, 15};
    transpose_eight(steps, 8);
    UNROLL for (int i = 0; i < 8; i++)
        *(v32 *)(pairs + i * DC_PITCH) =
            (v32)_mm512_shuffle_epi8((__m512i)steps[i], in_each_quad(by_row));
}

/* filter_step's restoring, with less to wait for: the residuals join the sums, and the newest two
 * samples are multiplied before they are made a pair. `newest` has them low and high. */
INLINE v32 restore_step(v32 in, v32 *past, v32 newest[2], const v32 *taps, int depth)
{
    v32 first = in << DC_TAP_SHIFT | ROUNDING;
    v32 second = (in >> (16 - DC_TAP_SHIFT) & -(1u << DC_TAP_SHIFT)) | ROUNDING;
    UNROLL for (int k = depth; k > 0; k--) {
        first += k > 1 ? multiply_pairs(past[depth - k], taps[2 * k - 1])
                       : multiply_pairs(newest[0], taps[1] & 0xffff);
        second += multiply_pairs(past[depth - k], taps[2 * k]);
        IN_REGISTER(first);
        IN_REGISTER(second);
    }
    newest[0] = (first + multiply_pairs(newest[1], taps[1] & 0xffff0000)) >> DC_TAP_SHIFT;
    newest[1] = (second + multiply_pairs(newest[0], taps[0])) << (16 - DC_TAP_SHIFT);
    return past[depth] = join_pair(newest[0], newest[1]);
}

INLINE void filter_down_at(const dc_strip_taps *strip, uint32_t *history, uint32_t *pairs,
                           uint16_t *lines, size_t rows, int depth, int restore)
{
    v32 taps[DC_FAST_ORDER + 1], past[DC_FAST_ORDER / 2 + 8], newest[2] = {{0}};
    UNROLL for (int i = 0; i < depth; i++)
        newest[0] = newest[1] = past[i] = ((v32 *)history)[i];
    _Pragma("GCC unroll 17") for (int i = 0; i <= 2 * depth; i++)
        taps[i] = *(const v32 *)strip->pairs[i];
    for (size_t r = 0; r < rows; r += 16) {
        v32 steps[8];
        if (restore)
            steps_from_lines(lines + r, steps);
        else
            steps_from_pairs(pairs + r, steps);
        UNROLL for (int i = 0; i < 8; i++)
            steps[i] = restore && depth ? restore_step(steps[i], past + i, newest, taps, depth)
                                        : filter_step(steps[i], past + i, taps, depth, 0);
        UNROLL for (int k = 0; k < depth; k++)
            past[k] = past[k + 8];
        if (restore)
            steps_to_pairs(steps, pairs + r);
        else
            steps_to_lines(steps, lines + r);
    }
    UNROLL for (int k = 0; k < depth; k++)
        ((v32 *)history)[k] = past[k];
}

#include "shared/fast_lpc/down.h"
