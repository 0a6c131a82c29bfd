# Reading a matrix of int16. Uses the tree's Decoder from lpc/nodes.pxi.

cdef struct BlockReader:
    # The states follow both streams, so a kernel that reads past the end of one stays in the frame.
    Reader low_bits  # and the escapes
    const uint8_t* codes
    const uint8_t* codes_end
    const uint8_t* head
    uint16_t* states


cdef bint open_blocks(Decoder* d, Matrix m, BlockReader* b) noexcept nogil:
    cdef const uint8_t* field = take(d.r, 4)
    cdef size_t size = load_le(field, 4) if field else 0, i
    cdef const uint8_t* low_bits = take(d.r, size)
    cdef size_t codes_size = get_varint(d.r)
    cdef Matrix heads
    b.codes = take(d.r, codes_size)
    b.codes_end = take(d.r, 2 * STATES)
    b.states = <uint16_t*>grab(&d.pool, 2 * STATES)
    if d.r.failed or not get_new_child(d, &heads, 1, ceil_div(m.rows, TALL), m.cols):
        return False
    b.low_bits, b.head = Reader(low_bits, low_bits + size, False), heads.data
    memcpy(b.states, b.codes_end, 2 * STATES)
    for i in range(STATES):
        if b.states[i] < LAST_STATE:
            return False
    return True


cdef inline bint get_block(
    BlockReader* b, int head, uint16_t* states, uint16_t* line, size_t rows
) noexcept nogil:
    cdef CodedBlock block
    cdef size_t word, row
    cdef uint64_t escapes
    cdef uint16_t code
    block.head = head
    if head == 0:
        memset(line, 0, 2 * rows)
        return True
    cdef int shift = shift_in(block.head)
    cdef const uint8_t* low_bits = take(&b.low_bits, low_bytes(block.head, rows))
    if shift > MAX_SHIFT or low_bits == NULL:
        return False
    b.codes = kernels.fast.pull_block(&block, b.codes, low_bits, states, line, rows)
    for word in range(TALL // 64):
        escapes = block.escapes[word]
        while escapes:
            row = 64 * word + trailing_zeros(escapes)
            code = zigzag(<int16_t>line[row]) + (get_varint(&b.low_bits) << shift)
            line[row] = unzigzag(code)
            escapes &= escapes - 1
    return b.codes <= b.codes_end


cdef inline bint get_line(BlockReader* b, uint16_t* line, size_t rows) noexcept nogil:
    cdef int head = b.head[0]
    cdef size_t row
    b.head += 1
    if head != IN_PIECES:
        return get_block(b, head, b.states, line, rows)
    for row from 0 <= row < rows by PIECE_ROWS:
        if not get_block(b, get_byte(&b.low_bits), b.states + row % STATES, line + row,
                         min(rows - row, <size_t>PIECE_ROWS)):
            return False
    return True


cdef bint get_int16(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t strips = ceil_div(m.cols, STRIP), row, rows, col, strip, i
    cdef const StripTaps* across = get_stage(&d.pool, d.r, m.cols) if m.cols <= MAX_LINES else NULL
    cdef const StripTaps* down = get_stage(&d.pool, d.r, m.cols) if across else NULL
    cdef BlockReader b
    if down == NULL or not open_blocks(d, m, &b):
        return False
    cdef Tiles* t = <Tiles*>grab_zeroed(&d.pool, sizeof(Tiles))
    cdef uint32_t* history = <uint32_t*>grab_zeroed(&d.pool, 4 * HISTORY_WORDS * STRIP * strips)
    if d.pool.exhausted:
        return False
    for row from 0 <= row < m.rows by TALL:
        rows = min(m.rows - row, <size_t>TALL)
        for strip in range(strips):
            col = strip * STRIP
            for i in range(strip_width(m, col)):
                prefetch_share(m, row, col + i)
                if not get_line(&b, t.lines + i * PITCH, rows):
                    return False
            kernels.fast.restore_down(&down[strip], history + col * HISTORY_WORDS, t.lines,
                                      samples_at(t, col), rows)
            kernels.fast.restore_across(&across[strip], samples_left_of(t, col), samples_at(t, col),
                                        rows, strip_width(m, col))
            store_tile(t, m, row, rows, col)
    return (b.codes == b.codes_end and not (b.low_bits.failed or remaining(&b.low_bits))
            and not kernels.word[1].differing_bits(b.states, LAST_STATE, STATES))
