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

INLINE void fill_escapes(dc_rans *rans, int32_t *symbols)
{
    for (int j = 0; j < DC_BATCH; j++)
        if (symbols[j] == DC_ESCAPE)
            symbols[j] = next_escape(rans);
}

static void rans_decode(dc_rans *rans, const dc_contexts *shared, int32_t *out, size_t n)
{
    const dc_contexts contexts = *shared;
    const size_t step = DC_BATCH % (uint32_t)contexts.cols;
    const uint32_t *table = rans->table;
    const uint8_t *in = rans->at;
    batch_contexts b;
    v32 x[VECTORS];
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    for (size_t i = 0, col = 0; i < n; i += DC_BATCH, col = next_column(col, step, contexts.cols)) {
        uint32_t slots[DC_BATCH] __attribute__((aligned(32)));
        v32 value[VECTORS];
        in = safe_place(rans, (uint8_t *)in);
        find_contexts(&b, &contexts, col, n - i);
        const vi *raw_bits = (const vi *)b.raw_bits;
        EACH_VECTOR ((v32 *)slots)[v] = ((const v32 *)b.first_slot)[v] | x[v] % (1 << DC_PRECISION);
        __asm__("" : "+m"(slots)); /* loading the indices beats extracting them */
        EACH_VECTOR {
            const v32 entry = LOOK_UP(table, slots + 8 * v);
            value[v] = (v32)((vi)entry >> 24);
            x[v] = (entry >> 12 & 0xfff) * (x[v] >> DC_PRECISION) + (entry & 0xfff);
        }
        const vi least = min_i(min_i(value[0], value[1]), min_i(value[2], value[3]));
        if (__builtin_expect(true_lanes(least == DC_ESCAPE), 0)) {
            EACH_VECTOR ((v32 *)(out + i))[v] = value[v];
            fill_escapes(rans, out + i);
            EACH_VECTOR value[v] = ((v32 *)(out + i))[v];
        }
        const vi most = max_i(max_i(raw_bits[0], raw_bits[1]), max_i(raw_bits[2], raw_bits[3]));
        if (!true_lanes(5 - most)) {
            EACH_VECTOR x[v] = refill(take_raw(x[v], &value[v], raw_bits[v]), &in);
        } else {
            vi left[VECTORS];
            EACH_VECTOR {
                const vi bits = min_i(raw_bits[v], (vi){0} + 5);
                x[v] = refill(take_raw(x[v], &value[v], bits), &in);
                left[v] = raw_bits[v] - bits;
            }
            if (true_lanes(21 - most)) {
                EACH_VECTOR {
                    const vi bits = min_i(left[v], (vi){0} + 16);
                    x[v] = refill(take_raw(x[v], &value[v], bits), &in);
                    left[v] -= bits;
                }
            }
            EACH_VECTOR x[v] = refill(take_raw(x[v], &value[v], left[v]), &in);
        }
        EACH_VECTOR ((v32 *)(out + i))[v] = value[v];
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

static void rans_encode(dc_rans *rans, const dc_contexts *shared, const int32_t *block, size_t n)
{
    const dc_contexts contexts = *shared;
    const uint32_t cols = (uint32_t)contexts.cols, step = cols - DC_BATCH % cols;
    const uint32_t *table = rans->table;
    size_t i = (n + DC_BATCH - 1) / DC_BATCH * DC_BATCH, col = (uint32_t)i % cols;
    uint8_t *out = rans->at;
    batch_contexts b;
    v32 x[VECTORS];
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    while (i) {
        const vi *residual = (const vi *)(block + (i -= DC_BATCH));
        uint32_t codes[DC_BATCH] __attribute__((aligned(32)));
        vi value[VECTORS], left[VECTORS], symbol[VECTORS];
        __builtin_prefetch(residual - 64);
        __builtin_prefetch(residual - 62);
        find_contexts(&b, &contexts, col = next_column(col, step, cols), n - i);
        EACH_VECTOR {
            symbol[v] = (value[v] = residual[v]) >> (left[v] = ((const vi *)b.raw_bits)[v]);
            ((vi *)codes)[v] = code_of(&b, 8 * v, symbol[v]);
        }
        __asm__("" : "+m"(codes));
        const vi most = max_i(max_i(left[0], left[1]), max_i(left[2], left[3]));
        UNROLL for (int before = 21; before > 0; before -= 16) {
            if (!true_lanes(before - most))
                continue;
            EACH_VECTOR_BACKWARD {
                const vi bits = max_i(left[v] - before, (vi){0}), rest = value[v] >> bits;
                const vi kept = shift_right(x[v], 32 - bits) == 0;
                x[v] = give_raw(spill(x[v], kept, &out), value[v], rest, bits);
                value[v] = rest;
                left[v] -= bits;
            }
        }
        v32 entry[VECTORS];
        vi frequency[VECTORS], kept[VECTORS];
        EACH_VECTOR entry[v] = LOOK_UP(table, codes + 8 * v);
        EACH_VECTOR frequency[v] = (vi)(entry[v] >> 16 & 0xfff);
        EACH_VECTOR kept[v] = frequency[v] > (vi)shift_right(x[v], 32 - DC_PRECISION - left[v]);
        EACH_VECTOR_BACKWARD x[v] = spill(x[v], kept[v], &out);
        EACH_VECTOR x[v] = give_raw(x[v], value[v], symbol[v], left[v]);
        push_symbols(x, frequency, entry);
        const vi escaped = (vi)(entry[0] | entry[1] | entry[2] | entry[3]);
        if (__builtin_expect(true_lanes(escaped), 0))
            for (int j = DC_BATCH; j--;)
                if (table[codes[j]] >> 31)
                    *--rans->escapes = block[i + j] >> b.raw_bits[j];
    }
    EACH_VECTOR ((v32 *)rans->states)[v] = x[v];
    rans->at = out;
}

static void install_rans(dc_kernels *k)
{
    k->rans_decode = rans_decode;
    k->rans_encode = rans_encode;
}
