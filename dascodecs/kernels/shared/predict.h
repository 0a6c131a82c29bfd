/* Linear prediction, oldest tap first, which keeps the newest off the critical path.
 *
 * It has two arithmetics, and every function here is compiled for each. Wide: past samples and
 * taps are float32. Narrow, at twice the speed: they are int16, two to a lane, newer one low. */

/* Wide sums start a hair above zero, so that an exact half rounds up as it does in narrow ones. */
INLINE v32 start_sum(int narrow)
{
    if (narrow)
        return (v32){0} + (1 << (DC_TAP_SHIFT - 1));
    return (v32)splat(0.5f / (1 << DC_TAP_SHIFT));
}

INLINE v32 add_product(v32 sum, v32 tap, v32 past, int narrow)
{
    if (narrow)
        return sum + multiply_pairs(tap, past);
    return (v32)((vf)sum + (vf)tap * (vf)past);
}

/* A sample as it is remembered, after the one remembered as `before`. */
INLINE v32 remember(v32 sample, v32 before, int narrow)
{
    if (narrow)
        return join_pair(sample, before << 16);
    return (v32)to_float((vi)sample);
}

/* Subtract or add back a prediction; returns the sample itself. */
INLINE v32 apply_prediction(int32_t *x, v32 sum, int restore, int narrow)
{
    v32 given = *(v32 *)x, prediction;
    if (narrow)
        prediction = (v32)((vi)sum >> DC_TAP_SHIFT);
    else
        prediction = (v32)nearest((vf)sum);
    if (restore)
        return *(v32 *)x = given + prediction;
    *(v32 *)x = given - prediction;
    return given;
}

INLINE void line_block(int32_t *x, u32 *lines, dc_ring ring, const u32 *taps, size_t order,
                       int restore, int narrow, int vectors)
{
#define LINE(back) ((v32 *)(lines + ((ring.line - (back)) & (DC_MAX_ORDER - 1)) * ring.stride))
    v32 sum[8];
    UNROLL for (int v = 0; v < vectors; v++)
        sum[v] = start_sum(narrow);
    for (size_t k = (order + narrow) >> narrow; k--;) {
        const v32 *past = LINE((k << narrow) + 1), tap = (v32){0} + taps[k];
        UNROLL for (int v = 0; v < vectors; v++)
            sum[v] = add_product(sum[v], tap, past[v], narrow);
    }
    v32 *now = LINE(0), *before = LINE(1);
    UNROLL for (int v = 0; v < vectors; v++, x += LANES)
        now[v] = remember(apply_prediction(x, sum[v], restore, narrow), before[v], narrow);
#undef LINE
}

INLINE void whole_line(int32_t *x, size_t n, dc_ring ring, const u32 *taps, size_t order,
                       int restore, int narrow)
{
    size_t i = 0;
    for (; i + 8 * LANES <= n; i += 8 * LANES)
        line_block(x + i, (u32 *)ring.lines + i, ring, taps, order, restore, narrow, 8);
    for (; i + 4 * LANES <= n; i += 4 * LANES)
        line_block(x + i, (u32 *)ring.lines + i, ring, taps, order, restore, narrow, 4);
    if (4 * LANES > 32 && i < n)
        line_block(x + i, (u32 *)ring.lines + i, ring, taps, order, restore, narrow, 2);
}

#define WITH_CONSTANT_MODE(function, mode, ...)                                            \
    ((mode) & DC_NARROW ? (mode) & DC_RESTORE ? function(__VA_ARGS__, 1, 1)                \
                                              : function(__VA_ARGS__, 0, 1)                \
     : (mode) & DC_RESTORE ? function(__VA_ARGS__, 1, 0) : function(__VA_ARGS__, 0, 0))

static void filter_line(int32_t *x, size_t n, dc_ring *ring, const void *taps, size_t order,
                        int mode)
{
    if (ring->line == 0)
        memset(ring->lines + (DC_MAX_ORDER - 1) * ring->stride, 0, n * sizeof(uint32_t));
    WITH_CONSTANT_MODE(whole_line, mode, x, n, *ring, taps,
                       order < ring->line ? order : ring->line);
    ring->line++;
}

/* The words in a row of taps or of past samples. Vectors as wide as a strip take two strips. */
#define ROW (LANES < DC_STRIP ? DC_STRIP : 2 * DC_STRIP)
#define AT(base, row, v) (*(v32 *)((base) + (row) * ROW + (v) * LANES))

/* Up to four rows at once share each load of the old taps; those within three rows then go row
 * by row, since each row needs the one before. */
INLINE void strip_block(int32_t *x, size_t stride, u32 *now, v32 *last, const u32 *taps,
                        ptrdiff_t depth, int restore, int narrow, int rows, int vectors)
{
    v32 sum[4][2];
    UNROLL for (int r = 0; r < rows; r++)
        UNROLL for (int v = 0; v < vectors; v++)
            sum[r][v] = start_sum(narrow);
    const u32 *tap_row = taps + ((depth - 1) >> narrow) * ROW;
    for (const u32 *past = now - depth * ROW; past < now - 3 * ROW;) {
        /* Hide that the next round loads the same rows: keeping them would spill the sums. */
        __asm__("" : "+r"(past));
        UNROLL for (int v = 0; v < vectors; v++) {
            const v32 tap = AT(tap_row, 0, v);
            UNROLL for (int r = 0; r < rows; r++)
                sum[r][v] = add_product(sum[r][v], tap, AT(past, r, v), narrow);
        }
        past += ROW << narrow;
        tap_row -= ROW;
    }
    UNROLL for (int r = 0; r < rows; r++) {
        UNROLL for (int v = 0; v < vectors; v++) {
            v32 total = sum[r][v];
            UNROLL for (int k = 2; k > 0; k -= 1 + narrow)
                total = add_product(total, AT(taps, k >> narrow, v), AT(now, r - k - 1, v), narrow);
            total = add_product(total, AT(taps, 0, v), last[v], narrow);
            total = apply_prediction(x + r * stride + v * LANES, total, restore, narrow);
            AT(now, r, v) = last[v] = remember(total, last[v], narrow);
        }
    }
}

INLINE void strip_rows(int32_t *x, size_t stride, size_t rows, u32 *now, const u32 *taps, int depth,
                       int first, int restore, int narrow, int vectors)
{
    v32 last[2];
    size_t r = first;
    UNROLL for (int v = 0; v < vectors; v++) {
        /* The first row is not predicted, and stands in for the rows before it. */
        for (int back = 0; first && back < depth; back++)
            AT(now, -back, v) = remember(AT(x, 0, v), AT(x, 0, v), narrow);
        last[v] = AT(now, first - 1, v);
    }
    for (; r + 4 <= rows; r += 4)
        strip_block(x + r * stride, stride, now + r * ROW, last, taps, depth, restore, narrow,
                    4, vectors);
    for (; r < rows; r++)
        strip_block(x + r * stride, stride, now + r * ROW, last, taps, depth, restore, narrow,
                    1, vectors);
}

INLINE void whole_strip(int32_t *x, size_t stride, size_t rows, size_t width, u32 *now,
                        const u32 *taps, int depth, int first, int restore, int narrow)
{
    for (size_t c = 0; c < width; c += 2 * LANES) {
        if (width - c <= LANES)
            strip_rows(x + c, stride, rows, now + c, taps + c, depth, first, restore, narrow, 1);
        else
            strip_rows(x + c, stride, rows, now + c, taps + c, depth, first, restore, narrow, 2);
    }
}

static void filter_strip(int32_t *x, size_t stride, size_t rows, size_t width, uint32_t *history,
                         const uint32_t *taps, int depth, int mode)
{
    uint32_t lines[(DC_MAX_ORDER + DC_BAND) * DC_STRIP] __attribute__((aligned(64)));
    /* Columns that no vector reaches carry stale bytes, which nothing reads. */
    memcpy(lines, history, depth * DC_STRIP * sizeof(uint32_t));
    WITH_CONSTANT_MODE(whole_strip, mode, x, stride, rows, width, lines + depth * DC_STRIP, taps,
                       depth, (mode & DC_FIRST_ROWS) != 0);
    memcpy(history, lines + rows * DC_STRIP, depth * DC_STRIP * sizeof(uint32_t));
}

static int fits_int16(const void *x, size_t n)
{
    uint32_t bits = 0;
    for (size_t start = 0; start < n && bits >> 16 == 0; start += 4096)
        for (size_t i = start; i < (n - start < 4096 ? n : start + 4096); i++)
            bits |= ((const u32 *)x)[i] + 0x8000;
    return bits >> 16 == 0;
}

INLINE void install_predict(dc_kernels *k)
{
    k->filter_line = filter_line;
    k->filter_strip = filter_strip;
    k->fits_int16 = fits_int16;
}
