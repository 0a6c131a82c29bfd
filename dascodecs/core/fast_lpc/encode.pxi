# Writing a matrix of int16: both stages' filters, then each block's low bits and prefix codes.
# Uses the tree's Encoder and put_plain from lpc/nodes.pxi.

cdef enum:
    LAST_STATE = 1 << 8  # where the encoder's states start, and the decoder's end
    IN_PIECES = 1 + PREFIX_CODES * (MAX_SHIFT + 1)  # in place of a head
    HISTORY_WORDS = FAST_ORDER >> 1  # for each column


cdef struct BlockWriter:
    uint8_t* head
    uint8_t* piece_head
    uint8_t* symbols
    int dropped  # low bits that were cut from the matrix's words
    double rounding_noise  # the variance that this adds to a residual
    double waste  # an estimate of the bits that the entropy leaf would save


cdef inline int shift_in(int head) noexcept nogil:
    return (head - 1) // PREFIX_CODES


cdef inline size_t low_bytes(int head, size_t rows) noexcept nogil:
    return (shift_in(head) * rows + 7) // 8


cdef inline size_t symbol_room(size_t rows) noexcept nogil:
    return (rows + 31) // 32 * 32


cdef inline double waste_in(const BlockWriter* b, uint32_t total, size_t rows) noexcept nogil:
    """Codes of whole bits suit quiet blocks badly: two lines follow their loss on Gaussian noise.
    And where rounding is most of a residual, the dropped bits could have been predicted."""
    cdef double mean, share
    if not b.dropped:
        if not 0 < total < 2 * rows:
            return 0
        return max(rows - 1.7 * total, 0.25 * rows - 0.125 * total)
    mean = <double>total / rows
    share = min(b.rounding_noise / (0.39 * mean * mean + 0.01), 1.0)
    return rows * b.dropped * share * share * share


cdef uint8_t put_block(
    Writer* w, BlockWriter* b, const uint16_t* codes, size_t rows, uint32_t total
) noexcept nogil:
    """Write the low bits and escapes, keep the symbols for later, and return the head."""
    cdef CodedBlock block
    cdef size_t word, row
    cdef uint64_t escapes
    b.waste += waste_in(b, total, rows)
    if total == 0:
        return 0
    kernels.fast.split_block(&block, codes, rows, total, b.symbols, w.at)
    w.at += low_bytes(block.head, rows)
    for word in range(TALL // 64):
        escapes = block.escapes[word]
        while escapes:
            row = 64 * word + trailing_zeros(escapes)
            put_varint(w, (codes[row] >> shift_in(block.head)) - b.symbols[row])
            escapes &= escapes - 1
            b.waste += 4
    b.symbols += symbol_room(rows)
    return block.head


cdef inline bint noise_changes(const uint32_t* totals, uint32_t total, size_t rows) noexcept nogil:
    """Whether heads of their own would save the pieces more than they cost in bits and time. A
    sample takes about the log2 of the mean code."""
    cdef float apart = 1, together = 1, mean = <float>(total + rows) * PIECE_ROWS / rows
    cdef size_t piece, rest = rows % PIECE_ROWS
    cdef float last = <float>(totals[rows // PIECE_ROWS] + rest) * PIECE_ROWS / rest if rest else 0
    for piece in range(rows // PIECE_ROWS):
        apart *= totals[piece] + PIECE_ROWS
        together *= mean
    if rest:  # a short piece counts for less
        apart *= mean + (last - mean) * rest / PIECE_ROWS
        together *= mean
    return together > 2 * apart


cdef inline void put_line(Writer* w, BlockWriter* b, uint16_t* line, size_t rows) noexcept nogil:
    cdef uint32_t totals[4]
    cdef uint8_t* head_at
    cdef size_t row
    kernels.fast.fold_line(line, rows, totals)
    cdef uint32_t total = totals[0] + totals[1] + totals[2] + totals[3]
    if noise_changes(totals, total, rows):
        b.head[0] = IN_PIECES
        for row from 0 <= row < rows by PIECE_ROWS:
            head_at = w.at
            w.at += 1
            head_at[0] = b.piece_head[0] = put_block(
                w, b, line + row, min(rows - row, <size_t>PIECE_ROWS), totals[row // PIECE_ROWS])
            b.piece_head += 1
    else:
        b.head[0] = put_block(w, b, line, rows, total)
    b.head += 1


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
                put_line(&e.w, b, t.lines + i * PITCH, rows)


cdef inline uint8_t* push_symbols(
    BlockWriter* b, int head, size_t rows, uint16_t* states, uint8_t* at
) noexcept nogil:
    if head == 0:
        return at
    b.symbols -= symbol_room(rows)
    return kernels.fast.push_block(head, b.symbols, rows, states, at)


cdef void put_codes(Encoder* e, Matrix m, BlockWriter b) noexcept nogil:
    """Last block first, so that the bytes come out in the order in which the states will ask for
    them. A symbol gives at most a byte, so the stream can replace the symbols that are done."""
    cdef uint16_t* states = <uint16_t*>grab(&e.pool, 2 * STATES)
    cdef uint8_t* end = b.symbols + SLACK
    cdef uint8_t* at = end
    cdef size_t band, rows, piece, row, _
    if stopped(e):
        return
    kernels.word[1].fill(states, LAST_STATE, STATES)
    for band in range(ceil_div(m.rows, TALL), 0, -1):
        rows = min(m.rows - (band - 1) * TALL, <size_t>TALL)
        for _ in range(m.cols):
            b.head -= 1
            if b.head[0] != IN_PIECES:
                at = push_symbols(&b, b.head[0], rows, states, at)
                continue
            for piece in range(ceil_div(rows, PIECE_ROWS), 0, -1):
                b.piece_head -= 1
                row = (piece - 1) * PIECE_ROWS
                at = push_symbols(&b, b.piece_head[0], min(rows - row, <size_t>PIECE_ROWS),
                                  states + row % STATES, at)
    if has_room(e, (end - at) + 2 * STATES):
        put_varint(&e.w, end - at)
        put_bytes(&e.w, at, end - at)
        put_bytes(&e.w, states, 2 * STATES)


cdef double put_int16(Encoder* e, Matrix m, int dropped) noexcept nogil:
    """Returns about how many bits the entropy leaf would save."""
    cdef StageFilters across, down
    cdef Matrix heads = new_matrix(&e.pool, 1, ceil_div(m.rows, TALL), m.cols)
    cdef uint8_t* piece_heads = <uint8_t*>grab(&e.pool, TALL // PIECE_ROWS * count_of(heads))
    cdef uint8_t* symbols = <uint8_t*>grab(&e.pool, symbol_room(m.rows) * m.cols)
    if new_stage(&e.pool, m.cols, &across) and new_stage(&e.pool, m.cols, &down):
        fit_stage_across(&e.pool, m, &across)
    if not stopped(e):
        fit_stage_down(&e.pool, m, across.taps, &down)
    if stopped(e):
        return 0
    put_stage(&e.w, &across)
    put_stage(&e.w, &down)
    cdef BlockWriter b = BlockWriter(heads.data, piece_heads, symbols, dropped, 0, 0)
    cdef uint8_t* size_at = e.w.at
    e.w.at += 4
    put_blocks(e, m, across.taps, down.taps, &b)
    cdef uint32_t size = e.w.at - size_at - 4
    memcpy(size_at, &size, 4)
    put_codes(e, m, b)
    put_child(e, put_plain, heads)
    return b.waste
