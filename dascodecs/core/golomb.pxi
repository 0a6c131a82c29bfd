# Exponential-Golomb codes, lowest bit first, for side information.

cdef struct Bits:
    uint64_t pending
    int count


cdef inline uint32_t zigzag(int32_t x) noexcept nogil:
    return <uint32_t>x << 1 ^ <uint32_t>(x >> 31)


cdef inline int32_t unzigzag(uint32_t z) noexcept nogil:
    return <int32_t>(z >> 1 ^ (0 - (z & 1)))


cdef inline void put_bits(Writer* w, Bits* b, uint64_t value, int count) noexcept nogil:
    b.pending |= value << b.count
    b.count += count
    memcpy(w.at, &b.pending, 8)
    w.at += b.count >> 3
    b.pending >>= b.count & ~7
    b.count &= 7


cdef inline void flush_bits(Writer* w, Bits* b) noexcept nogil:
    put_bits(w, b, 0, -b.count & 7)


cdef inline void put_golomb(Writer* w, Bits* b, uint32_t value, int k) noexcept nogil:
    cdef uint64_t shifted = value + (<uint64_t>1 << k)
    cdef int length = bit_length(shifted) - 1
    put_bits(w, b, <uint64_t>1 << (length - k), length - k + 1)
    put_bits(w, b, shifted - (<uint64_t>1 << length), length)


cdef inline uint32_t get_bits(Reader* r, Bits* b, int count) noexcept nogil:
    while b.count < count:
        b.pending |= <uint64_t>get_byte(r) << b.count
        b.count += 8
    cdef uint32_t value = b.pending & ((<uint64_t>1 << count) - 1)
    b.pending >>= count
    b.count -= count
    return value


cdef inline uint32_t get_golomb(Reader* r, Bits* b, int k) noexcept nogil:
    """A value under 2^29."""
    cdef uint64_t ahead = load_le(r.at, 8) if remaining(r) >= 8 else load_le(r.at, remaining(r))
    cdef uint64_t window = b.pending | ahead << b.count
    cdef int zeros = trailing_zeros(window | <uint64_t>1 << 32), length = k + zeros
    cdef int used = zeros + 1 + length, taken = (used - b.count + 7) >> 3
    if length > 28 or <size_t>taken > remaining(r):
        fail(r)
        return 0
    r.at += taken
    b.count += 8 * taken - used
    b.pending = window >> used & ((1U << b.count) - 1)
    return (window >> (zeros + 1) & ((1U << length) - 1)) + (1U << length) - (1U << k)
