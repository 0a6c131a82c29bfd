# The payload of the LPC codecs is a tree. Each node turns its children's matrices into its
# own, and the leaves hold predicted integers. This file has what all nodes share.

cdef enum Node:
    NODE_CONSTANT
    NODE_STORED
    NODE_PFOR
    NODE_ENTROPY
    NODE_MARKS
    NODE_AFFINE
    NODE_WIDE
    NODE_OFFSETS
    NODE_DIFFERENCE
    NODE_SEGMENTS
    NODE_PLANES
    NODE_MASK
    NODE_TABLE
    NODE_LATTICE
    NODE_GRID
    NODE_FAST
    NODE_GAINS
    NODE_FACTORS
    NODE_STEPS
    NODE_DECIMALS


cdef enum LaterNodes:
    # Those that only some methods have, so that an older reader finds the method too new.
    FAST_LEAF = 1
    GAINS_NODES = 2  # gains and factors
    STEPS_NODE = 4
    DECIMALS_NODE = 8


cdef enum:
    MAX_DEPTH = 40
    SMALL = 256  # fewer words than this cannot pay for a model
    BLOCK = 1024  # words converted at a time


cdef struct Matrix:
    uint8_t* data
    size_t size
    size_t rows
    size_t cols
    # The rest guides the encoder.
    Kind kind
    size_t plane_rows  # if not 0, the rows form planes along a third axis
    bint time_last
    bint unrelated_columns
    int differences  # taken so far


cdef struct Settings:
    double max_error  # 0 for lossless
    bint marks  # leaves use mark coding, not the entropy coder
    bint fast  # leaves are FastLPC's, where those do well
    bint gains  # the gains and factors nodes may be written
    bint decimals  # and the decimals node
    bint echoes  # look for floats that repeat their neighbour
    bint keep_empty_planes
    bint plain  # predict the samples as they are
    FitEffort across
    FitEffort down
    bint second_fit  # also try short filters, where long ones may do harm
    bint narrow_effort  # take more trouble over long, narrow matrices
    bint thorough  # try every noise model and float grid
    # Overrule the encoder's first choice.
    bint flip_difference
    bint flip_axes
    bint skip_planes


cdef struct Lattice:
    int flags
    double scale
    double offset  # with `scales`, any that is not 0
    # Unless NULL, each column's own, repeated for a block more. An inverse is that of a step.
    double* scales
    double* offsets
    double* inverses
    size_t cols


cdef struct Decimals:
    int digits  # significant ones
    bint single  # the decimals were rounded to float32
    double example
    # The power of ten that a count of 1 stands for, and the range that is worth trying.
    int knee
    int lowest_knee
    int highest_knee


cdef struct Encoder:
    Writer w  # once it is full, every node returns at once
    Pool pool
    Settings settings
    int depth
    # What lies above the present node; these keep trials from multiplying.
    int masks
    bint in_table
    bint in_parity
    bint unsteady  # the last leaf's residuals came in bursts
    int later_nodes  # those that may be among the nodes written
    Lattice lattice
    Decimals decimals
    const void* row_factors  # for the matrix that is being transposed
    size_t inexact  # values that the last gains node does not reproduce


cdef struct Decoder:
    Reader* r
    Pool pool
    int depth
    int later_nodes  # those that the frame's method has
    size_t series  # if not 0, the next node is a leaf, and lays its columns end to end
    size_t budget  # words that nodes may still produce, so that no small tree takes for ever


ctypedef void (*NodeWriter)(Encoder* e, Matrix m) noexcept nogil


cdef inline size_t count_of(Matrix m) noexcept nogil:
    return m.rows * m.cols


cdef inline Matrix new_matrix(Pool* pool, size_t size, size_t rows, size_t cols) noexcept nogil:
    return Matrix(<uint8_t*>grab(pool, size * rows * cols), size, rows, cols, SIGNED, 0, False,
                  False, 0)


cdef inline Matrix matrix_like(Pool* pool, Matrix m, size_t size) noexcept nogil:
    """Signed integers of the same shape."""
    m.data, m.size, m.kind = <uint8_t*>grab(pool, size * count_of(m)), size, SIGNED
    return m


cdef inline Matrix rows_of(Matrix m, size_t first, size_t rows) noexcept nogil:
    m.data += first * m.cols * m.size
    m.rows = rows
    return m


cdef inline int64_t value_at(Matrix m, size_t i) noexcept nogil:
    """The word, sign-extended."""
    cdef int64_t value = 0
    if m.size == 2:
        memcpy(&value, m.data + 2 * i, 2)
    elif m.size == 4:
        memcpy(&value, m.data + 4 * i, 4)
    elif m.size == 8:
        memcpy(&value, m.data + 8 * i, 8)
    else:
        value = m.data[i]
    return <int64_t>(<uint64_t>value << (64 - 8 * m.size)) >> (64 - 8 * m.size)


cdef inline void set_value(Matrix m, size_t i, uint64_t value) noexcept nogil:
    if m.size == 2:
        memcpy(m.data + 2 * i, &value, 2)
    elif m.size == 4:
        memcpy(m.data + 4 * i, &value, 4)
    elif m.size == 8:
        memcpy(m.data + 8 * i, &value, 8)
    else:
        m.data[i] = <uint8_t>value


cdef inline size_t load_block(Matrix m, size_t start, int64_t* block) noexcept nogil:
    """Up to BLOCK words, sign-extended; returns how many."""
    cdef size_t n = min(count_of(m) - start, <size_t>BLOCK)
    kernels_for(m.size).to_int64(m.data + start * m.size, block, n)
    return n


cdef inline void store_block(Matrix m, size_t start, const int64_t* block, size_t n) noexcept nogil:
    kernels_for(m.size).from_int64(block, m.data + start * m.size, n)


cdef Words words_in(Matrix m) noexcept nogil:
    cdef Words x
    x.data, x.count, x.size, x.kind = m.data, count_of(m), m.size, m.kind
    x.time_last, x.axes, x.ndim = False, 0, 1 + (m.rows > 1 and m.cols > 1)
    x.dims[0], x.dims[1] = m.rows if x.ndim == 2 else x.count, m.cols
    return x


cdef inline bint stopped(const Encoder* e) noexcept nogil:
    return is_full(&e.w) or e.pool.exhausted


cdef inline bint has_room(Encoder* e, size_t size) noexcept nogil:
    if stopped(e) or size >= <size_t>(e.w.limit - e.w.at):
        e.w.at = max(e.w.at, e.w.limit)
    return not stopped(e)


cdef void put_pfor_or_stored(Encoder* e, Matrix m, int prediction, int grouping) noexcept nogil:
    cdef Words x = words_in(m)
    cdef size_t size = x.count * m.size
    cdef Writer packed = Writer(e.w.at, min(e.w.limit, e.w.at + size))
    cdef int[3] options = [prediction, grouping, ZIGZAG]
    put_byte(&packed, NODE_PFOR)
    if encode_zigzag_pfor(&x, options, &packed) != OK:
        e.pool.exhausted = True
    elif not is_full(&packed):
        e.w.at = packed.at
    elif has_room(e, 1 + size):
        put_byte(&e.w, NODE_STORED)
        put_bytes(&e.w, m.data, size)


cdef void put_plain(Encoder* e, Matrix m) noexcept nogil:
    put_pfor_or_stored(e, m, AUTO, AUTO)


cdef void put_child(Encoder* e, NodeWriter writer, Matrix m) noexcept nogil:
    """Write `m` with `writer`, unless it is too small or too simple for that."""
    cdef size_t count = count_of(m)
    cdef int mark = e.pool.count
    if count == 0 or stopped(e):
        return
    e.depth += 1
    if memcmp(m.data, m.data + m.size, (count - 1) * m.size) == 0:
        put_byte(&e.w, NODE_CONSTANT)
        put_bytes(&e.w, m.data, m.size)
    elif count < SMALL or e.depth > MAX_DEPTH - 8:
        put_plain(e, m)
    else:
        writer(e, m)
    e.depth -= 1
    release(&e.pool, mark)


cdef struct Trial:
    # A second way to write what lies from `start` on, which replaces it if it is smaller.
    Writer outer
    uint8_t* start
    uint8_t* buffer
    int mark
    int later_nodes


cdef Trial begin_trial(Encoder* e, uint8_t* start) noexcept nogil:
    cdef Trial trial = Trial(e.w, start, NULL, e.pool.count, e.later_nodes)
    cdef size_t size = max(min(e.w.at, e.w.limit), start) - start
    trial.buffer = <uint8_t*>grab(&e.pool, size + WRITE_MARGIN)
    e.w.at = e.w.limit = trial.buffer
    if trial.buffer:
        e.w.limit += size
    return trial


cdef bint end_trial(Encoder* e, Trial trial) noexcept nogil:
    cdef bint smaller = not stopped(e)
    if smaller:
        trial.outer.at = trial.start
        put_bytes(&trial.outer, trial.buffer, e.w.at - trial.buffer)
    else:
        e.later_nodes = trial.later_nodes
    e.w = trial.outer
    release(&e.pool, trial.mark)
    return smaller


cdef bint try_instead(Encoder* e, uint8_t* start, NodeWriter writer, Matrix m) noexcept nogil:
    cdef Trial trial = begin_trial(e, start)
    put_child(e, writer, m)
    return end_trial(e, trial)


cdef bint get_new_child(
    Decoder* d, Matrix* child, size_t size, size_t rows, size_t cols
) noexcept nogil:
    """`rows` and `cols` are each at most 2^32."""
    if rows * cols > d.budget:
        return False
    child[0] = new_matrix(&d.pool, size, rows, cols)
    return child.data != NULL and get_child(d, child[0])


cdef bint get_counts(Decoder* d, Matrix m, Matrix* counts) noexcept nogil:
    """An int32 child of m's shape. If they are of a size it shares m's memory."""
    if m.size != 4:
        return get_new_child(d, counts, 4, m.rows, m.cols)
    counts[0] = m
    return get_child(d, m)
