/* Appending to and reading from a stream of bits, lowest first, without branches. */

typedef struct {
    uint8_t *at;
    uint64_t pending;
    unsigned count;
} bit_writer;

/* `value` fits in `width` bits, at most 56. */
INLINE void put_bits(bit_writer *w, uint64_t value, unsigned width)
{
    w->pending |= value << w->count;
    w->count += width;
    *(u64 *)w->at = w->pending;
    w->at += w->count >> 3;
    w->pending >>= w->count & 56;
    w->count &= 7;
}

INLINE void put_long_bits(bit_writer *w, uint64_t value, unsigned width)
{
    const unsigned low = width < 32 ? width : 32;
    put_bits(w, (uint32_t)value, low);
    put_bits(w, value >> 32, width - low);
}

INLINE uint64_t low_bits(uint64_t value, unsigned width)
{
    return value & ((1ull << width) - 1);
}

/* At most 56 bits from a position in bits. */
INLINE uint64_t bits_at(const uint8_t *in, size_t position, unsigned width)
{
    return low_bits(*(const u64 *)(in + position / 8) >> position % 8, width);
}

INLINE uint64_t long_bits_at(const uint8_t *in, size_t position, unsigned width)
{
    const unsigned low = width < 32 ? width : 32;
    return bits_at(in, position, low) | bits_at(in, position + low, width - low) << 32;
}
