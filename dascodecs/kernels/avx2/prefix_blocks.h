/* portable/prefix_blocks.h, a *batch* of 32 symbols at a time. Tables are looked up on all 32 as
 * bytes. Their states fill two vectors; packed to bytes, those come with the middle two of their
 * four groups of eight swapped. */

/* By the mask of eight lanes: shuffles between their low bytes and consecutive bytes. The lanes
 * that are set take a byte in the first; those that are clear give one, which ends at 8, in the
 * second. */
static uint8_t spread_to_states[256][16] __attribute__((aligned(64)));
static uint8_t gather_from_states[256][8] __attribute__((aligned(64)));

/* For up to 8 low bits: the two bytes that hold each of 16 fields, and what moves it to their
 * top. */
static struct {
    uint8_t bytes[32];
    uint16_t factors[16];
} short_fields[9] __attribute__((aligned(64)));

static void prepare_blocks(void)
{
    for (int width = 1; width <= 8; width++) {
        for (int i = 0, bit = 0; i < 16; i++, bit += width) {
            short_fields[width].bytes[2 * i] = (uint8_t)(bit / 8);
            short_fields[width].bytes[2 * i + 1] = (uint8_t)(bit / 8 + 1);
            short_fields[width].factors[i] = (uint16_t)(1 << (16 - width - bit % 8));
        }
    }
    memset(spread_to_states, 0x80, sizeof spread_to_states);
    for (int lanes = 0; lanes < 256; lanes++) {
        for (int lane = 0, taken = 0, given = __builtin_popcount(lanes); lane < 8; lane++) {
            if (lanes >> lane & 1)
                spread_to_states[lanes][2 * lane] = (uint8_t)taken++;
            else
                gather_from_states[lanes][given++] = (uint8_t)lane;
        }
    }
}

#define ZEROS _mm256_setzero_si256()
#define SWAP_MIDDLE_QUARTERS(x) _mm256_permute4x64_epi64(x, 0xd8)

INLINE __m256i both_halves(const uint8_t *table)
{
    return _mm256_broadcastsi128_si256(_mm_loadu_si128((const __m128i *)table));
}

INLINE __m256i look_up(const uint8_t *table, __m256i indices)
{
    return _mm256_shuffle_epi8(both_halves(table), indices);
}

/* For the first or second vector of a packed batch: words made of these bytes. */
INLINE __m256i zip_bytes(int second, __m256i low, __m256i high)
{
    return second ? _mm256_unpackhi_epi8(low, high) : _mm256_unpacklo_epi8(low, high);
}

/* All ones in the bytes of a batch from `rows` on. */
INLINE __m256i bytes_past(size_t rows)
{
    const __m256i numbers = _mm256_setr_epi64x(0x0807060504030201, 0x100f0e0d0c0b0a09,
                                               0x1817161514131211, 0x201f1e1d1c1b1a19);
    return _mm256_cmpgt_epi8(numbers, _mm256_set1_epi8((char)rows));
}

/* A group's part of the mask of a packed batch. */
INLINE size_t lanes_in(uint32_t lanes, int group)
{
    return lanes >> 8 * middle_swapped(group) & 255;
}

INLINE v64 sum_bytes(v8 x)
{
    return (v64)_mm256_sad_epu8((__m256i)x, ZEROS);
}

/* For sums whose halves do not carry into one another. */
INLINE uint64_t sum_quarters(v64 x)
{
    const q64 half = (q64)add_quads(x);
    return half[0] + half[1];
}

INLINE symbol_sums shift_to_symbols(const uint16_t *line, size_t rows, int shift, uint8_t *symbols)
{
    v8 total = {0}, nonzero = {0};
    for (size_t r = 0; r < rows; r += 32) {
        const v16 *codes = (const v16 *)(line + r);
        const __m256i both = _mm256_packus_epi16((__m256i)at_most(codes[0] >> (uint16_t)shift, 15),
                                                 (__m256i)at_most(codes[1] >> (uint16_t)shift, 15));
        store256(symbols + r, SWAP_MIDDLE_QUARTERS(both));
        total += (v8)both;
        nonzero -= (v8)_mm256_cmpgt_epi8(both, ZEROS);
    }
    const uint64_t sums = sum_quarters(sum_bytes(total) | sum_bytes(nonzero) << 32);
    return (symbol_sums){(uint32_t)sums, (uint32_t)(sums >> 32)};
}

INLINE uint64_t candidate_costs(const prefix_code *codes, const uint8_t *symbols, size_t rows)
{
    v8 sums[4] = {{0}};
    v64 all = {0};
    for (size_t r = 0; r < rows; r += 32)
        UNROLL for (int i = 0; i < 4; i++)
            sums[i] += (v8)look_up(codes[i].cost, load256(symbols + r));
    UNROLL for (int i = 0; i < 4; i++)
        all |= sum_bytes(sums[i]) << 16 * i;
    return sum_quarters(all);
}

INLINE void pack_low_bits(const uint16_t *line, size_t rows, size_t width, uint8_t *restrict out)
{
    const __m256i mask = _mm256_set1_epi16((short)((1 << width) - 1));
    for (size_t r = 0; r < rows; r += 16, out += 2 * width)
        pack_group(load256(line + r) & mask, width, out);
}

INLINE void split_rows(dc_block *block, const uint16_t *line, size_t rows, uint32_t total,
                       uint8_t *symbols, uint8_t *low_bits)
{
    memset(block->escapes, 0, sizeof block->escapes);
    int shift = shift_for(total, rows);
    symbol_sums sums = shift_to_symbols(line, rows, shift, symbols);
    if (is_too_coarse(shift, sums, rows)) {
        shift = shift_despite_spikes(line, rows, shift);
        sums = shift_to_symbols(line, rows, shift, symbols);
    }
    if (shift)
        pack_low_bits(line, rows, shift, low_bits);
    if (rows % 32) /* NO_SYMBOL looks up as 0 in every table, and is below any other if signed */
        *(v8 *)(symbols + rows / 32 * 32) |= (v8)bytes_past(rows % 32) & NO_SYMBOL;
    const int first = first_candidate(sums, rows);
    block->head = cheapest_head(shift, first, candidate_costs(prefix_codes + first, symbols, rows));
    const __m256i escape = both_halves(code_in(block->head)->escape);
    for (size_t r = 0; r < rows; r += 32) {
        const __m256i clipped = _mm256_min_epi8(load256(symbols + r), escape);
        store256(symbols + r, clipped);
        ((u32 *)block->escapes)[r / 32] = _mm256_movemask_epi8(_mm256_cmpeq_epi8(clipped, escape));
    }
}

static void split_block(dc_block *block, const uint16_t *line, size_t rows, uint32_t total,
                        uint8_t *symbols, uint8_t *low_bits)
{
    if (rows == DC_TALL)
        split_rows(block, line, DC_TALL, total, symbols, low_bits);
    else
        split_rows(block, line, rows, total, symbols, low_bits);
}

/* Put a batch's codes in its states. Returns the mask of those that had room for them, and leaves
 * every state's low byte in `spilled`: the others give theirs to the stream. */
INLINE uint32_t put_codes(const prefix_code *code, const uint8_t *symbols, uint16_t *states,
                          uint8_t *spilled)
{
    const __m256i packed = SWAP_MIDDLE_QUARTERS(load256(symbols));
    const __m256i low_byte = _mm256_set1_epi16(255);
    const __m256i bits = look_up(code->bits, packed);
    const __m256i grow = _mm256_max_epu8(look_up(code->grow, packed), _mm256_set1_epi8(1));
    const __m256i x[2] = {load256(states), load256(states + 16)};
    __m256i has_room[2];
    store256(spilled, _mm256_packus_epi16(x[0] & low_byte, x[1] & low_byte));
    UNROLL for (int v = 0; v < 2; v++) {
        const __m256i factor = zip_bytes(v, grow, ZEROS);
        has_room[v] = _mm256_cmpeq_epi16(_mm256_mulhi_epu16(x[v], factor), ZEROS);
        const __m256i kept = _mm256_blendv_epi8(_mm256_srli_epi16(x[v], 8), x[v], has_room[v]);
        store256(states + 16 * v, _mm256_mullo_epi16(kept, factor) | zip_bytes(v, bits, ZEROS));
    }
    return _mm256_movemask_epi8(_mm256_packs_epi16(has_room[0], has_room[1]));
}

static uint8_t *push_block(int head, const uint8_t *symbols, size_t rows, uint16_t *restrict states,
                           uint8_t *out)
{
    const size_t batches = (rows + 31) / 32;
    uint8_t spilled[DC_TALL] __attribute__((aligned(32))), lanes[DC_TALL / 8];
    for (size_t i = batches; i--;) {
        const size_t r = 32 * i;
        __builtin_prefetch(symbols + r - 2048);
        ((u32 *)lanes)[i] =
            put_codes(code_in(head), symbols + r, states + r % DC_STATES, spilled + r);
    }
    for (size_t i = batches; i--;) {
        UNROLL for (int group = 3; group >= 0; group--) {
            const size_t at = 4 * i + middle_swapped(group), kept = lanes[at];
            const __m128i bytes = _mm_loadl_epi64((const __m128i *)(spilled + 8 * at));
            const __m128i order = _mm_loadl_epi64((const __m128i *)gather_from_states[kept]);
            _mm_storel_epi64((__m128i *)(out - 8), _mm_shuffle_epi8(bytes, order));
            out += count_lanes(kept) - 8;
        }
    }
    return out;
}

INLINE __m256i load_eights(const uint8_t *low, const uint8_t *high)
{
    return _mm256_blend_epi32(_mm256_set1_epi64x(*(const s64 *)low),
                              _mm256_set1_epi64x(*(const s64 *)high), 0xf0);
}

/* All ones in the states that have fewer than 8 bits. */
INLINE __m256i hungry(__m256i states)
{
    return _mm256_cmpeq_epi16(_mm256_subs_epu16(states, _mm256_set1_epi16(255)), ZEROS);
}

/* Take a batch's codes from its states, and return the mask of those that are left hungry. Only
 * `rows` of the symbols exist; the others are 0. */
INLINE uint32_t take_codes(const prefix_code *code, const uint16_t *states, __m256i rest[2],
                           uint8_t *out, size_t rows)
{
    const __m256i x[2] = {load256(states), load256(states + 16)};
    const __m256i seven_bits = _mm256_set1_epi16(0x7f);
    const __m256i absent = SWAP_MIDDLE_QUARTERS(bytes_past(rows));
    const __m256i next = _mm256_packus_epi16(x[0] & seven_bits, x[1] & seven_bits);
    const __m256i later = _mm256_srli_epi16(next, 3) & _mm256_set1_epi8(15);
    const __m256i symbols =
        _mm256_min_epu8(look_up(code->by_first_bits, next), look_up(code->by_later_bits, later));
    const __m256i shrink = look_up(code->shrink, symbols);
    store256(out, rows < 32 ? _mm256_andnot_si256(absent, symbols) : symbols);
    UNROLL for (int v = 0; v < 2; v++) {
        rest[v] = _mm256_mulhi_epu16(x[v], zip_bytes(v, ZEROS, shrink));
        if (rows < 32)
            rest[v] = _mm256_blendv_epi8(rest[v], x[v], zip_bytes(v, absent, absent));
    }
    return _mm256_movemask_epi8(_mm256_packs_epi16(hungry(rest[0]), hungry(rest[1])));
}

INLINE const uint8_t *feed_states(const __m256i rest[2], uint32_t lanes, const uint8_t *in,
                                  uint16_t *states)
{
    UNROLL for (int v = 0; v < 2; v++) {
        const size_t low = lanes_in(lanes, 2 * v), high = lanes_in(lanes, 2 * v + 1);
        const uint8_t *second = in + count_lanes(low);
        const __m256i bytes = _mm256_shuffle_epi8(
            load_eights(in, second), load_halves(spread_to_states[low], spread_to_states[high]));
        const __m256i moved = _mm256_slli_epi16(rest[v], 8) | bytes;
        store256(states + 16 * v, _mm256_blendv_epi8(rest[v], moved, hungry(rest[v])));
        in = second + count_lanes(high);
    }
    return in;
}

/* Several batches take their codes before any is fed, which hides the wait for their masks. */
INLINE const uint8_t *pull_batches(const prefix_code *code, const uint8_t *in, uint16_t *states,
                                   uint8_t *symbols, int batches, size_t rows_in_each)
{
    __m256i rest[DC_STATES / 32][2];
    uint32_t lanes[DC_STATES / 32];
    UNROLL for (int i = 0; i < batches; i++)
        lanes[i] = take_codes(code, states + 32 * i, rest[i], symbols + 32 * i, rows_in_each);
    UNROLL for (int i = 0; i < batches; i++)
        in = feed_states(rest[i], lanes[i], in, states + 32 * i);
    return in;
}

enum { NO_FIELDS, SHORT_FIELDS, LONG_FIELDS };

/* From packed batches of symbols and the low bits to residuals. */
INLINE void join_rows(dc_block *block, const uint8_t *symbols, const uint8_t *low_bits,
                      uint16_t *restrict line, size_t rows, int fields)
{
    const size_t shift = shift_in(block->head), width = fields == SHORT_FIELDS ? shift : 0;
    const __m256i escape = both_halves(code_in(block->head)->escape);
    const __m256i bytes = load256(short_fields[width].bytes);
    const __m256i factors = load256(short_fields[width].factors);
    const __m256i scale = _mm256_set1_epi16((short)(1 << shift));
    for (size_t r = 0; r < rows; r += 32) {
        const __m256i batch = load256(symbols + r);
        ((u32 *)block->escapes)[r / 32] =
            _mm256_movemask_epi8(_mm256_cmpeq_epi8(SWAP_MIDDLE_QUARTERS(batch), escape));
        UNROLL for (int v = 0; v < 2; v++, low_bits += 2 * shift) {
            v16 codes = (v16)zip_bytes(v, batch, ZEROS);
            if (fields != NO_FIELDS)
                codes *= (v16)scale;
            if (fields == SHORT_FIELDS)
                codes |= (v16)_mm256_mulhi_epu16(
                    _mm256_mullo_epi16(_mm256_shuffle_epi8(both_halves(low_bits), bytes), factors),
                    scale);
            if (fields == LONG_FIELDS)
                codes |= unpack_group(low_bits, shift);
            ((v16 *)(line + r))[v] = unfold_words(codes);
        }
    }
}

static const uint8_t *pull_block(dc_block *block, const uint8_t *in, const uint8_t *low_bits,
                                 uint16_t *restrict states, uint16_t *line, size_t rows)
{
    const prefix_code *code = code_in(block->head);
    uint8_t symbols[DC_TALL] __attribute__((aligned(32)));
    size_t r = 0;
    for (; r + DC_STATES <= rows; r += DC_STATES)
        in = pull_batches(code, in, states, symbols + r, DC_STATES / 32, 32);
    for (; r + 32 <= rows; r += 32)
        in = pull_batches(code, in, states + r % DC_STATES, symbols + r, 1, 32);
    if (r < rows)
        in = pull_batches(code, in, states + r % DC_STATES, symbols + r, 1, rows % 32);
    memset(block->escapes, 0, sizeof block->escapes);
    if (shift_in(block->head) == 0)
        join_rows(block, symbols, low_bits, line, rows, NO_FIELDS);
    else if (shift_in(block->head) <= 8)
        join_rows(block, symbols, low_bits, line, rows, SHORT_FIELDS);
    else
        join_rows(block, symbols, low_bits, line, rows, LONG_FIELDS);
    return in;
}
