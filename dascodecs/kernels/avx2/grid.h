/* shared/grid.h a stretch at a time: vectors do the arithmetic, and only the moving of bits
 * is left to a scalar loop. A stretch with a count of zero takes the general path. */

#define STRETCH 32

static size_t split_singles(const dc_grid *shared, const void *in, int32_t *counts, uint8_t *tails,
                            size_t n)
{
    const dc_grid g = *shared;
    const u32 *x = in;
    bit_writer w = {tails, 0, 0};
    size_t i = 0;
    for (; i + STRETCH <= n; i += STRETCH) {
        uint32_t values[STRETCH], widths[STRETCH];
        vi outside = {0};
        __builtin_prefetch(counts + i + 256, 1);
        __builtin_prefetch(counts + i + 272, 1);
        UNROLL for (int j = 0; j < STRETCH; j += LANES) {
            const v32 word = *(const v32 *)(x + i + j), size = (word & 0x7fffffff) >> g.zeros;
            const vi exponent = (vi)(size >> g.mantissa);
            const vi below = max_i(g.knee - exponent, (vi){0});
            const v32 scaled = size - ((v32)(g.knee - 1 - below) << g.mantissa);
            const v32 dropped = (v32)(g.mantissa - g.kept + below) & 31, count = scaled >> dropped;
            outside |= (below > g.kept) | (exponent == 0);
            *(v32 *)(counts + i + j) = count ^ (v32)((vi)word >> 31);
            *(v32 *)(values + j) = scaled - (count << dropped);
            *(v32 *)(widths + j) = dropped;
        }
        if (true_lanes(outside)) {
            split_stretch32(&g, x + i, counts + i, &w, STRETCH);
            continue;
        }
        __asm__("" : "+m"(values), "+m"(widths));
        UNROLL for (int j = 0; j < STRETCH; j += 2)
            put_bits(&w, values[j] | (uint64_t)values[j + 1] << widths[j],
                     widths[j] + widths[j + 1]);
    }
    split_stretch32(&g, x + i, counts + i, &w, n - i);
    return w.at - tails + (w.count > 0);
}

typedef int64_t signed_longs __attribute__((vector_size(32), ANYWHERE));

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

static size_t join_singles(const dc_grid *shared, const int32_t *counts, const uint8_t *tails,
                           void *out, size_t n)
{
    const dc_grid g = *shared;
    u32 *x = out;
    size_t position = 0, i = 0;
    for (; i + STRETCH <= n; i += STRETCH) {
        uint32_t tops[STRETCH], widths[STRETCH];
        vi outside = {0};
        UNROLL for (int j = 0; j < STRETCH; j += LANES) {
            const vi signed_count = *(const vi *)(counts + i + j);
            const vi count = signed_count ^ signed_count >> 31;
            /* The conversion is exact for every count that lies below the knee. */
            const vi below = max_i(127 + g.kept - ((vi)to_float(count) >> 23), (vi){0});
            const v32 dropped = (v32)(g.mantissa - g.kept + below) & 31;
            const v32 size = ((v32)(g.knee - 1 - below) << g.mantissa) + ((v32)count << dropped);
            outside |= count == 0;
            *(v32 *)(tops + j) = size << g.zeros | ((v32)signed_count & 0x80000000);
            *(v32 *)(widths + j) = dropped;
        }
        if (true_lanes(outside)) {
            position = join_stretch32(&g, counts + i, tails, position, x + i, STRETCH);
            continue;
        }
        __asm__("" : "+m"(tops), "+m"(widths));
        UNROLL for (int j = 0; j < STRETCH; j += 2) {
            const uint64_t both = bits_at(tails, position, widths[j] + widths[j + 1]);
            x[i + j] = tops[j] | (uint32_t)low_bits(both, widths[j]) << g.zeros;
            x[i + j + 1] = tops[j + 1] | (uint32_t)(both >> widths[j]) << g.zeros;
            position += widths[j] + widths[j + 1];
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
