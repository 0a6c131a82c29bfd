# The predictor: across the columns of a matrix, then down them, a strip of a band at a time.
# Each stage vectorises over the other axis. Residuals are int32 and wrap, so nothing overflows.

cdef struct Sweep:
    # The first stage's way across one band.
    Ring ring
    const Filter* filter
    size_t filter_end


cdef struct Cascade:
    size_t cols
    size_t size  # of the matrix's words
    Filters across
    Filters down
    bint has_across
    # If not 0, the output is a series of `series` words: the columns, of `rows` each, end to end.
    size_t series
    size_t rows
    # Each stage's arithmetic: NARROW or 0.
    int across_mode
    int down_mode
    Sweep sweeps[2]  # for even and odd bands, so that two can advance together
    int32_t* tile  # a strip, transposed
    uint8_t* word_tile
    LaneTaps pairs  # if it has taps, `restore_pairs` takes the place of the tiles
    # The second stage: `most` rows of taps and history for each strip, of which it uses `depths`.
    int most
    uint8_t* depths
    uint32_t* taps
    uint32_t* history


cdef inline void prefetch_strip(
    const void* band, size_t cols, size_t col, size_t size
) noexcept nogil:
    """A strip touches too many rows for the hardware to follow. Load a share of the next band if
    that fits in the cache beside this one, and otherwise a strip further on in this one."""
    cdef size_t row
    if cols * size <= 2048:
        prefetch(<const uint8_t*>band + (cols + col) * BAND * size,
                 min(cols - col, <size_t>STRIP) * BAND * size)
    elif col * size % 64 == 0:
        for row in range(BAND):
            prefetch_line(<const uint8_t*>band + (row * cols + col) * size + 128)


cdef void filter_tile(Cascade* c, Sweep* s, size_t col, size_t width, size_t rows) noexcept nogil:
    cdef size_t line
    if col == 0:
        s.ring.line, s.filter, s.filter_end = 0, c.across.each, c.across.each.lines
    for line in range(width):
        if col + line == s.filter_end:
            s.filter += 1
            s.filter_end += s.filter.lines
        kernels.filter_line(
            c.tile + line * BAND, (rows + 31) // 32 * 32, &s.ring,
            <void*>s.filter.narrow_taps if c.across_mode else <void*>s.filter.taps,
            s.filter.order, RESTORE | c.across_mode)


cdef void filter_down(
    Cascade* c, int32_t* x, size_t stride, size_t row, size_t col, size_t width, size_t rows,
    int mode
) noexcept nogil:
    """The stage down, for a band's part of one or two strips."""
    cdef const uint8_t* depths = c.depths + col // STRIP
    cdef size_t at
    mode |= c.down_mode | (0 if row else FIRST_ROWS)
    if kernels.filter_two_strips != NULL and width > STRIP and depths[0] and depths[1]:
        kernels.filter_two_strips(x, stride, rows, c.history + col * c.most, c.taps + col * c.most,
                                  c.most, depths, mode)
        return
    for at from 0 <= at < width by STRIP:
        if depths[at // STRIP]:
            kernels.filter_strip(x + at, stride, rows, min(width - at, <size_t>STRIP),
                                 c.history + (col + at) * c.most, c.taps + (col + at) * c.most,
                                 depths[at // STRIP], mode)


cdef void restore_tile(
    Cascade* c, size_t row, size_t col, size_t rows, uint8_t* matrix
) noexcept nogil:
    """The stage across, from `c.tile` into the matrix."""
    cdef const WordKernels* k = kernels_for(c.size)
    cdef size_t width = min(c.cols - col, <size_t>STRIP)
    cdef size_t line, start
    if c.has_across:
        filter_tile(c, &c.sweeps[row // BAND % 2], col, width, rows)
    if c.series:
        for line in range(width):
            start = min((col + line) * c.rows + row, c.series)
            prefetch(matrix + (start + 2 * BAND) * c.size, BAND * c.size)
            k.from_int32(c.tile + line * BAND, matrix + start * c.size, min(rows, c.series - start))
        return
    prefetch_strip(matrix + row * c.cols * c.size, c.cols, col, c.size)
    if c.size != 4:
        k.from_int32(c.tile, c.word_tile, width * BAND)
    k.transpose(c.word_tile, BAND, matrix + (row * c.cols + col) * c.size, c.cols, width, rows)


cdef void restore_strip(
    Cascade* c, int32_t* strip, size_t stride, size_t row, size_t col, size_t rows, uint8_t* matrix
) noexcept nogil:
    """Turn what `filter_down` restored in one strip into the matrix's words. Strips go from left to
    right, and have room for a whole strip's width in their last row."""
    cdef size_t width = min(c.cols - col, <size_t>STRIP)
    if c.pairs.taps:
        prefetch_strip(matrix + row * c.cols * 2, c.cols, col, 2)
        kernels.restore_pairs(
            strip, stride, rows, width, Ring(c.sweeps.ring.lines, BAND, col // 2),
            c.pairs.taps + col * c.pairs.most, c.pairs.pair_depths + col // 2,
            <uint16_t*>matrix + row * c.cols + col, c.cols)
    elif c.has_across or c.series:
        kernels.word[2].transpose(strip, stride, c.tile, BAND, rows, width)
        restore_tile(c, row, col, rows, matrix)
    else:
        prefetch_strip(matrix + row * c.cols * c.size, c.cols, col, c.size)
        kernels_for(c.size).narrow_strip(strip, stride, matrix + (row * c.cols + col) * c.size,
                                         c.cols, rows, width)


cdef bint prepare_across(Pool* pool, Cascade* c, size_t size, size_t cols) noexcept nogil:
    cdef int i
    c.size, c.cols, c.has_across = size, cols, highest_order(c.across) > 0
    c.pairs.taps = NULL
    c.tile = <int32_t*>grab_zeroed(pool, 2 * STRIP * BAND * sizeof(int32_t))
    c.word_tile = <uint8_t*>(c.tile + (0 if size == 4 else STRIP * BAND))
    for i in range(2):
        c.sweeps[i].ring = Ring(<uint32_t*>grab_zeroed(pool, MAX_ORDER * BAND * 4), BAND, 0)
    return not pool.exhausted


cdef bint prepare_pairs(Pool* pool, Cascade* c) noexcept nogil:
    """Take the shortcut where there is one. Bands must then be restored one after another."""
    if (kernels.restore_pairs != NULL and c.size == 2 and c.across_mode and c.has_across
            and not c.series):
        c.pairs = spread_across(pool, c.across, c.cols, True)
    return not pool.exhausted


cdef bint prepare_down(Pool* pool, Cascade* c) noexcept nogil:
    """Spread the filters over the strips' lanes."""
    cdef size_t strips = ceil_div(c.cols, STRIP), col = 0, i, _
    cdef const Filter* f
    cdef uint32_t* lane
    cdef const uint32_t* taps
    cdef int k, depth
    c.most = max(highest_order(c.down), 3)
    c.depths = <uint8_t*>grab_zeroed(pool, strips)
    c.taps = <uint32_t*>grab_zeroed(pool, 2 * strips * STRIP * c.most * sizeof(uint32_t))
    if pool.exhausted:
        return False
    c.history = c.taps + strips * STRIP * c.most
    for i in range(c.down.count):
        f = &c.down.each[i]
        taps = <uint32_t*>f.narrow_taps if c.down_mode else <uint32_t*>f.taps
        depth = max((f.order - 1) | 1 if c.down_mode else f.order, 3) if f.order else 0
        for _ in range(f.lines):
            lane = c.taps + col // STRIP * STRIP * c.most + col % STRIP
            for k in range((f.order + 1) // 2 if c.down_mode else f.order):
                lane[k * STRIP] = taps[k]
            c.depths[col // STRIP] = max(<int>c.depths[col // STRIP], depth)
            col += 1
    return True


cdef bint get_predictor(
    Pool* pool, Reader* r, Cascade* c, size_t size, size_t rows, size_t cols
) noexcept nogil:
    cdef uint8_t modes = get_byte(r)
    c.across_mode, c.down_mode = NARROW * (modes & 1), NARROW * (modes >> 1)
    return (modes < 4 and get_filters(pool, r, cols, MAX_ORDER, &c.across)
            and get_filters(pool, r, cols, min(rows - 1, <size_t>MAX_ORDER), &c.down)
            and (not c.across_mode or narrow(c.across)) and (not c.down_mode or narrow(c.down))
            and prepare_across(pool, c, size, cols) and prepare_down(pool, c))
