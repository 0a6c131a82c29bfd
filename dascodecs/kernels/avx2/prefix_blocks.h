/* portable/prefix_blocks.h, a *batch* of 32 symbols at a time. Tables are looked up on all 32 as
 * bytes. Their states fill two vectors; packed to bytes, those come with the middle two of their
 * four groups of eight swapped. */

/* By the mask of eight lanes: shuffles between their low bytes and consecutive bytes. The lanes that
 * are set take a byte in the first; those that are clear give one, which ends at 8, in the second. */
static uint8_t spread_to_states[256][16] __attribute__((aligned(64)));
static uint8_t gather_from_states[256][16] __attribute__((aligned(64)));

static void prepare_blocks(void)
{
    memset(spread_to_states, 0x80, sizeof spread_to_states);
    for (int lanes = 0; lanes < 256; lanes++) {
        for (int lane = 0, taken = 0, given = __builtin_popcount(lanes); lane < 8; lane++) {
            if (lanes >> lane & 1)
                spread_to_states[lanes][2 * lane] = (uint8_t)taken++;
            else
                gather_from_states[lanes][given++] = (uint8_t)(2 * lane);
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

INLINE uint64_t sum_quarters(__m256i x)
{
    const __m128i half = _mm_add_epi64(_mm256_castsi256_si128(x), _mm256_extracti128_si256(x, 1));
    return (uint64_t)(half[0] + half[1]);
}

INLINE uint32_t shift_to_symbols(const uint16_t *line, size_t rows, int shift, uint8_t *symbols)
{
    v8 sum = {0};
    for (size_t r = 0; r < rows; r += 32) {
        const v16 *codes = (const v16 *)(line + r);
        const __m256i both = _mm256_packus_epi16((__m256i)at_most(codes[0] >> (uint16_t)shift, 15),
                                                 (__m256i)at_most(codes[1] >> (uint16_t)shift, 15));
        store256(symbols + r, SWAP_MIDDLE_QUARTERS(both));
        sum += (v8)both;
    }
    return (uint32_t)sum_quarters(_mm256_sad_epu8((__m256i)sum, ZEROS));
}

INLINE uint64_t candidate_costs(const prefix_code *codes, const uint8_t *symbols, size_t rows)
{
    v8 sums[4] = {{0}};
    __m256i all = ZEROS;
    for (size_t r = 0; r < rows; r += 32)
        UNROLL for (int i = 0; i < 4; i++)
            sums[i] += (v8)look_up(codes[i].cost, load256(symbols + r));
    UNROLL for (int i = 0; i < 4; i++)
        all |= _mm256_slli_epi64(_mm256_sad_epu8((__m256i)sums[i], ZEROS), 16 * i);
    return sum_quarters(all);
}

/* As pack_groups does, for one width. */
INLINE void pack_low_bits(const uint16_t *line, size_t rows, size_t width, uint8_t *out)
{
    const __m256i mask = _mm256_set1_epi16((short)((1 << width) - 1));
    const __m256i pair_factor = load256(packing[width].pair_factor);
    const __m256i low_factor = load256(packing[width].low_factor);
    const __m256i high_factor = load256(packing[width].high_factor);
    const __m256i second_four = load256(packing[width].second_four);
    for (size_t r = 0; r < rows; r += 16, out += 2 * width) {
        const __m256i pairs = _mm256_madd_epi16(load256(line + r) & mask, pair_factor);
        const __m256i fours = _mm256_mul_epu32(pairs, low_factor) |
                              _mm256_mul_epu32(_mm256_shuffle_epi32(pairs, 0xf5), high_factor);
        store_halves(out, out + width,
                     _mm256_blend_epi32(fours, ZEROS, 0xcc) | _mm256_shuffle_epi8(fours, second_four));
    }
}

INLINE void split_rows(dc_block *block, const uint16_t *line, size_t rows, uint32_t sum,
                       uint8_t *symbols, uint8_t *low_bits)
{
    memset(block->escapes, 0, sizeof block->escapes);
    int shift = shift_for(sum, rows);
    uint32_t total;
    while (is_too_coarse(shift, total = shift_to_symbols(line, rows, shift, symbols), rows))
        shift = finer_shift(shift, total, rows);
    if (shift)
        pack_low_bits(line, rows, shift, low_bits);
    if (rows % 32) /* NO_SYMBOL looks up as 0 in every table, and is below any other if signed */
        *(v8 *)(symbols + rows / 32 * 32) |= (v8)bytes_past(rows % 32) & NO_SYMBOL;
    const int first = first_candidate(total, rows);
    block->head = cheapest_head(shift, first, candidate_costs(prefix_codes + first, symbols, rows));
    const __m256i escape = both_halves(code_in(block->head)->escape);
    for (size_t r = 0; r < rows; r += 32) {
        const __m256i clipped = _mm256_min_epi8(load256(symbols + r), escape);
        store256(symbols + r, clipped);
        ((u32 *)block->escapes)[r / 32] = _mm256_movemask_epi8(_mm256_cmpeq_epi8(clipped, escape));
    }
}

static void split_block(dc_block *block, const uint16_t *line, size_t rows, uint32_t sum,
                        uint8_t *symbols, uint8_t *low_bits)
{
    if (rows == DC_TALL)
        split_rows(block, line, DC_TALL, sum, symbols, low_bits);
    else
        split_rows(block, line, rows, sum, symbols, low_bits);
}

static uint8_t *push_block(int head, const uint8_t *symbols, size_t rows, uint16_t *states,
                           uint8_t *out)
{
    const __m256i grow = both_halves(code_in(head)->grow), bits = both_halves(code_in(head)->bits);
    for (size_t r = (rows + 31) / 32 * 32; r > 0;) {
        r -= 32;
        uint16_t *batch = states + r % DC_STATES;
        const __m256i symbol = SWAP_MIDDLE_QUARTERS(load256(symbols + r));
        const __m256i code = _mm256_shuffle_epi8(bits, symbol);
        const __m256i power = _mm256_max_epu8(_mm256_shuffle_epi8(grow, symbol), _mm256_set1_epi8(1));
        __m256i x[2], has_room[2];
        UNROLL for (int v = 0; v < 2; v++) {
            const __m256i factor = zip_bytes(v, power, ZEROS);
            x[v] = load256(batch + 16 * v);
            has_room[v] = _mm256_cmpeq_epi16(_mm256_mulhi_epu16(x[v], factor), ZEROS);
            const __m256i kept = _mm256_blendv_epi8(_mm256_srli_epi16(x[v], 8), x[v], has_room[v]);
            store256(batch + 16 * v, _mm256_mullo_epi16(kept, factor) |
                                         zip_bytes(v, code, ZEROS));
        }
        const uint32_t lanes = _mm256_movemask_epi8(_mm256_packs_epi16(has_room[0], has_room[1]));
        UNROLL for (int v = 0; v < 2; v++)
            x[v] = _mm256_shuffle_epi8(x[v], load_halves(gather_from_states[lanes_in(lanes, 2 * v)],
                                                         gather_from_states[lanes_in(lanes, 2 * v + 1)]));
        UNROLL for (int group = 3; group >= 0; group--) {
            const __m256i both = x[group / 2];
            _mm_storel_epi64((__m128i *)(out - 8), group % 2 ? _mm256_extracti128_si256(both, 1)
                                                             : _mm256_castsi256_si128(both));
            out += count_lanes(lanes_in(lanes, group)) - 8;
        }
    }
    return out;
}

INLINE __m256i load_eights(const uint8_t *low, const uint8_t *high)
{
    return _mm256_blend_epi32(_mm256_set1_epi64x(*(const s64 *)low),
                              _mm256_set1_epi64x(*(const s64 *)high), 0xf0);
}

/* The symbols of a batch, of which `rows` exist; the others are 0. */
INLINE __m256i pull_batch(const prefix_code *code, const uint8_t **in, uint16_t *states, size_t rows)
{
    const __m256i seven_bits = _mm256_set1_epi16(0x7f);
    const __m256i absent = SWAP_MIDDLE_QUARTERS(bytes_past(rows));
    __m256i x[2] = {load256(states), load256(states + 16)}, hungry[2];
    const __m256i next = _mm256_packus_epi16(x[0] & seven_bits, x[1] & seven_bits);
    const __m256i symbols = _mm256_min_epu8(
        look_up(code->by_first_bits, next),
        look_up(code->by_later_bits, _mm256_srli_epi16(next, 3) & _mm256_set1_epi8(15)));
    const __m256i shrink = look_up(code->shrink, symbols);
    UNROLL for (int v = 0; v < 2; v++) {
        const __m256i factor = zip_bytes(v, ZEROS, shrink);
        const __m256i rest = _mm256_mulhi_epu16(x[v], factor);
        hungry[v] = _mm256_cmpgt_epi16(_mm256_set1_epi16(256), rest);
        if (rows < 32) {
            const __m256i idle = zip_bytes(v, absent, absent);
            x[v] = _mm256_blendv_epi8(rest, x[v], idle);
            hungry[v] &= ~idle;
        } else {
            x[v] = rest;
        }
    }
    const uint32_t lanes = _mm256_movemask_epi8(_mm256_packs_epi16(hungry[0], hungry[1]));
    const uint8_t *from[5] = {*in};
    UNROLL for (int group = 0; group < 4; group++)
        from[group + 1] = from[group] + count_lanes(lanes_in(lanes, group));
    *in = from[4];
    UNROLL for (int v = 0; v < 2; v++) {
        const __m256i bytes = _mm256_shuffle_epi8(
            load_eights(from[2 * v], from[2 * v + 1]),
            load_halves(spread_to_states[lanes_in(lanes, 2 * v)], spread_to_states[lanes_in(lanes, 2 * v + 1)]));
        store256(states + 16 * v, _mm256_blendv_epi8(x[v], _mm256_slli_epi16(x[v], 8), hungry[v]) | bytes);
    }
    return rows < 32 ? _mm256_andnot_si256(absent, symbols) : symbols;
}

static const uint8_t *pull_block(dc_block *block, const uint8_t *in, const uint8_t *low_bits,
                                 uint16_t *restrict states, uint16_t *restrict line, size_t rows)
{
    const prefix_code *code = code_in(block->head);
    const size_t shift = shift_in(block->head);
    const __m256i escape = both_halves(code->escape);
    uint8_t symbols[DC_TALL] __attribute__((aligned(32)));
    size_t r = 0;
    memset(block->escapes, 0, sizeof block->escapes);
    for (; r + 32 <= rows; r += 32)
        store256(symbols + r, pull_batch(code, &in, states + r % DC_STATES, 32));
    if (r < rows)
        store256(symbols + r, pull_batch(code, &in, states + r % DC_STATES, rows % 32));
    for (r = 0; r < rows; r += 32) {
        const __m256i batch = load256(symbols + r);
        ((u32 *)block->escapes)[r / 32] =
            _mm256_movemask_epi8(_mm256_cmpeq_epi8(SWAP_MIDDLE_QUARTERS(batch), escape));
        UNROLL for (int v = 0; v < 2; v++, low_bits += 2 * shift) {
            v16 codes = (v16)zip_bytes(v, batch, ZEROS);
            if (shift)
                codes = codes << (uint16_t)shift | unpack_group(low_bits, shift);
            ((v16 *)(line + r))[v] = unfold_words(codes);
        }
    }
    return in;
}
