# A leaf: the predictor, and one of the two coders for its residuals.

cdef enum:
    LONG_ROWS = 4096
    LONG_WINDOW = 2048


cdef inline bint is_long_and_narrow(Encoder* e, Matrix m) noexcept nogil:
    return (e.settings.narrow_effort and m.cols < STRIP and m.rows >= LONG_ROWS
            and not m.unrelated_columns)


cdef void put_predicted(Encoder* e, Matrix m, FitEffort across, FitEffort down) noexcept nogil:
    if m.unrelated_columns:
        across.max_order = 0
    # With few columns to predict from, what their taps would have cost goes to longer ones in time.
    if (m.unrelated_columns or m.cols < STRIP) and not down.fixed_order:
        down.max_order, down.window = min(2 * down.max_order + 1, MAX_ORDER), 4 * down.window
        down.tap_price /= 3
    elif m.cols < 8 * STRIP and m.rows >= LONG_ROWS and down.max_order > 7:
        # Long columns can pay too.
        down.max_order = max(down.max_order, MAX_ORDER - 1)
    # One strip is quickly measured whole, and long windows resolve lines such as a mains hum.
    if is_long_and_narrow(e, m) and down.max_order > 7:
        down.window, down.tap_price = max(down.window, <size_t>LONG_WINDOW), 0
        across.rows = down.rows = m.rows
    # In packets of bytes a field may repeat one far to its left, but for a carry in a few rows.
    if m.size == 1 and m.differences and m.cols < 16 * STRIP and across.max_order > 7:
        across.max_order, across.rows = MAX_ORDER, max(across.rows, <size_t>8192)
    # Long filters take longer to fit than short columns can repay.
    if m.rows < 256 and not (down.fixed_order or e.settings.thorough):
        across.max_order, down.max_order = min(across.max_order, 15), min(down.max_order, 15)
    cdef int mark = e.pool.count
    put_byte(&e.w, NODE_MARKS if e.settings.marks else NODE_ENTROPY)
    cdef int32_t* x = put_predictor(&e.pool, &e.w, m.data, m.size, m.rows, m.cols, across, down)
    if x and e.settings.marks:
        put_marks(e, m, x)
    elif x:
        put_entropy(e, m, x)
    release(&e.pool, mark)


cdef void put_modelled_leaf(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef Settings short_filters = settings_for(1)
    cdef Trial trial
    if e.settings.thorough:
        short_filters.across.rows = short_filters.down.rows = SLAB_LIMIT
    e.unsteady = False
    put_predicted(e, m, e.settings.across, e.settings.down)
    # Least squares favours long filters, but they smear each edge or burst over many samples.
    # Wide, short matrices have short filters already, and the slowest fit.
    cdef bint doubtful = count_of(m) < 4096 or e.unsteady and (m.rows >= 256 or m.cols <= 1024)
    if doubtful and e.settings.second_fit:
        trial = begin_trial(e, start)
        if not stopped(e):
            put_predicted(e, m, short_filters.across, short_filters.down)
        end_trial(e, trial)


cdef void put_leaf(Encoder* e, Matrix m) noexcept nogil:
    if e.settings.fast:
        put_fast_leaf(e, m)
    else:
        put_modelled_leaf(e, m)


cdef bint get_leaf(Decoder* d, Matrix m, bint marks) noexcept nogil:
    cdef Cascade cascade
    cascade.series, cascade.rows, d.series = d.series, m.rows, 0
    if m.size > 4 or not get_predictor(&d.pool, d.r, &cascade, m.size, m.rows, m.cols):
        return False
    return get_marks(d, m, &cascade) if marks else get_entropy(d, m, &cascade)
