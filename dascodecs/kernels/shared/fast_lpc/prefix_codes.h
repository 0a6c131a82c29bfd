/* The prefix codes, and how a block chooses among them. Every table is 16 bytes, so that it can
 * stay in a register. */

/* From narrow to wide; the odd ones suit heavy tails. A code's last symbol is its escape. */
static const char CODE_LENGTHS[DC_PREFIX_CODES][17] = {
    "123457777",   "12346777777",   "2223457777",      "2224455667777",
    "22333457777", "2233355667777", "233334455667777", "2333344556777777",
};

enum { LONGEST_CODE = 7, ESCAPE_BITS = 8, NO_SYMBOL = 0x80 };

typedef struct {
    /* By symbol. `cost` goes on past the escape, and `shrink` is 2^(8 - length). */
    uint8_t bits[16], length[16], cost[16], grow[16], shrink[16];
    /* Codes of over 4 bits begin with 111. So a symbol is the lesser of two: that for a state's low
     * 4 bits, where 111 gives 255, and that for the 4 bits after the first 3. */
    uint8_t by_first_bits[16], by_later_bits[16];
    uint8_t escape[16];
} prefix_code;

static prefix_code prefix_codes[DC_PREFIX_CODES] __attribute__((aligned(64)));

static void prepare_prefix_code(prefix_code *code, const char *lengths)
{
    const int escape = (int)strlen(lengths) - 1;
    memset(code->by_first_bits, 255, 16);
    memset(code->escape, escape, 16);
    memset(code->cost, LONGEST_CODE + ESCAPE_BITS, 16);
    for (int symbol = 0, spent = 0; symbol <= escape; symbol++) {
        const int length = lengths[symbol] - '0';
        int bits = 0;
        for (int i = 0; i < length; i++)
            bits |= (spent >> (LONGEST_CODE - 1 - i) & 1) << i;
        spent += 1 << (LONGEST_CODE - length);
        code->bits[symbol] = (uint8_t)bits;
        code->length[symbol] = (uint8_t)length;
        code->cost[symbol] = (uint8_t)(length + (symbol == escape ? ESCAPE_BITS : 0));
        code->grow[symbol] = (uint8_t)(1 << length);
        code->shrink[symbol] = (uint8_t)(256 >> length);
        for (int state = bits; state < 1 << LONGEST_CODE; state += 1 << length) {
            if (state % 8 == 7)
                code->by_later_bits[state >> 3] = (uint8_t)symbol;
            else
                code->by_first_bits[state % 16] = (uint8_t)symbol;
        }
    }
}

INLINE int shift_in(int head)
{
    return (head - 1) / DC_PREFIX_CODES;
}

INLINE const prefix_code *code_in(int head)
{
    return &prefix_codes[(unsigned)(head - 1) % DC_PREFIX_CODES];
}

/* The shift that leaves symbols with a mean of about 1.7 to 3.7. `total` sums zigzag codes. */
INLINE int shift_for(uint32_t total, size_t rows)
{
    const uint32_t n = (uint32_t)rows;
    const int shift = bit_length((total + n / 2) * 32 / (n * 135));
    return shift < DC_MAX_SHIFT ? shift : DC_MAX_SHIFT;
}

/* Of a block's symbols at some shift, which stop at 15. */
typedef struct {
    uint32_t total, nonzero;
} symbol_sums;

/* A few spikes can make the mean many times what is usual, and then most symbols are 0. */
INLINE int is_too_coarse(int shift, symbol_sums sums, size_t rows)
{
    return shift > 0 && 2 * sums.nonzero < rows;
}

/* The slower way to choose a shift, of at most `coarsest`: by the codes' widths. */
static int shift_despite_spikes(const uint16_t *line, size_t rows, int coarsest)
{
    /* About the bits, in quarters, of a symbol of each width, with its escape. */
    static const uint8_t costs[17] = {6,  8,  12, 21, 46, 60, 60, 60, 92,
                                      92, 92, 92, 92, 92, 92, 124, 124};
    uint32_t counts[17] = {0}, least = UINT32_MAX;
    int best = 0;
    for (size_t r = 0; r < rows; r++)
        counts[bit_length(line[r])]++;
    for (int shift = 0; shift <= coarsest; shift++) {
        uint32_t cost = 4 * (uint32_t)rows * shift;
        for (int width = 0; width <= 16; width++)
            cost += counts[width] * costs[width > shift ? width - shift : 0];
        if (cost < least)
            least = cost, best = shift;
    }
    return best;
}

/* The first of the four codes that are worth comparing. */
INLINE int first_candidate(symbol_sums sums, size_t rows)
{
    if (8 * sums.nonzero < 5 * rows)
        return 0;
    return 2 * (4 * sums.total > 7 * rows) + 2 * (4 * sums.total > 9 * rows);
}

/* `costs` has 16 bits for each candidate. */
INLINE int cheapest_head(int shift, int first, uint64_t costs)
{
    unsigned best = ~0u;
    UNROLL for (unsigned i = 0; i < 4; i++) {
        const unsigned ranked = (unsigned)(costs >> 16 * i & 0xffff) << 2 | i;
        best = ranked < best ? ranked : best;
    }
    return 1 + DC_PREFIX_CODES * shift + first + (int)(best & 3);
}
