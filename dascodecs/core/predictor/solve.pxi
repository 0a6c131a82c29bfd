# Least squares: from covariances to the filters, orders and sharing with the lowest estimated cost.
#
# Lines are the leaves of a tree with four branches a node. A node keeps its children's filters, or
# replaces them by one. Each line is weighted by the inverse of its own residual variance, which
# makes least squares minimise the sum of the lines' bits.

cdef enum:
    SIDE = MAX_ORDER + 1
    TREE_DEPTH = 10  # 4^9 is more than MAX_LINES


cdef struct Fit:
    # band[line * lags + k] is the sum of the line's samples times those k steps back.
    const double* band
    size_t lags
    size_t lines
    bint within_lines  # steps go along each line, rather than back to earlier lines
    int max_order
    bint fixed_order  # every line gets its own filter of max_order
    double samples  # in a line
    double fitted  # how many of them the band rests on
    double noise_floor  # in the band's units
    double tap_price  # bits a sample that a tap must save, to pay for its time


cdef struct Solver:
    Fit fit
    Filters filters
    # covariances[depth][i][k] is that of steps i and i + k, where step 0 is the sample itself.
    double covariances[TREE_DEPTH][SIDE][SIDE]
    # Upper triangle during elimination; the right-hand side is column `order`.
    double system[MAX_ORDER][SIDE]
    double inverse_pivots[MAX_ORDER]
    double errors[SIDE]


cdef void eliminate(Solver* s, int depth, int order) noexcept nogil:
    """Factor the normal equations, which gives the error at every order up to `order`."""
    cdef int i, j, k
    cdef double factor
    cdef double* pivot_row
    cdef double* row
    for i in range(order):
        memcpy(&s.system[i][i], s.covariances[depth][i + 1], (order - i) * sizeof(double))
        s.system[i][i] *= 1 + 1e-7  # the sums were made in float32
        s.system[i][order] = s.covariances[depth][0][i + 1]
    s.errors[0] = s.covariances[depth][0][0]
    for i in range(order):
        pivot_row = s.system[i]
        s.errors[i + 1], s.inverse_pivots[i] = s.errors[i], 0
        # A dead, missing or repeated neighbour gets no tap.
        if not pivot_row[i] > 1e-7 * s.covariances[depth][i + 1][0]:
            continue
        s.inverse_pivots[i] = 1 / pivot_row[i]
        s.errors[i + 1] = max(s.errors[i] - pivot_row[order] * pivot_row[order] / pivot_row[i],
                              1e-7 * s.errors[0])
        for j in range(i + 1, order):
            factor, row = pivot_row[j] * s.inverse_pivots[i], s.system[j]
            for k in range(j, order + 1):
                row[k] -= factor * pivot_row[k]


cdef void substitute(const Solver* s, int solved, double samples, Filter* f) noexcept nogil:
    """Round each tap as it is solved, so that later ones make up for it. The loss then depends
    on the step alone, and not on how ill-conditioned the system is."""
    cdef int i, j
    cdef double tap, limit = TAP_LIMIT - 1
    f.shift = min(max(<int>(0.5 * rough_log2(samples) - 0.6), 3), <int>MAX_SHIFT)
    memset(f.taps, 0, sizeof(f.taps))
    for i in range(f.order - 1, -1, -1):
        tap = s.system[i][solved]
        for j in range(i + 1, f.order):
            tap -= s.system[i][j] * f.taps[j]
        tap *= s.inverse_pivots[i] * (1 << f.shift)
        f.taps[i] = <float>(nearest(tap) / (1 << f.shift)) if -limit < tap < limit else 0


cdef double cheapest_order(
    const Solver* s, int highest, size_t lines, double unit, int* order
) noexcept nogil:
    """The cost in bits, relative to an error of `unit` in each line."""
    cdef double samples = lines * s.fit.samples, best = 1e300, cost
    # A tap's code, the error of estimating it from a part of the data, and its time.
    cdef double tap_cost = (max(0.5 * rough_log2(samples) - 1, 3.5)
                            + 1.44 * (s.fit.samples / s.fit.fitted - 1) + s.fit.tap_price * samples)
    cdef int k
    for k in range(highest if s.fit.fixed_order else 0, highest + 1):
        cost = 6 + k * tap_cost + 0.5 * samples * rough_log2(s.errors[k] / (unit * lines))
        if cost < best:
            best, order[0] = cost, k
    return best


cdef void load_line(Solver* s, int depth, size_t line) noexcept nogil:
    cdef size_t i, side = s.fit.max_order + 1
    for i in range(side):
        if s.fit.within_lines or i <= line:
            memcpy(s.covariances[depth][i],
                   s.fit.band + (line if s.fit.within_lines else line - i) * s.fit.lags,
                   (side - i) * sizeof(double))
        else:
            memset(s.covariances[depth][i], 0, (side - i) * sizeof(double))
    s.covariances[depth][0][0] += s.fit.noise_floor


cdef double solve_node(Solver* s, int depth, size_t first, size_t span) noexcept nogil:
    """Append filters for `span` lines, add their covariances to the parent's, return the cost."""
    cdef size_t lines = min(span, s.fit.lines - first), before = s.filters.count, start = first
    cdef int i, k, order = 0, side = s.fit.max_order + 1, highest = s.fit.max_order
    cdef double separate = 0, shared, weight = 1
    cdef Filter* f = &s.filters.each[before]
    while span > 1 and span // 4 >= lines:
        span //= 4
    if span == 1:
        load_line(s, depth, first)
    else:
        for i in range(side):
            memset(s.covariances[depth][i], 0, (side - i) * sizeof(double))
        while start < first + lines:
            separate += solve_node(s, depth + 1, start, span // 4)
            start += span // 4
        if s.fit.fixed_order:
            return 0
    if not s.fit.fixed_order:
        highest = <int>min(<double>highest, 5 + lines * s.fit.fitted / 96)
    eliminate(s, depth, highest)
    shared = cheapest_order(s, highest, lines, s.errors[0] if span == 1 else 1, &order)
    if span == 1:
        weight = 1 / s.errors[order]
        shared -= 0.5 * s.fit.samples * rough_log2(s.errors[order] / s.errors[0])
    if span == 1 or shared <= separate:
        f.lines, f.order, s.filters.count, separate = lines, order, before + 1, shared
        substitute(s, highest, lines * s.fit.samples, f)
    for i in range(side if depth else 0):
        for k in range(side - i):
            s.covariances[depth - 1][i][k] += weight * s.covariances[depth][i][k]
    return separate


cdef void solve_filters(Pool* pool, Fit fit, Filters* filters) noexcept nogil:
    """Fill `filters`, which has room for one a line."""
    cdef Solver* s = <Solver*>grab(pool, sizeof(Solver))
    if s:
        s.fit, s.filters = fit, Filters(filters.each, 0)
        solve_node(s, 0, 0, <size_t>1 << 2 * (TREE_DEPTH - 1))
        filters.count = s.filters.count
