# Measuring the covariances of a matrix across its columns and down them. Uses solve.pxi and
# whitening.pxi.
#
# Loud stretches are given less weight: in bits, a quiet sample matters as much as a loud one.

cdef enum:
    HALO = 48  # zeros before a row or a window, for the longest lag


cdef struct FitEffort:
    int max_order
    bint fixed_order
    size_t rows  # to measure; or an eighth, or down few columns a quarter, if that is more
    size_t window  # rows in one; across, 0 if the spectrum down the columns is to be ignored
    double tap_price


cdef struct Tapers:
    # Tapered stretches of a strip of columns, and their covariances.
    size_t height
    size_t lags
    bint precise  # sum in float64
    float* taper
    void* samples
    double products[(MAX_ORDER + 4) * STRIP]


cdef Filters no_filters(Pool* pool, size_t lines) noexcept nogil:
    """One filter of order 0, with room for one a line."""
    cdef Filters filters = Filters(<Filter*>grab(pool, lines * sizeof(Filter)), 0)
    if filters.each:
        memset(filters.each, 0, sizeof(Filter))
        filters.each.lines, filters.count = lines, 1
    return filters


cdef inline size_t rows_to_measure(size_t rows, FitEffort effort, size_t share) noexcept nogil:
    return min(rows, max(effort.rows, rows // share))


cdef bint start_tapers(
    Pool* pool, Tapers* w, size_t height, int order, bint precise
) noexcept nogil:
    """The taper is flat in the middle half, with smooth ends."""
    cdef size_t i, item = sizeof(double) if precise else sizeof(float)
    cdef double u, slope = 4.0 / height
    w.height, w.lags, w.precise = height, (order + 4) // 4 * 4, precise
    w.taper = <float*>grab(pool, height * sizeof(float))
    w.samples = grab(pool, (HALO + height) * STRIP * item)
    if pool.exhausted:
        return False
    memset(w.samples, 0, HALO * STRIP * item)
    w.samples = <uint8_t*>w.samples + HALO * STRIP * item
    for i in range(height):
        u = min((<int>min(i, height - 1 - i) + 0.5) * slope, 1.0)
        u = u * u * u * (10 + u * (6 * u - 15)) if precise else u * u * (3 - 2 * u)
        w.taper[i] = <float>u
    return True


cdef void add_window(
    Tapers* w, const int32_t* x, size_t stride, double* sums, size_t sums_stride
) noexcept nogil:
    """Add the covariances of a strip's columns to their lines of a band."""
    cdef float rough[(MAX_ORDER + 4) * STRIP]
    cdef double weights[STRIP]
    cdef double energy, next_to
    cdef size_t lane, k
    if w.precise:
        kernels.correlate_precisely(x, stride, w.height, w.taper, <double*>w.samples, w.lags,
                                    w.products)
    else:
        kernels.window_strip(x, stride, w.height, w.taper, <float*>w.samples)
        memset(rough, 0, w.lags * STRIP * sizeof(float))
        kernels.correlate(<float*>w.samples, STRIP, w.height, STRIP, w.lags, rough)
        for k in range(w.lags * STRIP):
            w.products[k] = rough[k]
    for lane in range(STRIP):
        # The inverse of what is left after prediction of order 1.
        energy, next_to = w.products[lane] + 0.01 * w.height, w.products[STRIP + lane]
        weights[lane] = 1 / (energy * (1 + 1e-6) - next_to * next_to / energy)
    for k in range(w.lags):
        for lane in range(STRIP):
            sums[k * sums_stride + lane] += weights[lane] * w.products[k * STRIP + lane]


cdef void join_lines(Band* band, size_t lags, size_t group) noexcept nogil:
    """Make one line of every so many."""
    cdef size_t lines = ceil_div(band.lines, group), k, line, i
    cdef double* sums
    cdef double total
    for k in range(lags if group > 1 else 0):
        sums = band.sums + k * band.stride
        for line in range(lines):
            total = 0
            for i in range(line * group, min((line + 1) * group, band.lines)):
                total += sums[i]
            sums[line] = total
    band.lines, band.fitted = lines, band.fitted * group


cdef Filters fit_across(
    Pool* pool, const uint8_t* data, size_t size, size_t rows, size_t cols, double samples,
    FitEffort effort, bint small=False
) noexcept nogil:
    """Filters that predict each column from those before it. A column stands for `samples`."""
    cdef Filters filters = no_filters(pool, cols)
    cdef int order = min(<size_t>effort.max_order, cols - 1), mark = pool.count, k
    cdef const WordKernels* words = kernels_for(size)
    cdef Filter whitening
    if order == 0 or rows < 4:
        return filters
    whitening.order = 0
    if effort.window and rows >= 32:
        whitening = whitening_filter(pool, data, size, rows, cols, min(rows, effort.window))
    data += whitening.order * cols * size
    rows -= whitening.order
    cdef size_t lags = (order + 8) // 8 * 8, padded = ceil_div(cols + 1, STRIP) * STRIP
    cdef size_t stride = (HALO + padded) | STRIP, measured = rows_to_measure(rows, effort, 8)
    cdef size_t blocks = ceil_div(measured, BAND), block, height, i
    cdef float* x = <float*>grab(pool, (BAND + 1) * stride * sizeof(float))
    cdef Band band = new_band(pool, cols, lags)
    cdef const uint8_t* row
    if pool.exhausted:
        return filters
    for i in range(BAND):
        memset(x + i * stride, 0, HALO * sizeof(float))
        memset(x + i * stride + HALO + cols, 0, (padded - cols) * sizeof(float))
    for block in range(blocks):
        # A block takes rows from all over, so that each sees what is usual for a column.
        height = ceil_div(measured - block, blocks)
        for i in range(height):
            row = data + (block + i * blocks) * rows // measured * cols * size
            words.to_floats(row, x + i * stride + HALO, cols)
            for k in range(whitening.order):
                words.add_scaled(row - (k + 1) * cols * size, -whitening.taps[k],
                                 x + i * stride + HALO, cols)
        kernels.weigh_rows(x + HALO, stride, height, cols, x + BAND * stride)
        kernels.correlate_rows(x + HALO, stride, height, cols, lags, band.sums, band.stride)
    band.fitted, band.noise_floor = measured, 0.01 * measured
    solve_filters(pool, Fit(band, 0, order, False, samples, effort.tap_price, small), &filters)
    release(pool, mark)
    return filters


cdef bint fit_windows(
    Pool* pool, const int32_t* data, size_t rows, size_t cols, FitEffort effort, bint small,
    bint precise, Filters* filters
) noexcept nogil:
    """Return whether many columns have a spectrum that is too sharp for this effort."""
    cdef int order = min(<size_t>effort.max_order, rows - 1), mark = pool.count
    cdef size_t height = min(rows, effort.window), i, col, k, top
    cdef size_t count = ceil_div(rows_to_measure(rows, effort, 4 if cols < 128 else 8), height)
    # Short columns cannot pay for a filter each, so several make one line.
    cdef size_t group = 1 if effort.fixed_order or rows >= 2048 else 4 if rows >= 512 else 16
    cdef Tapers windows
    if not start_tapers(pool, &windows, height, order, precise):
        return False
    cdef Band band = new_band(pool, cols, windows.lags)
    if pool.exhausted:
        return False
    for i in range(count):
        top = (rows - height) * i // (count - 1) if count > 1 else (rows - height) // 2
        for col from 0 <= col < cols by STRIP:
            for k in range(height if cols > 2 * STRIP else 0):
                prefetch_line(data + (top + k) * cols + col + 2 * STRIP)
            add_window(&windows, data + top * cols + col, cols, band.sums + col, band.stride)
    band.fitted, band.noise_floor = min(0.7 * count * height, <double>rows), 1e-6
    if precise:
        band.rounding, band.noise_floor = 1e-13, 1e-12
    join_lines(&band, windows.lags, group)
    cdef size_t sharp_lines = solve_filters(
        pool, Fit(band, group, order, effort.fixed_order, rows * group, effort.tap_price, small),
        filters)
    release(pool, mark)
    if pool.exhausted:
        return False
    for k in range(filters.count):
        filters.each[k].lines *= group
    filters.each[filters.count - 1].lines -= band.lines * group - cols
    return 4 * sharp_lines > band.lines


cdef Filters fit_down(
    Pool* pool, const int32_t* data, size_t rows, size_t cols, FitEffort effort, bint small=False
) noexcept nogil:
    """Filters that predict each column from its own past. `data` is padded by a strip."""
    cdef Filters filters = no_filters(pool, cols)
    if effort.max_order == 0 or rows == 1 or pool.exhausted:
        return filters
    if fit_windows(pool, data, rows, cols, effort, small, False, &filters) and effort.max_order > 7:
        # Longer windows leak less into the depths, and longer filters follow steeper slopes.
        effort.max_order, effort.window = MAX_ORDER, max(effort.window, <size_t>1024)
        fit_windows(pool, data, rows, cols, effort, small, True, &filters)
    return filters
