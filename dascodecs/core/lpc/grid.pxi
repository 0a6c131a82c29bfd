# True floats: a count on a grid, which is predicted, and the mantissa bits below it, which are not.
# With the knee above all values the grid is even, and the values themselves are predicted. With it
# below them the counts are the ordered bit patterns, which suits values that span many decades.

cdef enum:
    GRID_PLACES = 512


cdef inline int mantissa_bits(size_t size) noexcept nogil:
    return 10 if size == 2 else 23 if size == 4 else 52


cdef inline uint64_t magnitude_bits(int64_t word, size_t size) noexcept nogil:
    return <uint64_t>word << (65 - 8 * size) >> (65 - 8 * size)


cdef inline int exponent_of(int64_t word, size_t size) noexcept nogil:
    return magnitude_bits(word, size) >> mantissa_bits(size)


cdef inline Grid grid_with_knee(size_t size, int zeros, int knee, int top) noexcept nogil:
    """Keeps as many mantissa bits as leave room for the exponents up to `top` in 31 bits."""
    cdef int mantissa = mantissa_bits(size) - zeros
    return Grid(zeros, mantissa, min(mantissa, 31 - bit_length(top - knee + 1)), knee)


cdef double grid_cost(Grid grid, const uint8_t* squares, size_t size, size_t* flat) noexcept nogil:
    """Bits a sample, but for a constant, if the last of each four were predicted by the others.
    `flat` counts the squares where that leaves next to nothing."""
    cdef int32_t counts[4 * GRID_PLACES]
    cdef uint8_t tails[32 * GRID_PLACES + SLACK]
    cdef double bits = 2 * kernels_for(size).split_floats(&grid, squares, counts, tails,
                                                          4 * GRID_PLACES)
    cdef size_t i
    cdef double residual
    flat[0] = 0
    for i in range(0, 4 * GRID_PLACES, 4):
        residual = magnitude(<double>counts[i + 3] - counts[i + 2] - counts[i + 1] + counts[i])
        bits += rough_log2(1 + residual)
        flat[0] += residual < 4
    return bits / GRID_PLACES


cdef void put_grid_node(Encoder* e, Matrix m, Grid grid) noexcept nogil:
    cdef int mark = e.pool.count
    cdef Matrix counts = matrix_like(&e.pool, m, 4)
    cdef uint8_t* tails = <uint8_t*>grab(&e.pool, count_of(m) * m.size + SLACK)
    cdef size_t start, size = 0
    if stopped(e):
        return
    for start from 0 <= start < count_of(m) by RUN:
        size += kernels_for(m.size).split_floats(
            &grid, m.data + start * m.size, <int32_t*>counts.data + start, tails + size,
            min(count_of(m) - start, <size_t>RUN))
    put_byte(&e.w, NODE_GRID)
    put_byte(&e.w, grid.zeros)
    put_byte(&e.w, grid.kept)
    put_varint(&e.w, grid.knee)
    put_child(e, put_counts, counts)
    if has_room(e, size):
        put_bytes(&e.w, tails, size)
    release(&e.pool, mark)


cdef void put_grid(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef uint8_t squares[32 * GRID_PLACES]
    cdef int64_t block[BLOCK]
    cdef size_t count = count_of(m), size = m.size, i, n, at, corner, flat
    cdef size_t above = m.cols if 1 < m.cols < count // 2 else 1
    cdef uint64_t all_bits = kernels_for(size).differing_bits(m.data, 0, count)
    cdef int zeros = trailing_zeros(all_bits | <uint64_t>1 << mantissa_bits(size))
    cdef int top = exponent_of(all_bits, size), highest = 1, lowest = top, exponent, drop = 1
    if size == 8:  # the counts have no room to spare, so the bound must be tight
        top = 1
        for at from 0 <= at < count by BLOCK:
            n = load_block(m, at, block)
            for i in range(n):
                top = max(top, exponent_of(block[i], 8))
    for i in range(GRID_PLACES):
        at = sample_position(i, count - above - 1)
        for corner in range(4):
            memcpy(squares + (4 * i + corner) * size,
                   m.data + (at + corner % 2 + corner // 2 * above) * size, size)
        exponent = exponent_of(value_at(m, at), size)
        if exponent:
            highest, lowest = max(highest, exponent), min(lowest, exponent)
    top = max(top, highest)
    cdef Grid even = grid_with_knee(size, zeros, highest, top), bent = even, grid
    cdef double cost, least = grid_cost(even, squares, size, &flat)
    least -= 0 if e.settings.thorough else 0.25
    while highest - drop // 2 > lowest:
        grid = grid_with_knee(size, zeros, max(highest - drop, lowest, 1), top)
        cost = grid_cost(grid, squares, size, &n)
        if cost < least:
            bent, least = grid, cost
        elif cost > least + 0.5:
            break
        drop += 1 + drop // 2
    # The estimate knows nothing of long filters, which need an even grid.
    put_grid_node(e, m, even)
    cdef Trial trial
    if bent.knee != even.knee:
        trial = begin_trial(e, start)
        put_grid_node(e, m, bent)
        end_trial(e, trial)
    # Counts that cost few bits, all over or in places, mean that the tails are not noise.
    cdef double count_bits = 8.0 * (e.w.at - start) / count - (even.mantissa - even.kept)
    if even.kept < even.mantissa and (count_bits < 12 or flat > GRID_PLACES // 16):
        try_instead(e, start, put_exact, m)


cdef bint get_grid(Decoder* d, Matrix m) noexcept nogil:
    cdef uint8_t* spare = <uint8_t*>grab(&d.pool, 8 * RUN)
    cdef const uint8_t* tails
    cdef Matrix counts
    cdef Grid grid
    cdef size_t start, n
    grid.zeros = get_byte(d.r)
    grid.kept = get_byte(d.r)
    grid.knee = min(get_varint(d.r), <uint64_t>2048)
    grid.mantissa = mantissa_bits(m.size) - grid.zeros
    if not (spare and m.size > 1 and grid.kept <= min(grid.mantissa, 30)
            and 0 < grid.knee <= exponent_of(-1, m.size) and get_counts(d, m, &counts)):
        return False
    for start from 0 <= start < count_of(m) by RUN:
        n = min(count_of(m) - start, <size_t>RUN)
        tails = peek(d.r, n * m.size, spare)
        if take(d.r, kernels_for(m.size).join_floats(&grid, <int32_t*>counts.data + start, tails,
                                                     m.data + start * m.size, n)) == NULL:
            return False
    return True
