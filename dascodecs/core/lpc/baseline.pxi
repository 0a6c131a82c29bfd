# Removing what a float32 predictor handles badly: each column's offset, or its slow drift.

cdef enum:
    BASELINE_ROWS = 32
    BASELINE_COLS = 96
    CLEAR_DRIFT = -5  # a smoothness


cdef struct Baseline:
    double smoothness  # mean log2 of the step between rows over the deviation; 0.5 for white noise
    double offset_bits  # what the columns' offsets cost a sample, if nothing predicted them
    double drifting  # the share of columns that are very smooth


cdef Baseline survey_baseline(Matrix m) noexcept nogil:
    cdef size_t cols = min(m.cols, <size_t>BASELINE_COLS), c, r, at
    cdef double values[BASELINE_ROWS]
    cdef double mean, steps, deviation
    cdef Baseline found = Baseline(0, 0, 0)
    cdef int unused = 64 - 8 * m.size
    for c in range(cols):
        mean = steps = deviation = 0
        for r in range(BASELINE_ROWS):
            at = sample_position(r, m.rows - 1) * m.cols + (2 * c + 1) * m.cols // (2 * cols)
            values[r] = value_at(m, at)
            mean += values[r] / BASELINE_ROWS
            # The step wraps as the words do, so a phase that wraps still looks smooth.
            steps += magnitude(<int64_t>(<uint64_t>(value_at(m, at + m.cols) - value_at(m, at))
                                         << unused) >> unused)
        for r in range(BASELINE_ROWS):
            deviation += magnitude(values[r] - mean)
        found.drifting += <double>(8 * (steps + 4) < deviation + 4) / cols
        found.smoothness += rough_log2((steps + 4) / (deviation + 4)) / cols
        deviation = deviation / BASELINE_ROWS + 0.3
        # Chance alone gives the mean's square a twentieth of the deviation's.
        found.offset_bits += 0.5 * rough_log2(0.94 + mean * mean / (deviation * deviation)) / cols
    return found


cdef void put_offsets(Encoder* e, Matrix m) noexcept nogil:
    cdef Matrix offsets = new_matrix(&e.pool, m.size, 1, m.cols)
    cdef Matrix rest = matrix_like(&e.pool, m, m.size)
    cdef int64_t sums[BLOCK]
    cdef int64_t block[BLOCK]
    cdef size_t rows = min(ceil_div(m.rows, 4), <size_t>256)
    cdef size_t col, row, i, n = 0, line = m.cols * m.size
    if stopped(e):
        return
    for col from 0 <= col < m.cols by BLOCK:
        memset(sums, 0, sizeof(sums))
        for row in range(rows):
            n = load_block(rows_of(m, row * m.rows // rows, 1), col, block)
            for i in range(n):
                sums[i] += block[i]
        for i in range(n):
            sums[i] = <int64_t>nearest(<double>sums[i] / rows)
        store_block(offsets, col, sums, n)
    for row in range(m.rows):
        kernels_for(m.size).subtract(m.data + row * line, offsets.data, rest.data + row * line,
                                     m.cols)
    put_byte(&e.w, NODE_OFFSETS)
    put_child(e, put_counts, offsets)
    put_child(e, put_leaf, rest)


cdef bint get_offsets(Decoder* d, Matrix m) noexcept nogil:
    cdef Matrix offsets
    cdef size_t row
    if not (get_new_child(d, &offsets, m.size, 1, m.cols) and get_child(d, m)):
        return False
    for row in range(m.rows):
        kernels_for(m.size).add(m.data + row * m.cols * m.size, offsets.data, m.cols)
    return True


cdef void put_difference(Encoder* e, Matrix m, NodeWriter writer) noexcept nogil:
    cdef Matrix first = rows_of(m, 0, 1), rest = rows_of(m, 1, m.rows - 1)
    cdef Matrix steps = matrix_like(&e.pool, rest, m.size)
    if stopped(e):
        return
    kernels_for(m.size).subtract(rest.data, m.data, steps.data, count_of(steps))
    steps.differences += 1
    first.plane_rows, first.differences, first.time_last = 0, 0, False
    steps.plane_rows = 0
    put_byte(&e.w, NODE_DIFFERENCE)
    put_child(e, put_counts if m.size <= 4 else put_plain, first)
    put_child(e, writer, steps)


cdef bint get_difference(Decoder* d, Matrix m) noexcept nogil:
    cdef Matrix rest = rows_of(m, 1, m.rows - 1)
    if not (get_child(d, rows_of(m, 0, 1)) and get_child(d, rest)):
        return False
    kernels_for(m.size).accumulate(rest.data, m.cols, count_of(rest))
    return True


cdef void put_undifferenced(Encoder* e, Matrix m, Baseline found) noexcept nogil:
    # A filter in time absorbs a modest offset, but one across columns is misled by it.
    if found.offset_bits > (1 if m.unrelated_columns else 0.06) + 48.0 / m.rows:
        put_offsets(e, m)
    else:
        put_leaf(e, m)


cdef void put_baseline(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef Trial trial
    if m.rows < 8 or e.settings.plain:
        put_leaf(e, m)
        return
    cdef Baseline found = survey_baseline(m)
    cdef bint drifts = found.smoothness < (-3 if m.differences else -1.5)
    # Few columns give the survey little to go by, and slow drifts mislead their filters across.
    cdef bint doubtful = (is_long_and_narrow(e, m) and not m.differences
                          and found.smoothness > CLEAR_DRIFT)
    if m.differences < 2 and drifts != (e.settings.flip_difference and not m.differences):
        put_difference(e, m, put_baseline)
        if doubtful:
            trial = begin_trial(e, start)
            if not stopped(e):
                put_undifferenced(e, m, found)
            end_trial(e, trial)
        return
    put_undifferenced(e, m, found)
    # Counters among noisy columns, as in packets: no average over the columns can tell.
    if doubtful or (
            e.settings.second_fit and not (drifts or m.differences) and found.drifting >= 0.125):
        trial = begin_trial(e, start)
        put_difference(e, m, put_baseline)
        end_trial(e, trial)
