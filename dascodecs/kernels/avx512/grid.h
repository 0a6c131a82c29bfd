/* avx2/grid.h, with the bits moved in vectors too. A tail has at most 23 of them, unless its count
 * is zero; a vector that has such a count takes the general path. */

#define shift_left64(x, n) ((v64)_mm512_sllv_epi64((__m512i)(x), (__m512i)(n)))
#define shift_right64(x, n) ((v64)_mm512_srlv_epi64((__m512i)(x), (__m512i)(n)))
/* Move to the lanes n later, with the last of `before` in their place. */
#define later64(x, before, n) ((v64)_mm512_alignr_epi64((__m512i)(x), (__m512i)(before), 8 - (n)))
#define last64(x) ((v64)_mm512_permutexvar_epi64(_mm512_set1_epi64(7), (__m512i)(x)))

/* A bit_writer that writes words of 64 bits. In every lane are the stream's latest bits, the newest
 * on top, and how many of those are still to be written. */
typedef struct {
    uint8_t *at;
    v64 latest, count;
} wide_writer;

INLINE wide_writer widen_writer(bit_writer w)
{
    return (wide_writer){w.at, (v64){0} + (w.pending << 1 << (63 - w.count)), (v64){0} + w.count};
}

INLINE bit_writer narrow_writer(wide_writer wide)
{
    const unsigned count = (unsigned)wide.count[0];
    const uint64_t pending = wide.latest[0] >> 1 >> (63 - count);
    *(u64 *)wide.at = pending;
    return (bit_writer){wide.at + count / 8, pending >> (count & 56), count % 8};
}

/* Eight fields of under 64 bits. A scan gives each lane the stream's latest bits as of its field,
 * and so a lane whose field completes a word has all of that word. */
INLINE void put_fields(wide_writer *w, v64 values, v64 widths)
{
    const v64 none = {0};
    v64 latest = shift_left64(values, 64 - widths), ends = widths;
    latest |= shift_right64(later64(latest, none, 1), ends), ends += later64(ends, none, 1);
    latest |= shift_right64(later64(latest, none, 2), ends), ends += later64(ends, none, 2);
    latest |= shift_right64(later64(latest, none, 4), ends), ends += later64(ends, none, 4);
    latest |= shift_right64(w->latest, ends), ends += w->count;
    const v64 start = (ends - widths) % 64;
    const v64 words = shift_right64(later64(latest, w->latest, 1), 64 - start) | values << start;
    const __mmask8 complete =
        _mm512_test_epi64_mask((__m512i)(start + widths), _mm512_set1_epi64(64));
    store512(w->at, _mm512_maskz_compress_epi64(complete, (__m512i)words));
    *w = (wide_writer){w->at + 8 * count_lanes(complete), last64(latest), last64(ends) % 64};
}

static size_t split_singles(const dc_grid *shared, const void *in, int32_t *counts, uint8_t *tails,
                            size_t n)
{
    const dc_grid g = *shared;
    const u32 *x = in;
    const int lowest = g.knee - g.kept > 1 ? g.knee - g.kept : 1; /* exponent that has a count */
    wide_writer wide = {tails, {0}, {0}};
    size_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        __builtin_prefetch(counts + i + 256, 1);
        const v32 word = *(const v32 *)(x + i), size = (word & 0x7fffffff) >> g.zeros;
        const vi exponent = (vi)(size >> g.mantissa);
        if (__builtin_expect(any_above(-exponent, -lowest), 0)) {
            bit_writer w = narrow_writer(wide);
            split_stretch32(&g, x + i, counts + i, &w, LANES);
            wide = widen_writer(w);
            continue;
        }
        const vi below = max_i(g.knee - exponent, (vi){0});
        const v32 scaled = size - ((v32)(g.knee - 1 - below) << g.mantissa);
        const v32 dropped = (v32)(g.mantissa - g.kept + below), count = scaled >> dropped;
        *(v32 *)(counts + i) = count ^ (v32)((vi)word >> 31);
        const v64 values = (v64)(scaled - (count << dropped)), first = (v64)dropped & 0xffffffff;
        put_fields(&wide, (values & 0xffffffff) | values >> 32 << first,
                   first + ((v64)dropped >> 32));
    }
    bit_writer w = narrow_writer(wide);
    split_stretch32(&g, x + i, counts + i, &w, n - i);
    return w.at - tails + (w.count > 0);
}

/* A field of at most 24 bits for each lane, from a position that moves past them. */
INLINE v32 take_fields(const uint8_t *in, size_t *position, v32 widths)
{
    const v32 ends = running_sums(widths), starts = ends - widths + (uint32_t)(*position % 8);
    const __m512i words = load512(in + *position / 8);
    const v32 low = (v32)_mm512_permutexvar_epi32((__m512i)(starts / 32), words);
    const v32 high = (v32)_mm512_permutexvar_epi32((__m512i)(starts / 32 + 1), words);
    *position += ends[LANES - 1];
    return (low >> starts % 32 | high << 1 << ~starts % 32) & ~(~(v32){0} << widths);
}

static size_t join_singles(const dc_grid *shared, const int32_t *counts, const uint8_t *tails,
                           void *out, size_t n)
{
    const dc_grid g = *shared;
    u32 *x = out;
    size_t position = 0, i = 0;
    for (; i + LANES <= n; i += LANES) {
        const vi signed_count = *(const vi *)(counts + i);
        const vi count = signed_count ^ signed_count >> 31;
        if (__builtin_expect(_mm512_testn_epi32_mask((__m512i)count, (__m512i)count), 0)) {
            position = join_stretch32(&g, counts + i, tails, position, x + i, LANES);
            continue;
        }
        /* The conversion is exact for every count that lies below the knee. */
        const vi below = max_i(127 + g.kept - ((vi)to_float(count) >> 23), (vi){0});
        const v32 dropped = (v32)(g.mantissa - g.kept + below);
        const v32 size = ((v32)(g.knee - 1 - below) << g.mantissa) + ((v32)count << dropped) +
                         take_fields(tails, &position, dropped);
        *(v32 *)(x + i) = size << g.zeros | ((v32)signed_count & 0x80000000);
    }
    return (join_stretch32(&g, counts + i, tails, position, x + i, n - i) + 7) / 8;
}

static size_t mark_singles(const void *in, uint64_t limit, const int64_t *fills, uint8_t *marks,
                           size_t n)
{
    const u32 *words = in;
    const __m512i least = _mm512_set1_epi32((int32_t)limit);
    const __m512i first = _mm512_set1_epi32((int32_t)fills[0]);
    const __m512i second = _mm512_set1_epi32((int32_t)fills[1]);
    size_t total = 0, i = 0;
    for (; i + LANES <= n; i += LANES) {
        const v32 x = *(const v32 *)(words + i);
        __mmask16 usual = _mm512_cmplt_epi32_mask((__m512i)(x & 0x7fffffff), least);
        usual = _mm512_mask_cmpneq_epi32_mask(usual, (__m512i)x, first);
        usual = _mm512_mask_cmpneq_epi32_mask(usual, (__m512i)x, second);
        *(q8 *)(marks + i) = (q8)_mm_mask_mov_epi8(_mm_set1_epi8(1), usual, _mm_setzero_si128());
        total += LANES - count_lanes(usual);
    }
    return total + narrower->word[2].mark_floats(words + i, limit, fills, marks + i, n - i);
}
