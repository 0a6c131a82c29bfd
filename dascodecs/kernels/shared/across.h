/* The encoder's stage across. It has every sample already, so unlike the decoder's it can work
 * along the rows, with each column's taps in a lane of their own. The arithmetic is predict.h's. */

#if LANES == 8
#define ZIP_LANES(a, b, h) \
    SHUFFLE(v32, a, b, h, h + 8, h + 1, h + 9, h + 2, h + 10, h + 3, h + 11)
#else
#define ZIP_LANES ZIP32
#endif

/* Up to four rows of 2 * LANES columns. In narrow arithmetic a lane holds an even column and the
 * odd one after it, so that both take their products from one load. */
INLINE void across_block(const dc_rows *in, size_t row, size_t col, const u32 *taps,
                         ptrdiff_t depth, int32_t *out, int narrow, int rows)
{
    const size_t at = row * in->cols + col;
    const int16_t *pairs = (const int16_t *)in->past + at;
    const float *floats = (const float *)in->past + at;
    v32 sum[4][2];
    UNROLL for (int r = 0; r < rows; r++)
        sum[r][0] = sum[r][1] = start_sum(narrow);
    for (ptrdiff_t k = depth - 1; k >= 0; k--) {
        const v32 tap[2] = {*(const v32 *)(taps + k * DC_STRIP),
                            *(const v32 *)(taps + k * DC_STRIP + (narrow ? DC_STRIP / 2 : LANES))};
        UNROLL for (int r = 0; r < rows; r++) {
            UNROLL for (int v = 0; v < 2; v++) {
                const v32 past = narrow ? *(const v32 *)(pairs + r * in->cols - 2 * k)
                                        : *(const v32 *)(floats + r * in->cols + v * LANES - k - 1);
                sum[r][v] = add_product(sum[r][v], tap[v], past, narrow);
            }
        }
    }
    UNROLL for (int r = 0; r < rows; r++) {
        v32 first, second;
        if (narrow) {
            const vi pair = *(const vi *)(pairs + r * in->cols);
            const v32 even = (v32)(((vi)((v32)pair << 16) >> 16) - ((vi)sum[r][0] >> DC_TAP_SHIFT));
            const v32 odd = (v32)((pair >> 16) - ((vi)sum[r][1] >> DC_TAP_SHIFT));
            first = ZIP_LANES(even, odd, 0);
            second = ZIP_LANES(even, odd, LANES / 2);
        } else {
            const v32 *samples = (const v32 *)(in->samples + at + r * in->cols);
            first = samples[0] - (v32)nearest((vf)sum[r][0]);
            second = samples[1] - (v32)nearest((vf)sum[r][1]);
        }
        v32 *to = (v32 *)(out + at + r * in->cols);
        to[0] = first;
        to[1] = second;
    }
}

/* From right to left and from the top down, so that what runs past a row's end is overwritten. */
INLINE void across_rows(const dc_rows in, const uint32_t *taps, size_t most, const uint8_t *depths,
                        int32_t *out, int narrow)
{
    for (size_t block = (in.cols + 2 * LANES - 1) / (2 * LANES); block--;) {
        const size_t col = block * 2 * LANES, strip = col / DC_STRIP;
        const u32 *own = (const u32 *)taps + strip * most * DC_STRIP + (col % DC_STRIP >> narrow);
        size_t row = 0;
        for (; row + 4 <= in.rows; row += 4)
            across_block(&in, row, col, own, depths[strip], out, narrow, 4);
        for (; row < in.rows; row++)
            across_block(&in, row, col, own, depths[strip], out, narrow, 1);
    }
}

static void filter_rows(const dc_rows *in, const uint32_t *taps, size_t most, const uint8_t *depths,
                        int32_t *out, int mode)
{
    if (mode & DC_NARROW)
        across_rows(*in, taps, most, depths, out, 1);
    else
        across_rows(*in, taps, most, depths, out, 0);
}
