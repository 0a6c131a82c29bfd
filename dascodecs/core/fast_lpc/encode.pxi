# Writing a matrix of int16: both stages' filters, then each block's low bits and prefix codes.
# Uses the tree's Encoder and put_plain from lpc/nodes.pxi.

cdef enum:
    LAST_STATE = 1 << 8  # where the encoder's states start, and the decoder's end
    HISTORY_WORDS = FAST_ORDER >> 1  # for each column


cdef struct BlockWriter:
    uint8_t* head
    uint8_t* symbols
    # Low bits that the matrix's words were cut from; then the variance that this adds to a residual.
    int dropped
    double rounding_noise
    double waste  # an estimate of the bits that the entropy leaf would save


cdef inline int shift_in(int head) noexcept nogil:
    return (head - 1) // PREFIX_CODES


cdef inline size_t low_bytes(int head, size_t rows) noexcept nogil:
    return (shift_in(head) * rows + 7) // 8


cdef inline size_t symbol_room(size_t rows) noexcept nogil:
    return (rows + 31) // 32 * 32


cdef inline double waste_in(const BlockWriter* b, uint32_t total, size_t rows) noexcept nogil:
    """No code is shorter than a bit; and where rounding is most of a residual, the bits that were
    dropped could have been predicted."""
    cdef double mean, share
    if not b.dropped:
        return rows - 1.5 * total if 0 < total < 2 * rows // 3 else 0
    mean = <double>total / rows
    share = min(b.rounding_noise / (0.39 * mean * mean + 0.01), 1.0)
    return rows * b.dropped * share * share * share


cdef inline void put_block(Writer* w, BlockWriter* b, uint16_t* line, size_t rows) noexcept nogil:
    cdef CodedBlock block
    cdef size_t word, row
    cdef uint64_t escapes
    kernels.fast.split_block(&block, line, rows, b.symbols, w.at)
    b.head[0] = block.head
    b.head += 1
    b.waste += waste_in(b, block.total, rows)
    if block.head:
        w.at += low_bytes(block.head, rows)
        for word in range(TALL // 64):
            escapes = block.escapes[word]
            while escapes:
                row = 64 * word + trailing_zeros(escapes)
                put_varint(w, (line[row] >> shift_in(block.head)) - b.symbols[row])
                escapes &= escapes - 1
                b.waste += 4
        b.symbols += symbol_room(rows)


cdef double noise_gain(const StripTaps* taps) noexcept nogil:
    """By what a strip's filters multiply the variance of white noise, on average."""
    cdef double total = 0, tap
    cdef size_t i, lane
    for i in range(taps.order):
        for lane in range(STRIP):
            tap = <int16_t>taps.pairs[i][lane]
            total += tap * tap
    return 1 + total / (STRIP << 2 * TAP_SHIFT)


cdef void put_blocks(
    Encoder* e, Matrix m, const StripTaps* across, const StripTaps* down, BlockWriter* b
) noexcept nogil:
    """The low bits and escapes. A tile's take less than WRITE_MARGIN."""
    cdef size_t strips = ceil_div(m.cols, STRIP), row, rows, col, strip, i
    cdef Tiles* t = <Tiles*>grab_zeroed(&e.pool, sizeof(Tiles))
    cdef uint32_t* history = <uint32_t*>grab_zeroed(&e.pool, 4 * HISTORY_WORDS * STRIP * strips)
    cdef double* noise = <double*>grab_zeroed(&e.pool, strips * sizeof(double))
    for strip in range(strips if b.dropped and noise else 0):
        noise[strip] = noise_gain(&across[strip]) * noise_gain(&down[strip]) / 12
    for row from 0 <= row < m.rows by TALL:
        rows = min(m.rows - row, <size_t>TALL)
        for strip in range(strips):
            if stopped(e):
                return
            col, b.rounding_noise = strip * STRIP, noise[strip]
            load_tile(t, m, row, rows, col, samples_at(t, col))
            kernels.fast.predict_across(&across[strip], samples_left_of(t, col), samples_at(t, col),
                                        t.across, rows, strip_width(m, col))
            kernels.fast.predict_down(&down[strip], history + col * HISTORY_WORDS, t.across,
                                      t.lines, rows)
            for i in range(strip_width(m, col)):
                prefetch_share(m, row, col + i)
                put_block(&e.w, b, t.lines + i * PITCH, rows)


cdef void put_codes(Encoder* e, Matrix m, BlockWriter b) noexcept nogil:
    """Last block first, so that the bytes come out in the order in which the states will ask for
    them. A symbol gives at most a byte, so the stream can replace the symbols that are done."""
    cdef uint16_t* states = <uint16_t*>grab(&e.pool, 2 * STATES)
    cdef uint8_t* end = b.symbols + SLACK
    cdef uint8_t* at = end
    cdef size_t band, rows, _
    if stopped(e):
        return
    kernels.word[1].fill(states, LAST_STATE, STATES)
    for band in range(ceil_div(m.rows, TALL), 0, -1):
        rows = min(m.rows - (band - 1) * TALL, <size_t>TALL)
        for _ in range(m.cols):
            b.head -= 1
            if b.head[0]:
                b.symbols -= symbol_room(rows)
                at = kernels.fast.push_block(b.head[0], b.symbols, rows, states, at)
    if has_room(e, (end - at) + 2 * STATES):
        put_varint(&e.w, end - at)
        put_bytes(&e.w, at, end - at)
        put_bytes(&e.w, states, 2 * STATES)


cdef double put_int16(Encoder* e, Matrix m, int dropped) noexcept nogil:
    """Returns about how many bits the entropy leaf would save."""
    cdef StageFilters across, down
    cdef Matrix heads = new_matrix(&e.pool, 1, ceil_div(m.rows, TALL), m.cols)
    cdef uint8_t* symbols = <uint8_t*>grab(&e.pool, symbol_room(m.rows) * m.cols)
    if new_stage(&e.pool, m.cols, &across) and new_stage(&e.pool, m.cols, &down):
        fit_stage_across(&e.pool, m, &across)
    if not stopped(e):
        fit_stage_down(&e.pool, m, across.taps, &down)
    if stopped(e):
        return 0
    put_stage(&e.w, &across)
    put_stage(&e.w, &down)
    cdef BlockWriter b = BlockWriter(heads.data, symbols, dropped, 0, 0)
    cdef uint8_t* size_at = e.w.at
    e.w.at += 4
    put_blocks(e, m, across.taps, down.taps, &b)
    cdef uint32_t size = e.w.at - size_at - 4
    memcpy(size_at, &size, 4)
    put_codes(e, m, b)
    put_child(e, put_plain, heads)
    return b.waste
