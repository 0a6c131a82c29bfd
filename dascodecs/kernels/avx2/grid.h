/* shared/grid.h a stretch at a time: vectors do the arithmetic, and only the writing of bits
 * is left to a scalar loop. A stretch with a count of zero takes the general path. */

#define STRETCH 32
#define MOST_PUT_BITS 56

typedef int64_t signed_longs __attribute__((vector_size(32), ANYWHERE));

/* 2^n, by way of a float's exponent: before Zen 3, AMD is slow to shift each lane its own way. */
INLINE v32 two_to(v32 n)
{
    return (v32)_mm256_cvttps_epi32((__m256)((n + 127) << 23));
}

/* Write a stretch's tails, which come joined in pairs: in fours, if all of those fit. */
INLINE void put_pairs(bit_writer *w, const uint64_t *pairs, const uint64_t *widths)
{
    uint64_t fours[STRETCH / 4], four_widths[STRETCH / 4];
    signed_longs too_wide = {0};
    for (int j = 0; j < STRETCH / 2; j += 8) {
        const v64 *bits = (const v64 *)(pairs + j), *sizes = (const v64 *)(widths + j);
        const v64 first = SHUFFLE(v64, sizes[0], sizes[1], 0, 4, 2, 6);
        const v64 both = first + SHUFFLE(v64, sizes[0], sizes[1], 1, 5, 3, 7);
        too_wide |= (signed_longs)both > MOST_PUT_BITS;
        *(v64 *)(four_widths + j / 2) = both;
        *(v64 *)(fours + j / 2) = SHUFFLE(v64, bits[0], bits[1], 0, 4, 2, 6) |
                                  SHUFFLE(v64, bits[0], bits[1], 1, 5, 3, 7) << first;
    }
    __asm__("" : "+m"(fours), "+m"(four_widths));
    if (true_lanes((vi)too_wide)) {
        UNROLL for (int j = 0; j < STRETCH / 2; j++)
            put_bits(w, pairs[j], (unsigned)widths[j]);
    } else {
        UNROLL for (int j = 0; j < STRETCH / 4; j++)
            put_bits(w, fours[middle_swapped(j)], (unsigned)four_widths[middle_swapped(j)]);
    }
}

static size_t split_singles(const dc_grid *shared, const void *in, int32_t *counts, uint8_t *tails,
                            size_t n)
{
    const dc_grid g = *shared;
    const u32 *x = in;
    bit_writer w = {tails, 0, 0};
    size_t i = 0;
    for (; i + STRETCH <= n; i += STRETCH) {
        uint64_t pairs[STRETCH / 2], widths[STRETCH / 2];
        vi lowest = (vi){0} + INT32_MAX; /* exponent */
        for (int j = 0; j < STRETCH; j += LANES) {
            const v32 word = *(const v32 *)(x + i + j), size = (word & 0x7fffffff) >> g.zeros;
            const vi exponent = (vi)(size >> g.mantissa);
            const vi below = max_i(g.knee - exponent, (vi){0});
            const v32 scaled = size - ((v32)(g.knee - 1 - below) << g.mantissa);
            const v32 dropped = (v32)(g.mantissa - g.kept + below) & 31, count = scaled >> dropped;
            const v64 values = (v64)(scaled & (two_to(dropped) - 1));
            const v64 even_widths = (v64)dropped & UINT32_MAX;
            lowest = min_i(lowest, exponent);
            __builtin_prefetch(counts + i + j + 256, 1);
            *(v32 *)(counts + i + j) = count ^ (v32)((vi)word >> 31);
            *(v64 *)(pairs + j / 2) = (values & UINT32_MAX) | values >> 32 << even_widths;
            *(v64 *)(widths + j / 2) = even_widths + ((v64)dropped >> 32);
        }
        __asm__("" : "+m"(pairs), "+m"(widths));
        if (true_lanes((g.knee - lowest > g.kept) | (lowest == 0)))
            split_stretch32(&g, x + i, counts + i, &w, STRETCH);
        else
            put_pairs(&w, pairs, widths);
    }
    split_stretch32(&g, x + i, counts + i, &w, n - i);
    return w.at - tails + (w.count > 0);
}

static size_t split_doubles(const dc_grid *shared, const void *in, int32_t *counts, uint8_t *tails,
                            size_t n)
{
    const dc_grid g = *shared;
    const u64 *x = in;
    const __m256i low_halves = _mm256_setr_epi32(0, 2, 4, 6, 0, 2, 4, 6);
    bit_writer w = {tails, 0, 0};
    size_t i = 0;
    for (; i + STRETCH <= n; i += STRETCH) {
        uint64_t values[STRETCH], widths[STRETCH];
        signed_longs outside = {0};
        UNROLL for (int j = 0; j < STRETCH; j += 4) {
            const v64 word = *(const v64 *)(x + i + j), size = (word & INT64_MAX) >> g.zeros;
            const v64 exponent = size >> g.mantissa, knee = (v64){0} + (uint64_t)g.knee;
            const v64 below = (v64)_mm256_subs_epu16((__m256i)knee, (__m256i)exponent);
            const v64 scaled = size - ((knee - 1 - below) << g.mantissa);
            const v64 dropped = ((uint64_t)(g.mantissa - g.kept) + below) & 63;
            const v64 count = scaled >> dropped, signed_count = count ^ -(word >> 63);
            outside |= ((signed_longs)below > g.kept) | ((signed_longs)exponent == 0);
            *(q32 *)(counts + i + j) = (q32)_mm256_castsi256_si128(
                _mm256_permutevar8x32_epi32((__m256i)signed_count, low_halves));
            *(v64 *)(values + j) = scaled - (count << dropped);
            *(v64 *)(widths + j) = dropped;
        }
        if (true_lanes((vi)outside)) {
            split_stretch64(&g, x + i, counts + i, &w, STRETCH);
            continue;
        }
        __asm__("" : "+m"(values), "+m"(widths));
        UNROLL for (int j = 0; j < STRETCH; j++)
            put_bits(&w, values[j], (unsigned)widths[j]);
    }
    split_stretch64(&g, x + i, counts + i, &w, n - i);
    return w.at - tails + (w.count > 0);
}

INLINE v32 running_sums(v32 x)
{
    x += (v32)_mm256_slli_si256((__m256i)x, 4);
    x += (v32)_mm256_slli_si256((__m256i)x, 8);
    const __m256i totals = _mm256_shuffle_epi32((__m256i)x, 0xff); /* of each half */
    return x + (v32)_mm256_permute2x128_si256(totals, totals, 0x08);
}

/* The bits from each of eight positions on, all within 24 bytes. Each lane picks its words. */
INLINE v32 bits_from(const uint8_t *tails, const uint32_t *positions)
{
    const uint8_t *window = tails + positions[0] / 8;
    const v32 starts = *(const v32 *)positions - (((v32){0} + positions[0]) & ~7u);
    const __m256i words = (__m256i)(starts >> 5), shifts = (__m256i)(starts & 31);
    const __m256i low = _mm256_permutevar8x32_epi32(load256(window), words);
    const __m256i high = _mm256_permutevar8x32_epi32(load256(window + 4), words);
    return (v32)_mm256_srlv_epi32(low, shifts) |
           (v32)_mm256_sllv_epi32(high, (__m256i)(32 - (v32)shifts));
}

/* In three short loops, since one long chain would leave the CPU waiting. */
static size_t join_singles(const dc_grid *shared, const int32_t *counts, const uint8_t *tails,
                           void *out, size_t n)
{
    const dc_grid g = *shared;
    u32 *x = out;
    size_t position = 0, i = 0;
    for (; i + STRETCH <= n; i += STRETCH) {
        uint32_t tops[STRETCH], widths[STRETCH], masks[STRETCH], positions[STRETCH];
        vi outside = {0};
        for (int j = 0; j < STRETCH; j += LANES) {
            const vi signed_count = *(const vi *)(counts + i + j);
            const vi count = signed_count ^ signed_count >> 31;
            /* The conversion is exact for every count that lies below the knee. */
            const vi below = max_i(127 + g.kept - ((vi)to_float(count) >> 23), (vi){0});
            const v32 dropped = (v32)(g.mantissa - g.kept + below) & 31;
            const v32 unit = two_to(dropped);
            const v32 size = ((v32)(g.knee - 1 - below) << g.mantissa) + (v32)count * unit;
            outside |= count == 0;
            *(v32 *)(masks + j) = unit - 1;
            *(v32 *)(tops + j) = size << g.zeros | ((v32)signed_count & 0x80000000);
            *(v32 *)(widths + j) = dropped;
        }
        if (true_lanes(outside)) {
            position = join_stretch32(&g, counts + i, tails, position, x + i, STRETCH);
            continue;
        }
        v32 before = (v32){0} + (uint32_t)position;
        for (int j = 0; j < STRETCH; j += LANES) {
            const v32 ends = running_sums(*(const v32 *)(widths + j));
            *(v32 *)(positions + j) = before + ends - *(const v32 *)(widths + j);
            before += SHUFFLE(v32, ends, ends, 7, 7, 7, 7, 7, 7, 7, 7);
        }
        position = before[0];
        __asm__("" : "+m"(tops), "+m"(masks), "+m"(positions));
        for (int j = 0; j < STRETCH; j += LANES) {
            const v32 tail = bits_from(tails, positions + j) & *(const v32 *)(masks + j);
            *(v32 *)(x + i + j) = *(const v32 *)(tops + j) | tail << g.zeros;
        }
    }
    return (join_stretch32(&g, counts + i, tails, position, x + i, n - i) + 7) / 8;
}

static size_t mark_singles(const void *in, uint64_t limit, const int64_t *fills, uint8_t *marks,
                           size_t n)
{
    const int32_t least = (int32_t)limit, first = (int32_t)fills[0], second = (int32_t)fills[1];
    size_t total = 0, i = 0;
    for (; i + STRETCH <= n; i += STRETCH) {
        __m256i usual[4];
        UNROLL for (int v = 0; v < 4; v++) {
            const vi x = ((const vi *)((const u32 *)in + i))[v];
            usual[v] = (__m256i)(((x & 0x7fffffff) < least) & ~((x == first) | (x == second)));
        }
        const __m256i bytes = _mm256_packs_epi16(_mm256_packs_epi32(usual[0], usual[1]),
                                                 _mm256_packs_epi32(usual[2], usual[3]));
        *(v8 *)(marks + i) =
            (v8)_mm256_permutevar8x32_epi32(bytes, _mm256_setr_epi32(0, 4, 1, 5, 2, 6, 3, 7)) + 1;
        total += STRETCH - count_lanes((uint32_t)_mm256_movemask_epi8(bytes));
    }
    return total + mark_floats32((const u32 *)in + i, limit, fills, marks + i, n - i);
}

static void install_grid(dc_kernels *k)
{
    k->word[2].split_floats = split_singles;
    k->word[2].join_floats = join_singles;
    k->word[2].mark_floats = mark_singles;
    k->word[3].split_floats = split_doubles;
}
