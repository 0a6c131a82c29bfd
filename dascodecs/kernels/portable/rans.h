/* Interleaved rANS: DC_BATCH states of 32 bits, refilled 16 bits at a time.
 *
 * A batch takes three steps, each over all lanes in order: the symbol with the top 5 raw bits,
 * the next 16 raw bits, and the rest. The encoder does everything in reverse. */

INLINE int at_most(int x, int limit)
{
    return x < limit ? x : limit;
}

INLINE uint32_t refill(uint32_t x, const uint8_t **in)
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

static size_t rans_decode(dc_rans *rans, const dc_noise *shared, const uint8_t *start,
                          int32_t *out, size_t n)
{
    const dc_noise noise = *shared;
    const uint8_t *in = start;
    for (size_t i = 0; i < n; i += DC_BATCH, out += DC_BATCH) {
        vf level[DC_BATCH / LANES];
        int32_t context[DC_BATCH], left[DC_BATCH], any_left = 0;
        for (int j = 0; j < DC_BATCH; j += LANES) {
            const vi step = level_step(level[j / LANES] = noise_level(&noise, i + j));
            *(vi *)(context + j) = context_of(step) << DC_PRECISION;
            *(vi *)(left + j) = raw_bits(step);
        }
        for (int j = 0; j < DC_BATCH; j++) {
            uint32_t x = rans->states[j];
            const uint32_t entry = rans->table[context[j] + x % (1 << DC_PRECISION)];
            const int bits = at_most(left[j], 5);
            out[j] = (int32_t)entry >> 24;
            if (out[j] == DC_ESCAPE)
                out[j] = next_escape(rans);
            x = (entry >> 12 & 0xfff) * (x >> DC_PRECISION) + (entry & 0xfff);
            rans->states[j] = refill(take_raw(x, out + j, bits), &in);
            any_left |= left[j] -= bits;
        }
        while (any_left) {
            any_left = 0;
            for (int j = 0; j < DC_BATCH; j++) {
                const int bits = at_most(left[j], 16);
                rans->states[j] = refill(take_raw(rans->states[j], out + j, bits), &in);
                any_left |= left[j] -= bits;
            }
        }
        for (int j = 0; j < DC_BATCH; j += LANES)
            noise_update(&noise, i + j, level[j / LANES], *(vi *)(out + j));
    }
    return in - start;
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

static uint8_t *rans_encode(dc_rans *rans, const int32_t *x, const uint16_t *codes,
                            const uint8_t *shifts, size_t n, uint8_t *out)
{
    while (n) {
        int any = 0;
        n -= DC_BATCH;
        for (int j = 0; j < DC_BATCH; j++)
            any = shifts[n + j] > any ? shifts[n + j] : any;
        for (int before = any > 21 ? 21 : 5; before > 0 && any > 5; before -= 16) {
            for (int j = DC_BATCH - 1; j >= 0; j--) {
                const int left = shifts[n + j] - at_most(shifts[n + j], before);
                const int bits = at_most(left, 16);
                const uint32_t state = rans->states[j];
                rans->states[j] = give_raw(spill(state, (uint64_t)state >> (32 - bits) != 0, &out),
                                           x[n + j], left - bits, bits);
            }
        }
        for (int j = DC_BATCH - 1; j >= 0; j--) {
            const uint32_t entry = rans->table[codes[n + j]], frequency = entry >> 16 & 0xfff;
            const int shift = shifts[n + j], bits = at_most(shift, 5);
            uint32_t state = rans->states[j];
            if (entry >> 31)
                *--rans->escapes = x[n + j] >> shift;
            state = spill(state, state >> (32 - DC_PRECISION - bits) >= frequency, &out);
            state = give_raw(state, x[n + j], shift - bits, bits);
            rans->states[j] = (state / frequency << DC_PRECISION) + state % frequency + (entry & 0xfff);
        }
    }
    return out;
}

static void install_rans(dc_kernels *k)
{
    k->rans_decode = rans_decode;
    k->rans_encode = rans_encode;
}
