# A leaf: the predictor, and one of the two coders for its residuals.

cdef void put_leaf(Encoder* e, Matrix m) noexcept nogil:
    cdef FitEffort across = e.settings.across, down = e.settings.down
    if m.unrelated_columns:
        across.max_order = 0
    # Long filters take longer to fit than short columns can repay.
    if m.rows < 256:
        across.max_order = min(across.max_order, 15)
        if not down.fixed_order:
            down.max_order = min(down.max_order, 15)
    put_byte(&e.w, NODE_MARKS if e.settings.marks else NODE_ENTROPY)
    cdef int32_t* x = put_predictor(&e.pool, &e.w, m.data, m.size, m.rows, m.cols, across, down)
    if x and e.settings.marks:
        put_marks(e, m, x)
    elif x:
        put_entropy(e, m, x)


cdef bint get_leaf(Decoder* d, Matrix m, bint marks) noexcept nogil:
    cdef Cascade cascade
    if m.size > 4 or not get_predictor(&d.pool, d.r, &cascade, m.rows, m.cols):
        return False
    return get_marks(d, m, &cascade) if marks else get_entropy(d, m, &cascade)
