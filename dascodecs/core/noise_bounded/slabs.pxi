# Writing a rounded recording as LPC nodes. From the outside in: a mask for the padding, a mask for
# the float channels that are exact, a mask for the fills, and the steps or gains node.

cdef enum:
    STEP_NODES = 5  # the most that lie above the counts


cdef struct Slab:
    Matrix samples
    Matrix counts
    Matrix fills
    size_t* columns  # of the recording, for each of its own


cdef size_t list_columns(Recording* r, bint exact, size_t* columns) noexcept nogil:
    cdef size_t n = 0, col
    for col in range(r.samples.cols):
        if r.channels[col].exact == exact:
            columns[n] = col
            n += 1
    return n


cdef Matrix taken_columns(Pool* pool, Matrix m, const size_t* columns, size_t n) noexcept nogil:
    cdef Matrix taken = new_matrix(pool, m.size, m.rows, n)
    taken.kind = m.kind
    if taken.data:
        copy_columns(m, columns, taken)
    return taken


cdef void begin_whole_mask(Encoder* e, size_t period, Matrix runs, size_t cols) noexcept nogil:
    """A mask node up to its values. The kept words close up, in rows of `cols`."""
    put_byte(&e.w, NODE_MASK)
    put_varint(&e.w, period)
    put_varint(&e.w, runs.rows)
    put_varint(&e.w, cols)
    put_child(e, put_integers, runs)


cdef void mask_padding(Encoder* e, Matrix m, size_t rows) noexcept nogil:
    cdef int32_t[2] lengths = [rows * m.cols, (m.rows - rows) * m.cols]
    begin_whole_mask(e, count_of(m), Matrix(<uint8_t*>lengths, 4, 1, 2, SIGNED, 0, False, False, 0),
                     m.cols)
    put_child(e, put_plain, rows_of(m, rows, m.rows - rows))  # a constant, of any shape


cdef void mask_exact_channels(Encoder* e, Recording* r, Slab* slab) noexcept nogil:
    """Floats have no step that is exact, so those channels are taken out of the slab."""
    cdef size_t cols = r.samples.cols, col
    cdef size_t exact = list_columns(r, True, slab.columns), kept = cols - exact
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, cols)
    cdef Matrix values = taken_columns(&e.pool, slab.samples, slab.columns, exact)
    list_columns(r, False, slab.columns)
    if exact == 0 or stopped(e):
        return
    for col in range(cols):
        masked[col] = r.channels[col].exact
    cdef Matrix runs = mask_runs(&e.pool, masked, cols)
    slab.samples = taken_columns(&e.pool, slab.samples, slab.columns, kept)
    slab.counts = taken_columns(&e.pool, slab.counts, slab.columns, kept)
    slab.fills = taken_columns(&e.pool, slab.fills, slab.columns, kept)
    if stopped(e):
        return
    begin_whole_mask(e, cols, runs, kept)
    # One segment gives the masked words their rows back.
    put_byte(&e.w, NODE_SEGMENTS)
    put_varint(&e.w, exact)
    put_varint(&e.w, values.rows)
    put_child(e, put_floats, values)


cdef void begin_gains(Encoder* e, Recording* r, Slab slab) noexcept nogil:
    cdef size_t cols = slab.samples.cols, i
    cdef double* scales = <double*>grab(&e.pool, 2 * cols * sizeof(double))
    if stopped(e):
        return
    for i in range(cols):
        scales[i] = r.channels[slab.columns[i]].step
        scales[cols + i] = r.channels[slab.columns[i]].offset
    put_byte(&e.w, NODE_GAINS)
    put_byte(&e.w, 0)
    put_child(e, put_integers, row_of_doubles(scales, cols))
    put_child(e, put_integers, row_of_doubles(scales + cols, cols))


cdef void begin_steps(Encoder* e, Recording* r) noexcept nogil:
    cdef Matrix steps = new_matrix(&e.pool, 4, 1, r.samples.cols)
    cdef uint64_t base = <uint64_t>middle_integer(r.samples)
    cdef size_t col
    if stopped(e):
        return
    for col in range(steps.cols):
        set_value(steps, col, <uint64_t>(r.channels[col].step * STEP_FRACTION))
    put_byte(&e.w, NODE_STEPS)
    put_bytes(&e.w, &base, r.samples.size)
    put_child(e, put_integers, steps)


cdef bint get_steps(Decoder* d, Matrix m) noexcept nogil:
    cdef const uint8_t* base = take(d.r, m.size)
    cdef Matrix steps
    if not (base and m.size <= 4 and get_new_child(d, &steps, 4, 1, m.cols) and get_child(d, m)):
        return False
    kernels.shaping.apply_steps(m.data, m.size, m.rows, m.cols, <int32_t*>steps.data,
                                load_le(base, m.size))
    return True


cdef size_t fills_to_list(Recording* r, Slab slab) noexcept nogil:
    """Unmark those of exact channels, which their counts hold, and return how many are left."""
    cdef uint8_t* fills = slab.fills.data
    cdef size_t count = count_of(slab.fills), total = 0
    cdef size_t at = run_end(fills, 0, count, False)
    while at < count:
        if r.samples.kind != FLOAT and r.channels[at % slab.fills.cols].exact:
            fills[at] = 0
        total += fills[at]
        at = run_end(fills, at + 1, count, False)
    return total


cdef size_t put_rounded(Encoder* e, Recording* r, Matrix m, size_t first) noexcept nogil:
    """Write `m`, which begins at the recording's row `first` and may end in padding. Return the
    bytes that its counts take."""
    cdef size_t rows = min(m.rows, r.samples.rows - first), total
    cdef Slab slab
    slab.samples, slab.counts = rows_of(r.samples, first, rows), rows_of(r.counts, first, rows)
    slab.fills = Matrix(r.fills + first * m.cols, 1, rows, m.cols, UNSIGNED, 0, False, False, 0)
    slab.columns = <size_t*>grab(&e.pool, m.cols * sizeof(size_t))
    if rows < m.rows and not stopped(e):
        mask_padding(e, m, rows)
    if m.kind == FLOAT and not stopped(e):
        mask_exact_channels(e, r, &slab)
    if stopped(e):
        return 0
    if m.size > r.samples.size:  # int64, which was narrowed
        put_byte(&e.w, NODE_AFFINE)
        put_byte(&e.w, r.samples.size)
        put_varint(&e.w, 1)
        put_bytes(&e.w, b"\0\0\0\0\0\0\0\0", 8)
    total = fills_to_list(r, slab)
    if total:
        begin_filled_mask(e, slab.samples, slab.fills.data, total)
    if m.kind == FLOAT:
        begin_gains(e, r, slab)
    else:
        begin_steps(e, r)
    cdef uint8_t* start = e.w.at
    put_child(e, put_counts, slab.counts)
    if total:
        end_filled_mask(e)
    return e.w.at - start


cdef size_t put_recording(Encoder* e, Recording* r, Matrix m) noexcept nogil:
    """The LPC payload of `m`, with its padding. Return the bytes that the counts take."""
    cdef size_t height = slab_rows(m), count_bytes = 0, row
    cdef int mark = e.pool.count
    cdef Matrix slab
    put_varint(&e.w, m.cols)
    put_varint(&e.w, height)
    e.depth += STEP_NODES
    for row from 0 <= row < m.rows by height:
        slab = rows_of(m, row, min(height, m.rows - row))
        if row < r.samples.rows:
            count_bytes += put_rounded(e, r, slab, row)
        else:
            put_child(e, put_plain, slab)
        release(&e.pool, mark)
    e.depth -= STEP_NODES
    return count_bytes
