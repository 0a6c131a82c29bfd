# True floats of which a few in a hundred repeat their neighbour, but for rounding. No filter can
# gain from that, since it cannot know which. So the low bytes, which are noise to the filters
# anyway, leave them: as steps from the neighbour, with the small steps listed apart.
# Uses grid.pxi, mask.pxi, and put_difference from baseline.pxi.

cdef enum:
    ECHO_PLACES = 512


cdef inline uint64_t echo_reach(size_t low_size) noexcept nogil:
    """The largest step that rounding is taken to explain."""
    return <uint64_t>1 << (4 * low_size - 2)


cdef inline bint is_echo(Matrix m, size_t at, size_t lag) noexcept nogil:
    return distance(value_at(m, at), value_at(m, at - lag)) <= echo_reach(m.size // 2)


cdef bint has_echoes(Matrix m, size_t lag, size_t other_lag) noexcept nogil:
    """Only lone ones count: the filters do well on constant stretches and repeated channels."""
    cdef size_t margin = 2 * lag + other_lag, echoes = 0, smooth = 0, at, i
    if m.size < 4 or count_of(m) < margin + 8 * ECHO_PLACES:
        return False
    for i in range(ECHO_PLACES):
        at = margin + sample_position(i, count_of(m) - margin)
        if is_echo(m, at, lag):
            echoes += not (is_echo(m, at - lag, lag) or is_echo(m, at - other_lag, lag))
        else:
            smooth += distance(value_at(m, at), value_at(m, at - lag)) >> (4 * m.size + 2) == 0
        if i == ECHO_PLACES // 4 and echoes == 0:
            return False
    return 40 * echoes > ECHO_PLACES > 4 * smooth


cdef void put_low_steps(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    cdef size_t total = 0, i
    if stopped(e):
        return
    for i in range(count_of(m)):
        masked[i] = distance(value_at(m, i), 0) <= echo_reach(m.size)
        total += masked[i]
    put_mask_node(e, m, masked, total, mask_period(m, masked), True, put_unpredicted)


cdef void put_shape(Encoder* e, size_t rows, size_t cols) noexcept nogil:
    """The next node has its parent's words in this shape."""
    put_byte(&e.w, NODE_SEGMENTS)
    put_varint(&e.w, cols)
    put_varint(&e.w, rows)


cdef bint put_echoes(Encoder* e, Matrix m, size_t lag) noexcept nogil:
    """As one row, the floats are an offsets node: the sum of their low and high halves.
    Return whether the high half is so costly that the low one must have been noise."""
    cdef int mark = e.pool.count
    cdef size_t count = count_of(m), i
    cdef Matrix low = new_matrix(&e.pool, m.size // 2, count // lag, lag)
    cdef Matrix high = matrix_like(&e.pool, m, m.size)
    cdef uint64_t base = 0
    if stopped(e):
        return True
    high.kind = FLOAT
    for i in range(count):
        set_value(low, i, value_at(m, i))
        set_value(high, i, <uint64_t>value_at(m, i) - <uint64_t>value_at(low, i))
    e.depth += 4
    put_shape(e, 1, count)
    put_byte(&e.w, NODE_OFFSETS)
    put_byte(&e.w, NODE_AFFINE)
    put_byte(&e.w, low.size)
    put_varint(&e.w, 1)
    put_bytes(&e.w, &base, m.size)
    put_shape(e, low.rows, low.cols)
    put_difference(e, low, put_low_steps)
    cdef uint8_t* start = e.w.at
    if not stopped(e):
        put_shape(e, m.rows, m.cols)
        put_child(e, put_grid, high)
    e.depth -= 4
    release(&e.pool, mark)
    return not stopped(e) and 8 * <size_t>(e.w.at - start) > 6 * count


cdef void put_true_floats(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef size_t lag = 0
    if e.settings.echoes and has_echoes(m, 1, m.cols):
        lag = 1
    elif e.settings.echoes and m.cols > 1 and has_echoes(m, m.cols, 1):
        lag = m.cols
    if not lag:
        put_grid(e, m)
    elif not put_echoes(e, m, lag):
        try_instead(e, start, put_grid, m)
