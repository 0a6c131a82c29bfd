# The predictor: across the columns of an int32 matrix, then down them, in place and in bands.
# Each stage vectorises over the other axis. Residuals wrap, so no input can overflow.

cdef struct Cascade:
    size_t cols
    size_t row  # rows that have passed the second stage
    Filters across
    Filters down
    bint has_across
    int depth  # rows in each strip's taps and history
    uint8_t* orders  # of each strip
    float* taps
    float* history
    int32_t* tile  # a strip of a band, transposed
    float* ring


cdef void across_band(Cascade* c, int32_t* x, size_t rows, bint restore) noexcept nogil:
    cdef Ring ring = Ring(c.ring, BAND, MAX_ORDER - 1, 0)
    cdef const Filter* f = c.across.each
    cdef size_t col, width, line, end = f.lines
    for col from 0 <= col < c.cols by STRIP:
        width = min(c.cols - col, <size_t>STRIP)
        kernels.word[2].transpose(x + col, c.cols, c.tile, BAND, rows, width)
        for line in range(width):
            if col + line == end:
                f += 1
                end += f.lines
            kernels.filter_line(c.tile + line * BAND, (rows + 31) // 32 * 32, &ring, f.taps,
                                f.order, restore)
        kernels.word[2].transpose(c.tile, BAND, x + col, c.cols, width, rows)


cdef void down_band(Cascade* c, int32_t* x, size_t rows, bint restore) noexcept nogil:
    cdef size_t col, width, k, first = c.row == 0
    cdef float* history
    cdef int order
    for col from 0 <= col < c.cols by STRIP:
        width, order = min(c.cols - col, <size_t>STRIP), c.orders[col // STRIP]
        history = c.history + col * c.depth
        # The first row is not predicted, and stands in for the rows before it.
        for k in range(order if first else 0):
            kernels.word[2].to_floats(x + col, history + k * STRIP, width)
        if order:
            kernels.filter_strip(x + first * c.cols + col, c.cols, rows - first, width, history,
                                 c.taps + col * c.depth, order, restore)
    c.row += rows


cdef bint prepare_across(Pool* pool, Cascade* c, size_t cols) noexcept nogil:
    c.cols, c.row, c.has_across = cols, 0, highest_order(c.across) > 0
    c.tile = <int32_t*>grab_zeroed(pool, STRIP * BAND * sizeof(int32_t))
    c.ring = <float*>grab(pool, MAX_ORDER * BAND * sizeof(float))
    return not pool.exhausted


cdef bint prepare_down(Pool* pool, Cascade* c) noexcept nogil:
    """Spread the filters over the strips' lanes."""
    cdef size_t strips = ceil_div(c.cols, STRIP), col = 0, i, _
    cdef const Filter* f
    cdef float* taps
    cdef int k
    c.depth = max(highest_order(c.down), 3)
    c.orders = <uint8_t*>grab_zeroed(pool, strips)
    c.taps = <float*>grab_zeroed(pool, 2 * strips * STRIP * c.depth * sizeof(float))
    if pool.exhausted:
        return False
    c.history = c.taps + strips * STRIP * c.depth
    for i in range(c.down.count):
        f = &c.down.each[i]
        for _ in range(f.lines):
            taps = c.taps + col // STRIP * STRIP * c.depth + col % STRIP
            for k in range(f.order):
                taps[k * STRIP] = f.taps[k]
            if f.order:
                c.orders[col // STRIP] = max(<int>c.orders[col // STRIP], f.order, 3)
            col += 1
    return True


cdef int32_t* put_predictor(
    Pool* pool, Writer* w, const uint8_t* data, size_t size, size_t rows, size_t cols,
    FitEffort across, FitEffort down
) noexcept nogil:
    """Fit and write the filters; return the residuals with a batch of zeros after them, or NULL."""
    cdef int32_t* x = <int32_t*>grab(pool, (rows * cols + BATCH) * sizeof(int32_t))
    cdef size_t row, height
    cdef int mark = pool.count
    cdef Cascade c
    c.across = fit_across(pool, data, size, rows, cols, rows, across)
    if not prepare_across(pool, &c, cols):
        return NULL
    memset(x + rows * cols, 0, BATCH * sizeof(int32_t))
    for row from 0 <= row < rows by BAND:
        height = min(rows - row, <size_t>BAND)
        kernels_for(size).to_int32(data + row * cols * size, x + row * cols, height * cols)
        if c.has_across:
            across_band(&c, x + row * cols, height, False)
    c.down = fit_down(pool, x, rows, cols, down)
    if pool.exhausted or not prepare_down(pool, &c):
        return NULL
    for row from 0 <= row < rows by BAND:
        down_band(&c, x + row * cols, min(rows - row, <size_t>BAND), False)
    put_filters(w, c.across)
    put_filters(w, c.down)
    release(pool, mark)
    return NULL if is_full(w) else x


cdef bint get_predictor(Pool* pool, Reader* r, Cascade* c, size_t rows, size_t cols) noexcept nogil:
    return (get_filters(pool, r, cols, MAX_ORDER, &c.across)
            and get_filters(pool, r, cols, min(rows - 1, <size_t>MAX_ORDER), &c.down)
            and prepare_across(pool, c, cols) and prepare_down(pool, c))


cdef void restore_rows(
    Cascade* c, int32_t* x, size_t rows, uint8_t* out, size_t size
) noexcept nogil:
    """Turn the next rows of residuals, which have a strip of room after them, into words."""
    cdef size_t row, height
    for row from 0 <= row < rows by BAND:
        height = min(rows - row, <size_t>BAND)
        down_band(c, x + row * c.cols, height, True)
        if c.has_across:
            across_band(c, x + row * c.cols, height, True)
    kernels_for(size).from_int32(x, out, rows * c.cols)
