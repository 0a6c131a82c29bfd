/* portable/rans.h with the states in four registers. */

#define VECTORS (DC_BATCH / 8)
#define EACH_VECTOR UNROLL for (int v = 0; v < VECTORS; v++)
#define EACH_VECTOR_BACKWARD UNROLL for (int v = VECTORS - 1; v >= 0; v--)

#define LOOK_UP_FOUR(table, at)                                                             \
    _mm_insert_epi32(_mm_insert_epi32(_mm_insert_epi32(_mm_cvtsi32_si128(table[(at)[0]]),   \
                                                       table[(at)[1]], 1),                  \
                                      table[(at)[2]], 2),                                   \
                     table[(at)[3]], 3)
#define LOOK_UP(table, at) \
    ((v32)_mm256_set_m128i(LOOK_UP_FOUR(table, (at) + 4), LOOK_UP_FOUR(table, at)))

INLINE v32 refill(v32 x, const uint8_t **in)
{
    const vi needed = (x & 0xffff0000) == 0;
    return blend_lanes(needed, x << 16, x) | read_lanes(in, needed, 2);
}

INLINE v32 take_raw(v32 x, v32 *value, vi bits)
{
    const v32 rest = x >> (v32)bits;
    *value = ((*value - rest) << (v32)bits) + x;
    return rest;
}

/* `symbols` are a batch's, and `out` has its values as if each escape were a symbol. */
INLINE void fill_escapes(dc_rans *rans, const vi *symbols, const int32_t *raw_bits, int32_t *out)
{
    uint32_t escaped = 0;
    EACH_VECTOR escaped |= true_lanes(symbols[v] == DC_ESCAPE) << 8 * v;
    for (; escaped; escaped &= escaped - 1) {
        const int j = __builtin_ctz(escaped);
        out[j] += ((uint32_t)next_escape(rans) - DC_ESCAPE) << raw_bits[j];
    }
}

/* The decoder waits for these, and extracting the indices is quicker than a trip through memory. */
INLINE __m128i look_up_lanes(const uint32_t *table, __m128i slots)
{
    const uint64_t low = _mm_cvtsi128_si64(slots), high = _mm_extract_epi64(slots, 1);
    const uint32_t at[] = {low, low >> 32, high, high >> 32};
    return LOOK_UP_FOUR(table, at);
}

INLINE v32 entries_of(const uint32_t *table, const int32_t *first_slot, v32 x)
{
    const __m256i slots = (__m256i)(*(const v32 *)first_slot | x % (1 << DC_PRECISION));
    return (v32)_mm256_set_m128i(look_up_lanes(table, _mm256_extracti128_si256(slots, 1)),
                                 look_up_lanes(table, _mm256_castsi256_si128(slots)));
}

INLINE v32 pop_symbol(v32 x, v32 entry)
{
    return (entry >> 12 & 0xfff) * (x >> DC_PRECISION) + (entry & 0xfff);
}

/* Each vector looks up its next entries as soon as its state is known, so that the wait for the
 * table passes while the other three work. */
static void rans_decode(dc_rans *rans, const dc_contexts *shared, int32_t *out, size_t n)
{
    const dc_contexts contexts = *shared;
    const size_t step = DC_BATCH % (uint32_t)contexts.cols;
    const uint32_t *table = rans->table;
    const uint8_t *in = rans->at;
    batch_contexts b;
    v32 x[VECTORS], entry[VECTORS] = {{0}};
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    for (size_t i = 0, col = 0; i < n; i += DC_BATCH) {
        v32 *values = (v32 *)(out + i);
        vi symbols[VECTORS];
        in = safe_place(rans, (uint8_t *)in);
        const vi *raw_bits = (const vi *)(contexts.raw_bits + col);
        if (__builtin_expect(i == 0 || n - i < DC_BATCH, 0)) {
            find_contexts(&b, &contexts, col, n - i);
            raw_bits = (const vi *)b.raw_bits;
            EACH_VECTOR entry[v] = entries_of(table, b.first_slot + 8 * v, x[v]);
        }
        col = next_column(col, step, contexts.cols);
        const int32_t *next = contexts.first_slot + col;
        EACH_VECTOR symbols[v] = (vi)entry[v] >> 24;
        const vi least = min_i(min_i(symbols[0], symbols[1]), min_i(symbols[2], symbols[3]));
        const vi most = max_i(max_i(raw_bits[0], raw_bits[1]), max_i(raw_bits[2], raw_bits[3]));
        if (!true_lanes(5 - most)) {
            EACH_VECTOR {
                v32 value = (v32)symbols[v];
                x[v] = refill(take_raw(pop_symbol(x[v], entry[v]), &value, raw_bits[v]), &in);
                values[v] = value;
                entry[v] = entries_of(table, next + 8 * v, x[v]);
            }
        } else {
            v32 value[VECTORS];
            vi left[VECTORS];
            EACH_VECTOR {
                const vi bits = min_i(raw_bits[v], (vi){0} + 5);
                value[v] = (v32)symbols[v];
                x[v] = refill(take_raw(pop_symbol(x[v], entry[v]), &value[v], bits), &in);
                left[v] = raw_bits[v] - bits;
            }
            if (true_lanes(21 - most)) {
                EACH_VECTOR {
                    const vi bits = min_i(left[v], (vi){0} + 16);
                    x[v] = refill(take_raw(x[v], &value[v], bits), &in);
                    left[v] -= bits;
                }
            }
            EACH_VECTOR {
                x[v] = refill(take_raw(x[v], &value[v], left[v]), &in);
                values[v] = value[v];
                entry[v] = entries_of(table, next + 8 * v, x[v]);
            }
        }
        if (__builtin_expect(true_lanes(least == DC_ESCAPE), 0))
            fill_escapes(rans, symbols, (const int32_t *)raw_bits, out + i);
    }
    EACH_VECTOR ((v32 *)rans->states)[v] = x[v];
    rans->at = (uint8_t *)in;
}

INLINE v32 spill(v32 x, vi kept, uint8_t **out)
{
    write_lanes(out, x, true_lanes(kept) ^ 255, 2);
    return blend_lanes(kept, x, x >> 16);
}

/* The inverse of take_raw, where `rest` is value >> bits. */
INLINE v32 give_raw(v32 x, vi value, vi rest, vi bits)
{
    return ((x - (v32)rest) << (v32)bits) + (v32)value;
}

/* The quotient is under 2^21, so a float estimate is off by at most one. */
INLINE void push_symbols(v32 *x, const vi *frequency, const v32 *entry)
{
    vf estimate[VECTORS];
    vi quotient[VECTORS], rest[VECTORS];
    EACH_VECTOR estimate[v] = to_float((vi)(x[v] >> 1));
    EACH_VECTOR estimate[v] *= 2.0f / to_float(frequency[v]);
    EACH_VECTOR quotient[v] = __builtin_convertvector(estimate[v], vi);
    EACH_VECTOR rest[v] = (vi)(x[v] - (v32)quotient[v] * (v32)frequency[v]);
    EACH_VECTOR {
        const vi unused = (1 << DC_PRECISION) - frequency[v];
        const vi correction = (unused & (rest[v] >= frequency[v])) - (unused & (rest[v] < 0));
        x[v] = ((v32)quotient[v] << DC_PRECISION) + (entry[v] & 0xfff) + (v32)(rest[v] + correction);
    }
}

/* A batch with its table entries looked up. */
typedef struct {
    vi bits[VECTORS];
    v32 entries[VECTORS];
} prepared_batch;

/* The raw bits that come after the first `before`, of which there are at most 16. */
INLINE void push_raw(v32 *x, const vi *raw_bits, const vi *residuals, int before, uint8_t **out)
{
    EACH_VECTOR_BACKWARD {
        const vi later = before == 5 ? max_i(raw_bits[v] - 21, (vi){0}) : (vi){0};
        const vi bits = max_i(raw_bits[v] - before, (vi){0}) - later;
        const vi value = residuals[v] >> later, kept = shift_right(x[v], 32 - bits) == 0;
        x[v] = give_raw(spill(x[v], kept, out), value, value >> bits, bits);
    }
}

/* The symbols with their first raw bits; `few` says that there are no others. */
INLINE void push_heads(v32 *x, const prepared_batch *p, const vi *residuals, int few, uint8_t **out)
{
    vi frequency[VECTORS];
    EACH_VECTOR_BACKWARD {
        const vi bits = few ? p->bits[v] : min_i(p->bits[v], (vi){0} + 5);
        const vi value = few ? residuals[v] : residuals[v] >> (p->bits[v] - bits);
        frequency[v] = (vi)(p->entries[v] >> 16 & 0xfff);
        const vi kept = frequency[v] > (vi)shift_right(x[v], 32 - DC_PRECISION - bits);
        x[v] = give_raw(spill(x[v], kept, out), value, value >> bits, bits);
    }
    push_symbols(x, frequency, p->entries);
}

INLINE void push_batch(dc_rans *rans, v32 *x, const prepared_batch *p, const int32_t *residuals,
                       uint8_t **out)
{
    const vi most = max_i(max_i(p->bits[0], p->bits[1]), max_i(p->bits[2], p->bits[3]));
    const v32 any = p->entries[0] | p->entries[1] | p->entries[2] | p->entries[3];
    if (__builtin_expect(true_lanes((vi)any), 0)) {
        uint32_t escaped = 0;
        EACH_VECTOR escaped |= true_lanes((vi)p->entries[v]) << 8 * v;
        for (int j; escaped; escaped ^= 1u << j) {
            j = 31 - __builtin_clz(escaped);
            *--rans->escapes = residuals[j] >> ((const s32 *)p->bits)[j];
        }
    }
    if (!true_lanes(5 - most)) {
        push_heads(x, p, (const vi *)residuals, 1, out);
        return;
    }
    if (true_lanes(21 - most))
        push_raw(x, p->bits, (const vi *)residuals, 21, out);
    push_raw(x, p->bits, (const vi *)residuals, 5, out);
    push_heads(x, p, (const vi *)residuals, 0, out);
}

/* Looking up several batches ahead keeps the table's loads out of the states' chain. */
#define BATCHES_AHEAD 4

static void rans_encode(dc_rans *rans, const dc_contexts *shared, const int32_t *block, size_t n)
{
    const dc_contexts contexts = *shared;
    const uint32_t cols = (uint32_t)contexts.cols, step = cols - DC_BATCH % cols;
    const uint32_t *table = rans->table;
    size_t end = (n + DC_BATCH - 1) / DC_BATCH * DC_BATCH, col = (uint32_t)end % cols;
    uint8_t *out = rans->at;
    prepared_batch ahead[BATCHES_AHEAD] __attribute__((aligned(64)));
    batch_contexts b;
    v32 x[VECTORS];
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    while (end) {
        const size_t count = end / DC_BATCH < BATCHES_AHEAD ? end / DC_BATCH : BATCHES_AHEAD;
        for (size_t k = 0, i = end - DC_BATCH; k < count; k++, i -= DC_BATCH) {
            find_contexts(&b, &contexts, col = next_column(col, step, cols), n - i);
            EACH_VECTOR {
                const vi bits = ahead[k].bits[v] = ((const vi *)b.raw_bits)[v];
                ahead[k].entries[v] = (v32)code_of(&b, 8 * v, ((const vi *)(block + i))[v] >> bits);
            }
        }
        __asm__("" : "+m"(ahead));
        for (size_t k = 0; k < count; k++)
            EACH_VECTOR ahead[k].entries[v] = LOOK_UP(table, (const u32 *)(ahead[k].entries + v));
        for (size_t k = 0; k < count; k++) {
            end -= DC_BATCH;
            __builtin_prefetch(block + end - 512);
            __builtin_prefetch(block + end - 496);
            push_batch(rans, x, ahead + k, block + end, &out);
        }
    }
    EACH_VECTOR ((v32 *)rans->states)[v] = x[v];
    rans->at = out;
}

static void install_rans(dc_kernels *k)
{
    k->rans_decode = rans_decode;
    k->rans_encode = rans_encode;
}
