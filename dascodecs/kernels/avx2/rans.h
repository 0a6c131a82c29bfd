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
    return blend_lanes(needed, x << 16, x) | read_lanes(in, true_lanes(needed), 2);
}

INLINE v32 take_raw(v32 x, v32 *value, vi bits)
{
    const v32 rest = x >> (v32)bits;
    *value = ((*value - rest) << (v32)bits) + x;
    return rest;
}

static __attribute__((noinline)) void fill_escapes(dc_rans *rans, int32_t *symbols)
{
    for (int j = 0; j < DC_BATCH; j++)
        if (symbols[j] == DC_ESCAPE)
            symbols[j] = next_escape(rans);
}

static size_t rans_decode(dc_rans *rans, const dc_noise *shared, const uint8_t *start,
                          int32_t *out, size_t n)
{
    const dc_noise noise = *shared;
    const uint32_t *table = rans->table;
    const uint8_t *in = start;
    v32 x[VECTORS];
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    for (size_t i = 0; i < n; i += DC_BATCH) {
        uint32_t slots[DC_BATCH] __attribute__((aligned(32)));
        vf level[VECTORS];
        vi left[VECTORS], escaped = {0}, any_left = {0};
        v32 value[VECTORS];
        EACH_VECTOR {
            const vi step = level_step(level[v] = noise_level(&noise, i + 8 * v));
            left[v] = raw_bits(step);
            ((v32 *)slots)[v] = (v32)context_of(step) << DC_PRECISION | x[v] % (1 << DC_PRECISION);
        }
        __asm__("" : "+m"(slots)); /* loading the indices beats extracting them */
        EACH_VECTOR {
            const v32 entry = LOOK_UP(table, slots + 8 * v);
            value[v] = (v32)((vi)entry >> 24);
            escaped |= (vi)value[v] == DC_ESCAPE;
            x[v] = (entry >> 12 & 0xfff) * (x[v] >> DC_PRECISION) + (entry & 0xfff);
        }
        if (__builtin_expect(true_lanes(escaped), 0)) {
            EACH_VECTOR ((v32 *)(out + i))[v] = value[v];
            fill_escapes(rans, out + i);
            EACH_VECTOR value[v] = ((v32 *)(out + i))[v];
        }
        EACH_VECTOR {
            const vi bits = min_i(left[v], (vi){0} + 5);
            x[v] = refill(take_raw(x[v], &value[v], bits), &in);
            any_left |= left[v] -= bits;
        }
        while (true_lanes(any_left > 0)) {
            any_left = (vi){0};
            EACH_VECTOR {
                const vi bits = min_i(left[v], (vi){0} + 16);
                x[v] = refill(take_raw(x[v], &value[v], bits), &in);
                any_left |= left[v] -= bits;
            }
        }
        EACH_VECTOR {
            ((v32 *)(out + i))[v] = value[v];
            noise_update(&noise, i + 8 * v, level[v], (vi)value[v]);
        }
    }
    EACH_VECTOR ((v32 *)rans->states)[v] = x[v];
    return in - start;
}

INLINE v32 spill(v32 x, vi kept, uint8_t **out)
{
    write_lanes(out, x, true_lanes(kept) ^ 255, 2);
    return blend_lanes(kept, x, x >> 16);
}

/* The inverse of take_raw. */
INLINE v32 give_raw(v32 x, vi *value, vi bits)
{
    const vi whole = *value;
    *value >>= bits;
    return ((x - (v32)*value) << (v32)bits) + (v32)whole;
}

/* The quotient is under 2^21, so a float estimate is off by at most one. */
INLINE v32 push_symbol(v32 x, vi frequency, v32 first_slot)
{
    const vf half = to_float((vi)(x >> 1));
    vi quotient = __builtin_convertvector((half + half) / to_float(frequency), vi);
    const vi rest = (vi)(x - (v32)quotient * (v32)frequency);
    const vi correction = (rest < 0) | ((rest >= frequency) & 1);
    return ((v32)quotient << DC_PRECISION) + (v32)rest + first_slot +
           (v32)_mm256_sign_epi32((__m256i)((1 << DC_PRECISION) - frequency), (__m256i)correction);
}

static uint8_t *rans_encode(dc_rans *rans, const int32_t *residuals, const uint16_t *codes,
                            const uint8_t *shifts, size_t n, uint8_t *out)
{
    const uint32_t *table = rans->table;
    v32 x[VECTORS];
    EACH_VECTOR x[v] = ((v32 *)rans->states)[v];
    while (n) {
        n -= DC_BATCH;
        const __m256i all_shifts = load256(shifts + n);
        vi value[VECTORS], left[VECTORS];
        EACH_VECTOR {
            value[v] = ((const vi *)(residuals + n))[v];
            left[v] = (vi)_mm256_cvtepu8_epi32(_mm_loadl_epi64((const __m128i *)(shifts + n + 8 * v)));
        }
        UNROLL for (int before = 21; before > 0; before -= 16) {
            if (!_mm256_movemask_epi8(_mm256_cmpgt_epi8(all_shifts, _mm256_set1_epi8(before))))
                continue;
            EACH_VECTOR_BACKWARD {
                const vi bits = max_i(left[v] - before, (vi){0});
                const vi kept = shift_right(x[v], 32 - bits) == 0;
                x[v] = give_raw(spill(x[v], kept, &out), &value[v], bits);
                left[v] -= bits;
            }
        }
        v32 entry[VECTORS];
        EACH_VECTOR entry[v] = LOOK_UP(table, codes + n + 8 * v);
        EACH_VECTOR_BACKWARD {
            const vi kept = (vi)(entry[v] >> 16 & 0xfff) > (vi)(x[v] >> (v32)(32 - DC_PRECISION - left[v]));
            x[v] = give_raw(spill(x[v], kept, &out), &value[v], left[v]);
        }
        EACH_VECTOR x[v] = push_symbol(x[v], (vi)(entry[v] >> 16 & 0xfff), entry[v] & 0xfff);
        if (__builtin_expect(true_lanes((vi)(entry[0] | entry[1] | entry[2] | entry[3])), 0))
            for (size_t j = n + DC_BATCH; j-- > n;)
                if (table[codes[j]] >> 31)
                    *--rans->escapes = residuals[j] >> shifts[j];
    }
    EACH_VECTOR ((v32 *)rans->states)[v] = x[v];
    return out;
}

static void install_rans(dc_kernels *k)
{
    k->rans_decode = rans_decode;
    k->rans_encode = rans_encode;
}
