# Writing floats on a lattice: their counts, corrections for near misses, and a list of the others.
# Uses lattice.pxi and mask.pxi.

cdef enum:
    # In units in the last place.
    ROUNDED = 2  # what a second rounding explains
    NEAR = 64  # a value further off is not on the lattice
    FACTOR_NEIGHBOURS = 12


cdef struct Split:
    Matrix counts
    Matrix errors  # in units in the last place; unset if no value is inexact
    size_t inexact
    size_t off  # by more than ROUNDED
    size_t far  # by more than NEAR


cdef Split new_split(Pool* pool, Matrix m, Lattice lattice) noexcept nogil:
    cdef Matrix counts = matrix_like(pool, m, count_size(lattice))
    return Split(counts, matrix_like(pool, m, m.size), 0, 0, 0)


cdef void split_lattice(Lattice lattice, Matrix m, Split* s) noexcept nogil:
    cdef int64_t actual[BLOCK]
    cdef int64_t expected[BLOCK]
    cdef uint64_t values[BLOCK]
    cdef size_t start, n, i, size = m.size
    cdef uint8_t* counts
    s.inexact = s.off = s.far = 0
    for start from 0 <= start < count_of(m) by BLOCK:
        n, counts = min(count_of(m) - start, <size_t>BLOCK), s.counts.data + start * s.counts.size
        lattice_counts(lattice, start, m.data + start * size, size, n, counts)
        lattice_values(lattice, start, counts, n, <uint8_t*>values, size)
        if memcmp(values, m.data + start * size, n * size) == 0:
            continue
        if not s.inexact:
            memset(s.errors.data, 0, count_of(m) * size)
        load_block(m, start, actual)
        kernels_for(size).to_int64(values, expected, n)
        for i in range(n):
            if actual[i] != expected[i]:
                set_value(s.errors, start + i,
                          <uint64_t>ordered(actual[i], size) - <uint64_t>ordered(expected[i], size))
                s.inexact += 1
                s.off += not -ROUNDED <= value_at(s.errors, start + i) <= ROUNDED
                s.far += not -NEAR <= value_at(s.errors, start + i) <= NEAR


cdef bint misses_lie_halfway(Lattice half, Matrix m, const Split* s) noexcept nogil:
    cdef size_t every = s.off // SMALL + 1, seen = 0, hits = 0, i
    cdef int64_t count = 0, value = 0
    cdef Matrix one = Matrix(<uint8_t*>&value, m.size, 1, 1, FLOAT, 0, False, False, 0)
    for i in range(count_of(m)):
        if -ROUNDED <= value_at(s.errors, i) <= ROUNDED:
            continue
        if seen % every == 0:
            lattice_counts(half, 0, m.data + i * m.size, m.size, 1, &count)
            lattice_values(half, 0, &count, 1, one.data, m.size)
            hits += distance(value_at(one, 0), value_at(m, i)) <= (s.inexact > 2 * s.off)
        seen += 1
    return 3 * hits * every > seen


cdef void split_finely(Lattice* lattice, Matrix m, Split* s) noexcept nogil:
    """A sample can miss the few channels that have odd counts, so the whole matrix decides."""
    cdef Lattice half
    cdef size_t off, _
    for _ in range(3):
        half, off = lattice[0], s.off
        half.scale *= 2 if half.flags & DIVIDE else 0.5
        if off <= count_of(m) // 1024 or not misses_lie_halfway(half, m, s):
            return
        split_lattice(half, m, s)
        if s.off >= off:  # the counts have overflowed
            split_lattice(lattice[0], m, s)
            return
        lattice[0] = half


cdef uint64_t factor_nearby(
    Matrix counts, const uint8_t* masked, size_t first, size_t stride, size_t length, size_t at
) noexcept nogil:
    """What divides the counts near place `at` of a line; 1 if there are none."""
    cdef size_t start = min(at, length - min(length, <size_t>FACTOR_NEIGHBOURS)), i
    cdef uint64_t factor = 0
    for i in range(start, min(start + FACTOR_NEIGHBOURS, length)):
        if not masked[first + i * stride] and factor != 1:
            factor = common_divisor(distance(value_at(counts, first + i * stride), 0), factor)
    return factor if 0 < factor < 1 << 16 else 1


cdef int64_t count_for_hole(Matrix counts, const uint8_t* masked, size_t at) noexcept nogil:
    """A stray's nearest count usually suits the predictor, unless the stray is a spike. It also
    takes on the common factors of its column and its row, so that they keep them."""
    cdef size_t row = at // counts.cols, col = at % counts.cols
    cdef size_t lag = counts.cols if row >= 2 else 1
    cdef int64_t own = value_at(counts, at), before = value_at(counts, at - lag) if at else 0
    cdef double change = distance(before, value_at(counts, at - 2 * lag)) if at >= 2 * lag else 0
    if at + lag < count_of(counts) and not masked[at + lag]:
        change = max(change, <double>distance(before, value_at(counts, at + lag)))
    if own and distance(own, before) > 4 * change + 4:
        own = before
    cdef uint64_t down = factor_nearby(counts, masked, col, counts.cols, counts.rows, row)
    cdef uint64_t across = factor_nearby(counts, masked, at - col, 1, counts.cols, col)
    if counts.cols < FACTOR_NEIGHBOURS:
        across = 1
    return own - own % <int64_t>(down // common_divisor(down, across) * across)


cdef void put_lattice_node(Encoder* e, Lattice lattice, const Split* s) noexcept nogil:
    put_byte(&e.w, NODE_GAINS if lattice.scales else NODE_LATTICE)
    put_byte(&e.w, lattice.flags | (CORRECTED if s.inexact else 0))
    if lattice.scales:
        e.later_nodes |= GAINS_NODES
        put_child(e, put_integers, row_of_doubles(lattice.scales, lattice.cols))
        put_child(e, put_integers, row_of_doubles(lattice.offsets, lattice.cols))
    else:
        put_bytes(&e.w, &lattice.scale, 8)
        put_bytes(&e.w, &lattice.offset, 8)
    put_child(e, put_integers, s.counts)
    if s.inexact:
        put_child(e, put_integers, s.errors)


cdef void put_whole_lattice(Encoder* e, Matrix m) noexcept nogil:
    cdef Split s = new_split(&e.pool, m, e.lattice)
    if not stopped(e):
        split_lattice(e.lattice, m, &s)
        put_lattice_node(e, e.lattice, &s)


cdef void put_around_strays(
    Encoder* e, Matrix m, Lattice lattice, Split s, const uint8_t* masked, size_t total
) noexcept nogil:
    cdef size_t at = run_end(masked, 0, count_of(m), False)
    while at < count_of(m):
        set_value(s.counts, at, count_for_hole(s.counts, masked, at))
        set_value(s.errors, at, 0)
        at = run_end(masked, at + 1, count_of(m), False)
    s.inexact -= total
    begin_filled_mask(e, m, masked, total)
    if not stopped(e):
        put_lattice_node(e, lattice, &s)
    end_filled_mask(e)


cdef size_t put_lattice(Encoder* e, Matrix m) noexcept nogil:
    """Write `m` on `e.lattice`, and return how many values that does not reproduce."""
    cdef int mark = e.pool.count
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    cdef Split s = new_split(&e.pool, m, e.lattice)
    cdef size_t start, i, count = count_of(m)
    cdef int64_t errors[BLOCK]
    if stopped(e):
        return 0
    split_lattice(e.lattice, m, &s)
    if not (e.lattice.scales or e.settings.max_error):
        split_finely(&e.lattice, m, &s)
    # A few near misses are cheaper to list than to give every sample a correction.
    cdef bint few = s.inexact - s.far < max(count // 2048, s.far // 4)
    cdef uint64_t near = 0 if few else NEAR
    cdef size_t listed = s.inexact if few else s.far
    for start from 0 <= start < (count if listed else 0) by BLOCK:
        for i in range(load_block(s.errors, start, errors)):
            masked[start + i] = <uint64_t>errors[i] + near > 2 * near
    if not listed:
        put_lattice_node(e, e.lattice, &s)
    elif e.lattice.scales or listed <= count // 32 and not masks_whole_lines(m, masked, listed):
        put_around_strays(e, m, e.lattice, s, masked, listed)
    else:
        release(&e.pool, mark + 1)
        put_masked(e, m, masked, listed, put_whole_lattice)
    release(&e.pool, mark)
    return s.inexact
