# Small numeric helpers. None calls libm, whose results differ between platforms.

cdef extern from * nogil:
    int leading_zeros "__builtin_clzll"(uint64_t)
    int trailing_zeros "__builtin_ctzll"(uint64_t)
    int count_ones "__builtin_popcount"(uint32_t)


cdef inline int bit_length(uint64_t x) noexcept nogil:
    return 64 - leading_zeros(x) if x else 0


cdef inline size_t ceil_div(size_t a, size_t b) noexcept nogil:
    return (a + b - 1) // b


cdef inline uint64_t bits_of(double x) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &x, 8)
    return bits


cdef inline double double_of(uint64_t bits) noexcept nogil:
    cdef double x
    memcpy(&x, &bits, 8)
    return x


cdef inline double rough_log2(double x) noexcept nogil:
    """Good to 1e-6, for a positive, normal x."""
    cdef int64_t exponent = <int64_t>(bits_of(x) - bits_of(0.7071067811865476)) >> 52
    cdef double m = double_of(bits_of(x) - (<uint64_t>exponent << 52))
    cdef double t = (m - 1) / (m + 1), t2 = t * t
    return exponent + t * (2.885390082 + t2 * (0.961588946 + t2 * 0.595759607))


cdef inline double nearest(double x) noexcept nogil:
    """The nearest integer, for |x| under 2^51."""
    return x + 6755399441055744.0 - 6755399441055744.0


cdef inline double magnitude(double x) noexcept nogil:
    return double_of(bits_of(x) << 1 >> 1)
