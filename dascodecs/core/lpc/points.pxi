# Finding the step of a lattice that a few floats lie on, though each is rounded and some are
# strays. Uses sample.pxi, lattice.pxi and grid.pxi.

cdef enum:
    EUCLID_GROUP = 4  # so many counts seldom have a common factor by chance


cdef struct Points:
    size_t n
    double values[SAMPLE_LIMIT]  # distinct and ascending
    uint64_t words[SAMPLE_LIMIT]  # the same, packed as in the matrix
    int64_t gaps[2 * SAMPLE_LIMIT]  # with room to sort
    bint single  # all are float32 values
    double precision  # a bound on their relative error, after two roundings
    double reach  # the largest magnitude


cdef struct Step:
    double size  # 0 if there is none
    double error


cdef void set_points(Points* p, const int64_t* keys, size_t n, size_t size) noexcept nogil:
    """From ascending `ordered` floats, but for -0.0, NaN and infinity, which are on no lattice."""
    cdef size_t i
    cdef int64_t word
    p.n, p.single = 0, True
    for i in range(n):
        word = ordered(keys[i], size)
        if (keys[i] == -1 or exponent_of(word, size) == exponent_of(-1, size)
                or i and keys[i] == keys[i - 1]):
            continue
        if size == 4:
            (<uint32_t*>p.words)[p.n] = <uint32_t>word
        else:
            p.words[p.n] = word
        p.n += 1
    for i from 0 <= i < p.n by BLOCK:
        load_doubles(<uint8_t*>p.words + i * size, size, min(p.n - i, <size_t>BLOCK), p.values + i)
    for i in range(p.n if size == 8 else 0):
        p.single &= <float>p.values[i] == p.values[i]
    p.precision = 1.3e-7 if p.single else 4e-16
    p.reach = max(-p.values[0], p.values[p.n - 1]) if p.n else 0


cdef struct Walk:
    # Outward from an anchor: the points from `left` up to `right` have been passed.
    double anchor
    size_t left
    size_t right


cdef Walk start_walk(const Points* p, double anchor) noexcept nogil:
    cdef size_t low = 0, high = p.n, middle
    while low < high:
        middle = (low + high) // 2
        if p.values[middle] < anchor:
            low = middle + 1
        else:
            high = middle
    return Walk(anchor, low, low)


cdef inline double next_point(const Points* p, Walk* w) noexcept nogil:
    if w.right == p.n or (
            w.left and w.anchor - p.values[w.left - 1] < p.values[w.right] - w.anchor):
        w.left -= 1
        return p.values[w.left]
    w.right += 1
    return p.values[w.right - 1]


cdef Step refine_step(const Points* p, double anchor, Step step, double slack) noexcept nogil:
    """Walk outward from `anchor`: each point on the lattice fixes the step well enough to
    number the next one. `slack` is an error that every point may have."""
    cdef size_t hits = 0, misses = 0, _
    cdef double x, away, own, count, tolerance, most = 1 << 23 if p.single else 1e14
    cdef Walk walk = start_walk(p, anchor)
    if not 1e-290 < step.size < 1e290:
        return Step(0, 0)
    for _ in range(p.n):
        x = next_point(p, &walk)
        away, own = magnitude(x - anchor), p.precision * (magnitude(x) + magnitude(anchor)) + slack
        count = nearest(away / step.size)
        tolerance = count * step.error + own
        if count < most and tolerance >= step.size / 4 and 8 * hits >= p.n and hits >= 32:
            continue  # too coarse to tell, but the step is beyond doubt
        if (count < most and tolerance < step.size / 4
                and magnitude(away - count * step.size) <= tolerance):
            hits += 1
            if own < count * step.error:
                step = Step(away / count, own / count)
        else:
            misses += 1
            if misses > 8 + hits // 4:
                return Step(0, 0)
    return step if hits >= 4 * misses else Step(0, 0)


cdef Step common_step(Step a, Step b) noexcept nogil:
    """Euclid's algorithm, until the remainder is lost in the errors. The remainder is kept as
    whole multiples of `a` and `b`, which at the end say how many steps the other one is."""
    cdef double[2] of_a = [1, 0]
    cdef double[2] of_b = [0, 1]
    cdef double before = a.size, rest = b.size, count
    while magnitude(rest) > magnitude(of_a[1]) * a.error + magnitude(of_b[1]) * b.error:
        count = nearest(before / rest)
        if not magnitude(of_b[1] * count) < 1e14:
            return Step(0, 0)
        before, rest = rest, before - count * rest
        of_a[0], of_a[1] = of_a[1], of_a[0] - count * of_a[1]
        of_b[0], of_b[1] = of_b[1], of_b[0] - count * of_b[1]
    count = magnitude(of_b[1])
    return Step(a.size / count, a.error / count) if count else b


cdef Step step_through_zero(const Points* p, int attempts) noexcept nogil:
    """The smallest magnitudes are the most precise. A stray spoils only the group that it is in."""
    cdef Walk walk = start_walk(p, 0)
    cdef Step guess, step
    cdef double x
    cdef int taken, _
    for _ in range(attempts):
        taken = 0
        while taken < EUCLID_GROUP and walk.right - walk.left < p.n:
            x = magnitude(next_point(p, &walk))
            if x:
                step = Step(x, p.precision * x)
                guess = common_step(step, guess) if taken else step
                taken += 1
        if not taken:
            break
        step = refine_step(p, 0, guess, 0)
        if step.size:
            return step
    return Step(0, 0)


cdef Step step_from_gaps(Points* p, double* anchor) noexcept nogil:
    """Stray values make the smallest gaps too small, and a sparse sample makes them too large."""
    cdef double slack = p.precision * p.reach
    cdef size_t i, attempt, gaps = p.n - 1
    cdef Step guess, step
    for i in range(gaps):
        p.gaps[i] = bits_of(p.values[i + 1] - p.values[i])
    kernels.sort_keys(p.gaps, p.gaps + SAMPLE_LIMIT, gaps)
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


cdef Step find_step(Points* p, int attempts, double* anchor) noexcept nogil:
    """`anchor` receives a point of the lattice, which is 0 if that is one."""
    cdef Step step, through_zero
    anchor[0] = 0
    if p.n < 2:
        return Step(0, 0)
    step = step_through_zero(p, attempts)
    if step.size:
        return step
    step = step_from_gaps(p, anchor)
    through_zero = refine_step(p, 0, step, 0)
    if not through_zero.size:
        return step
    anchor[0] = 0
    return through_zero


cdef double bits_saved(const Points* p, double step) noexcept nogil:
    """By counts of this step, against the floats' own digits. Floats of few digits lie on a lattice
    too, but the large ones skip most of it."""
    cdef uint64_t used = <uint64_t>1 << 52
    cdef int64_t exponents = 0, nonzero = 0
    cdef size_t i
    for i in range(p.n):
        used |= bits_of(p.values[i])
        exponents += bits_of(p.values[i]) >> 52 & 2047
        nonzero += p.values[i] != 0
    return rough_log2(step) - (<double>exponents / nonzero - 1023 - 52 + trailing_zeros(used))
