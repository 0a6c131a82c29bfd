# Fitting both stages to a small part of a matrix's rows.
# Uses predictor/whitening.pxi, and the kernel that weighs rows for LPCEntropy: in bits, a quiet row
# matters as much as a loud one.

cdef enum:
    FEWEST_MEASURED = 288  # rows for the stage across; or a sixth of them, if that is more
    MEASURED_TOGETHER = 32  # rows
    WHITENING_ROWS = 128
    MOST_PASSES = 8  # tiles' worth of windows for the stage down


cdef StripSolver* new_solver(
    Pool* pool, Matrix m, int order, int most_corrected, size_t measured
) noexcept nogil:
    cdef StripSolver* s = <StripSolver*>grab_zeroed(pool, sizeof(StripSolver))
    if s:
        s.order, s.most_corrected, s.cols = order, min(most_corrected, order), m.cols
        s.rows, s.measured = m.rows, min(measured, m.rows)
    return s


cdef void leave_unpredicted(StageFilters* stage) noexcept nogil:
    cdef size_t strip
    memset(stage.shared.each, 0, sizeof(Filter))
    stage.shared.each.lines, stage.shared.count = stage.strips, 1
    memset(stage.taps, 0, stage.strips * sizeof(StripTaps))
    for strip in range(stage.strips):
        stage.own[strip].count = stage.own[strip].idle = 0


cdef void load_whitened(Matrix m, size_t row, const Filter* whitening, float* out) noexcept nogil:
    cdef int k
    kernels.word[1].to_floats(rows_of(m, row, 1).data, out, m.cols)
    for k in range(whitening.order):
        kernels.word[1].add_scaled(rows_of(m, row - 1 - k, 1).data, -whitening.taps[k], out, m.cols)


cdef float* sum_across(Pool* pool, Matrix m, size_t measured, size_t stride) noexcept nogil:
    """Row `lag` of the result has each column's products with the one that far to its left."""
    cdef size_t blocks = ceil_div(measured, MEASURED_TOGETHER), block, height, i, row
    cdef float* band = <float*>grab_zeroed(pool, (STEPS + 1) * stride * sizeof(float))
    cdef float* x = <float*>grab(pool, (MEASURED_TOGETHER + 1) * stride * sizeof(float))
    cdef Filter whitening
    whitening.order = 0
    if m.rows >= 32:
        whitening = whitening_filter(pool, m.data, 2, m.rows, m.cols,
                                     min(m.rows, <size_t>WHITENING_ROWS))
    if pool.exhausted:
        return NULL
    for i in range(MEASURED_TOGETHER):
        memset(x + i * stride, 0, STRIP * sizeof(float))
        memset(x + i * stride + STRIP + m.cols, 0, (stride - STRIP - m.cols) * sizeof(float))
    band, x = band + STRIP, x + STRIP
    for block in range(blocks):
        # A block takes rows from all over, so that each sees what is usual for a column.
        height = ceil_div(measured - block, blocks)
        for i in range(height):
            row = whitening.order + (block + i * blocks) * (m.rows - whitening.order) // measured
            load_whitened(m, row, &whitening, x + i * stride)
        kernels.weigh_rows(x, stride, height, m.cols, x + MEASURED_TOGETHER * stride)
        kernels.fast.measure_across(x, stride, height, ceil_div(m.cols, STRIP) * STRIP, band)
    release(pool, pool.count - 1)
    return band


cdef void fit_stage_across(Pool* pool, Matrix m, StageFilters* stage) noexcept nogil:
    cdef Covariances sums[MOST_SHARING]
    cdef size_t measured = min(max(m.rows // 6, <size_t>FEWEST_MEASURED), m.rows)
    cdef size_t stride = (stage.strips + 2 | 1) * STRIP, sharing = strips_that_share(m.rows)
    cdef size_t first, strips, i
    cdef int mark = pool.count, order = min(m.cols - 1, <size_t>FAST_ORDER)
    if m.unrelated_columns or order == 0:
        leave_unpredicted(stage)
        return
    cdef StripSolver* s = new_solver(pool, m, order, m.rows // 10, measured)
    cdef float* band = sum_across(pool, m, measured, stride)
    if band == NULL:
        return
    s.floor, s.tap_price = 0.01 * measured, 0.003
    for first from 0 <= first < stage.strips by sharing:
        strips = min(stage.strips - first, sharing)
        for i in range(strips):
            sums[i] = Covariances(band + (first + i) * STRIP, -1 - <ptrdiff_t>stride, stride)
        solve_strips(s, sums, first, strips, stage)
    release(pool, mark)


cdef struct Windows:
    # Stretches of rows, evenly spread, on which the stage down is fitted.
    size_t count
    size_t height
    int order
    Tiles* passes  # each holds as many windows as fit


cdef void sum_down(
    const Windows* w, Matrix m, const StripTaps* across, size_t col, Covariances sums
) noexcept nogil:
    """Strips must come from left to right."""
    cdef size_t together = TALL // w.height, first, n, i, top, row
    cdef Tiles* t = w.passes
    clear_square(sums.at, w.order)
    for first from 0 <= first < w.count by together:
        n = min(w.count - first, together)
        for i in range(n):
            top = (m.rows - w.height) * (2 * (first + i) + 1) // (2 * w.count)
            load_tile(t, m, top, w.height, col, samples_at(t, col) + i * w.height)
            for row in range(top, top + w.height if col // STRIP % 2 else top):
                prefetch_line(m.data + 2 * (row * m.cols + col + 3 * STRIP))
        kernels.fast.predict_across(across, samples_left_of(t, col), samples_at(t, col),
                                    w.passes.across, n * w.height, strip_width(m, col))
        kernels.fast.store_pairs(w.passes.across, n * w.height, w.passes.edge, STRIP)
        for i in range(n):
            kernels.fast.measure_down(w.passes.edge + i * w.height * STRIP, w.height, w.order, sums)
        t += 1


cdef inline bint stands_alone(Matrix m) noexcept nogil:
    """Whether a column has few neighbours to be predicted from, and so more time for its past."""
    return m.unrelated_columns or m.cols < STRIP


cdef Windows plan_windows(Matrix m, int order) noexcept nogil:
    cdef Windows w = Windows(0, 4 * order, order, NULL)
    w.count = max(m.rows // 320, <size_t>4, 512 // m.cols)
    w.count = min(w.count, m.rows // w.height, MOST_PASSES * TALL // w.height)
    return w


cdef bint fit_down_to_order(
    Pool* pool, Matrix m, int order, const StripTaps* across, StageFilters* stage
) noexcept nogil:
    """Returns whether longer filters are likely to do better."""
    cdef Covariances sums[MOST_SHARING]
    cdef Windows w = plan_windows(m, order)
    cdef size_t measured = w.count * (w.height - w.order), first, strips, i
    cdef size_t sharing = strips_that_share(m.rows), square = STEPS * STEPS * STRIP
    cdef int mark = pool.count
    if w.count == 0:
        leave_unpredicted(stage)
        return False
    cdef StripSolver* s = new_solver(pool, m, w.order, measured // 24, measured)
    cdef float* squares = <float*>grab(pool, sharing * square * sizeof(float))
    w.passes = <Tiles*>grab_zeroed(pool, ceil_div(w.count * w.height, TALL) * sizeof(Tiles))
    if pool.exhausted:
        return False
    stage.shared.count = 0
    s.floor, s.tap_price = 0.01 * w.count, 0.003 if stands_alone(m) else 0.007
    for first from 0 <= first < stage.strips by sharing:
        strips = min(stage.strips - first, sharing)
        for i in range(strips):
            sums[i] = square_covariances(squares + i * square)
            sum_down(&w, m, &across[first + i], (first + i) * STRIP, sums[i])
        solve_strips(s, sums, first, strips, stage)
    cdef bint promising = 2 * s.still_gaining > stage.shared.count
    release(pool, mark)
    return promising


cdef void fit_stage_down(
    Pool* pool, Matrix m, const StripTaps* across, StageFilters* stage
) noexcept nogil:
    """Short filters serve most recordings, and take a quarter of the time to fit."""
    if m.rows < TALL:  # long filters take too many rows to start
        fit_down_to_order(pool, m, FAST_ORDER // 2, across, stage)
    elif stands_alone(m) or fit_down_to_order(pool, m, FAST_ORDER // 2, across, stage):
        fit_down_to_order(pool, m, FAST_ORDER, across, stage)
