# The LPCEntropy leaf: residuals in row order, coded by interleaved rANS given their noise level.

cdef enum:
    FIRST_STATE = 1 << 16
    BYTES_PER_RESIDUAL = 6  # at most


cdef void put_entropy(Encoder* e, Matrix m, const int32_t* x) noexcept nogil:
    cdef size_t count = ceil_div(count_of(m), BATCH) * BATCH
    cdef uint16_t* codes = <uint16_t*>grab(&e.pool, count * sizeof(uint16_t))
    cdef uint8_t* shifts = <uint8_t*>grab(&e.pool, count)
    cdef uint32_t* table = <uint32_t*>grab(&e.pool, CONTEXTS * CODES * sizeof(uint32_t))
    # Both are filled from the end, and most of their pages are never touched.
    cdef uint8_t* stream = <uint8_t*>grab(&e.pool, BYTES_PER_RESIDUAL * count + SLACK)
    cdef Matrix escapes = new_matrix(&e.pool, 4, count, 1)
    cdef Rans rans
    if stopped(e):
        return
    cdef int mode = choose_noise_mode(&e.pool, m, x, e.settings.thorough, codes, shifts, table)
    cdef NoiseModel model = noise_model(x, count, m.cols, mode)
    if not count_codes(&e.pool, model, x, count, codes, shifts, table):
        return
    put_varint(&e.w, model.lag)
    put_byte(&e.w, model.mode)
    put_byte(&e.w, model.first_step)
    put_tables(&e.w, table, table)

    kernels.word[2].fill(rans.states, FIRST_STATE, BATCH)
    rans.table, rans.escapes = table, <int32_t*>escapes.data + count
    cdef uint8_t* end = stream + BYTES_PER_RESIDUAL * count + SLACK
    stream = kernels.rans_encode(&rans, x, codes, shifts, count, end)
    cdef size_t unused = rans.escapes - <int32_t*>escapes.data
    put_varint(&e.w, count - unused)
    put_child(e, put_plain, rows_of(escapes, unused, count - unused))
    if has_room(e, sizeof(rans.states) + (end - stream)):
        put_bytes(&e.w, rans.states, sizeof(rans.states))
        put_bytes(&e.w, stream, end - stream)


cdef bint get_residuals(
    Reader* r, Rans* rans, NoiseState* state, int32_t* out, size_t count, uint8_t* spare
) noexcept nogil:
    cdef const uint8_t* data
    cdef size_t n
    while count:
        n = next_span(state, count)
        data = peek(r, BYTES_PER_RESIDUAL * n, spare)
        if take(r, kernels.rans_decode(rans, &state.noise, data, out, n)) == NULL:
            return False
        out += n
        count -= n
    return True


cdef bint get_entropy(Decoder* d, Matrix m, Cascade* cascade) noexcept nogil:
    cdef size_t height = min(m.rows, <size_t>BAND), row, lane
    cdef uint32_t* table = <uint32_t*>grab(&d.pool, CONTEXTS * SLOTS * sizeof(uint32_t))
    cdef int32_t* band = <int32_t*>grab(&d.pool, (height * m.cols + BATCH) * sizeof(int32_t))
    cdef uint8_t* spare = <uint8_t*>grab(&d.pool, BYTES_PER_RESIDUAL * SPAN)
    cdef NoiseModel model
    cdef NoiseState state
    cdef Matrix escapes
    cdef Rans rans
    model.lag = get_varint(d.r)
    model.mode = get_byte(d.r)
    model.first_step = get_byte(d.r)
    if not (BATCH < model.lag <= 2 * MAX_LINES and model.mode < 16 and model.mode & 7
            and 4 <= model.first_step <= 148 and start_noise(&d.pool, &state, model)
            and get_tables(d.r, table)):
        return False
    cdef size_t count = get_varint(d.r)
    if count > count_of(m) + BATCH or not get_new_child(d, &escapes, 4, count, 1):
        return False
    cdef const uint8_t* states = take(d.r, sizeof(rans.states))
    if states == NULL:
        return False
    memcpy(rans.states, states, sizeof(rans.states))
    for lane in range(BATCH):
        if rans.states[lane] < FIRST_STATE:
            return False
    rans.table, rans.overrun, rans.escapes = table, False, <int32_t*>escapes.data
    rans.escapes_end = rans.escapes + count
    for row from 0 <= row < m.rows by BAND:
        height = min(m.rows - row, <size_t>BAND)
        count = ceil_div(height * m.cols, BATCH) * BATCH
        if not get_residuals(d.r, &rans, &state, band, count, spare):
            return False
        restore_rows(cascade, band, height, m.data + row * m.cols * m.size, m.size)
    return (not kernels.word[2].differing_bits(rans.states, FIRST_STATE, BATCH)
            and not rans.overrun and rans.escapes == rans.escapes_end)
