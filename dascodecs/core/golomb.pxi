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
    while b.count >= 8:
        put_byte(w, <uint8_t>b.pending)
        b.pending >>= 8
        b.count -= 8


cdef inline void flush_bits(Writer* w, Bits* b) noexcept nogil:
    put_bits(w, b, 0, -b.count & 7)


cdef void put_golomb(Writer* w, Bits* b, uint32_t value, int k) noexcept nogil:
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


cdef uint32_t get_golomb(Reader* r, Bits* b, int k) noexcept nogil:
    """A value under 2^29."""
    while b.pending == 0 and b.count <= 28:
        b.pending = <uint64_t>get_byte(r) << b.count
        b.count += 8
    cdef int length = k + trailing_zeros(b.pending | <uint64_t>1 << 32)
    if length > 28:
        fail(r)
        return 0
    b.pending >>= length - k + 1
    b.count -= length - k + 1
    return get_bits(r, b, length) + (1U << length) - (1U << k)
