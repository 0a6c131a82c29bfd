# Least squares: from covariances to the filters, orders and sharing with the lowest estimated cost.
#
# Lines are the leaves of a tree with four branches a node. A node keeps its children's filters, or
# replaces them by one. Each line is weighted by the inverse of its own residual variance, which
# makes least squares minimise the sum of the lines' bits.

cdef enum:
    SIDE = MAX_ORDER + 8  # doubles in a row: one more than the order, and room for a vector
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
    const double* rows[SIDE]  # those of the node at hand: a line's stay in the band
    double zeros[SIDE]
    # Upper triangle during elimination; the right-hand side is column `order`.
    double system[MAX_ORDER][SIDE]
    double inverse_pivots[MAX_ORDER]
    double errors[SIDE]


cdef void eliminate(Solver* s, int order, double floor) noexcept nogil:
    """Factor the normal equations, which gives the error at every order up to `order`."""
    cdef int i
    cdef double explained
    cdef double* pivot_row
    for i in range(order):
        memset(&s.system[i][i & ~3], 0, 4 * sizeof(double))  # the kernel works on whole fours
        memset(&s.system[i][order], 0, 4 * sizeof(double))
        memcpy(&s.system[i][i], s.rows[i + 1], (order - i) * sizeof(double))
        s.system[i][i] *= 1 + 1e-7  # the sums were made in float32
        s.system[i][order] = s.rows[0][i + 1]
    s.errors[0] = s.rows[0][0] + floor
    for i in range(order):
        pivot_row = s.system[i]
        s.errors[i + 1], s.inverse_pivots[i] = s.errors[i], 0
        # A dead, missing or repeated neighbour gets no tap.
        if not pivot_row[i] > 1e-7 * s.rows[i + 1][0]:
            continue
        s.inverse_pivots[i] = 1 / pivot_row[i]
        explained = pivot_row[order] * pivot_row[order] * s.inverse_pivots[i]
        s.errors[i + 1] = max(s.errors[i] - explained, 1e-7 * s.errors[0])
        kernels.eliminate_below(s.system[0], SIDE, i, order, s.inverse_pivots[i])


cdef void substitute(const Solver* s, int solved, double samples, Filter* f) noexcept nogil:
    """Round each tap as it is solved, so that later ones make up for it. A tap's rounding then
    adds to the error in proportion to its pivot, and the step balances that against its bits."""
    cdef int i, j
    cdef double tap, limit = TAP_LIMIT - 1, pivots = 0
    for i in range(f.order):
        pivots += s.system[i][i] if s.inverse_pivots[i] else 0
    pivots = max(pivots / (max(f.order, 1) * s.errors[f.order]), 1.0)
    f.shift = min(max(<int>(0.5 * rough_log2(samples * pivots) - 0.9), 3), <int>TAP_SHIFT)
    cdef double unit = 1.0 / (1 << f.shift)
    memset(f.taps, 0, sizeof(f.taps))
    for i in range(f.order - 1, -1, -1):
        tap = s.system[i][solved]
        for j in range(i + 1, f.order):
            tap -= s.system[i][j] * f.taps[j]
        tap *= s.inverse_pivots[i] * (1 << f.shift)
        f.taps[i] = <float>(nearest(tap) * unit) if -limit < tap < limit else 0


cdef inline double tap_cost(const Fit* fit, size_t lines) noexcept nogil:
    """In bits: a tap's code, the error of estimating it from a part of the data, and its time."""
    cdef double samples = lines * fit.samples
    return (max(0.5 * bit_length(<uint64_t>samples) - 1.2, 3.5)
            + 1.44 * (fit.samples / fit.fitted - 1) + fit.tap_price * samples)


cdef int cheapest_order(const Solver* s, int highest, size_t lines) noexcept nogil:
    # A tap pays if it divides the error by more than 2^(2 cost / samples).
    cdef double x = 1.386 * tap_cost(&s.fit, lines) / (lines * s.fit.samples)
    cdef double factor = 1 / (1 + x + x * x / 2), bound = s.errors[0]
    cdef int k, order = 0
    for k in range(1, highest + 1):
        bound *= factor
        if s.errors[k] < bound:
            order, bound = k, s.errors[k]
    return order


cdef void load_line(Solver* s, size_t line) noexcept nogil:
    cdef size_t i
    for i in range(s.fit.max_order + 1):
        if s.fit.within_lines:
            s.rows[i] = s.fit.band + line * s.fit.lags
        else:
            s.rows[i] = s.fit.band + (line - i) * s.fit.lags if i <= line else s.zeros


cdef double solve_node(Solver* s, int depth, size_t first, size_t span) noexcept nogil:
    """Append filters for `span` lines, add their covariances to the parent's, return the cost."""
    cdef size_t lines = min(span, s.fit.lines - first), before = s.filters.count, start = first
    cdef int i, order, side = s.fit.max_order + 1, highest = s.fit.max_order
    cdef double separate = 0, shared, weight = 1
    cdef Filter* f = &s.filters.each[before]
    while span > 1 and span // 4 >= lines:
        span //= 4
    if span == 1:
        load_line(s, first)
    else:
        for i in range(side):
            memset(s.covariances[depth][i], 0, (side - i + 3) * sizeof(double))
        while start < first + lines:
            separate += solve_node(s, depth + 1, start, span // 4)
            start += span // 4
        if s.fit.fixed_order:
            return 0
        for i in range(side):
            s.rows[i] = s.covariances[depth][i]
    if not s.fit.fixed_order:
        highest = <int>min(<double>highest, 5 + lines * s.fit.fitted / 128)
    eliminate(s, highest, s.fit.noise_floor if span == 1 else 0)
    order = highest if s.fit.fixed_order else cheapest_order(s, highest, lines)
    # Costs are relative to each line's own residual, which is what the weights make 1.
    shared = 6 + order * tap_cost(&s.fit, lines)
    if span == 1:
        weight = 1 / s.errors[order]
    else:
        shared += 0.5 * lines * s.fit.samples * rough_log2(s.errors[order] / lines)
    if span == 1 or shared <= separate:
        f.lines, f.order, s.filters.count, separate = lines, order, before + 1, shared
        substitute(s, highest, lines * s.fit.samples, f)
    if depth:
        kernels.add_triangle(s.covariances[depth - 1][0], SIDE, s.rows, side, weight)
        if span == 1:
            s.covariances[depth - 1][0][0] += weight * s.fit.noise_floor
    return separate


cdef void solve_filters(Pool* pool, Fit fit, Filters* filters) noexcept nogil:
    """Fill `filters`, which has room for one a line."""
    cdef Solver* s = <Solver*>grab_zeroed(pool, sizeof(Solver))
    if s:
        s.fit, s.filters = fit, Filters(filters.each, 0)
        solve_node(s, 0, 0, <size_t>1 << 2 * (TREE_DEPTH - 1))
        filters.count = s.filters.count
