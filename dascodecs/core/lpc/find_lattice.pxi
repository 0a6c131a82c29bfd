# Recognising a lattice in a sample of finite floats, and the arithmetic that made it.
# A wrong guess costs size and never bits: every value is checked when it is written.

cdef struct Points:
    size_t n
    double values[SAMPLE_LIMIT]  # distinct and ascending
    uint64_t words[SAMPLE_LIMIT]  # the same, packed as in the matrix
    int64_t gaps[2 * SAMPLE_LIMIT]  # with room to sort
    bint single  # all are float32 values
    double precision  # a bound on their relative error
    double reach  # the largest magnitude


cdef struct Step:
    double size  # 0 if there is none
    double error


cdef Step refine_step(const Points* p, double anchor, Step step, double slack) noexcept nogil:
    """Walk outward from `anchor`: each point on the lattice fixes the step well enough to
    number the next one. `slack` is an error that every point may have."""
    cdef size_t right = 0, left, hits = 0, misses = 0
    cdef double x, away, own, count, tolerance
    if not 1e-290 < step.size < 1e290:
        return Step(0, 0)
    while right < p.n and p.values[right] < anchor:
        right += 1
    left = right
    while left or right < p.n:
        if right == p.n or (left and anchor - p.values[left - 1] < p.values[right] - anchor):
            left -= 1
            x = p.values[left]
        else:
            x = p.values[right]
            right += 1
        away, own = magnitude(x - anchor), p.precision * (magnitude(x) + magnitude(anchor)) + slack
        count = nearest(away / step.size)
        tolerance = count * step.error + own
        if (count < 2e9 and tolerance < step.size / 4
                and magnitude(away - count * step.size) <= tolerance):
            hits += 1
            if own < count * step.error:
                step = Step(away / count, own / count)
        else:
            misses += 1
            if misses > 8 + hits // 4:
                break
    return step if 5 * hits >= 4 * p.n else Step(0, 0)


cdef bint uses_every_step(const Points* p, Lattice lattice) noexcept nogil:
    """Floats of few digits lie on a lattice too, but the large ones skip most of it."""
    cdef size_t i, large = 0, odd = 0
    cdef double count
    for i in range(p.n):
        if 4 * magnitude(p.values[i]) >= p.reach or p.n < 64 or not p.n // 8 <= i < p.n - p.n // 8:
            count = (p.values[i] - lattice.offset) / lattice_step(lattice)
            if not magnitude(count) < 2e9:
                return False
            large += 1
            odd += <int64_t>nearest(count) & 1
    return large < 16 or 3 * large <= 8 * odd <= 5 * large or large < 64 and 0 < odd < large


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


cdef Step common_step(Step a, Step b) noexcept nogil:
    """Euclid's algorithm, until the remainder is lost in the errors."""
    cdef double count
    while b.size > 4 * b.error and a.size < 1e9 * b.size:
        count = nearest(a.size / b.size)
        a, b = b, Step(magnitude(a.size - count * b.size), a.error + count * b.error)
    return a


cdef Step step_from_gaps(Points* p, double* anchor) noexcept nogil:
    """Stray values make the smallest gaps too small, and a sparse sample makes them too large."""
    cdef double slack = p.precision * p.reach
    cdef size_t i, attempt, gaps = p.n - 1
    cdef Step guess, step
    for i in range(gaps):
        p.gaps[i] = bits_of(p.values[i + 1] - p.values[i])
    sort_keys(p.gaps, p.gaps + SAMPLE_LIMIT, gaps)
    for attempt in range(4):
        i = gaps // 16 if attempt == 1 else gaps // 3 if attempt == 2 else 0
        guess = Step(double_of(p.gaps[i]), 2 * slack)
        i = 0
        while p.values[i + 1] - p.values[i] != guess.size:
            i += 1
        anchor[0] = p.values[i]
        for i in range(1, min(gaps, <size_t>6) if attempt == 3 else 0):
            guess = common_step(Step(double_of(p.gaps[i]), 2 * slack), guess)
        step = refine_step(p, anchor[0], guess, slack)
        if step.size:
            return step
    return step


cdef double smallest_magnitude(Matrix m) noexcept nogil:
    """In counts that swing about zero, a count of one nearly always occurs."""
    cdef double block[BLOCK]
    cdef double smallest = DBL_MAX
    cdef size_t n = min(count_of(m), <size_t>BLOCK), b, i
    cdef size_t blocks = min(count_of(m) // n, <size_t>32)
    for b in range(blocks):
        load_doubles(m.data + b * (count_of(m) // blocks) * m.size, m.size, n, block)
        for i in range(n):
            if 0 < magnitude(block[i]) < smallest:
                smallest = magnitude(block[i])
    return smallest


cdef double double_scale(Matrix m, Step step) noexcept nogil:
    """The middle of the scales whose float64 products round to the matrix's float32 values."""
    cdef double block[BLOCK]
    cdef double low = step.size - step.error, high = step.size + step.error, x, half, count
    cdef double inverse = 1 / step.size
    cdef size_t start, n, i
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        load_doubles(m.data + start * m.size, m.size, n, block)
        for i in range(n):
            x = magnitude(block[i])
            count, half = nearest(x * inverse), double_of(bits_of(x) >> 52 << 52) / (1 << 24)
            if low * count < x - half < high * count:
                low = (x - half) / count
            if low * count < x + half < high * count:
                high = (x + half) / count
    return (low + high) / 2


cdef size_t exact_points(const Points* p, size_t size, Lattice lattice) noexcept nogil:
    cdef int32_t counts[BLOCK]
    cdef uint64_t values[BLOCK]
    cdef size_t start, n, i, exact = 0
    cdef const uint8_t* words
    if not 1e-290 < lattice.scale < 1e290:
        return 0
    for start from 0 <= start < p.n by BLOCK:
        n, words = min(p.n - start, <size_t>BLOCK), <uint8_t*>p.words + start * size
        lattice_counts(lattice, words, size, n, counts)
        lattice_values(lattice, counts, n, <uint8_t*>values, size)
        for i in range(n):
            exact += (values[i] == p.words[start + i] if size == 8
                      else (<uint32_t*>values)[i] == (<const uint32_t*>words)[i])
    return exact


cdef Lattice exact_lattice(const Points* p, Matrix m, Step step) noexcept nogil:
    """Try the scales and divisors near `step`, in the precision that the values have."""
    cdef Lattice best = Lattice(0, step.size, 0), lattice
    cdef size_t most = 0, exact
    cdef int attempt, last_place = 29 if p.single else 0
    cdef int64_t nudge
    cdef double scale
    for attempt in range(14 + p.single):
        scale = 1 / step.size if attempt & 1 else step.size
        nudge = unzigzag(attempt >> 1) * (<int64_t>1 << last_place)
        scale = double_of(bits_of(<float>scale if p.single else scale) + nudge)
        lattice = Lattice((attempt & DIVIDE) | (SINGLE if p.single else 0), scale, 0)
        if attempt == 14:
            lattice.scale = double_scale(m, step)
        exact = exact_points(p, m.size, lattice)
        if exact > most:
            best, most = lattice, exact
        if most == p.n:
            break
    return best


cdef bint find_lattice(Pool* pool, Matrix m, const Sample* s, Lattice* lattice) noexcept nogil:
    cdef Points* p = <Points*>grab(pool, sizeof(Points))
    cdef size_t i
    cdef int64_t word
    cdef double anchor = 0, smallest
    if p == NULL or m.size < 4:
        return False
    p.n, p.single = 0, True
    for i in range(s.distinct):
        word = ordered(s.keys[i], m.size)
        if s.keys[i] != -1:  # -0.0 is on no lattice
            memcpy(<uint8_t*>p.words + p.n * m.size, &word, m.size)
            load_doubles(<uint8_t*>&word, m.size, 1, &p.values[p.n])
            p.single &= <float>p.values[p.n] == p.values[p.n]
            p.n += 1
    if p.n < 2:
        return False
    p.precision = 1.5e-7 if p.single else 4e-16
    p.reach = max(-p.values[0], p.values[p.n - 1])

    lattice[0] = Lattice(0, binary_step(p), 0)
    i = exact_points(p, m.size, lattice[0])
    if 8 * i >= 7 * p.n and uses_every_step(p, lattice[0]):
        # Floats of a narrow range lie on the lattice of their own precision, but for the smallest.
        return i == p.n or p.reach * p.precision < lattice.scale / 4
    smallest = smallest_magnitude(m)
    cdef Step step = refine_step(p, 0, Step(smallest, p.precision * smallest), 0), through_zero
    if not step.size:
        step = step_from_gaps(p, &anchor)
        if not step.size:
            return False
        through_zero = refine_step(p, 0, step, 0)
        if through_zero.size:
            step, anchor = through_zero, 0
    lattice[0] = Lattice(0, step.size, anchor) if anchor else exact_lattice(p, m, step)
    return uses_every_step(p, lattice[0])
