/* Interleaved rANS: DC_BATCH states of 32 bits, refilled 16 bits at a time.
 *
 * A batch takes three steps, each over all lanes in order: the symbol with the top 5 raw bits,
 * the next 16 raw bits, and the rest. The encoder does everything in reverse. */

INLINE int at_most(int x, int limit)
{
    return x < limit ? x : limit;
}

INLINE uint32_t refill(uint32_t x, uint8_t **in)
{
    const int needed = x < 1u << 16;
    const uint32_t refilled = x << 16 | *(const u16 *)*in;
    *in += 2 * needed;
    return needed ? refilled : x;
}

/* Move the state's low bits into the bottom of the value. */
INLINE uint32_t take_raw(uint32_t x, int32_t *value, int bits)
{
    *value = (int32_t)((((uint32_t)*value - (x >> bits)) << bits) + x);
    return x >> bits;
}

static void rans_decode(dc_rans *rans, const dc_contexts *contexts, int32_t *out, size_t n)
{
    const size_t cols = contexts->cols, step = DC_BATCH % cols;
    const uint32_t *table = rans->table;
    batch_contexts b;
    for (size_t i = 0, col = 0; i < n; i += DC_BATCH, col = next_column(col, step, cols)) {
        uint8_t *in = safe_place(rans, rans->at);
        int32_t left[DC_BATCH], any_left = 0, *value = out + i;
        find_contexts(&b, contexts, col, n - i);
        for (int j = 0; j < DC_BATCH; j++) {
            uint32_t x = rans->states[j];
            const uint32_t entry = table[b.first_slot[j] + x % (1 << DC_PRECISION)];
            const int bits = at_most(b.raw_bits[j], 5);
            int32_t symbol = (int32_t)entry >> 24;
            if (symbol == DC_ESCAPE)
                symbol = next_escape(rans);
            x = (entry >> 12 & 0xfff) * (x >> DC_PRECISION) + (entry & 0xfff);
            rans->states[j] = refill(take_raw(x, &symbol, bits), &in);
            value[j] = symbol;
            any_left |= left[j] = b.raw_bits[j] - bits;
        }
        while (any_left) {
            any_left = 0;
            for (int j = 0; j < DC_BATCH; j++) {
                const int bits = at_most(left[j], 16);
                rans->states[j] = refill(take_raw(rans->states[j], value + j, bits), &in);
                any_left |= left[j] -= bits;
            }
        }
        rans->at = in;
    }
}

INLINE uint32_t spill(uint32_t x, int needed, uint8_t **out)
{
    *(u16 *)(*out - 2) = (uint16_t)x;
    *out -= 2 * needed;
    return needed ? x >> 16 : x;
}

INLINE uint32_t give_raw(uint32_t x, int32_t value, int from, int bits)
{
    return x << bits | (uint32_t)low_bits((uint32_t)value >> from, bits);
}

static void rans_encode(dc_rans *rans, const dc_contexts *contexts, const int32_t *block, size_t n)
{
    const size_t cols = contexts->cols, step = cols - DC_BATCH % cols;
    size_t i = (n + DC_BATCH - 1) / DC_BATCH * DC_BATCH, col = i % cols;
    uint8_t *out = rans->at;
    batch_contexts b;
    while (i) {
        const int32_t *x = block + (i -= DC_BATCH);
        int32_t codes[DC_BATCH], most = 0;
        find_contexts(&b, contexts, col = next_column(col, step, cols), n - i);
        for (int j = 0; j < DC_BATCH; j += LANES)
            *(vi *)(codes + j) =
                code_of(&b, j, *(const vi *)(x + j) >> *(const vi *)(b.raw_bits + j));
        for (int j = 0; j < DC_BATCH; j++)
            most = b.raw_bits[j] > most ? b.raw_bits[j] : most;
        for (int before = most > 21 ? 21 : 5; before > 0 && most > 5; before -= 16) {
            for (int j = DC_BATCH - 1; j >= 0; j--) {
                const int left = b.raw_bits[j] - at_most(b.raw_bits[j], before);
                const int bits = at_most(left, 16);
                const uint32_t state = rans->states[j];
                rans->states[j] = give_raw(spill(state, (uint64_t)state >> (32 - bits) != 0, &out),
                                           x[j], left - bits, bits);
            }
        }
        for (int j = DC_BATCH - 1; j >= 0; j--) {
            const uint32_t entry = rans->table[codes[j]], frequency = entry >> 16 & 0xfff;
            const int shift = b.raw_bits[j], bits = at_most(shift, 5);
            uint32_t state = rans->states[j];
            if (entry >> 31)
                *--rans->escapes = x[j] >> shift;
            state = spill(state, state >> (32 - DC_PRECISION - bits) >= frequency, &out);
            state = give_raw(state, x[j], shift - bits, bits);
            rans->states[j] =
                (state / frequency << DC_PRECISION) + state % frequency + (entry & 0xfff);
        }
    }
    rans->at = out;
}

static void install_rans(dc_kernels *k)
{
    k->rans_decode = rans_decode;
    k->rans_encode = rans_encode;
}
