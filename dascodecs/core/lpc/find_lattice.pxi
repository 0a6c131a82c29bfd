# Recognising a lattice in finite floats, and the arithmetic that made it. Uses points.pxi and
# lattice.pxi. A wrong guess costs size and never bits: every value is checked when it is written.

cdef enum:
    SMALLEST = 96  # how many of a matrix's smallest magnitudes are looked at


cdef struct Scales:
    # Those whose float64 products with some counts round to the float32 values seen so far.
    double low
    double high


cdef double binary_step(const Points* p) noexcept nogil:
    """The largest power of two that divides nearly all points."""
    cdef uint64_t bits
    cdef uint16_t lowest[2048 + 53]
    cdef size_t i, seen = 0
    memset(lowest, 0, sizeof(lowest))
    for i in range(p.n):
        bits = bits_of(magnitude(p.values[i]))
        if bits:
            lowest[(bits >> 52) + trailing_zeros(bits | <uint64_t>1 << 52)] += 1
    for i in range(53, 2046):
        seen += lowest[i]
        if seen > p.n // 8:
            return double_of(<uint64_t>(i - 52) << 52)
    return 0


cdef size_t keep_smallest(int64_t* keys, size_t n) noexcept nogil:
    """Leave the SMALLEST distinct keys in order. There is room to sort after the `n`."""
    cdef size_t i, kept = 0
    kernels.sort_keys(keys, keys + n, n)
    for i in range(n):
        if kept < SMALLEST and (kept == 0 or keys[i] != keys[kept - 1]):
            keys[kept] = keys[i]
            kept += 1
    return kept


cdef void take_smallest(Matrix m, const Points* sample, Points* p) noexcept nogil:
    """The smallest magnitudes of the whole matrix. Where counts are large, only these are close and
    precise enough to show the step, and they are the same whichever way the matrix is laid out."""
    cdef int64_t[2] zeros = [0, ordered(-1, m.size)]
    cdef uint8_t passed[BLOCK]
    cdef int64_t* keys = p.gaps
    cdef size_t start, n, i, found = 0, sorts = 0
    cdef Walk walk = start_walk(sample, 0)
    cdef double bound = 0
    cdef float single
    for i in range(min(4 + 2 * SMALLEST * sample.n // count_of(m), sample.n)):
        bound = magnitude(next_point(sample, &walk))
    cdef uint64_t limit = bits_of(bound)
    if m.size == 4:
        single = <float>bound
        limit = load_le(<uint8_t*>&single, 4)
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        kernels_for(m.size).mark_floats(m.data + start * m.size, limit, zeros, passed, n)
        i = run_end(passed, 0, n, True)
        while i < n:
            keys[found] = magnitude_bits(value_at(m, start + i), m.size)
            found += 1
            i = run_end(passed, i + 1, n, True)
        if found >= 3 * SMALLEST:
            found = keep_smallest(keys, found)
            limit, sorts = keys[found - 1], sorts + 1
            if found < SMALLEST and sorts >= 4:  # they repeat, so there is nothing more to learn
                break
    set_points(p, keys, keep_smallest(keys, found), m.size)


cdef Step step_from_smallest(Pool* pool, Matrix m, const Points* p) noexcept nogil:
    cdef Points* smallest = <Points*>grab(pool, sizeof(Points))
    cdef double anchor
    if smallest == NULL:
        return Step(0, 0)
    take_smallest(m, p, smallest)
    cdef Step step = find_step(smallest, 8, &anchor)
    cdef Step whole = refine_step(p, 0, step, 0)
    if whole.size:
        return whole
    # The few channels that have odd counts may be the loud ones.
    return refine_step(p, 0, Step(step.size / 2, step.error / 2), 0)


cdef inline void narrow_scales(Scales* s, double x, double inverse) noexcept nogil:
    """A stray, which no scale in the range explains, changes nothing."""
    x = magnitude(x)
    cdef double count = nearest(x * inverse), half = double_of(bits_of(x) >> 52 << 52) / (1 << 24)
    if s.low * count < x - half <= s.high * count:
        s.low = (x - half) / count
    if s.low * count <= x + half < s.high * count:
        s.high = (x + half) / count


cdef double double_scale(Matrix m, Step step) noexcept nogil:
    """The middle of the scales whose float64 products round to the matrix's float32 values."""
    cdef double block[BLOCK]
    cdef Scales scales = Scales(step.size - step.error, step.size + step.error)
    cdef size_t start, n, i
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        load_doubles(m.data + start * m.size, m.size, n, block)
        for i in range(n):
            narrow_scales(&scales, block[i], 1 / step.size)
    return (scales.low + scales.high) / 2


cdef size_t exact_points(const Points* p, size_t size, Lattice lattice) noexcept nogil:
    cdef int64_t counts[BLOCK]
    cdef uint64_t values[BLOCK]
    cdef size_t start, n, i, exact = 0
    cdef const uint8_t* words
    if not 1e-290 < lattice.scale < 1e290:
        return 0
    for start from 0 <= start < p.n by BLOCK:
        n, words = min(p.n - start, <size_t>BLOCK), <uint8_t*>p.words + start * size
        lattice_counts(lattice, 0, words, size, n, counts)
        lattice_values(lattice, 0, counts, n, <uint8_t*>values, size)
        for i in range(n):
            exact += (values[i] == p.words[start + i] if size == 8
                      else (<uint32_t*>values)[i] == (<const uint32_t*>words)[i])
    return exact


cdef size_t nudge_scale(
    const Points* p, size_t size, double step, Lattice* lattice
) noexcept nogil:
    """Set the best of the scales near `step`, in the precision that the values have and with the
    lattice's arithmetic. Return how many points it gives exactly."""
    cdef double scale = 1 / step if lattice.flags & DIVIDE else step
    cdef Lattice tried = lattice[0]
    cdef size_t most = 0, exact
    cdef int attempt
    if p.single and 1e-37 < scale < 1e38:
        scale = <float>scale
    lattice.scale = scale
    for attempt in range(7):
        tried.scale = double_of(
            bits_of(scale) + unzigzag(attempt) * (<int64_t>1 << (29 if p.single else 0)))
        exact = exact_points(p, size, tried)
        if exact > most:
            lattice[0], most = tried, exact
        if most == p.n:
            break
    return most


cdef Lattice exact_lattice(const Points* p, Matrix m, Step step, int flags) noexcept nogil:
    """Of products, quotients and float64 products, the one that gives the most points exactly."""
    cdef Lattice best = common_lattice(flags | (SINGLE if p.single else 0), step.size, 0)
    cdef Lattice other = common_lattice(best.flags | DIVIDE, 0, 0)
    cdef size_t most = nudge_scale(p, m.size, step.size, &best), exact
    if most < p.n:
        exact = nudge_scale(p, m.size, step.size, &other)
        if exact > most:
            best, most = other, exact
    # A few strays do not call for a pass over the matrix; a scale of more digits misses many.
    if p.single and most + p.n // 512 < p.n:
        other = common_lattice(flags | SINGLE, double_scale(m, step), 0)
        if exact_points(p, m.size, other) > most:
            best = other
    return best


cdef int count_flags(const Points* p, double step, double anchor) noexcept nogil:
    """WIDE_COUNTS, if more than a few points need that."""
    cdef double away = max(anchor - p.values[p.n // 64], p.values[p.n - 1 - p.n // 64] - anchor)
    return WIDE_COUNTS if away > 2e9 * step else 0


cdef bint search_lattice(Pool* pool, Matrix m, Points* p, Lattice* lattice) noexcept nogil:
    cdef double anchor, size = binary_step(p), saved
    cdef size_t exact
    if size:
        lattice[0] = common_lattice(count_flags(p, size, 0), size, 0)
        exact, saved = exact_points(p, m.size, lattice[0]), bits_saved(p, size)
        # Floats of a narrow range lie on the lattice of their own precision, but for the smallest.
        if 8 * exact >= 7 * p.n and saved > (4 if lattice.flags else 1 if exact < p.n else -0.1):
            return True
    cdef Step step = find_step(p, 2, &anchor)
    if not step.size:
        step, anchor = step_from_smallest(pool, m, p), 0
    if not step.size:
        return False
    cdef int flags = count_flags(p, step.size, anchor)
    if bits_saved(p, step.size) < (4 if flags else 1):
        return False
    lattice[0] = (common_lattice(flags, step.size, anchor) if anchor
                  else exact_lattice(p, m, step, flags))
    return True


cdef bint find_lattice(Pool* pool, Matrix m, const Sample* s, Lattice* lattice) noexcept nogil:
    cdef int mark = pool.count
    cdef Points* p = <Points*>grab(pool, sizeof(Points))
    if p == NULL or m.size < 4:
        return False
    set_points(p, s.keys, s.distinct, m.size)
    cdef bint found = p.n >= 2 and search_lattice(pool, m, p, lattice)
    release(pool, mark)
    return found
