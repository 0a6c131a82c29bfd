/* portable/prefix_blocks.h, for CPUs with VBMI and VBMI2. A *batch* is 32 states, one vector. */

/* By code and a state's low 7 bits. */
static struct {
    uint8_t symbols[1 << LONGEST_CODE], lengths[1 << LONGEST_CODE];
} by_state[DC_PREFIX_CODES] __attribute__((aligned(64)));

static void prepare_blocks(void)
{
    for (int i = 0; i < DC_PREFIX_CODES; i++) {
        prefix_code *code = &prefix_codes[i];
        prepare_prefix_code(code, CODE_LENGTHS[i]);
        for (int state = 0; state < 1 << LONGEST_CODE; state++) {
            const uint8_t symbol =
                state % 8 == 7 ? code->by_later_bits[state >> 3] : code->by_first_bits[state % 16];
            by_state[i].symbols[state] = symbol;
            by_state[i].lengths[state] = code->length[symbol];
        }
    }
}

#define LOW_BYTES 0x5555555555555555ull

/* Which of the 64 from `row` on are among the rows. */
INLINE uint64_t rows_from(size_t row, size_t rows)
{
    return rows - row < 64 ? first_lanes(rows - row) : ~0ull;
}

INLINE v64 sum_bytes(v8 x)
{
    return (v64)_mm512_sad_epu8((__m512i)x, _mm512_setzero_si512());
}

/* For sums whose halves do not carry into one another. */
INLINE uint64_t sum_eighths(v64 x)
{
    const q64 two = (q64)add_quads((v32)x);
    return two[0] + two[1];
}

#define EACH_PIECE(rows) UNROLL for (size_t p = 0; p < DC_TALL / 64; p++) if (64 * p < (rows))

INLINE symbol_sums shift_to_symbols(const uint16_t *line, size_t rows, int shift, __m512i *symbols)
{
    const __m512i most = _mm512_set1_epi16(15), count = _mm512_set1_epi16((short)shift);
    v8 total = {0};
    uint32_t nonzero = 0;
    EACH_PIECE(rows) {
        const uint16_t *codes = line + 64 * p;
        symbols[p] =
            low_bytes_of(_mm512_min_epu16(_mm512_srlv_epi16(load512(codes), count), most),
                         _mm512_min_epu16(_mm512_srlv_epi16(load512(codes + 32), count), most));
        total += (v8)symbols[p];
        nonzero += count_lanes(_mm512_test_epi8_mask(symbols[p], symbols[p]));
    }
    return (symbol_sums){(uint32_t)sum_eighths(sum_bytes(total)), nonzero};
}

INLINE uint64_t candidate_costs(const prefix_code *codes, const __m512i *symbols, size_t rows)
{
    v64 all = {0};
    UNROLL for (int i = 0; i < 4; i++) {
        v8 sum = {0};
        EACH_PIECE(rows)
            sum += (v8)_mm512_maskz_shuffle_epi8(rows_from(64 * p, rows),
                                                 in_each_quad(codes[i].cost), symbols[p]);
        all |= sum_bytes(sum) << 16 * i;
    }
    return sum_eighths(all);
}

INLINE void split_rows(dc_block *block, const uint16_t *line, size_t rows, uint32_t total,
                       uint8_t *out, uint8_t *restrict low_bits)
{
    __m512i symbols[DC_TALL / 64] = {{0}};
    int shift = shift_for(total, rows);
    symbol_sums sums = shift_to_symbols(line, rows, shift, symbols);
    if (is_too_coarse(shift, sums, rows)) {
        shift = shift_despite_spikes(line, rows, shift);
        sums = shift_to_symbols(line, rows, shift, symbols);
    }
    const int first = first_candidate(sums, rows);
    block->head = cheapest_head(shift, first, candidate_costs(prefix_codes + first, symbols, rows));
    for (size_t r = 0; r < (shift ? rows : 0); r += 32)
        pack_fields(*(const v16 *)(line + r), shift, low_bits + r / 8 * shift);
    const __m512i escape = in_each_quad(code_in(block->head)->escape);
    memset(block->escapes, 0, sizeof block->escapes);
    EACH_PIECE(rows) {
        _mm512_mask_storeu_epi8(out + 64 * p, rows_from(64 * p, rows),
                                _mm512_min_epu8(symbols[p], escape));
        block->escapes[p] = _mm512_cmpge_epu8_mask(symbols[p], escape);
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

/* Put the codes of the symbols that are `present` in two batches of states. */
INLINE uint8_t *push_piece(const prefix_code *code, const uint8_t *symbols, uint64_t present,
                           __m512i x[2], uint8_t *out)
{
    const __m512i spilled = low_bytes_of(x[0], x[1]);
    /* Only the first 16 entries of each are looked up. */
    const __m512i lengths = _mm512_cvtepu8_epi16(load256(code->length));
    const __m512i bits = _mm512_cvtepu8_epi16(load256(code->bits));
    __mmask32 full[2];
    UNROLL for (int v = 0; v < 2; v++) {
        const __mmask32 used = (__mmask32)(present >> 32 * v);
        const __m512i symbol =
            _mm512_cvtepu8_epi16(_mm256_maskz_loadu_epi8(used, symbols + 32 * v));
        const __m512i length = _mm512_maskz_permutexvar_epi16(used, symbol, lengths);
        full[v] = _mm512_cmpgt_epu16_mask(x[v], _mm512_srlv_epi16(_mm512_set1_epi16(-1), length));
        x[v] = _mm512_sllv_epi16(_mm512_mask_srli_epi16(x[v], full[v], x[v], 8), length) |
               _mm512_maskz_permutexvar_epi16(used, symbol, bits);
    }
    const __mmask64 both = _mm512_kunpackd(full[1], full[0]);
    const size_t count = count_lanes(both);
    _mm512_mask_storeu_epi8(out - count, first_lanes(count),
                            _mm512_maskz_compress_epi8(both, spilled));
    return out - count;
}

INLINE uint8_t *push_rows(int head, const uint8_t *symbols, size_t rows, uint16_t *restrict states,
                          uint8_t *out)
{
    UNROLL for (int row = DC_TALL - 64; row >= 0; row -= 64) {
        if ((size_t)row >= rows)
            continue;
        uint16_t *own = states + row % DC_STATES;
        __m512i x[2] = {load512(own), load512(own + 32)};
        __builtin_prefetch(symbols + row - 2048);
        out = push_piece(code_in(head), symbols + row, rows_from(row, rows), x, out);
        store512(own, x[0]);
        store512(own + 32, x[1]);
    }
    return out;
}

static uint8_t *push_block(int head, const uint8_t *symbols, size_t rows, uint16_t *states,
                           uint8_t *out)
{
    if (rows == DC_TALL)
        return push_rows(head, symbols, DC_TALL, states, out);
    return push_rows(head, symbols, rows, states, out);
}

INLINE const uint8_t *pull_rows(dc_block *block, const uint8_t *in, const uint8_t *low_bits,
                                uint16_t *restrict states, uint16_t *restrict line, size_t rows)
{
    const prefix_code *code = code_in(block->head);
    const size_t shift = shift_in(block->head);
    const uint8_t *symbols = by_state[code - prefix_codes].symbols;
    const uint8_t *lengths = by_state[code - prefix_codes].lengths;
    const __m512i symbol_table[] = {load512(symbols), load512(symbols + 64)};
    const __m512i length_table[] = {load512(lengths), load512(lengths + 64)};
    const __m512i escape = _mm512_set1_epi16(code->escape[0]);
    const v16 scale = (v16){0} + (uint16_t)(1 << shift);
    memset(block->escapes, 0, sizeof block->escapes);
    UNROLL for (size_t r = 0; r < DC_TALL; r += 32, low_bits += 4 * shift) {
        if (r >= rows)
            break;
        const __mmask32 used = (__mmask32)rows_from(r, rows);
        const __m512i x = load512(states + r % DC_STATES);
        const __m512i symbol =
            _mm512_maskz_permutex2var_epi8(LOW_BYTES, symbol_table[0], x, symbol_table[1]);
        const __m512i length =
            _mm512_maskz_permutex2var_epi8(LOW_BYTES, length_table[0], x, length_table[1]);
        const __m512i rest = _mm512_mask_srlv_epi16(x, used, x, length);
        const __mmask32 hungry = _mm512_cmplt_epu16_mask(rest, _mm512_set1_epi16(256));
        const __m512i bytes = _mm512_maskz_expand_epi16(hungry, _mm512_cvtepu8_epi16(load256(in)));
        in += count_lanes(hungry);
        store512(states + r % DC_STATES,
                            _mm512_mask_slli_epi16(rest, hungry, rest, 8) | bytes);
        ((u32 *)block->escapes)[r / 32] = _mm512_mask_cmpeq_epi16_mask(used, symbol, escape);
        const v16 codes = (v16)symbol * scale | unpack_fields(low_bits, shift);
        *(v16 *)(line + r) = (codes >> 1) ^ -(codes & 1);
    }
    return in;
}

static const uint8_t *pull_block(dc_block *block, const uint8_t *in, const uint8_t *low_bits,
                                 uint16_t *states, uint16_t *line, size_t rows)
{
    if (rows == DC_TALL)
        return pull_rows(block, in, low_bits, states, line, DC_TALL);
    return pull_rows(block, in, low_bits, states, line, rows);
}

static void install_blocks(dc_fast_kernels *k)
{
    prepare_blocks();
    k->split_block = split_block;
    k->push_block = push_block;
    k->pull_block = pull_block;
}
