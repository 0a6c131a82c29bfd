/* FastLPC's blocks, a symbol at a time. A state has 8 to 15 bits under a leading one, and the next
 * code in its lowest. */

/* By code and a state's low 7 bits: the symbol, and 256 times its length. */
static uint16_t symbols_by_state[DC_PREFIX_CODES][1 << LONGEST_CODE];
/* By first candidate and symbol: the costs under four codes, 16 bits each. */
static uint64_t candidate_costs[DC_PREFIX_CODES - 3][16];

static void prepare_blocks(void)
{
    for (int i = 0; i < DC_PREFIX_CODES; i++) {
        const prefix_code *code = &prefix_codes[i];
        for (int state = 0; state < 1 << LONGEST_CODE; state++) {
            const int symbol =
                state % 8 == 7 ? code->by_later_bits[state >> 3] : code->by_first_bits[state % 16];
            symbols_by_state[i][state] = (uint16_t)(symbol | code->length[symbol] << 8);
        }
        for (int n = 0; n < 4 && i + 4 <= DC_PREFIX_CODES; n++)
            for (int symbol = 0; symbol < 16; symbol++)
                candidate_costs[i][symbol] |= (uint64_t)code[n].cost[symbol] << 16 * n;
    }
}

static symbol_sums shift_to_symbols(const uint16_t *line, size_t rows, int shift, uint8_t *symbols)
{
    uint16_t total = 0, nonzero = 0;
    for (size_t r = 0; r < rows; r++) {
        const uint16_t high = line[r] >> shift;
        total += symbols[r] = (uint8_t)(high < 15 ? high : 15);
        nonzero += high != 0;
    }
    return (symbol_sums){total, nonzero};
}

/* `symbols` goes on to a multiple of 16, with no escape past the rows. */
INLINE void find_escapes(dc_block *block, const uint8_t *symbols, size_t rows, uint8_t escape)
{
    memset(block->escapes, 0, sizeof block->escapes);
    for (size_t r = 0; r < rows; r += 16)
        block->escapes[r / 64] |= (uint64_t)true_bytes((q8)(*(const q8 *)(symbols + r) == escape))
                                  << r % 64;
}

static void split_block(dc_block *block, const uint16_t *line, size_t rows, uint32_t total,
                        uint8_t *symbols, uint8_t *low_bits)
{
    uint16_t low[DC_TALL];
    uint8_t widths[DC_TALL / 16];
    uint64_t costs = 0;
    const size_t groups = (rows + 15) / 16;
    int shift = shift_for(total, rows);
    symbol_sums sums = shift_to_symbols(line, 16 * groups, shift, symbols);
    if (is_too_coarse(shift, sums, rows)) {
        shift = shift_despite_spikes(line, rows, shift);
        sums = shift_to_symbols(line, 16 * groups, shift, symbols);
    }
    const int first = first_candidate(sums, rows);
    for (size_t r = 0; r < rows; r++)
        costs += candidate_costs[first][symbols[r]];
    block->head = cheapest_head(shift, first, costs);
    const uint8_t escape = code_in(block->head)->escape[0];
    for (size_t r = 0; r < 16 * groups; r++) {
        symbols[r] = symbols[r] < escape ? symbols[r] : escape;
        low[r] = line[r] & (uint16_t)((1 << shift) - 1);
    }
    find_escapes(block, symbols, rows, escape);
    memset(widths, shift, sizeof widths);
    pack_groups(low, widths, low_bits, groups);
}

static uint8_t *push_block(int head, const uint8_t *symbols, size_t rows, uint16_t *states,
                           uint8_t *out)
{
    const prefix_code *code = code_in(head);
    while (rows--) {
        const unsigned symbol = symbols[rows], length = code->length[symbol];
        const unsigned state = states[rows % DC_STATES], full = state << length > 0xffff;
        out[-1] = (uint8_t)state;
        out -= full;
        states[rows % DC_STATES] = (uint16_t)(state >> 8 * full << length | code->bits[symbol]);
    }
    return out;
}

static const uint8_t *pull_block(dc_block *block, const uint8_t *in, const uint8_t *low_bits,
                                 uint16_t *states, uint16_t *line, size_t rows)
{
    const prefix_code *code = code_in(block->head);
    const uint16_t *table = symbols_by_state[code - prefix_codes];
    const int shift = shift_in(block->head);
    uint8_t symbols[DC_TALL] = {0}, widths[DC_TALL / 16];
    for (size_t r = 0; r < rows; r++) {
        const unsigned entry = table[states[r % DC_STATES] % (1 << LONGEST_CODE)];
        const unsigned state = states[r % DC_STATES] >> (entry >> 8), hungry = state < 256;
        symbols[r] = (uint8_t)entry;
        states[r % DC_STATES] = (uint16_t)(state << 8 * hungry | (*in & -hungry));
        in += hungry;
    }
    find_escapes(block, symbols, rows, code->escape[0]);
    memset(widths, shift, sizeof widths);
    unpack_groups(low_bits, widths, line, (rows + 15) / 16);
    for (size_t r = 0; r < rows; r += 16) {
        const q8 high = *(const q8 *)(symbols + r);
        v16 *words = (v16 *)(line + r);
        words[0] = unfold_words(words[0] | (v16)ZIP8(high, (q8){0}, 0) << (uint16_t)shift);
        words[1] = unfold_words(words[1] | (v16)ZIP8(high, (q8){0}, 8) << (uint16_t)shift);
    }
    return in;
}
