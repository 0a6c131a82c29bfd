# What every component of a chain works on: values in an aligned buffer with room at both ends.

ctypedef fused value_t:
    uint8_t
    uint16_t
    uint32_t
    uint64_t


cdef enum:
    # Components may read and write this far outside their values; what they read never counts.
    STAGE_MARGIN = 64


cdef inline uint8_t* grab_stage_buffer(Pool* pool, size_t size) noexcept nogil:
    cdef uint8_t* buffer = <uint8_t*>grab(pool, size + 2 * STAGE_MARGIN)
    return buffer + STAGE_MARGIN if buffer else NULL


cdef inline uint64_t load8(const void* at) noexcept nogil:
    return load_le(<const uint8_t*>at, 8)


cdef inline size_t common_length(const value_t* a, const value_t* b, size_t most) noexcept nogil:
    """How many leading values agree, up to `most`."""
    cdef size_t n = 0
    cdef uint64_t difference = load8(a) ^ load8(b)
    while difference == 0:
        n += 8 // sizeof(value_t)
        if n >= most:
            return most
        difference = load8(a + n) ^ load8(b + n)
    return min(n + <size_t>trailing_zeros(difference) // (8 * sizeof(value_t)), most)


cdef inline void copy_few(void* out, const void* x, size_t size) noexcept nogil:
    """A copy that is quick when it is short. It may write 16 bytes too many."""
    memcpy(out, x, 16)
    if size > 16:
        memcpy(out, x, size)
