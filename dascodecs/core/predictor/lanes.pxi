# The filters across, spread over lanes as `filter_rows` and `restore_pairs` take them.
# Uses filters.pxi.

cdef struct LaneTaps:
    # `most` rows for each strip, of which it uses `depths`.
    uint32_t* taps
    uint8_t* depths
    uint8_t* pair_depths  # the same for each two columns
    size_t most


cdef int spread_filter(const Filter* f, size_t col, uint32_t* strip, bint narrow) noexcept nogil:
    """Put a column's taps in its lane, and return the depth that they need."""
    # Left of the first column lies the row above, where the decoder has zeros.
    cdef int order = min(<size_t>f.order, col), odd = col & 1, i
    cdef int16_t* pairs = <int16_t*>(strip + odd * (STRIP // 2) + col % STRIP // 2)
    if not narrow:
        for i in range(order):
            strip[i * STRIP + col % STRIP] = (<const uint32_t*>f.taps)[i]
        return order
    for i in range(1, order + 1):
        pairs[((i - odd + 1) >> 1) * 2 * STRIP + ((i - odd) & 1)] = f.narrow_taps[i - 1]
    return (order - odd + 1) // 2 + 1 if order else 0


cdef LaneTaps spread_across(Pool* pool, Filters filters, size_t cols, bint narrow) noexcept nogil:
    cdef size_t strips = ceil_div(cols, STRIP), most = highest_order(filters), col = 0, n, _
    cdef LaneTaps spread
    cdef int depth
    spread.most = most // 2 + 2 if narrow else most
    spread.depths = <uint8_t*>grab_zeroed(pool, strips)
    spread.pair_depths = <uint8_t*>grab_zeroed(pool, ceil_div(cols, 2))
    spread.taps = <uint32_t*>grab_zeroed(pool, strips * spread.most * STRIP * sizeof(uint32_t))
    for n in range(0 if pool.exhausted else filters.count):
        for _ in range(filters.each[n].lines):
            depth = spread_filter(&filters.each[n], col,
                                  spread.taps + col // STRIP * spread.most * STRIP, narrow)
            spread.depths[col // STRIP] = max(<int>spread.depths[col // STRIP], depth)
            spread.pair_depths[col // 2] = max(<int>spread.pair_depths[col // 2], depth)
            col += 1
    return spread
