/* XOR with a neighbour, as a count of leading zeros and the bits after them.
 * A count is at most BITS - 1, so that it fits in log2(BITS) bits.
 *
 * The remainders go to eight lanes in turn, a 64-bit one as two halves. Each lane is a stream of
 * bits whose 32-bit words lie in the order that a decoder needs them, so encoding runs backward. */

static uint8_t *F(xor_pack)(dc_lanes *lanes, const void *a, const void *b, uint16_t *counts,
                            uint8_t *out, size_t n)
{
    for (size_t i = n; i--;) {
        const uint64_t x = (T)(((const T *)a)[i] ^ ((const T *)b)[i]);
        const unsigned width = 64 - __builtin_clzll(x | 1), low = width < 32 ? width : 32;
        counts[i] = (uint16_t)(BITS - width);
        if (BITS == 64)
            out = lane_push(lanes, (2 * i + 1) % 8, (uint32_t)(x >> 32), width - low, out);
        out = lane_push(lanes, (BITS == 64 ? 2 * i : i) % 8, (uint32_t)x, low, out);
    }
    return out;
}

static const uint8_t *F(xor_unpack)(dc_lanes *lanes, const uint16_t *counts, const uint8_t *in,
                                    const void *b, void *out, size_t n)
{
    for (size_t i = 0; i < n; i++) {
        const unsigned width = BITS - counts[i], low = width < 32 ? width : 32;
        uint64_t x = lane_pop(lanes, (BITS == 64 ? 2 * i : i) % 8, low, &in);
        if (BITS == 64)
            x |= (uint64_t)lane_pop(lanes, (2 * i + 1) % 8, width - low, &in) << 32;
        ((T *)out)[i] = ((const T *)b)[i] ^ (T)x;
    }
    return in;
}
