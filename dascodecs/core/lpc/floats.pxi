# Choosing how floats become integers.

cdef struct Outliers:
    uint64_t limit  # magnitudes from this up, as bit patterns; NaN and infinity always are
    bint has_fill
    int64_t fill


cdef inline uint64_t magnitude_bits(int64_t word, size_t size) noexcept nogil:
    return <uint64_t>word << (65 - 8 * size) >> (65 - 8 * size)


cdef Outliers find_outliers(const Sample* s, size_t size) noexcept nogil:
    cdef int mantissa = mantissa_bits(size)
    cdef uint64_t infinity = <uint64_t>exponent_of(-1, size) << mantissa, usual = 0, value
    cdef size_t i, commonest = 0, times = 0, runner_up = 0, low = 0, high = s.distinct - 1
    cdef size_t passed = 0
    for i in range(s.distinct):
        if magnitude_bits(ordered(s.keys[i], size), size) >= infinity:
            continue
        runner_up = max(runner_up, min(times, <size_t>s.times[i]))
        if s.times[i] > times:
            commonest, times = i, s.times[i]
    # The largest magnitude, but for the commonest value and the top half percent.
    while low <= high and high != <size_t>-1 and passed <= s.size // 200:
        i = low if -1 - s.keys[low] > s.keys[high] else high
        value = magnitude_bits(ordered(s.keys[i], size), size)
        if value < infinity and i != commonest:
            usual = value
            passed += s.times[i]
        low, high = (low + 1, high) if i == low else (low, high - 1)
    cdef int64_t fill = ordered(s.keys[commonest], size)
    # A fill value stands out among values that hardly repeat, or lies far beyond them.
    cdef bint has_fill = times >= max(s.size // 200, <size_t>4) and (
        times > 3 * runner_up and 2 * s.distinct > s.size - times
        or usual and magnitude_bits(fill, size) > usual + (<uint64_t>3 << mantissa))
    return Outliers(min(usual + (<uint64_t>12 << mantissa), infinity) if usual else infinity,
                    has_fill, fill)


cdef size_t mark_outliers(Matrix m, Outliers outliers, uint8_t* masked) noexcept nogil:
    cdef int64_t block[BLOCK]
    cdef uint64_t low_bits = magnitude_bits(-1, m.size), equal
    cdef uint64_t fill = outliers.fill if outliers.has_fill else low_bits
    cdef size_t start, n, i, total = 0
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(m, start, block)
        # In the sign bits of sums, because SSE2 has no 64-bit comparisons.
        for i in range(n):
            equal = <uint64_t>block[i] ^ fill
            block[i] = ((outliers.limit - 1 - (block[i] & low_bits)) | (equal - 1) & ~equal) >> 63
            total += block[i]
        kernels.word[0].from_int64(block, masked + start, n)
    return total


cdef void put_usual_floats(Encoder* e, Matrix m, const Sample* s) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef size_t inexact = count_of(m), repeated = repeated_values(s)
    if find_lattice(&e.pool, m, s, &e.lattice):
        inexact = put_lattice(e, m)
        if inexact > count_of(m) // 8:
            try_instead(e, start, put_grid, m)
    else:
        put_grid(e, m)
    # Values this often repeated in the sample number under about half of the matrix.
    if (inexact > count_of(m) // 2048 and not e.in_table
            and (repeated * count_of(m) >= s.size * s.size or 2 * repeated > s.distinct)):
        try_instead(e, start, put_table, m)


cdef void put_finite_floats(Encoder* e, Matrix m) noexcept nogil:
    cdef Sample* s = take_sample(&e.pool, m)
    if s:
        put_usual_floats(e, m, s)


cdef void put_floats(Encoder* e, Matrix m) noexcept nogil:
    cdef Sample* s = take_sample(&e.pool, m)
    cdef int mark = e.pool.count
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    if stopped(e):
        return
    cdef size_t total = mark_outliers(m, find_outliers(s, m.size), masked)
    if total:
        put_masked(e, m, masked, total, put_finite_floats)
    else:
        release(&e.pool, mark)
        put_usual_floats(e, m, s)


cdef void put_numbers(Encoder* e, Matrix m) noexcept nogil:
    if m.kind == FLOAT:
        put_floats(e, m)
    else:
        put_integers(e, m)
