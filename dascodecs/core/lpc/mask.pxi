# Taking out values that would spoil the model: NaN, fill values, samples off a lattice.
# The rest either keep their places, with the holes filled, or close up.

cdef size_t mask_period(Matrix m, const uint8_t* masked) noexcept nogil:
    """Dead channels repeat in every row, and land in every plane."""
    cdef size_t count = count_of(m), area = m.plane_rows * m.cols
    if memcmp(masked, masked + m.cols, count - m.cols) == 0:
        return m.cols
    if 0 < area < count and memcmp(masked, masked + area, count - area) == 0:
        return area
    return count


cdef inline size_t run_end(
    const uint8_t* masked, size_t start, size_t end, bint value
) noexcept nogil:
    cdef const uint8_t* other = <const uint8_t*>memchr(masked + start, not value, end - start)
    return other - masked if other else end


cdef Matrix mask_runs(Pool* pool, const uint8_t* masked, size_t period) noexcept nogil:
    """Rows of two lengths: words that are kept, and then words that are masked."""
    cdef Matrix runs = new_matrix(pool, 4, period // 2 + 1, 2)
    cdef size_t start = 0, end, run = 0
    while runs.data and (start < period or run & 1):
        end = run_end(masked, start, period, run & 1)
        (<int32_t*>runs.data)[run] = end - start
        start, run = end, run + 1
    runs.rows = run // 2
    return runs


cdef bint masks_whole_rows(Matrix m, const uint8_t* masked) noexcept nogil:
    cdef size_t at = 0
    while at < count_of(m) and at % m.cols == 0:
        at = run_end(masked, at, count_of(m), masked[at])
    return at == count_of(m) and m.cols > 1


cdef bint masks_whole_lines(Matrix m, const uint8_t* masked, size_t total) noexcept nogil:
    return (mask_period(m, masked) == m.cols and m.rows > 1 or total == count_of(m)
            or masks_whole_rows(m, masked))


cdef void begin_mask(
    Encoder* e, Matrix m, const uint8_t* masked, size_t total, size_t period, size_t kept_cols
) noexcept nogil:
    """All of a mask node but its last child, which the caller writes before `e.masks -= 1`."""
    cdef int mark = e.pool.count
    cdef Matrix runs = mask_runs(&e.pool, masked, period)
    cdef Matrix values = new_matrix(&e.pool, m.size, total, 1)
    cdef size_t at = 0, end, taken = 0
    e.masks += 1
    while taken < total and not stopped(e):
        at = run_end(masked, at, count_of(m), False)
        end = run_end(masked, at, count_of(m), True)
        memcpy(values.data + taken * m.size, m.data + at * m.size, (end - at) * m.size)
        at, taken = end, taken + end - at
    if not stopped(e):
        put_byte(&e.w, NODE_MASK)
        put_varint(&e.w, period)
        put_varint(&e.w, runs.rows)
        put_varint(&e.w, kept_cols)
        put_child(e, put_integers, runs)
        put_child(e, put_integers, values)
    release(&e.pool, mark)


cdef void begin_filled_mask(
    Encoder* e, Matrix m, const uint8_t* masked, size_t total
) noexcept nogil:
    """For a caller that fills the holes itself, and then writes one node of m's shape."""
    begin_mask(e, m, masked, total, mask_period(m, masked), 0)
    e.depth += 1


cdef void end_filled_mask(Encoder* e) noexcept nogil:
    e.depth -= 1
    e.masks -= 1


cdef void put_mask_node(
    Encoder* e, Matrix m, const uint8_t* masked, size_t total, size_t period, bint close_up,
    NodeWriter writer
) noexcept nogil:
    cdef size_t count = count_of(m), size = m.size, i = 0, n, taken = 0, source
    cdef Matrix rest = matrix_like(&e.pool, m, size)
    if stopped(e):
        return
    rest.kind = m.kind
    while i < count:
        n = run_end(masked, i, count, masked[i]) - i
        if masked[i]:
            taken += n
        else:
            memcpy(rest.data + (i - taken if close_up else i) * size, m.data + i * size, n * size)
        i += n
    if close_up:
        if masks_whole_rows(m, masked):
            rest.rows, rest.plane_rows = (count - total) // m.cols, 0
        elif period < count:
            rest.rows, rest.cols = count // period, (count - total) // (count // period)
            if period != m.cols:
                rest.plane_rows, rest.time_last = 0, False
        else:
            rest.rows, rest.cols, rest.plane_rows, rest.time_last = count - total, 1, 0, False
    else:
        # A hole takes the value above it, or else the nearest on its left or right.
        source, i = run_end(masked, 0, count, True), run_end(masked, 0, count, False)
        while i < count:
            n = i - m.cols if i >= m.cols + source else max(i, source + 1) - 1
            memcpy(rest.data + i * size, rest.data + n * size, size)
            i = i + 1 if i + 1 < count and masked[i + 1] else run_end(masked, i + 1, count, False)
    begin_mask(e, m, masked, total, period, max(rest.cols, <size_t>1) if close_up else 0)
    put_child(e, writer, rest)
    e.masks -= 1


cdef void put_masked(
    Encoder* e, Matrix m, const uint8_t* masked, size_t total, NodeWriter writer
) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef size_t period = mask_period(m, masked)
    cdef bint whole_lines = masks_whole_lines(m, masked, total)
    cdef Trial trial
    put_mask_node(e, m, masked, total, period, whole_lines, writer)
    if not whole_lines and total > count_of(m) // 32:
        trial = begin_trial(e, start)
        put_mask_node(e, m, masked, total, period, True, writer)
        end_trial(e, trial)


cdef void try_without(Encoder* e, uint8_t* start, Matrix m, int64_t value) noexcept nogil:
    """For integers that are mostly one value: sparse ones, and the padding of an edge chunk."""
    cdef Trial trial = begin_trial(e, start)
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    cdef int64_t block[BLOCK]
    cdef size_t at, n, i, total = 0
    if not stopped(e):
        for at from 0 <= at < count_of(m) by BLOCK:
            n = load_block(m, at, block)
            for i in range(n):
                masked[at + i] = block[i] == value
                total += block[i] == value
        put_mask_node(e, m, masked, total, mask_period(m, masked), True, put_integers)
    end_trial(e, trial)


cdef bint get_mask(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t period = get_varint(d.r)
    cdef size_t pairs = get_varint(d.r)
    cdef size_t cols = get_varint(d.r)
    cdef size_t count = count_of(m), covered = 0, total = 0, i, n, _
    cdef Matrix runs, values, rest = m
    if not (period and count % period == 0 and 0 < pairs <= period and cols <= count
            and get_new_child(d, &runs, 4, pairs, 2)):
        return False
    cdef const uint32_t* lengths = <uint32_t*>runs.data
    for i in range(pairs):
        covered += <size_t>lengths[2 * i] + lengths[2 * i + 1]
        total += lengths[2 * i + 1]
    total *= count // period
    if covered != period or not get_new_child(d, &values, m.size, total, 1):
        return False
    if cols:
        n = (count - total) // cols
        if n * cols != count - total or not get_new_child(d, &rest, m.size, n, cols):
            return False
    elif not get_child(d, m):
        return False
    for _ in range(count // period):
        for i in range(2 * pairs):
            n = lengths[i] * m.size
            if i & 1:
                memcpy(m.data, values.data, n)
                values.data += n
            elif cols:
                memcpy(m.data, rest.data, n)
                rest.data += n
            m.data += n
    return True
