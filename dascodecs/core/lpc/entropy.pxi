# The LPCEntropy leaf: residuals in row order, coded by interleaved rANS given their noise level.

cdef enum:
    FIRST_STATE = 1 << 16
    BYTES_PER_RESIDUAL = 6  # at most


cdef void encode_blocks(
    Rans* rans, NoiseState* s, const int32_t* x, size_t rows, const uint8_t* steps
) noexcept nogil:
    """Last block first, as rANS must."""
    cdef size_t cols = s.noise.cols, tall = <size_t>1 << (s.mode & 7), top, block, col
    cdef int32_t* wide = s.steps
    while rows:
        if rows > tall:
            top = (rows - 1) // tall * tall
            block = top // tall + (s.mode & 7)
        else:
            block = bit_length(rows - 1)
            top = (<size_t>1 << block) // 2
        for col in range(cols):
            wide[col] = steps[block * cols + col]
        kernels.set_contexts(&s.contexts, s.steps)
        kernels.rans_encode(rans, &s.contexts, x + top * cols, (rows - top) * cols)
        rows = top


cdef void put_entropy(Encoder* e, Matrix m, const int32_t* x) noexcept nogil:
    cdef size_t count = count_of(m)
    cdef uint32_t* table = <uint32_t*>grab(&e.pool, (CONTEXTS + 1) * CODES * sizeof(uint32_t))
    # Most of these three is never touched.
    cdef uint8_t* steps = <uint8_t*>grab(&e.pool, count)
    cdef uint8_t* stream = <uint8_t*>grab(&e.pool, BYTES_PER_RESIDUAL * count + SLACK)
    cdef Matrix escapes = new_matrix(&e.pool, 4, count, 1)
    cdef NoiseState state
    cdef Rans rans
    if stopped(e):
        return
    cdef int mode = choose_noise_mode(&e.pool, m, x, e.settings.thorough,
                                      is_long_and_narrow(e, m), table)
    cdef int step = first_step(x, count, m.cols)
    if not start_noise(&e.pool, &state, m.cols, mode, step):
        return
    # Odd, so as not to fall in step with a period that is a power of two.
    cdef size_t every = 1 if e.settings.thorough else min(count // COUNTED, m.rows // 48) | 1
    survey_noise(&state, x, m.rows, every, table, steps)
    e.unsteady = surprise_share(table) > (0.001 if e.settings.thorough else 0.005)
    put_byte(&e.w, mode)
    put_byte(&e.w, step)
    put_tables(&e.w, table, table)

    cdef uint8_t* end = stream + BYTES_PER_RESIDUAL * count + SLACK
    kernels.word[2].fill(rans.states, FIRST_STATE, BATCH)
    rans.table, rans.at, rans.escapes = table, end, <int32_t*>escapes.data + count
    encode_blocks(&rans, &state, x, m.rows, steps)
    cdef size_t unused = rans.escapes - <int32_t*>escapes.data
    put_varint(&e.w, count - unused)
    put_child(e, put_plain, rows_of(escapes, unused, count - unused))
    if has_room(e, sizeof(rans.states) + (end - rans.at)):
        put_bytes(&e.w, rans.states, sizeof(rans.states))
        put_varint(&e.w, end - rans.at)
        put_bytes(&e.w, rans.at, end - rans.at)


cdef bint start_rans(Decoder* d, Rans* rans, size_t most_escapes) noexcept nogil:
    cdef uint32_t* table = <uint32_t*>grab(&d.pool, (CONTEXTS + 1) * SLOTS * sizeof(uint32_t))
    cdef Matrix escapes
    cdef size_t lane
    rans.tail = <uint8_t*>grab_zeroed(&d.pool, 2 * TAIL)
    if d.pool.exhausted or not get_tables(d.r, table):
        return False
    cdef size_t count = get_varint(d.r)
    if count > most_escapes or not get_new_child(d, &escapes, 4, count, 1):
        return False
    cdef const uint8_t* states = take(d.r, sizeof(rans.states))
    cdef size_t size = get_varint(d.r), copied = min(size, <size_t>TAIL)
    rans.at = <uint8_t*>take(d.r, size)
    if rans.at == NULL:
        return False
    memcpy(rans.states, states, sizeof(rans.states))
    memcpy(rans.tail + TAIL - copied, rans.at + size - copied, copied)
    if size > TAIL:
        rans.limit = rans.at + size - TAIL
    else:
        rans.at, rans.limit = rans.tail + TAIL - size, rans.tail + TAIL
    rans.table, rans.overrun, rans.escapes = table, False, <int32_t*>escapes.data
    rans.escapes_end = rans.escapes + count
    for lane in range(BATCH):
        if rans.states[lane] < FIRST_STATE:
            return False
    return True


cdef bint get_entropy(Decoder* d, Matrix m, Cascade* cascade) noexcept nogil:
    cdef size_t first, end, height, col
    cdef int32_t* band = <int32_t*>grab(
        &d.pool, (min(m.rows, <size_t>BAND) * m.cols + BATCH) * sizeof(int32_t))
    cdef int32_t* block
    cdef int mode = get_byte(d.r)
    cdef int step = get_byte(d.r)
    cdef NoiseState state
    cdef Rans rans
    if not (mode < 2 * NEIGHBOURS and 1 << (mode & 7) <= BAND and 4 <= step <= 148
            and prepare_pairs(&d.pool, cascade)
            and start_noise(&d.pool, &state, m.cols, mode, step)
            and start_rans(d, &rans, count_of(m))):
        return False
    for first from 0 <= first < m.rows by BAND:
        end = min(first + BAND, m.rows)
        while state.row < end:
            height, block = block_rows(mode, state.row, m.rows), band + (state.row - first) * m.cols
            kernels.set_contexts(&state.contexts, state.steps)
            kernels.rans_decode(&rans, &state.contexts, block, height * m.cols)
            learn_block(&state, block, height)
        if rans.overrun:
            return False
        for col from 0 <= col < m.cols by STRIP:
            if m.cols > 1024:  # the band has outgrown the cache
                prefetch_strip(band, m.cols, col, 4)
            if col % (2 * STRIP) == 0:
                filter_down(cascade, band + col, m.cols, first, col,
                            min(m.cols - col, <size_t>(2 * STRIP)), end - first, RESTORE)
            restore_strip(cascade, band + col, m.cols, first, col, end - first, m.data)
    return (not kernels.word[2].differing_bits(rans.states, FIRST_STATE, BATCH)
            and rans.at == rans.tail + TAIL and rans.escapes == rans.escapes_end)
