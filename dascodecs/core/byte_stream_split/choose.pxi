# How to treat a byte stream, judged from a sample of it.

cdef enum:
    STRETCHES = 64
    STRETCH = 32
    REPEAT_SAMPLE = 4096


cdef size_t sample_histogram(
    const uint8_t* x, size_t n, size_t lag, uint32_t* counts
) noexcept nogil:
    cdef size_t i, j, start, length = min(n, <size_t>STRETCH)
    cdef size_t stretches = min(n // length, <size_t>STRETCHES)
    memset(counts, 0, 256 * sizeof(uint32_t))
    for i in range(stretches):
        start = sample_position(i, n - length + 1) if stretches == STRETCHES else i * length
        for j in range(start, start + length):
            counts[<uint8_t>(x[j] - (x[j - lag] if 0 < lag <= j else 0))] += 1
    return stretches * length


cdef double histogram_bits(const uint32_t* counts, size_t total) noexcept nogil:
    """Entropy in bits a byte, corrected for the size of the sample."""
    cdef double bits = 0
    cdef uint64_t collisions = 0
    cdef int value
    for value in range(256):
        collisions += <uint64_t>counts[value] * (counts[value] - 1)
    if 240 * collisions < total * total:
        return 8  # too even to be worth the logarithms
    for value in range(256):
        if counts[value]:
            bits += 0.72 - counts[value] * rough_log2(counts[value])
    return bits / total + rough_log2(total)


cdef void choose_codes(StreamPlan* plan, const uint32_t* counts, size_t total) noexcept nogil:
    cdef int32_t keys[256]
    cdef int32_t best
    cdef size_t named = 0
    cdef int rank, value
    for value in range(256):
        keys[value] = counts[value] << 8 | value
    for rank in range(15):
        best = 0
        for value in range(256):
            best = max(best, keys[value])
        plan.symbols[rank], keys[best & 255] = best & 255, -1
        named += best >> 8
        if rank == 2 and named >= 0.75 * total:
            plan.code_bits = 2
            return
    if named >= 0.85 * total:
        plan.code_bits = 4


cdef bint has_repeats(const Compressor* c, const uint8_t* x, size_t n) noexcept nogil:
    """Whether bytes that look like noise one by one still compress, as repeated rows do."""
    cdef size_t length = min(n, max(n // 64, <size_t>REPEAT_SAMPLE)), size
    if not c.compress(c.context, x + (n - length) // 2, length, NULL, 0, &size):
        return True  # the real attempt reports the error
    return size < 0.97 * length


cdef StreamPlan choose_stream_plan(
    const Compressor* c, const Words* array, const uint8_t* x, size_t n
) noexcept nogil:
    cdef StreamPlan plan
    cdef uint32_t counts[256]
    cdef size_t lag, total = sample_histogram(x, n, 0, counts)
    cdef double plain = histogram_bits(counts, total), best = plain, bits
    cdef int axis
    plan.lag, plan.code_bits, plan.compress = 0, CODE_BYTES, True
    if counts[x[0]] == total and not kernels.word[0].differing_bits(x, x[0], n):
        plan.code_bits = CODE_CONSTANT
        return plan
    for axis in range(array.ndim - 1, -1, -1):
        lag = axis_stride(array, axis)
        if lag < n:
            bits = histogram_bits(counts, sample_histogram(x, n, lag, counts))
            if bits < 0.93 * best:
                best, plan.lag = bits, lag
    # Differences that save under a bit a byte are not worth the compressor's time.
    if best > 7 and plain > 7.8:
        plan.lag, plan.compress = 0, has_repeats(c, x, n)
    else:
        choose_codes(&plan, counts, sample_histogram(x, n, plan.lag, counts))
    return plan
