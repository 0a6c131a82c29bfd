# Giving the predictor a shape that it works well on: time down the columns, and enough columns
# to fill its vectors. Both come from laying stretches of rows side by side.

cdef void move_segments(
    uint8_t* series, uint8_t* table, size_t rows, size_t length, size_t item, bint restore
) noexcept nogil:
    """Between `rows` items in a series, and a table whose columns are `length` of them each."""
    cdef size_t segments = ceil_div(rows, length), whole = rows // length, done = 0, i, segment, n
    cdef size_t source
    if item in (1, 2, 4, 8):
        done = whole
        for i from 0 <= i < length by BAND:
            n = min(length - i, <size_t>BAND)
            if restore:
                kernels_for(item).transpose(table + i * segments * item, segments,
                                            series + i * item, length, n, whole)
            else:
                kernels_for(item).transpose(series + i * item, length, table + i * segments * item,
                                            segments, whole, n)
    for i in range(length if done < segments else 0):
        for segment in range(done, segments):
            source = segment * length + i
            if not restore:  # the last row fills up the last segment
                memcpy(table + (i * segments + segment) * item,
                       series + min(source, rows - 1) * item, item)
            elif source < rows:
                memcpy(series + source * item, table + (i * segments + segment) * item, item)


cdef void put_segments(
    Encoder* e, Matrix m, size_t width, size_t length, bint related, NodeWriter writer
) noexcept nogil:
    cdef size_t rows = count_of(m) // width
    cdef Matrix table = new_matrix(&e.pool, m.size, length, ceil_div(rows, length) * width)
    if stopped(e):
        return
    move_segments(m.data, table.data, rows, length, width * m.size, False)
    table.unrelated_columns = not related
    put_byte(&e.w, NODE_SEGMENTS)
    put_varint(&e.w, width)
    put_varint(&e.w, length)
    put_child(e, writer, table)


cdef bint get_segments(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t width = get_varint(d.r)
    cdef size_t length = get_varint(d.r)
    cdef Matrix table
    if width == 0 or count_of(m) % width or not 0 < length <= count_of(m) // width:
        return False
    cdef size_t rows = count_of(m) // width
    if not get_new_child(d, &table, m.size, length, ceil_div(rows, length) * width):
        return False
    move_segments(m.data, table.data, rows, length, width * m.size, True)
    return True


cdef void put_time_first(Encoder* e, Matrix m) noexcept nogil:
    cdef size_t segments = 1
    if m.cols < 8 and not e.settings.plain:
        # Each segment starts without history, so only long series fill the entropy coder's lag.
        segments = min(ceil_div(LEAST_LAG, m.cols), max(m.rows // 2048, STRIP // m.cols),
                       m.rows // 128)
    if segments > 1:
        put_segments(e, m, m.cols, ceil_div(m.rows, segments), m.cols > 1, put_baseline)
    else:
        put_baseline(e, m)


cdef void put_oriented(Encoder* e, Matrix m) noexcept nogil:
    cdef bint transpose = m.time_last or (m.rows < 32 and m.cols > m.rows and not e.settings.plain)
    if m.rows == 1 or m.cols > MAX_LINES or (
            transpose != e.settings.flip_axes and 1 < m.cols and m.rows <= MAX_LINES):
        put_segments(e, m, 1, m.cols, True, put_time_first)
    else:
        put_time_first(e, m)
