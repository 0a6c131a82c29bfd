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

/* Put up to 32 bits in front of those a lane holds; a full word is written before `out`. */
INLINE uint8_t *lane_push(dc_lanes *lanes, size_t lane, uint32_t value, unsigned width,
                          uint8_t *out)
{
    const uint64_t bits = (uint64_t)lanes->bits[lane] << width | value;
    const unsigned count = lanes->counts[lane] + width;
    *(u32 *)(out - 4) = (uint32_t)(bits >> count % 32);
    lanes->bits[lane] = (uint32_t)low_bits(bits, lanes->counts[lane] = count % 32);
    return out - count / 32 * 4;
}

INLINE uint32_t lane_pop(dc_lanes *lanes, size_t lane, unsigned width, const uint8_t **in)
{
    const unsigned count = lanes->counts[lane], needed = count < width;
    const uint64_t bits = lanes->bits[lane] | (uint64_t)(*(const u32 *)*in & -needed) << count;
    *in += 4 * needed;
    lanes->bits[lane] = (uint32_t)(bits >> width);
    lanes->counts[lane] = (count - width) % 32;
    return (uint32_t)low_bits(bits, width);
}
