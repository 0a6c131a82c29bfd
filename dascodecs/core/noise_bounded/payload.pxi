# NoiseBounded's payload, and the choice between it and LPCEntropy's.

cdef enum:
    FEWEST_ROWS = 4 * HOP  # three segments
    MOST_ROWS = 1 << 24  # float32 can sum the powers of so many
    # Rounding buries what the longest filters across would find, so the counts get a quicker fit.
    COUNTS_ORDER = 15
    COUNTS_FITTED_ROWS = 384
    # Rounding must save this share of the bytes, in percent, or the chunk is stored exactly.
    LEAST_SAVING = 2
    # To encode every chunk both ways would take half as long again. So two blocks are encoded
    # both ways, and the whole chunk only if they leave doubt.
    FEWEST_PROBED = 1 << 16  # samples in the chunk
    PROBED_SHARE = 64  # a block is this part of the chunk, within the next two limits
    SMALLEST_PROBE = 6 << 10
    LARGEST_PROBE = 12 << 10
    TALL_PROBE_COLS = 12
    WIDE_PROBE_COLS = 48  # twice the reach of the filters across
    CLEAR_SAVING = 15  # percent
    # Above this many bits a sample, a table of values may win that no block could pay for.
    MOST_PROBED_BITS = 11


cdef Matrix time_first(Pool* pool, const Words* x) noexcept nogil:
    """The array's first axis down the columns; a copy if it is in Fortran order."""
    cdef Matrix m = Matrix(x.data, x.size, x.count, 1, x.kind, 0, False, False, 0)
    if x.axes > 1:
        m.rows = x.strides[1] if x.time_last else x.count // x.strides[0]
        m.cols = x.count // m.rows
    if x.time_last and x.axes > 1:
        m.data = <uint8_t*>grab(pool, x.count * x.size)
        if m.data:
            move_segments(x.data, m.data, x.count, m.rows, x.size, False)
    return m


cdef bint narrow_to_roundable(Pool* pool, Matrix* m) noexcept nogil:
    """Make int64 samples int32, if they fit. False for words that the kernels cannot round."""
    cdef size_t i
    if m.kind == FLOAT:
        return m.size >= 4
    if m.size < 8:
        return True
    cdef Matrix narrow = matrix_like(pool, m[0], 4)
    if m.kind == UNSIGNED or narrow.data == NULL:
        return False
    for i in range(count_of(narrow)):
        set_value(narrow, i, value_at(m[0], i))
        if value_at(narrow, i) != value_at(m[0], i):
            return False
    m[0] = narrow
    return True


cdef struct Probe:
    size_t row
    size_t col
    size_t rows
    size_t cols


cdef Probe probe_near(Matrix m, size_t row, size_t col, size_t most_cols) noexcept nogil:
    cdef size_t words = min(max(count_of(m) // PROBED_SHARE, <size_t>SMALLEST_PROBE),
                            <size_t>LARGEST_PROBE)
    cdef size_t cols = min(m.cols, most_cols), rows = min(m.rows, words // cols)
    return Probe(min(row - min(row, rows // 2), m.rows - rows),
                 min(col - min(col, cols // 2), m.cols - cols), rows, cols)


cdef size_t probe_bytes(Encoder* e, Matrix m, Probe probe, NodeWriter writer) noexcept nogil:
    cdef Writer outer = e.w
    cdef int mark = e.pool.count
    cdef Matrix block = new_matrix(&e.pool, m.size, probe.rows, probe.cols)
    cdef size_t line = probe.cols * m.size, room = probe.rows * line, i
    cdef uint8_t* buffer = <uint8_t*>grab(&e.pool, room + WRITE_MARGIN)
    if e.pool.exhausted:
        return 0
    for i in range(probe.rows):
        memcpy(block.data + i * line, rows_of(m, probe.row + i, 1).data + probe.col * m.size, line)
    block.kind, e.w = m.kind, Writer(buffer, buffer + room)
    put_child(e, writer, block)
    cdef size_t size = e.w.at - buffer
    e.w = outer
    release(&e.pool, mark)
    return size


cdef bint is_clearly_smaller(
    Encoder* e, Recording* r, size_t size, size_t count_bytes
) noexcept nogil:
    """Whether a payload of `size` bytes is far under LPCEntropy's, to judge by two blocks. A tall
    one lies where the step is finest, since a lattice there may well be coarser. A wide one shows
    channels that follow from others."""
    cdef Matrix m = r.samples
    cdef size_t finest = 0, rounded = 0, col, i, exact, lossy, exact_sum = 0, lossy_sum = 0
    cdef Probe probes[2]
    for col in range(m.cols):
        if r.channels[col].exact:
            continue
        if rounded == 0 or r.channels[col].step < r.channels[finest].step:
            finest = col
        rounded += 1
    if count_of(m) <= FEWEST_PROBED or 8 * size > MOST_PROBED_BITS * rounded * m.rows:
        return False
    probes[0] = probe_near(m, m.rows // 4, finest, TALL_PROBE_COLS)
    probes[1] = probe_near(m, 3 * m.rows // 4, (finest + m.cols // 2) % m.cols, WIDE_PROBE_COLS)
    e.settings.decimals = True
    e.settings.marks = True  # the entropy coder takes long to set up, and would shrink both alike
    for i in range(2 if m.cols > TALL_PROBE_COLS else 1):
        exact = probe_bytes(e, m, probes[i], put_numbers)
        lossy = probe_bytes(e, r.counts, probes[i], put_counts)
        if 100 * exact < (100 - LEAST_SAVING) * lossy:
            return False
        exact_sum, lossy_sum = exact_sum + exact, lossy_sum + lossy
    # Only the counts are known to shrink: the rest may be bytes that LPCEntropy does without.
    return 100.0 * exact_sum * count_bytes > (100.0 + CLEAR_SAVING) * lossy_sum * size


cdef enum Outcome:
    NOT_ROUNDED
    MAYBE_SMALLER
    SMALLER


cdef Outcome put_noise_bounded(Encoder* e, const Words* x, double snr) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef Matrix whole = time_first(&e.pool, x), samples = whole
    cdef Recording r
    if whole.data == NULL or whole.cols > MAX_LINES:
        return NOT_ROUNDED
    samples.rows = rows_before_padding(whole)
    if not (FEWEST_ROWS <= samples.rows <= MOST_ROWS and narrow_to_roundable(&e.pool, &samples)
            and open_recording(e, samples, &r) and round_recording(&e.pool, &r, snr)):
        return NOT_ROUNDED
    put_bytes(&e.w, &snr, 8)
    put_byte(&e.w, whole.data != x.data)
    cdef Settings lossless = e.settings
    e.settings.across.max_order, e.settings.across.rows = COUNTS_ORDER, COUNTS_FITTED_ROWS
    cdef size_t count_bytes = put_recording(e, &r, whole)
    e.settings = lossless
    if stopped(e):
        return NOT_ROUNDED
    return SMALLER if is_clearly_smaller(e, &r, e.w.at - start, count_bytes) else MAYBE_SMALLER


cdef Status encode_exactly(const Words* x, Writer* w) noexcept nogil:
    cdef int level = DEFAULT_LEVEL
    cdef Status status = encode_lpc_entropy(x, &level, w)
    return OK_EXACT if status == OK else status


cdef Status encode_noise_bounded(const Words* x, const int* options, Writer* w) noexcept nogil:
    """Options: the two halves of the snr as a double."""
    cdef Encoder e
    cdef double snr
    memcpy(&snr, options, 8)
    memset(&e, 0, sizeof(Encoder))
    e.w, e.settings = w[0], settings_for(DEFAULT_LEVEL)
    e.settings.gains = e.settings.echoes = True
    cdef uint64_t mode = set_float_mode(DEFAULT_FLOAT_MODE)
    cdef Outcome outcome = put_noise_bounded(&e, x, snr)
    set_float_mode(mode)
    release(&e.pool, 0)
    if e.pool.exhausted:
        return NO_MEMORY
    if outcome == NOT_ROUNDED:
        return encode_exactly(x, w)
    if outcome == SMALLER:
        w.at = e.w.at
        return OK

    cdef size_t room = w.limit - w.at
    cdef uint8_t* buffer = <uint8_t*>grab(&e.pool, room + WRITE_MARGIN)
    if buffer == NULL:
        return NO_MEMORY
    cdef Writer exact = Writer(buffer, buffer + room)
    cdef Status status = encode_exactly(x, &exact)
    if is_full(&exact) or 100 * (e.w.at - w.at) < (100 - LEAST_SAVING) * (exact.at - buffer):
        w.at = e.w.at
        status = NO_MEMORY if status == NO_MEMORY else OK
    else:
        put_bytes(w, buffer, exact.at - buffer)
    release(&e.pool, 0)
    return status


cdef Status decode_noise_bounded(Reader* r, const Words* x) noexcept nogil:
    take(r, 8)  # the snr is only a record
    cdef uint8_t transposed = get_byte(r)
    if transposed > 1:
        return BAD_PAYLOAD
    if not transposed:
        return decode_lpc(r, x, GAINS_NODES | STEPS_NODE)
    cdef Reader ahead = r[0]
    cdef size_t cols = get_varint(&ahead)
    cdef Words copy = x[0]
    copy.data = <uint8_t*>malloc(x.count * x.size + SLACK)
    if copy.data == NULL:
        return NO_MEMORY
    cdef Status status = decode_lpc(r, &copy, GAINS_NODES | STEPS_NODE)
    if status == OK:
        move_segments(x.data, copy.data, x.count, x.count // cols, x.size, True)
    free(copy.data)
    return status
