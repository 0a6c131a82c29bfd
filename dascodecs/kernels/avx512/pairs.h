/* avx2/pairs.h, sixteen rows to a vector. */

#define PAIR_LINE(lines, i) ((v32 *)((lines) + ((i) & (DC_MAX_ORDER - 1)) * DC_BAND))

/* Up to sixteen rows of a strip, into eight lines of pairs. */
INLINE void rows_to_lines(const int32_t *x, size_t stride, size_t rows, v32 *lines)
{
    const v32 low_halves = (v32)lane_numbers() * 0x40004 + 0x20000;
    v32 y[8];
    UNROLL for (size_t r = 0; r < 8; r++)
        y[r] = (v32)_mm512_permutex2var_epi16(
            load512(x + (r < rows ? r : 0) * stride), (__m512i)low_halves,
            load512(x + (r + 8 < rows ? r + 8 : 0) * stride));
    transpose_eight(y, 4);
    UNROLL for (int i = 0; i < 8; i++)
        lines[i * (DC_BAND / LANES)] = y[i];
}

INLINE void lines_to_rows(const v32 *lines, uint16_t *out, size_t stride, size_t rows, size_t width)
{
    const __mmask16 columns = (__mmask16)first_lanes(width);
    v32 y[8];
    UNROLL for (int i = 0; i < 8; i++)
        y[i] = lines[i * (DC_BAND / LANES)];
    transpose_eight(y, 4);
    UNROLL for (size_t r = 0; r < LANES; r++)
        if (r < rows)
            _mm256_mask_storeu_epi16(out + r * stride, columns, half_of(y[r % 8], r / 8));
}

/* One line, from the lines before it. */
INLINE void restore_pair(uint32_t *lines, size_t line, const uint32_t *taps, int depth)
{
    v32 even[4], odd[4], *now = PAIR_LINE(lines, line);
    UNROLL for (int v = 0; v < 4; v++)
        even[v] = odd[v] = ROUNDING;
    for (int k = depth - 1; k > 0; k--) {
        const v32 even_taps = (v32){0} + taps[k * DC_STRIP];
        const v32 odd_taps = (v32){0} + taps[k * DC_STRIP + DC_STRIP / 2];
        UNROLL for (int v = 0; v < 4; v++) {
            v32 pair = PAIR_LINE(lines, line - k)[v];
            IN_REGISTER(pair);
            even[v] += multiply_pairs(pair, even_taps);
            odd[v] += multiply_pairs(pair, odd_taps);
        }
    }
    UNROLL for (int v = 0; v < 4; v++)
        now[v] = finish_pair(now[v], even[v], odd[v], (v32){0} + taps[DC_STRIP / 2], 1);
}

static void restore_pairs(const int32_t *x, size_t stride, size_t rows, size_t width, dc_ring ring,
                          const uint32_t *taps, const uint8_t *depths, uint16_t *out,
                          size_t out_stride)
{
    v32 *own = PAIR_LINE(ring.lines, ring.line);
    const size_t whole = rows / LANES, rest = rows % LANES;
    for (size_t v = 0; v < whole; v++)
        rows_to_lines(x + LANES * v * stride, stride, LANES, own + v);
    if (rest)
        rows_to_lines(x + LANES * whole * stride, stride, rest, own + whole);
    for (size_t i = 0; 2 * i < width; i++)
        restore_pair(ring.lines, ring.line + i, taps + i, depths[i]);
    for (size_t v = 0; v < whole; v++)
        lines_to_rows(own + v, out + LANES * v * out_stride, out_stride, LANES, width);
    if (rest)
        lines_to_rows(own + whole, out + LANES * whole * out_stride, out_stride, rest, width);
}
