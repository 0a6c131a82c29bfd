/* avx2/rans.h's encoder, with the states in two registers. */

#define VECTORS (DC_BATCH / LANES)
#define EACH_VECTOR UNROLL for (int v = 0; v < VECTORS; v++)
#define EACH_VECTOR_BACKWARD UNROLL for (int v = VECTORS - 1; v >= 0; v--)

/* The states above `most` give their low halves to the stream. */
INLINE v32 spill(v32 x, v32 most, uint8_t **out)
{
    const __mmask16 full = _mm512_cmpgt_epu32_mask((__m512i)x, (__m512i)most);
    const size_t count = count_lanes(full);
    *out -= 2 * count;
    _mm256_mask_storeu_epi16(*out, (__mmask16)first_lanes(count),
                             _mm512_cvtepi32_epi16(_mm512_maskz_compress_epi32(full, (__m512i)x)));
    return (v32)_mm512_mask_srli_epi32((__m512i)x, full, (__m512i)x, 16);
}

INLINE v32 give_raw(v32 x, vi value, vi bits)
{
    return x << (v32)bits | ((v32)value & ~(~(v32){0} << (v32)bits));
}

/* The quotient is under 2^21, and its estimate is rounded down three times by under 2^-23 of it. So
 * that is right, or one too small. */
INLINE v32 push_symbol(v32 x, v32 frequency, v32 first_slot)
{
    enum { DOWN = _MM_FROUND_TO_ZERO | _MM_FROUND_NO_EXC };
    const __m512 inverse = _mm512_div_round_ps(splat(1), to_float((vi)frequency), DOWN);
    const v32 quotient = (v32)_mm512_cvttps_epi32(
        _mm512_mul_round_ps(_mm512_cvt_roundepu32_ps((__m512i)x, DOWN), inverse, DOWN));
    const v32 unused = (1 << DC_PRECISION) - frequency;
    const __m512i pushed = (__m512i)(x + first_slot + quotient * unused);
    const __mmask16 short_by_one =
        _mm512_cmpge_epi32_mask((__m512i)(x - quotient * frequency), (__m512i)frequency);
    return (v32)_mm512_mask_add_epi32(pushed, short_by_one, pushed, (__m512i)unused);
}

/* A batch with its table entries looked up. */
typedef struct {
    vi bits[VECTORS];
    v32 entries[VECTORS];
} prepared_batch;

INLINE prepared_batch prepare_batch(const uint32_t *table, const dc_contexts *contexts, size_t col,
                                    const int32_t *residuals, size_t lanes)
{
    batch_contexts b;
    prepared_batch p;
    find_contexts(&b, contexts, col, lanes);
    EACH_VECTOR {
        p.bits[v] = ((const vi *)b.raw_bits)[v];
        const vi symbols = ((const vi *)residuals)[v] >> p.bits[v];
        p.entries[v] = look_up_sixteen(table, (v32)code_of(&b, LANES * v, symbols));
    }
    return p;
}

/* The raw bits that come after the first `before`, of which there are at most 16. */
INLINE void push_raw(v32 *x, const vi *raw_bits, const vi *residuals, int before, uint8_t **out)
{
    EACH_VECTOR_BACKWARD {
        const vi later = before == 5 ? max_i(raw_bits[v] - 21, (vi){0}) : (vi){0};
        const vi bits = max_i(raw_bits[v] - before, (vi){0}) - later;
        x[v] = give_raw(spill(x[v], ~(v32){0} >> (v32)bits, out), residuals[v] >> later, bits);
    }
}

INLINE void push_batch(dc_rans *rans, v32 *x, prepared_batch p, const int32_t *residuals,
                       uint8_t **out)
{
    const vi most = max_i(p.bits[0], p.bits[1]), *values = (const vi *)residuals;
    if (__builtin_expect(_mm512_movepi32_mask((__m512i)(p.entries[0] | p.entries[1])), 0)) {
        EACH_VECTOR_BACKWARD {
            const __mmask16 escaped = _mm512_movepi32_mask((__m512i)p.entries[v]);
            rans->escapes -= count_lanes(escaped);
            _mm512_mask_storeu_epi32(
                rans->escapes, (__mmask16)first_lanes(count_lanes(escaped)),
                _mm512_maskz_compress_epi32(escaped, (__m512i)(values[v] >> p.bits[v])));
        }
    }
    if (any_above(most, 5)) {
        if (any_above(most, 21))
            push_raw(x, p.bits, values, 21, out);
        push_raw(x, p.bits, values, 5, out);
    }
    EACH_VECTOR_BACKWARD {
        const vi bits = min_i(p.bits[v], (vi){0} + 5);
        const v32 frequency = p.entries[v] >> 16 & 0xfff;
        const v32 kept = spill(x[v], (frequency << (v32)(32 - DC_PRECISION - bits)) - 1, out);
        x[v] = push_symbol(give_raw(kept, values[v] >> (p.bits[v] - bits), bits), frequency,
                           p.entries[v] & 0xfff);
    }
}

/* Each batch is prepared a turn early, which keeps the table's loads out of the states' chain. */
static void rans_encode(dc_rans *rans, const dc_contexts *shared, const int32_t *block, size_t n)
{
    const dc_contexts contexts = *shared;
    const uint32_t cols = (uint32_t)contexts.cols, step = cols - DC_BATCH % cols;
    const uint32_t *table = rans->table;
    if (n == 0)
        return;
    size_t i = (n - 1) / DC_BATCH * DC_BATCH, col = (uint32_t)i % cols;
    uint8_t *out = rans->at;
    prepared_batch next = prepare_batch(table, &contexts, col, block + i, n - i);
    v32 x[VECTORS];
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    for (;; i -= DC_BATCH) {
        const prepared_batch now = next;
        col = next_column(col, step, cols);
        if (i)
            next = prepare_batch(table, &contexts, col, block + i - DC_BATCH, DC_BATCH);
        __builtin_prefetch(block + i - 512);
        __builtin_prefetch(block + i - 496);
        push_batch(rans, x, now, block + i, &out);
        if (i == 0)
            break;
    }
    EACH_VECTOR ((v32 *)rans->states)[v] = x[v];
    rans->at = out;
}
