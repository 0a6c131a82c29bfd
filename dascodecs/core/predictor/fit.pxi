# Measuring the covariances of a matrix across its columns and down them.
#
# Loud stretches are given less weight: in bits, a quiet sample matters as much as a loud one.

cdef enum:
    HALO = 48  # zeros before a row or a window, for the longest lag


cdef struct FitEffort:
    int max_order
    bint fixed_order
    size_t rows  # to measure; or an eighth of them, if that is more
    size_t window
    double tap_price


cdef Filters no_filters(Pool* pool, size_t lines) noexcept nogil:
    """One filter of order 0, with room for one a line."""
    cdef Filters filters = Filters(<Filter*>grab(pool, lines * sizeof(Filter)), 0)
    if filters.each:
        memset(filters.each, 0, sizeof(Filter))
        filters.each.lines, filters.count = lines, 1
    return filters


cdef inline size_t rows_to_measure(size_t rows, FitEffort effort) noexcept nogil:
    return min(rows, max(effort.rows, rows // 8))


cdef inline size_t lags_for(int order) noexcept nogil:
    return (order + 4) // 4 * 4


cdef Filters fit_across(
    Pool* pool, const uint8_t* data, size_t size, size_t rows, size_t cols, double samples,
    FitEffort effort
) noexcept nogil:
    """Filters that predict each column from those before it. A column stands for `samples`."""
    cdef Filters filters = no_filters(pool, cols)
    cdef int order = min(<size_t>effort.max_order, cols - 1), mark = pool.count
    if order == 0 or rows < 4:
        return filters
    cdef size_t lags = lags_for(order), padded = ceil_div(cols, STRIP) * STRIP
    cdef size_t stride = (HALO + padded) | STRIP, measured = rows_to_measure(rows, effort)
    cdef size_t blocks = ceil_div(measured, BAND), block, height, i, row, col
    cdef float* x = <float*>grab(pool, (BAND + 1) * stride * sizeof(float))
    cdef float* sums = <float*>grab_zeroed(pool, padded * lags * sizeof(float))
    cdef double* band = <double*>grab_zeroed(pool, cols * lags * sizeof(double))
    if pool.exhausted:
        return filters
    for i in range(BAND):
        memset(x + i * stride, 0, HALO * sizeof(float))
        memset(x + i * stride + HALO + cols, 0, (padded - cols) * sizeof(float))
    for block in range(blocks):
        # A block takes rows from all over, so that each sees what is usual for a column.
        height = ceil_div(measured - block, blocks)
        for i in range(height):
            row = (block + i * blocks) * rows // measured
            kernels_for(size).to_floats(data + row * cols * size, x + i * stride + HALO, cols)
        kernels.weigh_rows(x + HALO, stride, height, cols, x + BAND * stride)
        for col from 0 <= col < cols by STRIP:
            kernels.correlate(x + HALO + col, stride, height, 1, lags, sums + col * lags)
        if block % 8 == 7 or block == blocks - 1:  # before float32 loses precision
            for col in range(cols):
                for i in range(lags):
                    band[col * lags + i] += sums[(col // STRIP * lags + i) * STRIP + col % STRIP]
            memset(sums, 0, padded * lags * sizeof(float))
    solve_filters(pool, Fit(band, lags, cols, False, order, False, samples, measured,
                            0.01 * measured, effort.tap_price), &filters)
    release(pool, mark)
    return filters


cdef void fill_window(float* window, size_t n) noexcept nogil:
    """Flat in the middle half, with smooth ends."""
    cdef size_t i
    cdef double u
    for i in range(n):
        u = min((min(i, n - 1 - i) + 0.5) * 4 / n, 1.0)
        window[i] = <float>(u * u * (3 - 2 * u))


cdef Filters fit_down(
    Pool* pool, const int32_t* data, size_t rows, size_t cols, FitEffort effort
) noexcept nogil:
    """Filters that predict each column from its own past. `data` is padded by a strip."""
    cdef Filters filters = no_filters(pool, cols)
    cdef int order = min(<size_t>effort.max_order, rows - 1), mark = pool.count
    if order == 0:
        return filters
    cdef size_t lags = lags_for(order), height = min(rows, effort.window)
    cdef size_t windows = ceil_div(rows_to_measure(rows, effort), height), w, col, lane, k, top
    # Short columns cannot pay for a filter each, so several make one line.
    cdef size_t group = 1 if effort.fixed_order or rows >= 2048 else 4 if rows >= 512 else 16
    cdef size_t lines = ceil_div(cols, group)
    cdef float* window = <float*>grab(pool, height * sizeof(float))
    cdef float* x = <float*>grab_zeroed(pool, (HALO + height) * STRIP * sizeof(float))
    cdef double* band = <double*>grab_zeroed(pool, lines * lags * sizeof(double))
    cdef double* line
    cdef double energy, weight
    cdef float products[(MAX_ORDER + 4) * STRIP]
    if pool.exhausted:
        return filters
    fill_window(window, height)
    x += HALO * STRIP
    for w in range(windows):
        top = (rows - height) * w // (windows - 1) if windows > 1 else (rows - height) // 2
        for col from 0 <= col < cols by STRIP:
            for k in range(height):
                prefetch_line(data + (top + k) * cols + col + 2 * STRIP)
            kernels.window_strip(data + top * cols + col, cols, height, window, x)
            memset(products, 0, lags * STRIP * sizeof(float))
            kernels.correlate(x, STRIP, height, STRIP, lags, products)
            for lane in range(min(cols - col, <size_t>STRIP)):
                # The inverse of what is left after prediction of order 1.
                energy = products[lane] + 0.01 * height
                weight = 1 / (energy * (1 + 1e-6)
                              - <double>products[STRIP + lane] * products[STRIP + lane] / energy)
                line = band + (col + lane) // group * lags
                for k in range(lags):
                    line[k] += weight * products[k * STRIP + lane]
    solve_filters(pool, Fit(band, lags, lines, True, order, effort.fixed_order, rows * group,
                            min(0.7 * windows * height, <double>rows) * group, 1e-6,
                            effort.tap_price), &filters)
    for k in range(filters.count):
        filters.each[k].lines *= group
    filters.each[filters.count - 1].lines -= lines * group - cols
    release(pool, mark)
    return filters
