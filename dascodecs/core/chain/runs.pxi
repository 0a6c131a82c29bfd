# The reducers ZE and RLE. Each returns how many values it wrote, at most twice as many as it
# read; each inverse returns whether exactly `length` values gave exactly `count`.

cdef size_t drop_zeros(const value_t* x, value_t* out, size_t count) noexcept nogil:
    cdef size_t n = ceil_div(count, 8 * sizeof(value_t)), i, j
    cdef uint8_t* bitmap = <uint8_t*>out
    cdef size_t flags, kept
    out[n - 1] = 0
    for i in range(count // 8):
        flags = 0
        for j in range(8):
            kept = x[8 * i + j] != 0
            out[n] = x[8 * i + j]
            flags += kept << j
            n += kept
        bitmap[i] = flags
    for i in range(count - count % 8, count):
        if x[i]:
            bitmap[i // 8] |= 1 << i % 8
            out[n] = x[i]
            n += 1
    return n


cdef bint restore_zeros(
    const value_t* x, size_t length, value_t* out, size_t count
) noexcept nogil:
    cdef size_t n = ceil_div(count, 8 * sizeof(value_t)), i, j, flags, kept
    cdef const uint8_t* bitmap = <const uint8_t*>x
    if n > length or count % (8 * sizeof(value_t)) and x[n - 1] >> count % (8 * sizeof(value_t)):
        return False
    for i in range(ceil_div(count, 8)):
        flags = bitmap[i]
        for j in range(8):
            kept = flags >> j & 1
            out[8 * i + j] = x[n] & -kept
            n += kept
        if n > length:
            return False
    return n == length


cdef inline size_t count_literals(const value_t* x, size_t most) noexcept nogil:
    """How many values come before the first that equals its successor, up to `most`."""
    cdef uint64_t lowest = ~<uint64_t>0 // <value_t>-1, difference, equal
    cdef size_t width = 8 * sizeof(value_t), n = 0
    while n < most:
        difference = load8(x + n) ^ load8(x + n + 1)
        # Of the values that this flags, the lowest is exactly the first zero.
        equal = (difference - lowest) & ~difference & lowest << (width - 1)
        if equal:
            return min(n + <size_t>trailing_zeros(equal) // width, most)
        n += 8 // sizeof(value_t)
    return most


cdef size_t pack_runs(const value_t* x, value_t* out, size_t count) noexcept nogil:
    cdef int half = 4 * sizeof(value_t)
    cdef size_t most = (<size_t>1 << half) - 1, i = 0, n = 0, repeats, literals
    while i < count:
        out[n + 1] = x[i]
        repeats = common_length(x + i, x + i + 1, min(most, count - i - 1))
        i += 1 + repeats
        literals = count_literals(x + i, min(most, count - i))
        # The last value has no successor, whatever lies in the margin.
        literals += i + literals + 1 == count and literals < most
        out[n] = repeats << half | literals
        copy_few(out + n + 2, x + i, literals * sizeof(value_t))
        i += literals
        n += 2 + literals
    return n


cdef bint unpack_runs(const value_t* x, size_t length, value_t* out, size_t count) noexcept nogil:
    cdef int half = 4 * sizeof(value_t)
    cdef size_t most = (<size_t>1 << half) - 1, i = 0, n = 0, j, copies, literals
    cdef uint64_t lowest = ~<uint64_t>0 // <value_t>-1, repeated
    while n + 2 <= length:
        copies, literals = 1 + <size_t>(x[n] >> half), x[n] & most
        if copies + literals > count - i or literals > length - n - 2:
            return False
        repeated = x[n + 1] * lowest
        for j in range(0, copies * sizeof(value_t), 16):
            memcpy(<uint8_t*>(out + i) + j, &repeated, 8)
            memcpy(<uint8_t*>(out + i) + j + 8, &repeated, 8)
        copy_few(out + i + copies, x + n + 2, literals * sizeof(value_t))
        i += copies + literals
        n += 2 + literals
    return n == length and i == count
