# Least squares: from covariances to the filters, orders and sharing with the lowest estimated cost.
# Uses filters.pxi.
#
# Lines are the leaves of a tree with four branches a node. A node keeps its children's filters, or
# replaces them by one. Each line is weighted by the inverse of its own residual variance, which
# makes least squares minimise the sum of the lines' bits. The kernels solve four siblings at once.

cdef enum:
    NARROW_TAP_LIMIT = 16


cdef struct Band:
    # sums[k * stride + line] is the sum of the line's samples times those k steps back.
    # Each row has MAX_ORDER zeros before its lines, and a strip of room after them.
    double* sums
    size_t stride
    size_t lines
    double fitted  # how many of a line's samples the sums rest on
    double noise_floor  # in the sums' units
    double rounding  # their relative error


cdef struct Fit:
    Band band
    # If not 0, steps go along each line, which is so many columns, and not back to earlier lines.
    size_t columns
    int max_order
    bint fixed_order  # every line gets its own filter of max_order
    double samples  # in a line
    double tap_price  # bits a sample that a tap must save, to pay for its time
    bint small  # the samples fit narrow arithmetic, which is worth a few bits to keep


cdef struct Solver:
    Systems systems
    Fit fit
    Filter* filters  # each stands at the first of its lines
    double spare_bits  # what keeping the taps narrow may still cost; negative once given up
    size_t sharp_lines


cdef struct Sibling:
    size_t first
    size_t lines
    double cost  # in bits: that of the best filters found for its lines


cdef Band new_band(Pool* pool, size_t lines, size_t lags) noexcept nogil:
    # An odd number of cache lines keeps the rows in different sets.
    cdef size_t stride = (MAX_ORDER + (ceil_div(lines, STRIP) + 1) * STRIP) | 8
    cdef double* sums = <double*>grab_zeroed(pool, lags * stride * sizeof(double))
    if sums:
        sums = &sums[<int>MAX_ORDER]
    return Band(sums, stride, lines, 0, 0, 1e-7)


cdef inline double tap_cost(const Fit* fit, size_t lines, double contrast) noexcept nogil:
    """In bits: a tap's code, the error of estimating it from a part of the data, and its time.
    `contrast` makes a tap both finer and less like its neighbour's, from which it is coded."""
    cdef double samples = lines * fit.samples
    cdef double code = max(0.5 * bit_length(<uint64_t>samples) - 1.2, 3.5) + 2.5 * contrast
    cdef double price = fit.tap_price
    if not fit.small:  # long filters are slower in wide arithmetic, and save a smaller share
        price = max(price, min(3 * price, 0.012))
    return code + 1.44 * (fit.samples / fit.band.fitted - 1) + price * samples


cdef double pivot_contrast(const Systems* s, int lane, int order) noexcept nogil:
    """A tap's rounding adds to the error in proportion to its pivot. This is log2 of the factor by
    which the taps must be finer than those of white noise."""
    cdef double pivots = 0
    cdef int i
    for i in range(order):
        pivots += s.pivots[i][lane]
    return 0.5 * rough_log2(max(pivots / (max(order, 1) * s.errors[order][lane]), 1.0))


cdef int cheapest_order(const Systems* s, int lane, double tap_share) noexcept nogil:
    """`tap_share` is a tap's cost in bits a sample."""
    # A tap pays if it divides the error by more than 2^(2 tap_share).
    cdef double x = 1.386 * tap_share, factor = 1 + x + x * x / 2, growth = 1, cost
    cdef double least = s.errors[0][lane]
    cdef int k, order = 0
    for k in range(1, s.order + 1):
        growth *= factor
        cost = s.errors[k][lane] * growth
        order = k if cost < least else order
        least = min(cost, least)
    return order


cdef int cheapest_start(
    const Systems* s, int lane, int highest, double tap_share, double rows, double* start_share
) noexcept nogil:
    """The best order up to `highest`, counting the start of a column. The first row stands in for
    those above it, and a filter that lifts low frequencies answers that with large residuals."""
    cdef double lift = 1, least = 0.5 * rough_log2(s.errors[0][lane]), start, cost
    cdef int k, order = 0
    start_share[0] = 0
    for k in range(1, highest + 1):
        lift *= 1 - s.upper[k - 1][s.order][lane] * s.inverse_pivots[k - 1][lane]
        start = 0
        if lift > 1:
            start = (lift - 1) * (lift - 1) * s.errors[0][lane] / s.errors[k][lane]
            start = k * rough_log2(1 + start / 16) / rows
        cost = 0.5 * rough_log2(s.errors[k][lane]) + k * tap_share + start
        if cost < least:
            order, least, start_share[0] = k, cost, start
    return order


cdef double choose_order(Solver* s, int lane, size_t lines, bint leaf, int* order) noexcept nogil:
    """Return the cost of one filter for the lines, relative to each line's own residual, which is
    what the weights make 1."""
    cdef double samples = lines * s.fit.samples, start_share = 0
    cdef double per_tap = tap_cost(
        &s.fit, lines, pivot_contrast(&s.systems, lane, min(s.systems.order, <size_t>8)))
    order[0] = cheapest_order(&s.systems, lane, per_tap / samples)
    if s.fit.columns:
        order[0] = cheapest_start(&s.systems, lane, order[0], per_tap / samples,
                                  s.fit.samples / s.fit.columns, &start_share)
    cdef double cost = 6 + order[0] * per_tap + start_share * samples
    if leaf:
        return cost
    return cost + 0.5 * samples * rough_log2(s.systems.errors[order[0]][lane] / lines)


cdef void solve_taps(Solver* s, const Sibling* siblings, const int* orders) noexcept nogil:
    """Give each sibling one filter, unless its order is negative."""
    cdef double[4] wanted = [0, 0, 0, 0]
    cdef double[4] scales = [1, 1, 1, 1]
    cdef double fineness
    cdef Filter* f
    cdef int lane, i
    for lane in range(4):
        if orders[lane] >= 0:
            f = &s.filters[siblings[lane].first]
            f.lines, f.order = siblings[lane].lines, orders[lane]
            # The step balances the error of rounding against the taps' bits.
            fineness = (0.5 * rough_log2(f.lines * s.fit.samples)
                        + pivot_contrast(&s.systems, lane, f.order))
            f.shift = min(max(<int>(fineness - 1.1), 3), <int>TAP_SHIFT)
            wanted[lane], scales[lane] = f.order, 1 << f.shift
    if s.spare_bits >= 0:
        kernels.round_taps(&s.systems, wanted, scales, NARROW_TAP_LIMIT)
        for lane in range(4):
            if s.systems.excess[lane]:
                s.spare_bits -= 0.5 * siblings[lane].lines * s.fit.samples * rough_log2(
                    1 + s.systems.excess[lane] / s.systems.errors[orders[lane]][lane])
    if s.spare_bits < 0:
        kernels.round_taps(&s.systems, wanted, scales, 0)
    for lane in range(4):
        if orders[lane] >= 0:
            f = &s.filters[siblings[lane].first]
            memset(f.taps, 0, sizeof(f.taps))
            for i in range(f.order):
                f.taps[i] = <float>s.systems.taps[i][lane]


cdef bint is_sharp(const Solver* s, int lane, int order) noexcept nogil:
    """Whether the error still falls steeply at the highest order, or the band's rounding, which the
    taps amplify, is a fair part of it."""
    cdef double gain = 1
    cdef int i
    if 8 <= order < MAX_ORDER - 1 and order >= s.fit.max_order - 1 and (
            s.systems.errors[order - 4][lane] > 1.04 * s.systems.errors[order][lane]):
        return True
    for i in range(order):
        gain += s.systems.taps[i][lane] * s.systems.taps[i][lane]
    return (s.systems.errors[order][lane]
            < 50 * s.fit.band.rounding * gain * s.systems.errors[0][lane])


cdef inline FourLines line_covariances(const Fit* fit, size_t first) noexcept nogil:
    return FourLines(fit.band.sums + first, 0 if fit.columns else -1, fit.band.stride)


cdef inline size_t level_size(const Fit* fit) noexcept nogil:
    """The doubles in the covariances of four siblings."""
    return 4 * (fit.max_order + 1) * (1 if fit.columns else fit.max_order + 1)


cdef double solve_siblings(
    Solver* s, size_t first, size_t span, double* memory, FourLines parent
) noexcept nogil:
    """Find filters for up to four runs of `span` lines, and return their cost. Their weighted
    covariances go to `parent`, if there is one. `memory` has a level for each below it."""
    cdef size_t side = s.fit.max_order + 1, left = s.fit.band.lines - first
    cdef int lane, present = min(ceil_div(left, span), <size_t>4)
    cdef FourLines own = FourLines(memory, 0 if s.fit.columns else 4 * side, 4)
    cdef Sibling siblings[4]
    cdef int[4] orders = [-1, -1, -1, -1]
    cdef double[4] weights = [0, 0, 0, 0]
    cdef double total = 0, shared, floor = s.fit.band.noise_floor if span == 1 else 0
    if span == 1:
        own = line_covariances(&s.fit, first)
    elif present < 4:
        memset(memory, 0, level_size(&s.fit) * sizeof(double))
    for lane in range(present):
        siblings[lane] = Sibling(first + lane * span, min(span, left - lane * span), DBL_MAX)
        if span > 1:
            siblings[lane].cost = solve_siblings(
                s, siblings[lane].first, span // 4, memory + level_size(&s.fit),
                FourLines(memory + lane, own.step, own.lag))
    cdef int highest = <int>min(<double>s.fit.max_order,
                                5 + siblings[0].lines * s.fit.band.fitted / 38)
    kernels.factor_systems(&s.systems, own, highest, floor, s.fit.band.rounding)
    for lane in range(present):
        shared = choose_order(s, lane, siblings[lane].lines, span == 1, &orders[lane])
        weights[lane] = 1
        if span == 1:
            weights[lane] = 1 / s.systems.errors[orders[lane]][lane]
        if shared > siblings[lane].cost:
            orders[lane] = -1
        total += min(shared, siblings[lane].cost)
    solve_taps(s, siblings, orders)
    for lane in range(present if span == 1 and s.fit.columns else 0):
        s.sharp_lines += is_sharp(s, lane, orders[lane])
    if parent.at:
        kernels.pool_lanes(own, weights, side, parent)
        if not s.fit.columns:
            parent.at[0] += floor * (weights[0] + weights[1] + weights[2] + weights[3])
    return total


cdef void solve_each_line(Solver* s) noexcept nogil:
    cdef Sibling siblings[4]
    cdef int orders[4]
    cdef size_t first, lane
    for first from 0 <= first < s.fit.band.lines by 4:
        for lane in range(4):
            siblings[lane] = Sibling(first + lane, 1, 0)
            orders[lane] = s.fit.max_order if first + lane < s.fit.band.lines else -1
        kernels.factor_systems(&s.systems, line_covariances(&s.fit, first), s.fit.max_order, 0,
                               s.fit.band.rounding)
        solve_taps(s, siblings, orders)


cdef size_t solve_filters(Pool* pool, Fit fit, Filters* filters) noexcept nogil:
    """Fill `filters`, which has room for one a line. Return how many lines were sharp."""
    cdef int levels = (bit_length(fit.band.lines - 1) + 1) // 2, mark = pool.count
    cdef Solver* s = <Solver*>grab(pool, sizeof(Solver))
    cdef double* memory = <double*>grab(pool, levels * level_size(&fit) * sizeof(double))
    cdef size_t line = 0, sharp_lines
    if pool.exhausted:
        return 0
    s.fit, s.filters, s.sharp_lines = fit, filters.each, 0
    s.spare_bits = 0.003 * fit.band.lines * fit.samples if fit.small else -1
    if fit.columns:  # as white noise, which every lag's covariance with itself must hold
        for line in range(fit.band.lines):
            fit.band.sums[line] += fit.band.noise_floor
        s.fit.band.noise_floor = line = 0
    if fit.fixed_order:
        solve_each_line(s)
    else:
        solve_siblings(s, 0, <size_t>1 << 2 * levels, memory, FourLines(NULL, 0, 0))
    filters.count, sharp_lines = 0, s.sharp_lines
    while line < fit.band.lines:
        filters.each[filters.count] = filters.each[line]
        line += filters.each[line].lines
        filters.count += 1
    release(pool, mark)
    return sharp_lines
