# From the covariances of a few strips to the filter that they share, and each column's corrections.
# A kernel eliminates all the columns of a strip at once; the shared filter goes through it too.

cdef enum:
    STEPS = FAST_ORDER + 1
    MOST_SHARING = 4  # strips
    TAP_BITS = 5  # about what one takes to write
    WEIGHING_ORDER = 4  # of the filters whose errors weigh the columns


cdef struct StripSolver:
    int order
    int most_corrected
    size_t cols
    double rows
    double measured  # how many of them the covariances rest on
    float floor  # the least error, in the covariances' units
    double tap_price  # bits a sample that a tap must save, to pay for its time
    size_t still_gaining  # shared filters whose second half of the taps took much off the error
    Factors factors
    float pooled[STEPS][STEPS][STRIP]


cdef inline Covariances square_covariances(float* at) noexcept nogil:
    return Covariances(at, STEPS * STRIP, STRIP)


cdef void clear_square(float* at, int order) noexcept nogil:
    """Only the triangle that is used."""
    cdef int i
    for i in range(order + 1):
        memset(at + i * (STEPS + 1) * STRIP, 0, (order + 1 - i) * STRIP * sizeof(float))


cdef inline size_t strips_that_share(size_t rows) noexcept nogil:
    return 1 if rows >= 768 else 2 if rows >= 384 else MOST_SHARING


cdef inline float sum_lanes(const float* x) noexcept nogil:
    cdef float sums[4]
    cdef int i
    for i in range(4):
        sums[i] = (x[i] + x[i + 4]) + (x[i + 8] + x[i + 12])
    return (sums[0] + sums[2]) + (sums[1] + sums[3])


cdef int worthwhile_taps(
    const StripSolver* s, int solved, const float* live, double lanes, double sharing, int paid
) noexcept nogil:
    """How many taps to keep. `live` is 1 in `lanes` lanes, which each stand for `sharing`
    columns. The time of the first `paid` taps is spent anyway."""
    cdef float gains[STRIP]
    cdef float tiny = 1e-20  # for lanes that were not solved
    cdef const float* before
    cdef const float* after
    cdef double saved = 0, most = 0, rows = s.rows * sharing
    # A tap's code, and the error of estimating it from a part of the rows.
    cdef double cost = (TAP_BITS + 1.44 * (s.rows / s.measured - 1)) * lanes
    cdef int i, lane, best = 0
    for i in range(solved):
        before = s.factors.errors[i]
        after = s.factors.errors[i + 1]
        for lane in range(STRIP):  # about half the log2 of their ratio
            gains[lane] = (live[lane] * (before[lane] - after[lane])
                           / (before[lane] + after[lane] + tiny))
        saved += 1.44 * rows * sum_lanes(gains) - cost
        saved -= s.tap_price * rows * lanes if i >= paid else 0
        if saved > most:
            best, most = i + 1, saved
    return best


cdef inline int fraction_bits(double samples, double pivot_over_error) noexcept nogil:
    """Rounding a tap adds to the error in proportion to its pivot; this balances that against the
    tap's bits."""
    cdef double bits = 0.5 * rough_log2(1 + samples * pivot_over_error) - 1.3
    return <int>min(max(bits, 1.0), <double>TAP_SHIFT)


cdef void round_tap(
    Factors* f, int i, int bits, float limit, const float* live, int32_t* out
) noexcept nogil:
    """Solve for tap `i` in units of 2^-bits, once the later ones are known. The earlier ones will
    make up for its rounding."""
    cdef float taps[STRIP]
    cdef float scale = 1 << bits, unit = 1 / scale, most = <int>(limit * scale), tap
    cdef float rounder = 3 << 22
    cdef int k, lane
    for lane in range(STRIP):
        tap = f.right[i][lane] * f.inverse_pivots[i][lane] * scale * live[lane]
        tap = tap if tap < most else most
        tap = (tap if tap > -most else -most) + rounder - rounder
        out[lane], taps[lane] = <int32_t>tap, tap * unit
    for k in range(i):
        for lane in range(STRIP):
            f.right[k][lane] -= f.upper[k][i][lane] * taps[lane]


cdef uint32_t pool_strip(StripSolver* s, Covariances sums, size_t width) noexcept nogil:
    """Add a strip to the pool, and return its columns that are silent. Weights are the inverses of
    the columns' errors, which makes least squares minimise the sum of their bits."""
    cdef float weights[STRIP]
    cdef uint32_t silent = 0
    cdef int rough_order = min(s.order, <int>WEIGHING_ORDER)
    cdef size_t lane
    kernels.fast.factor(sums, NULL, 0, rough_order, s.floor, STRIP, &s.factors)
    for lane in range(STRIP):
        weights[lane] = 1 / s.factors.errors[rough_order][lane]
    for lane in range(STRIP):
        if lane >= width or sums.at[lane] == 0:
            weights[lane] = 0
            silent |= 1 << lane
    kernels.fast.pool_columns(sums, weights, s.order, square_covariances(s.pooled[0][0]))
    return silent


cdef void solve_shared(StripSolver* s, size_t columns, Filter* shared) noexcept nogil:
    cdef float live[STRIP]
    cdef int32_t taps[STRIP]
    cdef double pivots = 0
    cdef int i
    memset(live, 0, sizeof(live))
    live[0] = 1
    kernels.fast.factor(square_covariances(s.pooled[0][0]), NULL, 0, s.order, 1e-6, 1, &s.factors)
    # Where the columns are alike, chance alone lets each tap explain a measured row or two.
    s.still_gaining += (s.factors.errors[s.order][0]
                        < (0.96 - s.order / s.measured) * s.factors.errors[s.order // 2][0])
    shared.order = worthwhile_taps(s, s.order, live, 1, columns, 0)
    for i in range(shared.order):
        pivots += max(s.factors.upper[i][i][0], 0) / shared.order
    shared.shift = fraction_bits(s.rows * columns, pivots / s.factors.errors[shared.order][0])
    for i in range(shared.order - 1, -1, -1):
        round_tap(&s.factors, i, shared.shift, 15.9, live, taps)
        shared.taps[i] = <float>taps[0] / (1 << shared.shift)


cdef void solve_corrections(
    StripSolver* s, Covariances sums, const Filter* shared, uint32_t silent, Corrections* own
) noexcept nogil:
    cdef float live[STRIP]
    cdef float ratios[STRIP]
    cdef int32_t taps[STRIP]
    cdef int i, lane, bits
    for lane in range(STRIP):
        live[lane] = not silent >> lane & 1
    cdef double columns = sum_lanes(live)
    kernels.fast.factor(sums, shared.taps, shared.order, s.most_corrected, s.floor, STRIP,
                        &s.factors)
    own.count = worthwhile_taps(s, s.most_corrected, live, columns, 1, shared.order)
    for i in range(own.count - 1, -1, -1):
        for lane in range(STRIP):
            ratios[lane] = (live[lane] * s.factors.upper[i][i][lane]
                            / s.factors.errors[own.count][lane])
        bits = fraction_bits(s.rows, magnitude(sum_lanes(ratios)) / columns)
        # The sum must fit 16 bits, and the correction's code 15.
        round_tap(&s.factors, i, bits, min(15.9 - magnitude(shared.taps[i]), 7.9), live, taps)
        own.shifts[i] = TAP_SHIFT - bits
        for lane in range(STRIP):
            own.codes[i][lane] = zigzag(taps[lane])


cdef void solve_strips(
    StripSolver* s, const Covariances* sums, size_t first, size_t strips, StageFilters* stage
) noexcept nogil:
    """Append the filters of up to MOST_SHARING strips, from strip `first` on."""
    cdef uint32_t silent[MOST_SHARING]
    cdef Filter* shared = &stage.shared.each[stage.shared.count]
    cdef Corrections* own
    cdef size_t i, width, columns = 0
    clear_square(s.pooled[0][0], s.order)
    for i in range(strips):
        silent[i] = pool_strip(s, sums[i], s.cols - (first + i) * STRIP)
        columns += STRIP - count_ones(silent[i])
    memset(shared, 0, sizeof(Filter))
    shared.lines = strips
    stage.shared.count += 1
    if columns:
        solve_shared(s, columns, shared)
    narrow(Filters(shared, 1))
    for i in range(strips):
        own, width = &stage.own[first + i], min(s.cols - (first + i) * STRIP, <size_t>STRIP)
        own.count, own.idle = 0, silent[i] & ((1 << width) - 1) if shared.order else 0
        if s.most_corrected and silent[i] != ALL_COLUMNS:
            solve_corrections(s, sums[i], shared, silent[i], own)
        combine_taps(shared, own, &stage.taps[first + i])
