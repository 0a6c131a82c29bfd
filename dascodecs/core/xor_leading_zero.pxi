# The XORLeadingZero payload: in runs, the counts of leading zeros and then the remaining bits.

cdef enum:
    XOR_STRETCH = 32  # words in one sample


cdef struct XorScratch:
    uint16_t counts[RUN]
    uint8_t widths[RUN_GROUPS]
    uint8_t bits[8 * RUN + 32 + SLACK]
    Lanes lanes


cdef inline int count_width(size_t word_size) noexcept nogil:
    return 3 + trailing_zeros(word_size)


cdef inline size_t xor_run_length(size_t start, size_t lag, size_t count) noexcept nogil:
    """Words before `lag` have no neighbour on the axis and use the word before; a run is
    all of one sort."""
    return min((lag if start < lag else count) - start, <size_t>RUN)


cdef size_t pack_xor_run(
    XorScratch* s, size_t size, const uint8_t* x, size_t lag, size_t n
) noexcept nogil:
    """Leave the counts in `s`, and the remainders at the end of its `bits`; return their size."""
    cdef uint8_t* end = s.bits + sizeof(s.bits)
    memset(s.lanes.bits, 0, sizeof(s.lanes.bits))
    memset(s.lanes.counts, 0, sizeof(s.lanes.counts))
    return end - kernels_for(size).xor_pack(&s.lanes, x, x - lag * size, s.counts, end, n)


cdef size_t best_xor_lag(const Words* x, XorScratch* s) noexcept nogil:
    cdef size_t best = 1, most = 0, lag, zeros, i, j, start
    cdef int axis
    if x.count <= 2 * XOR_STRETCH or x.ndim == 1:
        return 1
    for axis in range(x.ndim - 1, -1, -1):
        lag, zeros = axis_stride(x, axis), 0
        for i in range(min(max(x.count >> 13, <size_t>32), <size_t>512)):
            start = 1 + sample_position(i, x.count - XOR_STRETCH)
            pack_xor_run(s, x.size, x.data + start * x.size, lag if start >= lag else 1,
                         XOR_STRETCH)
            for j in range(XOR_STRETCH):
                zeros += s.counts[j]
        if zeros > most:
            best, most = lag, zeros
    return best


cdef Status encode_xor(const Words* x, const int* options, Writer* w) noexcept nogil:
    """Options: whether an axis is given, and the axis."""
    cdef XorScratch* s = <XorScratch*>malloc(sizeof(XorScratch))
    if s == NULL:
        return NO_MEMORY
    cdef int axis = options[1] + x.axes if options[1] < 0 else options[1]
    cdef size_t start = 1, n, size, width = count_width(x.size), lag, lane
    cdef uint32_t held
    s.lanes.destination = w.at
    if options[0] and 0 <= axis < x.axes:
        lag = x.strides[axis] if x.strides[axis] < x.count else 1
    else:
        lag = best_xor_lag(x, s)
    put_varint(w, lag)
    put_bytes(w, x.data, x.size)
    memset(s.widths, width, RUN_GROUPS)
    while start < x.count and not is_full(w):
        n = xor_run_length(start, lag, x.count)
        s.lanes.destination = w.at
        size = pack_xor_run(s, x.size, x.data + start * x.size, 1 if start < lag else lag, n)
        memset(s.counts + n, 0, 2 * (-n % GROUP))
        kernels.pack_groups(s.counts, s.widths, w.at, ceil_div(n, GROUP))
        w.at += 2 * width * ceil_div(n, GROUP)
        for lane in range(8):
            held = s.lanes.bits[lane] | <uint32_t>1 << s.lanes.counts[lane]
            put_bytes(w, &held, 4)
        put_bytes(w, s.bits + sizeof(s.bits) - size, size)
        start += n
    free(s)
    return OK


cdef bint get_xor_run(
    XorScratch* s, Reader* r, size_t size, uint8_t* out, size_t lag, size_t n
) noexcept nogil:
    cdef size_t groups = ceil_div(n, GROUP), lane
    cdef uint64_t held
    cdef const uint8_t* data = take_padded(r, 2 * count_width(size) * groups, s.bits)
    cdef const uint8_t* heads = take(r, 32)
    if heads == NULL:
        return False
    kernels.unpack_groups(data, s.widths, s.counts, groups)
    for lane in range(8):
        held = load_le(heads + 4 * lane, 4)
        if held == 0:
            fail(r)
            return False
        s.lanes.counts[lane] = bit_length(held) - 1
        s.lanes.bits[lane] = held ^ <uint64_t>1 << s.lanes.counts[lane]
    data = peek(r, size * n + 32, s.bits)
    return take(
        r, kernels_for(size).xor_unpack(&s.lanes, s.counts, data, out - lag * size, out, n) - data
    ) != NULL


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
