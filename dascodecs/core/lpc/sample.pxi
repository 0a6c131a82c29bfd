# A sorted sample of a matrix's values, from which the encoder recognises their kind.

cdef enum:
    SAMPLE_LIMIT = 2048


cdef struct Sample:
    size_t size  # of the sample
    size_t distinct
    size_t commonest  # an index
    int64_t keys[SAMPLE_LIMIT]  # ascending; for floats, `ordered`
    uint32_t times[SAMPLE_LIMIT]


cdef inline int64_t ordered(int64_t word, size_t size) noexcept nogil:
    """Between a float's sign-extended bits and an integer that sorts as the float does."""
    return word ^ <int64_t>(<uint64_t>(word >> 63) >> (65 - 8 * size))


cdef inline size_t spread_position(size_t i, size_t n, size_t count) noexcept nogil:
    """One place in the i-th of n equal parts of range(count), so that no place comes twice."""
    return i * count // n + sample_position(i, count // n)


cdef Sample* take_sample(Pool* pool, Matrix m) noexcept nogil:
    cdef Sample* s = <Sample*>grab(pool, sizeof(Sample) + SAMPLE_LIMIT * sizeof(int64_t))
    cdef size_t i
    cdef int64_t word
    if s == NULL:
        return NULL
    s.size = count_of(m) // (128 if m.kind == FLOAT else 1024)
    s.size = min(max(s.size, <size_t>SMALL), <size_t>SAMPLE_LIMIT)
    s.distinct = s.commonest = 0
    for i in range(s.size):
        word = value_at(m, spread_position(i, s.size, count_of(m)))
        s.keys[i] = ordered(word, m.size) if m.kind == FLOAT else word
    kernels.sort_keys(s.keys, <int64_t*>(s + 1), s.size)
    for i in range(s.size):
        if i == 0 or s.keys[i] != s.keys[s.distinct - 1]:
            s.keys[s.distinct], s.times[s.distinct] = s.keys[i], 0
            s.distinct += 1
        s.times[s.distinct - 1] += 1
        if s.times[s.distinct - 1] > s.times[s.commonest]:
            s.commonest = s.distinct - 1
    return s


cdef size_t repeated_values(const Sample* s) noexcept nogil:
    cdef size_t i, repeated = 0
    for i in range(s.distinct):
        repeated += s.times[i] > 1
    return repeated
