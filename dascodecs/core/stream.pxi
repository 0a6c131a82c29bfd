# Bounded reading and writing of bytes, and the status that every stage returns.

cdef enum Status:
    OK
    OK_WITH_GAINS  # LPCEntropy wrote nodes that its own method lacks, so the frame takes LPC_GAINS
    OK_WITH_DECIMALS  # and here LPC_DECIMALS
    OK_EXACT  # NoiseBounded wrote LPCEntropy's payload, so the frame takes that method
    NO_GAIN  # the method cannot shrink this array, so the frame stores it raw
    NO_MEMORY
    COMPRESSOR_FAILED
    NOT_A_FRAME
    TRUNCATED
    TRAILING_BYTES
    BAD_LENGTH
    BAD_CHECKSUM
    BAD_HEADER
    BAD_PAYLOAD
    NEW_VERSION
    NEW_METHOD
    TOO_LARGE


cdef enum:
    # A writer's buffer extends this far past its limit, so a stage that writes less at a time
    # need only check the limit between steps.
    WRITE_MARGIN = 40 * 1024


cdef struct Writer:
    uint8_t* at
    uint8_t* limit


cdef struct Reader:
    const uint8_t* at
    const uint8_t* end
    bint failed  # sticky: after one short read every later read is empty


cdef inline uint64_t load_le(const uint8_t* at, size_t size) noexcept nogil:
    cdef uint64_t value = 0
    memcpy(&value, at, size)
    return value


cdef inline bint is_full(const Writer* w) noexcept nogil:
    return w.at >= w.limit


cdef inline void put_byte(Writer* w, uint8_t value) noexcept nogil:
    w.at[0] = value
    w.at += 1


cdef inline void put_bytes(Writer* w, const void* data, size_t size) noexcept nogil:
    memcpy(w.at, data, size)
    w.at += size


cdef inline void put_varint(Writer* w, uint64_t value) noexcept nogil:
    while value >= 128:
        put_byte(w, <uint8_t>value | 128)
        value >>= 7
    put_byte(w, <uint8_t>value)


cdef inline size_t remaining(const Reader* r) noexcept nogil:
    return r.end - r.at


cdef inline void fail(Reader* r) noexcept nogil:
    r.failed = True
    r.at = r.end


cdef inline const uint8_t* take(Reader* r, size_t size) noexcept nogil:
    """The next `size` bytes, or NULL."""
    if r.failed or size > remaining(r):
        fail(r)
        return NULL
    r.at += size
    return r.at - size


cdef inline const uint8_t* take_padded(Reader* r, size_t size, uint8_t* spare) noexcept nogil:
    """Like `take`, with SLACK readable bytes after them: copied to `spare` near the end."""
    cdef const uint8_t* data = take(r, size)
    if data == NULL or remaining(r) >= SLACK:
        return data
    memcpy(spare, data, size)
    memset(spare + size, 0, SLACK)
    return spare


cdef inline const uint8_t* peek(const Reader* r, size_t most, uint8_t* spare) noexcept nogil:
    """For a kernel that reads an unknown amount: `most` readable bytes and SLACK more.
    Near the end they are copied to `spare`. `take` what was read afterwards."""
    if remaining(r) >= most + SLACK:
        return r.at
    memcpy(spare, r.at, remaining(r))
    memset(spare + remaining(r), 0, most + SLACK - remaining(r))
    return spare


cdef inline uint8_t get_byte(Reader* r) noexcept nogil:
    cdef const uint8_t* data = take(r, 1)
    return data[0] if data else 0


cdef inline uint64_t get_varint(Reader* r) noexcept nogil:
    cdef uint64_t value = 0, byte
    cdef int shift
    for shift in range(0, 64, 7):
        byte = get_byte(r)
        if shift == 63 and byte > 1:
            break
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    fail(r)
    return 0
