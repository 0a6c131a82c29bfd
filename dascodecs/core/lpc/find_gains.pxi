# Recognising floats whose channels each have a lattice of their own, and fitting those lattices.
# Uses points.pxi and find_lattice.pxi.
#
# The model: sample = count * gain + offset, rounded to a float, with a gain and an offset for each
# channel. A few dozen samples of a channel give a rough step. Then all its samples refine it.
# Without an offset, each sample narrows the range of gains that round to it. With one, a straight
# line is fitted through what the rough lattice leaves.

cdef enum:
    FEWEST_GAINED = 24  # samples in a channel; fewer cannot show its gain, nor pay for it
    FEW_POINTS = 48
    MANY_POINTS = 1024
    GAIN_PROBES = 8
    # A sample is on the rough lattice within one part in so many of a step, and the step's error.
    NEAR_PARTS = 64
    # Where that error passes one part in so many, the sample's count is in doubt.
    DOUBT_PARTS = 4
    # Samples under so many steps weigh alike, or those near zero would take all the weight.
    EVEN_WEIGHT_STEPS = 16
    FALLBACK_BITS = 27  # of the counts of a channel that has no lattice


cdef enum Axis:
    COLUMNS
    ROWS
    NO_AXIS


cdef struct Lines:
    # A matrix's columns, or its rows.
    size_t count
    size_t apart  # in words, as is `stride`
    size_t length
    size_t stride


cdef struct Channel:
    Step step  # of size 0 once the channel is settled
    double inverse
    double anchor
    Scales scales
    # With an anchor, the weighted sums for a straight line through what the step leaves.
    double weights, counts, squares, rests, products


cdef inline Lines lines_of(Matrix m, Axis axis) noexcept nogil:
    return Lines(m.rows, m.cols, m.cols, 1) if axis == ROWS else Lines(m.cols, 1, m.rows, m.cols)


cdef Step line_step(
    Matrix m, Lines lines, size_t line, size_t most, Points* p, double* anchor
) noexcept nogil:
    """From up to `most` of a line's values, which are left in `p`."""
    cdef size_t n = min(lines.length, most), i, at
    cdef int64_t keys[2 * MANY_POINTS]
    for i in range(n):
        at = line * lines.apart + spread_position(i, n, lines.length) * lines.stride
        keys[i] = ordered(value_at(m, at), m.size)
    kernels.sort_keys(keys, keys + n, n)
    set_points(p, keys, n, m.size)
    cdef Step step = find_step(p, 2, anchor)
    if step.size and bits_saved(p, step.size) > -1 and not count_flags(p, step.size, anchor[0]):
        return step
    return Step(0, 0)


cdef bint lines_have_gains(Pool* pool, Matrix m, Axis axis) noexcept nogil:
    """Whether two lines that vary show a lattice before two do not."""
    cdef Lines lines = lines_of(m, axis)
    cdef size_t most = min(max(count_of(m) // 2048, <size_t>FEW_POINTS), <size_t>SMALL), i
    cdef int mark = pool.count, found = 0, failed = 0
    cdef double anchor
    cdef Step step
    if m.size < 4 or lines.length < FEWEST_GAINED or lines.count < 2:
        return False
    cdef Points* p = <Points*>grab(pool, sizeof(Points))
    for i in range(GAIN_PROBES if p else 0):
        step = line_step(m, lines, sample_position(i, lines.count), most, p, &anchor)
        # A gain that is a power of two proves nothing: floats of few digits have those too.
        if p.n >= 4:
            found += step.size > 0 and bits_saved(p, step.size) >= 2
            failed += not step.size
        if max(found, failed) == 2:
            break
    release(pool, mark)
    return found == 2


cdef Axis gain_axis(Encoder* e, Matrix m) noexcept nogil:
    if not e.settings.gains or e.in_table:
        return NO_AXIS
    if lines_have_gains(&e.pool, m, COLUMNS):
        return COLUMNS
    return ROWS if lines_have_gains(&e.pool, m, ROWS) else NO_AXIS


cdef double central_anchor(const Points* p, Step step, double anchor) noexcept nogil:
    """The point of the lattice nearest to zero, if the values swing about it, since floats are
    finest there; else one amid the values."""
    cdef double centre = 0 if p.values[0] < 0 < p.values[p.n - 1] else p.values[p.n // 2]
    return anchor + nearest((centre - anchor) / step.size) * step.size


cdef bint start_channel(
    Matrix m, size_t col, Points* p, Channel* c, Lattice* lattice, bint* divides_known
) noexcept nogil:
    """Find a column's step, and settle what needs no more. Return False if it has no lattice."""
    cdef Lattice own
    memset(c, 0, sizeof(Channel))
    cdef Step step = line_step(m, lines_of(m, COLUMNS), col, FEW_POINTS, p, &c.anchor)
    if m.rows > FEW_POINTS and (p.n < 8 or not step.size):
        step = line_step(m, lines_of(m, COLUMNS), col, MANY_POINTS, p, &c.anchor)
    lattice.scales[col], lattice.offsets[col] = step.size, 0
    if p.n < 2:
        lattice.scales[col], lattice.offsets[col] = 1, p.values[0] if p.n else 0
    elif not step.size:  # a step so fine that most of the floats are on it, or near
        lattice.scales[col] = (double_of(bits_of(max(p.reach, 1e-280)) >> 52 << 52)
                               / (1 << FALLBACK_BITS))
        return False
    elif c.anchor or p.single:
        c.step, c.inverse = step, 1 / step.size
        c.scales = Scales(step.size - step.error, step.size + step.error)
        if c.anchor:
            c.anchor = central_anchor(p, step, c.anchor)
    else:
        own = common_lattice(lattice.flags & DIVIDE, 0, 0)
        if divides_known[0]:
            nudge_scale(p, m.size, step.size, &own)
        else:
            own = exact_lattice(p, m, step, 0)
            lattice.flags |= own.flags
            divides_known[0] = p.n >= 16
        lattice.scales[col], lattice.inverses[col] = lattice_step(own), own.scale
    return True


cdef inline void fit_value(Channel* c, double x) noexcept nogil:
    cdef double count, rest, weight
    if not c.anchor:
        narrow_scales(&c.scales, x, c.inverse)
        return
    count = nearest((x - c.anchor) * c.inverse)
    rest = (x - c.anchor - count * c.step.size) * c.inverse
    cdef double tolerance = 1.0 / NEAR_PARTS + magnitude(count) * c.step.error * c.inverse
    if magnitude(rest) < tolerance < 1.0 / DOUBT_PARTS:
        # A float's error grows with it.
        weight = 1 / (x * c.inverse * x * c.inverse + EVEN_WEIGHT_STEPS * EVEN_WEIGHT_STEPS)
        c.weights += weight
        c.counts += weight * count
        c.squares += weight * count * count
        c.rests += weight * rest
        c.products += weight * count * rest


cdef double simplest_scale(Scales s) noexcept nogil:
    """The one with the fewest digits, which is cheapest to store, and is the true one if that is a
    float32. It stays off the ends where it can, since a tie may round the other way."""
    cdef uint64_t low = bits_of(s.low), high = bits_of(s.high), single = (high + 1) >> 29 << 29
    if single + 1 >= low:
        return double_of(single)
    cdef int unused = max(bit_length(high - low) - 2, 0) if high > low else 0
    return double_of((low // 2 + high // 2 + (<uint64_t>1 << unused) // 2) >> unused << unused)


cdef void settle_channel(const Channel* c, double* scale, double* offset) noexcept nogil:
    cdef double spread = c.weights * c.squares - c.counts * c.counts, slope
    if not c.anchor:
        scale[0] = simplest_scale(c.scales)
        return
    offset[0] = c.anchor
    if spread > 1e-6 * c.weights * c.squares:
        slope = (c.weights * c.products - c.counts * c.rests) / spread
        scale[0] += slope * c.step.size
        offset[0] += (c.rests - slope * c.counts) / c.weights * c.step.size


cdef void fit_channels(Matrix m, Channel* channels) noexcept nogil:
    cdef double block[BLOCK]
    cdef size_t start, n, i, col = 0
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        load_doubles(m.data + start * m.size, m.size, n, block)
        for i in range(n):
            if channels[col].step.size:
                fit_value(&channels[col], block[i])
            col = col + 1 if col + 1 < m.cols else 0


cdef bint find_gains(Pool* pool, Matrix m, Lattice* lattice) noexcept nogil:
    """A lattice for each column, in memory from `pool`."""
    lattice[0] = common_lattice(0, 1, 0)
    make_room_for_gains(pool, lattice, m.cols)
    cdef int mark = pool.count
    cdef Points* p = <Points*>grab(pool, sizeof(Points))
    cdef Channel* channels = <Channel*>grab(pool, m.cols * sizeof(Channel))
    cdef size_t col, failed = 0, singles = 0, doubles = 0
    cdef bint divides_known = False
    if pool.exhausted:
        return False
    memset(lattice.inverses, 0, m.cols * sizeof(double))
    for col in range(m.cols):
        failed += not start_channel(m, col, p, &channels[col], lattice, &divides_known)
        if 2 * failed > m.cols:
            return False
        singles += p.n >= 2 and p.single
        doubles += not p.single
    # A gain of 1 gives float32 values too, so one column cannot tell.
    lattice.flags |= SINGLE if singles > doubles and m.size == 8 else 0
    fit_channels(m, channels)
    for col in range(m.cols):
        if channels[col].step.size:
            settle_channel(&channels[col], &lattice.scales[col], &lattice.offsets[col])
        if lattice.flags & DIVIDE:
            lattice.scales[col] = lattice.inverses[col] or 1 / lattice.scales[col]
        if not (1e-290 < lattice.scales[col] < 1e290 and magnitude(lattice.offsets[col]) < 1e290):
            return False
    release(pool, mark)
    complete_gains(lattice)
    return True
