# The XORLeadingZero payload: in runs, the counts of leading zeros and then the remaining bits.

cdef enum:
    XOR_SAMPLES = 64  # stretches of 32 words


cdef struct XorScratch:
    uint16_t counts[RUN]
    uint8_t widths[RUN_GROUPS]
    uint8_t bits[8 * RUN + SLACK]


cdef inline int count_width(size_t word_size) noexcept nogil:
    return 3 + trailing_zeros(word_size)


cdef inline size_t xor_run_length(size_t start, size_t lag, size_t count) noexcept nogil:
    """Words before `lag` have no neighbour on the axis and use the word before; a run is
    all of one sort."""
    return min((lag if start < lag else count) - start, <size_t>RUN)


cdef size_t best_xor_lag(const Words* x, XorScratch* s) noexcept nogil:
    cdef size_t best = 1, best_cost = <size_t>-1, lag, cost, i, start, n = min(x.count, <size_t>32)
    cdef const uint8_t* at
    cdef int axis
    if x.count <= 64:
        return 1
    for axis in range(x.ndim - 1, -1, -1):
        lag, cost = axis_stride(x, axis), 0
        for i in range(XOR_SAMPLES * min(1 + (x.count >> 17), <size_t>8)):
            start = 1 + sample_position(i, x.count - n)
            at = x.data + start * x.size
            cost += kernels_for(x.size).xor_pack(
                at, at - (lag if start >= lag else 1) * x.size, s.counts, s.bits, n)
        if cost < best_cost:
            best, best_cost = lag, cost
    return best


cdef Status encode_xor(const Words* x, const int* options, Writer* w) noexcept nogil:
    """Options: whether an axis is given, and the axis."""
    cdef XorScratch* s = <XorScratch*>malloc(sizeof(XorScratch))
    if s == NULL:
        return NO_MEMORY
    cdef int axis = options[1] + x.axes if options[1] < 0 else options[1]
    cdef size_t start = 1, n, size, width = count_width(x.size), lag
    cdef const uint8_t* at
    if options[0] and 0 <= axis < x.axes:
        lag = x.strides[axis] if x.strides[axis] < x.count else 1
    else:
        lag = best_xor_lag(x, s)
    put_varint(w, lag)
    put_bytes(w, x.data, x.size)
    memset(s.widths, width, RUN_GROUPS)
    while start < x.count and not is_full(w):
        n = xor_run_length(start, lag, x.count)
        at = x.data + start * x.size
        size = kernels_for(x.size).xor_pack(
            at, at - (1 if start < lag else lag) * x.size, s.counts,
            w.at + 2 * width * ceil_div(n, GROUP), n)
        memset(s.counts + n, 0, 2 * (-n % GROUP))
        # Packing writes past its end, where the remainders already lie.
        kernels.pack_groups(s.counts, s.widths, s.bits, ceil_div(n, GROUP))
        put_bytes(w, s.bits, 2 * width * ceil_div(n, GROUP))
        w.at += size
        start += n
    free(s)
    return OK


cdef bint get_xor_run(
    XorScratch* s, Reader* r, size_t size, uint8_t* out, size_t lag, size_t n
) noexcept nogil:
    cdef size_t groups = ceil_div(n, GROUP), i
    cdef uint32_t zeros = 0
    cdef const uint8_t* data = take_padded(r, 2 * count_width(size) * groups, s.bits)
    if data == NULL:
        return False
    kernels.unpack_groups(data, s.widths, s.counts, groups)
    for i in range(n):
        zeros += s.counts[i]
    data = take_padded(r, ceil_div(8 * size * n - zeros, 8), s.bits)
    if data == NULL:
        return False
    kernels_for(size).xor_unpack(s.counts, data, out - lag * size, out, n)
    return True


cdef Status decode_xor(Reader* r, const Words* x) noexcept nogil:
    cdef size_t lag = get_varint(r), start = 1, n
    cdef const uint8_t* first = take(r, x.size)
    if first == NULL or not 1 <= lag <= x.count:
        return BAD_PAYLOAD
    cdef XorScratch* s = <XorScratch*>malloc(sizeof(XorScratch))
    if s == NULL:
        return NO_MEMORY
    memcpy(x.data, first, x.size)
    memset(s.widths, count_width(x.size), RUN_GROUPS)
    while start < x.count:
        n = xor_run_length(start, lag, x.count)
        if not get_xor_run(s, r, x.size, x.data + start * x.size, 1 if start < lag else lag, n):
            break
        start += n
    free(s)
    return BAD_PAYLOAD if r.failed else OK
