/* avx2/rans.h's decoder, with masks in place of its tables of shuffles. It mostly waits for its
 * look-ups, and four half vectors get theirs sooner than two whole ones would. */

typedef uint32_t h32 __attribute__((vector_size(32), ANYWHERE));
typedef int32_t hi __attribute__((vector_size(32), ANYWHERE));

#define HALVES (DC_BATCH / 8)
#define EACH_HALF UNROLL for (int v = 0; v < HALVES; v++)
#define least_of(a, b) ((hi)_mm256_min_epi32((__m256i)(a), (__m256i)(b)))

/* Move the states' low bits into the bottom of the values, and refill the states. Returns their low
 * halves, which are known a little sooner. */
INLINE h32 take_raw(h32 *x, h32 *value, hi bits, const uint8_t **in)
{
    const h32 rest = *x >> (h32)bits, most = ~(((h32){0} + 0xffff0000) << (h32)bits);
    const __mmask8 needed = _mm256_cmple_epu32_mask((__m256i)*x, (__m256i)most);
    const __m256i words = _mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)*in));
    const __m256i low = _mm256_mask_expand_epi32((__m256i)rest, needed, words);
    *value = ((*value - rest) << (h32)bits) + *x;
    *in += 2 * count_lanes(needed);
    *x = (h32)_mm256_mask_or_epi32(low, needed, low, (__m256i)(rest << 16));
    return (h32)low;
}

INLINE h32 entries_of(const uint32_t *table, const int32_t *first_slot, h32 x)
{
    const h32 slots = *(const h32 *)first_slot | x % (1 << DC_PRECISION);
    return (h32)look_up_eight(table, (__m256i)slots);
}

INLINE h32 pop_symbol(h32 x, h32 entry)
{
    return (entry >> 12 & 0xfff) * (x >> DC_PRECISION) + (entry & 0xfff);
}

INLINE uint32_t escaped_lanes(hi symbols)
{
    return _mm256_cmpeq_epi32_mask((__m256i)symbols, _mm256_set1_epi32(DC_ESCAPE));
}

/* `symbols` are a batch's, and `out` has its values as if each escape were a symbol. */
INLINE void fill_escapes(dc_rans *rans, const hi *symbols, const int32_t *raw_bits, int32_t *out)
{
    uint32_t escaped = 0;
    EACH_HALF escaped |= escaped_lanes(symbols[v]) << 8 * v;
    for (; escaped; escaped &= escaped - 1) {
        const int j = __builtin_ctz(escaped);
        out[j] += ((uint32_t)next_escape(rans) - DC_ESCAPE) << raw_bits[j];
    }
}

static void rans_decode(dc_rans *rans, const dc_contexts *shared, int32_t *out, size_t n)
{
    const dc_contexts contexts = *shared;
    const size_t step = DC_BATCH % (uint32_t)contexts.cols;
    const uint32_t *table = rans->table;
    const uint8_t *in = rans->at;
    batch_contexts b;
    h32 x[HALVES], entry[HALVES] = {{0}};
    EACH_HALF x[v] = ((h32 *)rans->states)[v];
    for (size_t i = 0, col = 0; i < n; i += DC_BATCH) {
        h32 value[HALVES];
        hi symbols[HALVES], left[HALVES];
        in = safe_place(rans, (uint8_t *)in);
        const int32_t *raw_bits = contexts.raw_bits + col;
        if (__builtin_expect(i == 0 || n - i < DC_BATCH, 0)) {
            find_contexts(&b, &contexts, col, n - i);
            raw_bits = b.raw_bits;
            EACH_HALF entry[v] = entries_of(table, b.first_slot + 8 * v, x[v]);
        }
        col = next_column(col, step, contexts.cols);
        const vi most = max_i(((const vi *)raw_bits)[0], ((const vi *)raw_bits)[1]);
        EACH_HALF {
            value[v] = (h32)(symbols[v] = (hi)entry[v] >> 24);
            x[v] = pop_symbol(x[v], entry[v]);
            left[v] = ((const hi *)raw_bits)[v];
        }
        UNROLL for (int before = 5; before <= 21; before += 16) {
            if (!any_above(most, before))
                break;
            EACH_HALF {
                const hi bits = least_of(left[v], (hi){0} + (before == 5 ? 5 : 16));
                take_raw(x + v, value + v, bits, &in);
                left[v] -= bits;
            }
        }
        EACH_HALF {
            const h32 low = take_raw(x + v, value + v, left[v], &in);
            entry[v] = entries_of(table, contexts.first_slot + col + 8 * v, low);
            ((h32 *)(out + i))[v] = value[v];
        }
        const hi least =
            least_of(least_of(symbols[0], symbols[1]), least_of(symbols[2], symbols[3]));
        if (__builtin_expect(escaped_lanes(least), 0))
            fill_escapes(rans, symbols, raw_bits, out + i);
    }
    EACH_HALF ((h32 *)rans->states)[v] = x[v];
    rans->at = (uint8_t *)in;
}
