/* Linear prediction in float32, oldest tap first, which keeps the newest off the critical path.
 * The sum starts a hair above zero, so that an exact half rounds up as in floor(x + 0.5). */
#define TIE_BREAK 0x1p-16f

/* Subtract or add back a prediction; returns the sample itself. */
INLINE vf apply_prediction(int32_t *x, vf sum, int restore)
{
    const v32 given = *(v32 *)x, prediction = (v32)nearest(sum);
    if (restore)
        return to_float((vi)(*(v32 *)x = given + prediction));
    *(v32 *)x = given - prediction;
    return to_float((vi)given);
}

INLINE void line_block(int32_t *x, float *ring, const dc_ring *r, const float *taps, int order,
                       int restore, int vectors)
{
    vf sum[8];
    UNROLL for (int v = 0; v < vectors; v++)
        sum[v] = splat(TIE_BREAK);
    for (int k = order; k > 0; k--) {
        const vf *past = (const vf *)(ring + ((r->line - k) & r->mask) * r->stride);
        const vf tap = splat(taps[k - 1]);
        UNROLL for (int v = 0; v < vectors; v++)
            sum[v] += tap * past[v];
    }
    vf *now = (vf *)(ring + (r->line & r->mask) * r->stride);
    UNROLL for (int v = 0; v < vectors; v++)
        now[v] = apply_prediction(x + v * LANES, sum[v], restore);
}

INLINE void whole_line(int32_t *x, size_t n, dc_ring ring, const float *taps, int order, int restore)
{
    size_t i = 0;
    for (; i + 8 * LANES <= n; i += 8 * LANES)
        line_block(x + i, ring.lines + i, &ring, taps, order, restore, 8);
    if (i < n)
        line_block(x + i, ring.lines + i, &ring, taps, order, restore, 4);
}

static void filter_line(int32_t *x, size_t n, dc_ring *ring, const float *taps, int order,
                        int restore)
{
    if ((size_t)order > ring->line)
        order = (int)ring->line;
    if (restore)
        whole_line(x, n, *ring, taps, order, 1);
    else
        whole_line(x, n, *ring, taps, order, 0);
    ring->line++;
}

/* Up to four rows at once share each load of the old taps; the three newest taps then go row by
 * row, since each row needs the one before. */
INLINE void strip_block(int32_t *x, size_t stride, float *now, const float *taps, int order,
                        int restore, int rows, int vectors)
{
#define AT(base, row, v) (*(vf *)((base) + (row) * DC_STRIP + (v) * LANES))
    vf sum[4][2];
    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int v = 0; v < vectors; v++)
            sum[r][v] = splat(TIE_BREAK);
    for (ptrdiff_t k = order; k > 3; k--) {
        /* Hide that the next round loads the same rows: keeping them would spill the sums. */
        const float *past = now - k * DC_STRIP;
        __asm__("" : "+r"(past));
        UNROLL for (int v = 0; v < vectors; v++) {
            const vf tap = AT(taps, k - 1, v);
            UNROLL for (int r = 0; r < rows; r++)
                sum[r][v] += tap * AT(past, r, v);
        }
    }
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            UNROLL for (int k = 3; k > 0; k--)
                sum[r][v] += AT(taps, k - 1, v) * AT(now, r - k, v);
            AT(now, r, v) = apply_prediction(x + r * stride + v * LANES, sum[r][v], restore);
        }
    }
#undef AT
}

INLINE void strip_rows(int32_t *x, size_t stride, size_t rows, float *now, const float *taps,
                       int order, int restore, int vectors)
{
    size_t r = 0;
    for (; r + 4 <= rows; r += 4)
        strip_block(x + r * stride, stride, now + r * DC_STRIP, taps, order, restore, 4, vectors);
    for (; r < rows; r++)
        strip_block(x + r * stride, stride, now + r * DC_STRIP, taps, order, restore, 1, vectors);
}

static void filter_strip(int32_t *x, size_t stride, size_t rows, size_t width, float *history,
                         const float *taps, int order, int restore)
{
    float lines[(DC_MAX_ORDER + DC_BAND) * DC_STRIP] __attribute__((aligned(64)));
    float *now = lines + order * DC_STRIP;
    /* Columns that no vector below reaches carry stale bytes, which nothing reads. */
    memcpy(lines, history, order * DC_STRIP * sizeof(float));
    for (size_t c = 0; c < width; c += 2 * LANES) {
        if (width - c <= LANES)
            strip_rows(x + c, stride, rows, now + c, taps + c, order, restore, 1);
        else if (restore)
            strip_rows(x + c, stride, rows, now + c, taps + c, order, 1, 2);
        else
            strip_rows(x + c, stride, rows, now + c, taps + c, order, 0, 2);
    }
    memcpy(history, lines + rows * DC_STRIP, order * DC_STRIP * sizeof(float));
}

static void install_predict(dc_kernels *k)
{
    k->filter_line = filter_line;
    k->filter_strip = filter_strip;
}
