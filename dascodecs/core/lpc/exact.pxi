# 64-bit words so smooth that their low bits can be predicted too, which 32-bit counts cannot do.
# Exact differences shrink them first.

cdef bint difference_pays(Matrix m) noexcept nogil:
    """Whether one more difference down the columns saves a bit, beyond the one that PFor takes."""
    cdef size_t i, at
    cdef int saved = 0
    cdef int64_t a, b, c
    for i in range(SMALL):
        at = sample_position(i, count_of(m) - 2 * m.cols)
        a, b, c = value_at(m, at), value_at(m, at + m.cols), value_at(m, at + 2 * m.cols)
        saved += bit_length(distance(b, a)) - bit_length(distance(
            <int64_t>(<uint64_t>c - <uint64_t>b), <int64_t>(<uint64_t>b - <uint64_t>a)))
    return saved > SMALL


cdef void put_exact(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef Trial trial
    m.kind = SIGNED
    put_plain(e, m)
    if m.rows >= 16 and m.differences < 4 and difference_pays(m):
        trial = begin_trial(e, start)
        put_difference(e, m, put_exact)
        end_trial(e, trial)
    elif m.differences:
        try_instead(e, start, put_integers, m)
