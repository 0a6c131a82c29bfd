/* The noise model: the expected size of each column's residuals, updated after each block of rows.
 * A slow average gives the level; a fast one bounds it, so that the level follows onsets, spikes
 * and dead stretches within a few rows. */

INLINE void average_sizes(const dc_noise *noise, const int32_t *x, size_t rows, size_t c,
                          int vectors)
{
    vf sum[4] = {{0}};
    for (size_t r = 0; r < rows; r++, x += noise->cols)
        UNROLL for (int v = 0; v < vectors; v++)
            sum[v] += abs_f(to_float(((const vi *)(x + c))[v]));
    UNROLL for (int v = 0; v < vectors; v++, c += LANES) {
        const vf size = sum[v] * noise->per_row + 0x1p-5f;
        const vf level = *(vf *)(noise->level + c), fast = *(vf *)(noise->fast + c);
        /* Nothing is subtracted, so no average can cancel to below the smallest size. */
        *(vf *)(noise->slow + c) = level * (1 - noise->slow_rate) + size * noise->slow_rate;
        *(vf *)(noise->fast + c) = fast * (1 - noise->fast_rate) + size * noise->fast_rate;
    }
}

static void update_noise(const dc_noise *shared, const int32_t *x, size_t rows, int32_t *steps)
{
    const dc_noise noise = *shared;
    size_t c = 0;
    for (; c + 3 * LANES < noise.cols; c += 4 * LANES)
        average_sizes(&noise, x, rows, c, 4);
    for (; c < noise.cols; c += LANES)
        average_sizes(&noise, x, rows, c, 1);
    if (noise.neighbours) {
        noise.slow[-1] = noise.slow[0];
        noise.slow[noise.cols] = noise.slow[noise.cols - 1];
    }
    for (c = 0; c < noise.cols; c += LANES) {
        const vf fast = *(vf *)(noise.fast + c);
        vf level = *(vf *)(noise.slow + c);
        if (noise.neighbours)
            level =
                (*(vf *)(noise.slow + c - 1) + *(vf *)(noise.slow + c + 1)) * 0.25f + level * 0.5f;
        level = max_f(min_f(level, fast * 4.0f), fast * 0.375f);
        *(vf *)(noise.level + c) = level;
        /* Four steps an octave, from a level of 2^-6. */
        *(vi *)(steps + c) = ((vi)level >> 21) - 121 * 4;
    }
}

/* From a level of 4 up, raw low bits bring it back to between 2 and 4. */
INLINE void put_contexts(dc_contexts contexts, size_t at, vi step)
{
    *(vi *)(contexts.first_slot + at) = min_i(step, (step & 3) + 32) << DC_PRECISION;
    *(vi *)(contexts.raw_bits + at) = (max_i(step, (vi){0} + 28) - 28) >> 2;
}

static void set_contexts(const dc_contexts *shared, const int32_t *steps)
{
    const dc_contexts contexts = *shared;
    const size_t cols = contexts.cols;
    if (cols <= 2) { /* every vector is the same */
        const vi step = pick(-(lane_numbers() & 1), (vi){0} + steps[cols - 1], (vi){0} + steps[0]);
        UNROLL for (size_t c = 0; c <= DC_BATCH; c += LANES)
            put_contexts(contexts, c, step);
        return;
    }
    for (size_t start = 0; start < cols + DC_BATCH; start += cols)
        for (size_t c = 0; c < cols && start + c < cols + DC_BATCH; c += LANES)
            put_contexts(contexts, start + c, *(const vi *)(steps + c));
}

/* The contexts of one batch's lanes. */
typedef struct {
    const int32_t *first_slot, *raw_bits;
    int32_t padded_slot[DC_BATCH], padded_bits[DC_BATCH];
} batch_contexts;

/* Lanes past the block's end get a context whose only symbol costs nothing. */
INLINE void find_contexts(batch_contexts *b, const dc_contexts *contexts, size_t col, size_t lanes)
{
    b->first_slot = contexts->first_slot + col;
    b->raw_bits = contexts->raw_bits + col;
    if (lanes >= DC_BATCH)
        return;
    UNROLL for (int j = 0; j < DC_BATCH; j += LANES) {
        const vi used = lane_numbers() < (int)lanes - j;
        *(vi *)(b->padded_slot + j) = pick(used, *(const vi *)(b->first_slot + j),
                                           (vi){0} + (DC_CONTEXTS << DC_PRECISION));
        *(vi *)(b->padded_bits + j) = *(const vi *)(b->raw_bits + j) & used;
    }
    b->first_slot = b->padded_slot;
    b->raw_bits = b->padded_bits;
}

INLINE size_t next_column(size_t col, size_t step, size_t cols)
{
    return col + step >= cols ? col + step - cols : col + step;
}

INLINE vi code_of(const batch_contexts *b, int j, vi symbol)
{
    const v32 code = (v32)symbol + 128;
    return *(const vi *)(b->first_slot + j) >> (DC_PRECISION - 8) |
           ((vi)code & ((code & ~255u) == 0));
}

static uint64_t count_codes(const dc_contexts *contexts, const int32_t *x, size_t n,
                            uint32_t *counts)
{
    const size_t cols = contexts->cols, step = DC_BATCH % cols;
    batch_contexts b;
    vi raw = {0};
    uint64_t total = 0;
    for (size_t i = 0, col = 0; i < n; i += DC_BATCH, col = next_column(col, step, cols)) {
        uint32_t codes[DC_BATCH];
        find_contexts(&b, contexts, col, n - i);
        UNROLL for (int j = 0; j < DC_BATCH; j += LANES) {
            const vi bits = *(const vi *)(b.raw_bits + j);
            *(vi *)(codes + j) = code_of(&b, j, *(const vi *)(x + i + j) >> bits);
            raw += bits;
        }
        __asm__("" : "+m"(codes)); /* loading them beats extracting them */
        if (n - i < DC_BATCH) { /* each count of the padding would wait for the one before */
            for (size_t j = 0; j < n - i; j++)
                counts[codes[j]]++;
            break;
        }
        UNROLL for (int j = 0; j < DC_BATCH; j++)
            counts[codes[j]]++;
    }
    for (int j = 0; j < LANES; j++)
        total += raw[j];
    return total;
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

/* A place from which a whole batch may be read: near the end, in the padded copy of the tail. */
INLINE uint8_t *safe_place(dc_rans *rans, uint8_t *in)
{
    if (__builtin_expect(in <= rans->limit, 1))
        return in;
    if (rans->limit == rans->tail + DC_TAIL) {
        rans->overrun = 1;
        return rans->limit;
    }
    in = rans->tail + (in - rans->limit);
    rans->limit = rans->tail + DC_TAIL;
    return in;
}

INLINE void install_noise(dc_kernels *k)
{
    k->update_noise = update_noise;
    k->set_contexts = set_contexts;
    k->count_codes = count_codes;
}
