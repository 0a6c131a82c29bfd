/* LPCEntropy's filters on two strips at once, at the greater of their depths. The other's taps are
 * zero there, which changes no sum. */

INLINE void both_strips(int32_t *x, size_t stride, size_t rows, u32 *now, const u32 *taps,
                        int depth, int first, int restore, int narrow)
{
    strip_rows(x, stride, rows, now, taps, depth, first, restore, narrow, 2);
}

/* One strip would be one vector, and each of its rows would wait for the one before. */
static void filter_two_strips(int32_t *x, size_t stride, size_t rows, uint32_t *history,
                              const uint32_t *taps, size_t most, const uint8_t *depths, int mode)
{
    uint32_t lines[(DC_MAX_ORDER + DC_BAND) * ROW] __attribute__((aligned(64)));
    uint32_t both_taps[DC_MAX_ORDER * ROW] __attribute__((aligned(64)));
    const int depth = depths[0] > depths[1] ? depths[0] : depths[1];
    for (int v = 0; v < 2; v++) {
        const v32 *past = (const v32 *)history + v * most;
        for (int k = 0, missing = depth - depths[v]; k < depth; k++) {
            AT(both_taps, k, v) = ((const v32 *)taps)[v * most + k];
            AT(lines, k, v) = k < missing ? (v32){0} : past[k - missing];
        }
    }
    WITH_CONSTANT_MODE(both_strips, mode, x, stride, rows, lines + depth * ROW, both_taps, depth,
                       (mode & DC_FIRST_ROWS) != 0);
    for (int v = 0; v < 2; v++)
        for (int k = 0; k < depths[v]; k++)
            ((v32 *)history)[v * most + k] = AT(lines, rows + depth - depths[v] + k, v);
}

/* shared/across.h's block, for up to four rows of one or two strips. */
INLINE void across_block(const dc_rows *in, size_t at, const v32 *taps, size_t most,
                         ptrdiff_t depth, int32_t *out, int narrow, int rows, int strips)
{
    const int16_t *pairs = (const int16_t *)in->past + at;
    const float *floats = (const float *)in->past + at;
    v32 sum[4][2];
    UNROLL for (int r = 0; r < rows; r++)
        sum[r][0] = sum[r][1] = start_sum(narrow);
    for (ptrdiff_t k = depth - 1; k >= 0; k--) {
        v32 tap[2] = {taps[k], taps[(strips - 1) * most + k]};
        if (narrow && strips == 2) /* into the even columns and the odd ones */
            trade(tap, tap + 1, 32);
        UNROLL for (int r = 0; r < rows; r++) {
            const int16_t *pair = pairs + r * in->cols - 2 * k;
            v32 past = !narrow       ? (v32){0}
                       : strips == 2 ? *(const v32 *)pair
                                     : (v32)_mm512_broadcast_i64x4(load256(pair));
            if (narrow)
                IN_REGISTER(past);
            UNROLL for (int v = 0; v < strips; v++) {
                if (!narrow)
                    past = *(const v32 *)(floats + r * in->cols + v * LANES - k - 1);
                sum[r][v] = add_product(sum[r][v], tap[v], past, narrow);
            }
        }
    }
    UNROLL for (int r = 0; r < rows; r++, at += in->cols) {
        UNROLL for (int v = 0; v < strips; v++) {
            const vi lanes = lane_numbers();
            const vi zipped = (lanes >> 1) + 8 * v + (lanes & 1) * 8 * strips;
            vi *to = (vi *)(out + at) + v;
            if (narrow) {
                const vi sums = (vi)_mm512_permutex2var_epi32((__m512i)sum[r][0], (__m512i)zipped,
                                                              (__m512i)sum[r][1]);
                *to = load_widened(pairs + r * in->cols + v * LANES) - (sums >> DC_TAP_SHIFT);
            } else {
                *to = (vi)(((const v32 *)(in->samples + at))[v] - (v32)nearest((vf)sum[r][v]));
            }
        }
    }
}

INLINE void across_strips(const dc_rows *in, size_t strip, const uint32_t *taps, size_t most,
                          const uint8_t *depths, int32_t *out, int narrow, int strips)
{
    const v32 *own = (const v32 *)taps + strip * most;
    const int first = depths[strip], last = depths[strip + strips - 1];
    const int depth = first > last ? first : last;
    size_t row = 0, at = strip * DC_STRIP;
    for (; row + 4 <= in->rows; row += 4, at += 4 * in->cols)
        across_block(in, at, own, most, depth, out, narrow, 4, strips);
    for (; row < in->rows; row++, at += in->cols)
        across_block(in, at, own, most, depth, out, narrow, 1, strips);
}

/* From right to left and from the top down, so that what runs past a row's end is overwritten. */
INLINE void across_rows(const dc_rows in, const uint32_t *taps, size_t most, const uint8_t *depths,
                        int32_t *out, int narrow)
{
    size_t strips = (in.cols + DC_STRIP - 1) / DC_STRIP;
    if (strips % 2)
        across_strips(&in, --strips, taps, most, depths, out, narrow, 1);
    for (; strips; strips -= 2)
        across_strips(&in, strips - 2, taps, most, depths, out, narrow, 2);
}

static void filter_rows(const dc_rows *in, const uint32_t *taps, size_t most, const uint8_t *depths,
                        int32_t *out, int mode)
{
    if (mode & DC_NARROW)
        across_rows(*in, taps, most, depths, out, 1);
    else
        across_rows(*in, taps, most, depths, out, 0);
}
