/* XOR with a neighbour, as a count of leading zeros and the bits after them.
 * A count is at most BITS - 1, so that it fits in log2(BITS) bits. */

static size_t F(xor_pack)(const void *a, const void *b, uint16_t *counts, uint8_t *out, size_t n)
{
    bit_writer w = {out, 0, 0};
    _Pragma("GCC unroll 4") for (size_t i = 0; i < n; i++) {
        const uint64_t x = (T)(((const T *)a)[i] ^ ((const T *)b)[i]);
        const unsigned zeros = BITS == 64 ? __builtin_clzll(x | 1)
                                          : __builtin_clz((uint32_t)x | 1) - (32 - BITS);
        counts[i] = (uint16_t)zeros;
        if (BITS == 64)
            put_long_bits(&w, x, BITS - zeros);
        else
            put_bits(&w, x, BITS - zeros);
    }
    return w.at - out + (w.count > 0);
}

INLINE T F(next_remainder)(const uint8_t *in, size_t *position, unsigned zeros)
{
    const unsigned width = BITS - zeros;
    const size_t at = *position;
    *position += width;
    return (T)(BITS == 64 ? long_bits_at(in, at, width) : bits_at(in, at, width));
}

static void F(xor_unpack)(const uint16_t *counts, const uint8_t *in, const void *b, void *out,
                          size_t n)
{
    const T *before = b;
    T *x = out;
    size_t position = 0;
    if (before + 1 == x) { /* keep the neighbour in a register */
        T last = *before;
        _Pragma("GCC unroll 4") for (size_t i = 0; i < n; i++)
            x[i] = last ^= F(next_remainder)(in, &position, counts[i]);
    } else {
        _Pragma("GCC unroll 4") for (size_t i = 0; i < n; i++)
            x[i] = before[i] ^ F(next_remainder)(in, &position, counts[i]);
    }
}
