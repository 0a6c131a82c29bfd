# Giving the predictor a shape that it works well on: time down the columns, and enough columns
# to fill its vectors. Both come from laying stretches of rows side by side.

cdef void move_rows(
    uint8_t* series, size_t length, uint8_t* table, size_t stride, size_t rows, size_t segments,
    size_t item, bint restore
) noexcept nogil:
    cdef size_t row, segment
    cdef uint8_t* here
    cdef uint8_t* there
    if item in (1, 2, 4, 8) and restore:
        kernels_for(item).transpose(table, stride, series, length, rows, segments)
    elif item in (1, 2, 4, 8):
        kernels_for(item).transpose(series, length, table, stride, segments, rows)
    else:
        for row in range(rows):
            for segment in range(segments):
                here = series + (segment * length + row) * item
                there = table + (row * stride + segment) * item
                memcpy(here if restore else there, there if restore else here, item)


cdef void move_segments(
    uint8_t* series, uint8_t* table, size_t rows, size_t length, size_t item, bint restore
) noexcept nogil:
    """Between `rows` items in a series, and a table whose columns are `length` of them each."""
    cdef size_t segments = ceil_div(rows, length), row, segment, n
    cdef size_t last = rows - (segments - 1) * length  # the last segment's length
    for row from 0 <= row < length by BAND:
        n = min(length - row, <size_t>BAND)
        for segment in range(segments if segments <= 2 * STRIP else 0):
            prefetch(series + (segment * length + row + BAND) * item, BAND * item)
        if row < last:
            move_rows(series + row * item, length, table + row * segments * item, segments,
                      min(n, last - row), segments, item, restore)
        if row + n > last:
            move_rows(series + max(row, last) * item, length,
                      table + max(row, last) * segments * item, segments,
                      row + n - max(row, last), segments - 1, item, restore)
    for row in range(length if restore else last, length):  # the last item fills its segment
        memcpy(table + (row * segments + segments - 1) * item, series + (rows - 1) * item, item)


cdef void put_segments(
    Encoder* e, Matrix m, size_t width, size_t length, bint related, NodeWriter writer
) noexcept nogil:
    cdef size_t rows = count_of(m) // width
    cdef Matrix table = new_matrix(&e.pool, m.size, length, ceil_div(rows, length) * width)
    if stopped(e):
        return
    move_segments(m.data, table.data, rows, length, width * m.size, False)
    table.kind, table.unrelated_columns = m.kind, not related
    put_byte(&e.w, NODE_SEGMENTS)
    put_varint(&e.w, width)
    put_varint(&e.w, length)
    put_child(e, writer, table)


cdef void put_transposed(Encoder* e, Matrix m, NodeWriter writer) noexcept nogil:
    put_segments(e, m, 1, m.cols, True, writer)


cdef bint get_segments(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t width = get_varint(d.r)
    cdef size_t length = get_varint(d.r)
    cdef Matrix table
    if width == 0 or count_of(m) % width or not 0 < length <= count_of(m) // width:
        return False
    cdef size_t rows = count_of(m) // width
    if width == 1 and remaining(d.r) and d.r.at[0] in (NODE_ENTROPY, NODE_MARKS):
        d.series, m.rows, m.cols = rows, length, ceil_div(rows, length)  # saves a pass
        return get_child(d, m)
    if length == rows:  # one segment is the same words in another shape
        m.rows, m.cols = length, width
        return get_child(d, m)
    if not get_new_child(d, &table, m.size, length, ceil_div(rows, length) * width):
        return False
    move_segments(m.data, table.data, rows, length, width * m.size, True)
    return True


cdef void put_time_first(Encoder* e, Matrix m) noexcept nogil:
    cdef size_t segments = 1
    if m.cols < 8 and not e.settings.plain:
        # Each segment starts without history, so only long series get more than one strip.
        segments = min((2 if m.rows * m.cols >= 65536 else 1) * STRIP // m.cols, m.rows // 1024)
    if segments > 1:
        put_segments(e, m, m.cols, ceil_div(m.rows, segments), m.cols > 1, put_baseline)
    else:
        put_baseline(e, m)


cdef void put_as_series(Encoder* e, Matrix m) noexcept nogil:
    m.rows, m.cols = count_of(m), 1
    put_segments(e, m, 1, ceil_div(m.rows, min(m.rows // 1024, <size_t>STRIP)), False, put_baseline)


cdef void put_oriented(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef bint transpose = m.time_last or not e.settings.plain and channels_lie_along_rows(m)
    if m.rows == 1 or m.cols > MAX_LINES or (
            transpose != e.settings.flip_axes and 1 < m.cols and m.rows <= MAX_LINES):
        put_transposed(e, m, put_time_first)
        return
    put_time_first(e, m)
    if e.settings.second_fit and rows_run_on(m):
        try_instead(e, start, put_as_series, m)
