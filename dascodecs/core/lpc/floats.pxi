# Choosing how floats become integers.

cdef struct Outliers:
    uint64_t limit  # magnitudes from this up, as bit patterns; NaN and infinity always are
    int64_t fills[2]  # infinity where there is none


cdef Outliers find_outliers(const Sample* s, size_t size) noexcept nogil:
    cdef int mantissa = mantissa_bits(size), rank
    cdef uint64_t infinity = <uint64_t>exponent_of(-1, size) << mantissa, usual = 0, value
    cdef size_t i, low = 0, end = s.distinct, passed = 0, finite = 0
    cdef size_t[3] times = [0, 0, 0]  # of the three commonest finite values
    cdef int64_t[3] words = [0, 0, 0]
    cdef Outliers found
    for i in range(s.distinct):
        if magnitude_bits(ordered(s.keys[i], size), size) < infinity:
            finite += s.times[i]
            for rank in range(2, -1, -1):
                if s.times[i] > times[rank]:
                    times[min(rank + 1, 2)], words[min(rank + 1, 2)] = times[rank], words[rank]
                    times[rank], words[rank] = s.times[i], ordered(s.keys[i], size)
    # The largest magnitude, but for the two commonest values and the top half percent.
    while low < end and passed <= s.size // 200:
        i = low if -1 - s.keys[low] > s.keys[end - 1] else end - 1
        low, end = low + (i == low), end - (i != low)
        value = magnitude_bits(ordered(s.keys[i], size), size)
        if value < infinity and s.times[i] <= times[2]:
            usual = value
            passed += s.times[i]
    found.limit = min(usual + (<uint64_t>12 << mantissa), infinity) if usual else infinity
    # A fill value stands out among values that hardly repeat, or lies far beyond them.
    cdef bint continuous = 2 * s.distinct + times[0] + times[1] > finite
    for rank in range(2):
        found.fills[rank] = infinity
        if times[rank] >= max(s.size // 200, <size_t>4) and (
                continuous and times[rank] > 3 * times[2]
                or usual and magnitude_bits(words[rank], size) > usual + (<uint64_t>3 << mantissa)):
            found.fills[rank] = words[rank]
    return found


cdef void put_column_gains(Encoder* e, Matrix m) noexcept nogil:
    """Fills the writer if the columns have no lattices."""
    if find_gains(&e.pool, m, &e.lattice):
        e.inexact = put_lattice(e, m)
    else:
        e.w.at = max(e.w.at, e.w.limit)


cdef size_t try_gains(Encoder* e, uint8_t* start, Matrix m, size_t inexact) noexcept nogil:
    """Replace what lies from `start` on, if a lattice for each channel is smaller; there may be
    nothing yet. Return how many values the result does not reproduce, which so far is `inexact`."""
    cdef Axis axis = gain_axis(e, m)
    if axis == NO_AXIS:
        return inexact
    cdef Writer before = e.w
    if before.at == start:
        e.w.at = min(e.w.limit, start + count_of(m) * m.size)
    cdef Trial trial = begin_trial(e, start)
    e.inexact = 0
    if axis == COLUMNS:
        put_child(e, put_column_gains, m)
    else:
        put_transposed(e, m, put_column_gains)
    if end_trial(e, trial):
        return e.inexact
    e.w = before
    return inexact


cdef bint find_common_lattice(Encoder* e, Matrix m, const Sample* s) noexcept nogil:
    cdef size_t col
    if not find_lattice(&e.pool, m, s, &e.lattice):
        return False
    if not e.lattice.flags & WIDE_COUNTS:
        return True
    # Only the gains node has wide counts, so each column gets the same gain.
    if not (e.settings.gains and make_room_for_gains(&e.pool, &e.lattice, m.cols)):
        return False
    for col in range(m.cols):
        e.lattice.scales[col], e.lattice.offsets[col] = e.lattice.scale, e.lattice.offset
    complete_gains(&e.lattice)
    return True


cdef void put_usual_floats(Encoder* e, Matrix m, const Sample* s) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef size_t inexact = count_of(m), repeated = repeated_values(s)
    if find_common_lattice(e, m, s):
        inexact = put_lattice(e, m)
    if inexact > count_of(m) // 16:
        inexact = try_gains(e, start, m, inexact)
    if e.w.at == start:
        put_true_floats(e, m)
    elif inexact > count_of(m) // 8:
        try_instead(e, start, put_grid, m)
    # Values this often repeated in the sample number under about half of the matrix.
    if (inexact > count_of(m) // 2048 and not e.in_table
            and (repeated * count_of(m) >= s.size * s.size or 2 * repeated > s.distinct)):
        try_instead(e, start, put_table, m)
    try_decimals(e, start, m, s)


cdef void put_finite_floats(Encoder* e, Matrix m) noexcept nogil:
    cdef Sample* s = take_sample(&e.pool, m)
    if s:
        put_usual_floats(e, m, s)


cdef Outliers outliers_to_mask(Encoder* e, Matrix m, const Sample* s) noexcept nogil:
    cdef Outliers outliers = find_outliers(s, m.size)
    cdef int rank
    for rank in range(2):
        # Where each channel has its own gain, zero is the one value that they share.
        if outliers.fills[rank] == 0 and gain_axis(e, m) != NO_AXIS:
            outliers.fills[rank] = outliers.fills[1 - rank] or <int64_t>outliers.limit
    return outliers


cdef void put_floats(Encoder* e, Matrix m) noexcept nogil:
    cdef Sample* s = take_sample(&e.pool, m)
    cdef int mark = e.pool.count
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    if stopped(e):
        return
    cdef Outliers outliers = outliers_to_mask(e, m, s)
    cdef size_t total = kernels_for(m.size).mark_floats(m.data, outliers.limit, outliers.fills,
                                                        masked, count_of(m))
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
