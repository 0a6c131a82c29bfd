# The LPC payload: the array as a matrix, cut into slabs of rows that each hold one tree.

cdef enum:
    SLAB_LIMIT = 1 << 24  # words; it bounds working memory
    SLAB_WORDS = 1 << 21
    SLAB_ROWS = 1024
    DEFAULT_LEVEL = 2


cdef extern from "floating_point.h" nogil:
    const uint64_t DEFAULT_FLOAT_MODE "DC_DEFAULT_FLOAT_MODE"
    uint64_t set_float_mode "dc_set_float_mode"(uint64_t mode)


cdef Settings settings_for(int level) noexcept nogil:
    cdef Settings s
    memset(&s, 0, sizeof(Settings))
    if level <= 1:
        s.across, s.down = FitEffort(3, False, 128, 0, 0.03), FitEffort(3, False, 256, 256, 0.03)
    else:
        s.across = FitEffort(23, False, 704, 128, 0.0015)
        s.down = FitEffort(15, False, 256, 256, 0.004)
        s.second_fit = True
    return s


cdef enum Attempt:
    # Each changes the best settings so far.
    LONG_FILTERS
    OTHER_DRIFT
    # Level 4 goes on.
    ONLY_NOISE
    NO_WHITENING
    OTHER_WINDOW
    FEWER_TAPS
    OTHER_AXES
    NO_PLANES
    ATTEMPTS


cdef bint vary_settings(Settings* s, int attempt, Matrix m) noexcept nogil:
    """False if the attempt would change nothing."""
    if attempt == LONG_FILTERS:
        s.across = FitEffort(MAX_ORDER, False, SLAB_LIMIT, s.across.window, 0)
        s.down, s.thorough = FitEffort(MAX_ORDER, False, SLAB_LIMIT, 512, 0), True
    elif attempt == OTHER_DRIFT:
        s.flip_difference = True
    elif attempt == ONLY_NOISE:
        if s.thorough:
            return False
        s.thorough = True
    elif attempt == NO_WHITENING:
        s.across.window = 0
    elif attempt == OTHER_WINDOW:
        s.down.window = 2048 if m.rows > 512 else 96
    elif attempt == FEWER_TAPS:
        s.across.tap_price = s.down.tap_price = 0.01
    elif attempt == OTHER_AXES:
        s.flip_axes = True
    else:
        s.skip_planes = True
    return attempt != NO_PLANES or m.plane_rows


cdef void put_slab(Encoder* e, Matrix m, int level) noexcept nogil:
    """Above the default level, try other settings and keep whichever gave the fewest bytes."""
    cdef uint8_t* start = e.w.at
    cdef Settings first = e.settings, best = e.settings
    cdef int attempt
    cdef NodeWriter writer = put_numbers
    if e.settings.max_error:
        writer = put_bounded
    put_child(e, writer, m)
    for attempt in range(0 if level <= DEFAULT_LEVEL else ONLY_NOISE if level == 3 else ATTEMPTS):
        e.settings = best
        if vary_settings(&e.settings, attempt, m) and try_instead(e, start, writer, m):
            best = e.settings
    e.settings = first


cdef Matrix whole_matrix(const Words* x) noexcept nogil:
    cdef Matrix m = Matrix(x.data, x.size, x.count, 1, x.kind, 0, False, False, 0)
    cdef size_t last = x.dims[x.ndim - 1] if x.ndim > 1 else 1
    if x.ndim > 1:
        m.cols, m.time_last = last, x.time_last and x.ndim == 2
    if x.ndim > 2:
        if last >= 8 and last * x.dims[x.ndim - 2] >= 128 and x.dims[x.ndim - 2] >= 8:
            m.plane_rows = x.dims[x.ndim - 2]
        elif x.time_last:
            m.time_last = True
        elif x.dims[0] >= 32:  # short last axes are components of one row
            m.cols = axis_stride(x, 0)
        else:
            m.cols = last * x.dims[x.ndim - 2] if last < 8 else last
    if m.cols > SLAB_LIMIT:
        m.cols, m.time_last = 1, False
    if m.cols == 1 or m.plane_rows * m.cols > SLAB_LIMIT // 2:
        m.plane_rows = 0
    m.rows = x.count // m.cols
    return m


cdef size_t slab_rows(Matrix m) noexcept nogil:
    """Equal slabs of whole planes, long enough to pay for a filter a column."""
    cdef size_t unit = max(m.plane_rows, <size_t>1)
    cdef size_t wanted = max(SLAB_WORDS // m.cols, <size_t>SLAB_ROWS, 16 * unit)
    cdef size_t most = min(wanted, SLAB_LIMIT // m.cols) // unit, units = m.rows // unit
    return ceil_div(units, ceil_div(units, most)) * unit


cdef Status encode_lpc(const Words* x, Settings settings, int level, Writer* w) noexcept nogil:
    cdef Matrix m = whole_matrix(x)
    cdef size_t height = slab_rows(m), row = 0
    cdef Encoder e
    put_varint(w, m.cols)
    put_varint(w, height)
    memset(&e, 0, sizeof(Encoder))
    e.w, e.settings = w[0], settings
    cdef uint64_t mode = set_float_mode(DEFAULT_FLOAT_MODE)
    while row < m.rows and not stopped(&e):
        put_slab(&e, rows_of(m, row, min(height, m.rows - row)), level)
        row += height
    set_float_mode(mode)
    w[0] = e.w
    if e.pool.exhausted:
        return NO_MEMORY
    if e.later_nodes & DECIMALS_NODE:
        return OK_WITH_DECIMALS
    return OK_WITH_GAINS if e.later_nodes & GAINS_NODES and not settings.fast else OK


cdef Status encode_lpc_entropy(const Words* x, const int* options, Writer* w) noexcept nogil:
    """Options: the level."""
    cdef Settings s = settings_for(options[0])
    s.gains = s.echoes = s.decimals = True
    s.narrow_effort = s.second_fit and x.kind != FLOAT
    return encode_lpc(x, s, options[0], w)


cdef Status encode_bounded_error(const Words* x, const int* options, Writer* w) noexcept nogil:
    """Options: the level, and the two halves of the largest error as a double."""
    cdef Settings s = settings_for(options[0])
    memcpy(&s.max_error, options + 1, 8)
    put_bytes(w, &s.max_error, 8)
    return encode_lpc(x, s, options[0], w)


cdef Status encode_lpc_mark(const Words* x, const int* options, Writer* w) noexcept nogil:
    """Options: the order along time or AUTO, whether to predict across channels, and whether to
    drop empty planes."""
    cdef Settings s = settings_for(1)
    s.across, s.down = FitEffort(7, False, 128, 0, 0.02), FitEffort(3, False, 256, 256, 0.08)
    s.marks, s.keep_empty_planes = True, not options[2]
    if options[0] != AUTO:
        s.plain, s.down = True, FitEffort(min(max(options[0], 1), MAX_ORDER), True, SLAB_LIMIT,
                                          2048, 0)
    if not options[1]:
        s.across.max_order = 0
    return encode_lpc(x, s, 1, w)


cdef Status encode_fast_lpc(const Words* x, Writer* w) noexcept nogil:
    cdef Settings s = settings_for(DEFAULT_LEVEL)
    s.fast, s.gains, s.second_fit = True, True, False
    return encode_lpc(x, s, DEFAULT_LEVEL, w)


cdef bint get_node(Decoder* d, Matrix m, int node) noexcept nogil:
    cdef const uint8_t* data
    cdef Words x
    cdef Status status
    if node == NODE_CONSTANT:
        data = take(d.r, m.size)
        if data:
            kernels_for(m.size).fill(m.data, load_le(data, m.size), count_of(m))
        return data != NULL
    if node == NODE_STORED:
        data = take(d.r, count_of(m) * m.size)
        if data:
            memcpy(m.data, data, count_of(m) * m.size)
        return data != NULL
    if node == NODE_PFOR:
        x = words_in(m)
        status = decode_zigzag_pfor(d.r, &x)
        d.pool.exhausted |= status == NO_MEMORY
        return status == OK
    if node == NODE_ENTROPY or node == NODE_MARKS:
        return get_leaf(d, m, node == NODE_MARKS)
    if node == NODE_FAST:
        return d.later_nodes & FAST_LEAF and get_fast_leaf(d, m)
    if node == NODE_AFFINE:
        return get_affine(d, m)
    if node == NODE_WIDE:
        return get_wide(d, m)
    if node == NODE_OFFSETS:
        return get_offsets(d, m)
    if node == NODE_DIFFERENCE:
        return get_difference(d, m)
    if node == NODE_SEGMENTS:
        return get_segments(d, m)
    if node == NODE_PLANES:
        return get_planes(d, m)
    if node == NODE_MASK:
        return get_mask(d, m)
    if node == NODE_TABLE:
        return get_table_node(d, m)
    if node == NODE_LATTICE:
        return get_lattice(d, m)
    if node == NODE_GAINS:
        return d.later_nodes & GAINS_NODES and get_gains(d, m)
    if node == NODE_FACTORS:
        return d.later_nodes & GAINS_NODES and get_factors(d, m)
    if node == NODE_STEPS:
        return d.later_nodes & STEPS_NODE and get_steps(d, m)
    if node == NODE_DECIMALS:
        return d.later_nodes & DECIMALS_NODE and get_decimals(d, m)
    return node == NODE_GRID and get_grid(d, m)


cdef bint get_child(Decoder* d, Matrix m) noexcept nogil:
    cdef int mark = d.pool.count
    if count_of(m) == 0:
        return True
    if d.depth == MAX_DEPTH or count_of(m) + SMALL > d.budget or d.pool.exhausted:
        return False
    d.budget -= count_of(m) + SMALL
    d.depth += 1
    cdef bint intact = get_node(d, m, get_byte(d.r)) and not d.r.failed
    d.depth -= 1
    release(&d.pool, mark)
    return intact


cdef Status decode_lpc(Reader* r, const Words* x, int later_nodes) noexcept nogil:
    cdef size_t cols = get_varint(r)
    cdef size_t height = get_varint(r)
    cdef size_t row = 0
    cdef bint intact = True
    cdef Decoder d
    if cols == 0 or x.count % cols or not 0 < height <= SLAB_LIMIT // cols:
        return BAD_PAYLOAD
    cdef Matrix slab, m = Matrix(x.data, x.size, x.count // cols, cols, SIGNED, 0, False, False, 0)
    memset(&d, 0, sizeof(Decoder))
    d.r, d.later_nodes = r, later_nodes
    cdef uint64_t mode = set_float_mode(DEFAULT_FLOAT_MODE)
    while intact and row < m.rows:
        slab = rows_of(m, row, min(height, m.rows - row))
        d.budget = 128 * (count_of(slab) + SMALL)
        d.pool.allowance = 128 * count_of(slab) + (<size_t>256 << 20)
        intact = get_child(&d, slab)
        row += height
    set_float_mode(mode)
    if d.pool.exhausted and not d.pool.refused:
        return NO_MEMORY
    return OK if intact else BAD_PAYLOAD
