# The components that keep the length: the shufflers and the predictors.

cdef inline uint64_t stripes(size_t width) noexcept nogil:
    """From the lowest bit up, `width` ones and `width` zeros in turn."""
    return ~<uint64_t>0 // ((<uint64_t>1 << width) + 1)


cdef inline void swap_quadrants(uint64_t* group, size_t width, size_t side) noexcept nogil:
    """In every square of 2 * `side` bits, exchange the two quadrants off the diagonal.

    `group` is `width` values of `width` bits. The rows to exchange may share 64 bits, or not.
    """
    cdef size_t apart = side * width // 64, distance = side * width + side, i, j
    cdef uint64_t differing
    if side >= width:
        return
    if apart == 0:
        for i in range(width * width // 64):
            differing = (group[i] ^ group[i] >> distance) & stripes(side) & stripes(side * width)
            group[i] ^= differing ^ differing << distance
        return
    for i in range(width // (2 * side)):
        for j in range(apart):
            differing = (group[j] ^ group[j + apart] >> side) & stripes(side)
            group[j] ^= differing
            group[j + apart] ^= differing << side
        group += 2 * apart


cdef void transpose_groups(const value_t* x, value_t* out, size_t count) noexcept nogil:
    """BIT, which is its own inverse. Values after the last whole group stay as they are."""
    cdef size_t width = 8 * sizeof(value_t), i
    cdef uint64_t* group
    memcpy(out, x, count * sizeof(value_t))
    for i in range(count // width):
        group = <uint64_t*>(out + i * width)
        # Spelled out, so that the compiler sees constants.
        swap_quadrants(group, width, 32)
        swap_quadrants(group, width, 16)
        swap_quadrants(group, width, 8)
        swap_quadrants(group, width, 4)
        swap_quadrants(group, width, 2)
        swap_quadrants(group, width, 1)


cdef void rotate_values(const value_t* x, value_t* out, size_t count, int eighths) noexcept nogil:
    """ROT, towards the top bit. Eight bytes at a time, since SSE2 cannot shift single bytes."""
    cdef int width = 8 * sizeof(value_t), bits = eighths * sizeof(value_t)
    cdef uint64_t lowest = ~<uint64_t>0 // <value_t>-1, packed
    cdef uint64_t wrapped = (lowest << bits) - lowest
    cdef size_t i
    for i in range(ceil_div(count * sizeof(value_t), 8)):
        packed = (<const uint64_t*>x)[i]
        (<uint64_t*>out)[i] = packed << bits & ~wrapped | packed >> (width - bits) & wrapped


cdef void swap_every_second(const value_t* x, value_t* out, size_t count) noexcept nogil:
    """SWP, which is its own inverse."""
    cdef size_t i
    kernels_for(sizeof(value_t)).swap_bytes(x, out, count)
    for i in range(0, count if sizeof(value_t) > 1 else 0, 2):
        out[i] = x[i]


cdef void deinterleave(
    const uint8_t* x, uint8_t* out, size_t count, size_t size, size_t streams, bint inverse
) noexcept nogil:
    """DIM. The first `count % streams` streams are one value longer than the others."""
    cdef size_t rows = count // streams, longer = count % streams
    cdef size_t first = longer * size, rest = longer * (rows + 1) * size
    cdef const WordKernels* k = kernels_for(size)
    if rows == 0 or streams == 1:
        memcpy(out, x, count * size)
    elif inverse:
        k.transpose(x, rows + 1, out, streams, longer, rows + 1)
        k.transpose(x + rest, rows, out + first, streams, streams - longer, rows)
    elif size == 1 and longer == 0 and streams in (2, 4, 8):
        kernels_for(streams).split_streams(x, out, rows)
    else:
        k.transpose(x, streams, out, rows + 1, rows + 1, longer)
        k.transpose(x + first, streams, out + rest, rows, rows, streams - longer)


cdef void subtract_previous(
    const value_t* x, value_t* out, size_t count, bint inverse
) noexcept nogil:
    """LVs."""
    if inverse:
        memcpy(out, x, count * sizeof(value_t))
        kernels_for(sizeof(value_t)).accumulate(out + 1, 1, count - 1)
    else:
        out[0] = x[0]
        kernels_for(sizeof(value_t)).subtract(x + 1, x, out + 1, count - 1)


cdef void xor_previous(const value_t* x, value_t* out, size_t count, bint inverse) noexcept nogil:
    """LVx."""
    cdef value_t previous = x[0]
    cdef size_t i
    out[0] = previous
    if inverse:
        for i in range(1, count):
            previous ^= x[i]
            out[i] = previous
    else:
        for i in range(1, count):
            out[i] = x[i] ^ x[i - 1]
