# Prediction along a third axis: each plane from the same places in the planes before it.

cdef enum:
    PLANE_PIECE = 128


cdef void filter_planes(
    Filters filters, Matrix m, int32_t* residuals, size_t area, uint32_t* lines, bint restore
) noexcept nogil:
    cdef const WordKernels* k = kernels_for(m.size)
    cdef int32_t piece[PLANE_PIECE]
    cdef size_t start, n, i, at, _
    cdef Ring ring
    memset(piece, 0, sizeof(piece))
    for start from 0 <= start < area by PLANE_PIECE:
        n, at = min(area - start, <size_t>PLANE_PIECE), start
        ring = Ring(lines, PLANE_PIECE, 0)
        for i in range(filters.count):
            for _ in range(filters.each[i].lines):
                prefetch(m.data + (at + area) * m.size, n * m.size)
                prefetch(<uint8_t*>(residuals + at + area), n * 4)
                if restore:
                    kernels.word[2].to_int32(residuals + at, piece, n)
                else:
                    k.to_int32(m.data + at * m.size, piece, n)
                kernels.filter_line(piece, PLANE_PIECE, &ring, filters.each[i].taps,
                                    filters.each[i].order, RESTORE if restore else 0)
                if restore:
                    k.from_int32(piece, m.data + at * m.size, n)
                else:
                    kernels.word[2].from_int32(piece, residuals + at, n)
                at += area


cdef Filters fit_planes(Encoder* e, Matrix m) noexcept nogil:
    """Fit on the planes' fine detail, since the later stages remove what is smooth anyway."""
    cdef size_t area = m.plane_rows * m.cols, planes = m.rows // m.plane_rows
    cdef size_t places = min(max(area // 16, <size_t>32), <size_t>2048), i, plane, at
    cdef int32_t* detail = <int32_t*>grab(&e.pool, places * planes * sizeof(int32_t))
    cdef FitEffort effort = FitEffort(3, False, places, 0, 0.01)
    if detail == NULL:
        return Filters(NULL, 0)
    for plane in range(planes):
        for i in range(places):
            # In runs of eight, which share their cache lines.
            at = (plane * area + (1 + sample_position(i // 8, m.plane_rows - 1)) * m.cols
                  + 1 + (i // 8 * 37 + i % 8) % (m.cols - 1))
            detail[i * planes + plane] = <int32_t>(
                value_at(m, at) - value_at(m, at - 1)
                - value_at(m, at - m.cols) + value_at(m, at - m.cols - 1))
    return fit_across(&e.pool, <uint8_t*>detail, 4, places, planes, area, effort)


cdef void put_counts(Encoder* e, Matrix m) noexcept nogil:
    """Signed integers of up to 32 bits."""
    cdef Filters filters = Filters(NULL, 0)
    if (m.plane_rows > 1 and m.cols > 1 and 2 * m.plane_rows <= m.rows
            and not (e.settings.plain or e.settings.skip_planes)):
        filters = fit_planes(e, m)
    if stopped(e):
        return
    if highest_order(filters) == 0:
        put_oriented(e, m)
        return
    cdef Matrix residuals = matrix_like(&e.pool, m, 4)
    cdef uint32_t* lines = <uint32_t*>grab(&e.pool, MAX_ORDER * PLANE_PIECE * sizeof(uint32_t))
    if stopped(e):
        return
    filter_planes(filters, m, <int32_t*>residuals.data, m.plane_rows * m.cols, lines, False)
    put_byte(&e.w, NODE_PLANES)
    put_varint(&e.w, m.plane_rows)
    put_filters(&e.w, filters)
    # Nothing predicts the first plane, so it gets a model of its own.
    put_child(e, put_oriented, rows_of(residuals, 0, m.plane_rows))
    put_child(e, put_oriented, rows_of(residuals, m.plane_rows, m.rows - m.plane_rows))


cdef bint get_planes(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t rows = get_varint(d.r)
    cdef Matrix residuals = m if m.size == 4 else matrix_like(&d.pool, m, 4)
    cdef uint32_t* lines = <uint32_t*>grab(&d.pool, MAX_ORDER * PLANE_PIECE * sizeof(uint32_t))
    cdef Filters filters
    if not (rows and m.rows % rows == 0 and m.size <= 4
            and get_filters(&d.pool, d.r, m.rows // rows, MAX_ORDER, &filters)
            and get_child(d, rows_of(residuals, 0, rows))
            and get_child(d, rows_of(residuals, rows, m.rows - rows))):
        return False
    filter_planes(filters, m, <int32_t*>residuals.data, rows * m.cols, lines, True)
    return True
