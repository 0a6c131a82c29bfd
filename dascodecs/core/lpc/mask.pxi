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


cdef Matrix mask_runs(Pool* pool, const uint8_t* masked, size_t period) noexcept nogil:
    """Rows of two lengths: words that are kept, and then words that are masked."""
    cdef size_t pairs = 1, i, run = 0
    for i in range(1, period):
        pairs += masked[i - 1] > masked[i]
    cdef Matrix runs = new_matrix(pool, 4, pairs, 2)
    cdef int32_t* lengths = <int32_t*>runs.data
    if lengths:
        memset(lengths, 0, 8 * pairs)
        for i in range(period):
            run += masked[i] != run & 1
            lengths[run] += 1
    return runs


cdef void put_mask_node(
    Encoder* e, Matrix m, const uint8_t* masked, size_t total, size_t period, bint close_up,
    NodeWriter writer
) noexcept nogil:
    cdef size_t count = count_of(m), size = m.size, i = 0, n, taken = 0, source
    cdef Matrix runs = mask_runs(&e.pool, masked, period)
    cdef Matrix values = new_matrix(&e.pool, size, total, 1)
    cdef Matrix rest = matrix_like(&e.pool, m, size)
    if stopped(e):
        return
    rest.kind = m.kind
    while i < count:
        n = 1
        while i + n < count and masked[i + n] == masked[i]:
            n += 1
        if masked[i]:
            memcpy(values.data + taken * size, m.data + i * size, n * size)
            taken += n
        else:
            memcpy(rest.data + (i - taken if close_up else i) * size, m.data + i * size, n * size)
        i += n
    if close_up:
        rest.rows = count // period if period < count else count - total
        rest.cols = (count - total) // rest.rows if period < count else 1
        if period != m.cols:
            rest.plane_rows, rest.time_last = 0, False
    else:
        # A hole takes the value above it, or else the nearest on its left or right.
        source = 0
        while masked[source]:
            source += 1
        for i in range(count):
            if masked[i]:
                n = i - m.cols if i >= m.cols + source else max(i, source + 1) - 1
                memcpy(rest.data + i * size, rest.data + n * size, size)
    put_byte(&e.w, NODE_MASK)
    put_varint(&e.w, period)
    put_varint(&e.w, runs.rows)
    put_varint(&e.w, max(rest.cols, <size_t>1) if close_up else 0)
    put_child(e, put_integers, runs)
    put_child(e, put_integers, values)
    put_child(e, writer, rest)


cdef void put_masked(
    Encoder* e, Matrix m, const uint8_t* masked, size_t total, NodeWriter writer
) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef size_t period = mask_period(m, masked)
    cdef bint whole_columns = period == m.cols and m.rows > 1 or total == count_of(m)
    cdef Trial trial
    put_mask_node(e, m, masked, total, period, whole_columns, writer)
    if not whole_columns and total > count_of(m) // 32:
        trial = begin_trial(e, start)
        put_mask_node(e, m, masked, total, period, True, writer)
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
        if (count - total) % cols or not get_new_child(d, &rest, m.size, (count - total) // cols, cols):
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
