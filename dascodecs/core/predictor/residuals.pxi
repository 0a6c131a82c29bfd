# The encoder's way through the predictor: fit each stage, and subtract what it predicts.
# Uses fit.pxi, lanes.pxi and cascade.pxi.

cdef enum:
    WORDS_AT_ONCE = 4096  # so that they stay in the cache


cdef bint subtract_across(
    Pool* pool, Filters filters, int mode, const uint8_t* data, size_t size, size_t rows,
    size_t cols, int32_t* out
) noexcept nogil:
    """Return whether all residuals fit in 16 bits. `out` is padded by a strip."""
    cdef size_t height = min(rows, max(WORDS_AT_ONCE // cols, <size_t>4) // 4 * 4), top, n
    cdef const WordKernels* words = kernels_for(size)
    cdef int mark = pool.count
    cdef LaneTaps spread = spread_across(pool, filters, cols, mode)
    cdef float* past = <float*>grab_zeroed(pool, (HALO + height * cols) * sizeof(float))
    cdef int32_t* samples = <int32_t*>grab_zeroed(pool, height * cols * sizeof(int32_t))
    cdef bint small = True
    cdef Rows block
    if pool.exhausted:
        return False
    past += HALO
    for top from 0 <= top < rows by height:
        block = Rows(past, samples, min(rows - top, height), cols)
        n = block.rows * cols
        if not mode or size == 1:
            words.to_int32(data, samples, n)
        if not mode:
            words.to_floats(data, past, n)
        elif size == 2:
            memcpy(past, data, 2 * n)
        else:
            kernels.word[1].from_int32(samples if size == 1 else <int32_t*>data, past, n)
        kernels.filter_rows(&block, spread.taps, spread.most, spread.depths, out, mode)
        small = small and kernels.fits_int16(out, n)
        data += n * size
        out += n
    release(pool, mark)
    return small


cdef int32_t* put_predictor(
    Pool* pool, Writer* w, const uint8_t* data, size_t size, size_t rows, size_t cols,
    FitEffort across, FitEffort down
) noexcept nogil:
    """Fit and write the filters; return the residuals with a batch of zeros after them, or NULL."""
    cdef int32_t* x = <int32_t*>grab(pool, (rows * cols + BATCH) * sizeof(int32_t))
    cdef size_t row, col, width, at
    cdef int mark = pool.count
    cdef bint small = size <= 2 or kernels.fits_int16(data, rows * cols)
    cdef Cascade c
    if not small:  # among so many bits, what a closer fit saves counts for less
        across.rows //= 2
    c.across = fit_across(pool, data, size, rows, cols, rows, across, small)
    if pool.exhausted:
        return NULL
    c.cols, c.across_mode = cols, 0
    if highest_order(c.across):
        c.across_mode = NARROW * (small and narrow(c.across))
        small = subtract_across(pool, c.across, c.across_mode, data, size, rows, cols, x)
    else:
        kernels_for(size).to_int32(data, x, rows * cols)
    memset(x + rows * cols, 0, BATCH * sizeof(int32_t))
    c.down = fit_down(pool, x, rows, cols, down, small)
    c.down_mode = NARROW * (small and narrow(c.down))
    if pool.exhausted or not prepare_down(pool, &c):
        return NULL
    for row from 0 <= row < rows by BAND:
        for col from 0 <= col < cols by 2 * STRIP:
            width = min(cols - col, <size_t>(2 * STRIP))
            for at from col <= at < col + width by STRIP:
                prefetch_strip(x + row * cols, cols, at, 4)
            filter_down(&c, x + row * cols + col, cols, row, col, width,
                        min(rows - row, <size_t>BAND), 0)
    put_byte(w, (c.across_mode != 0) | (c.down_mode != 0) << 1)
    put_filters(w, c.across)
    put_filters(w, c.down)
    release(pool, mark)
    return NULL if is_full(w) else x
