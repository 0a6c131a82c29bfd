# The lossy front end: move each sample to the nearest multiple of a step, if that is near enough.
# The step depends on the bound alone, so that encoding a decoded chunk again changes nothing.

cdef inline bint within(double a, double b, double bound) noexcept nogil:
    """Whether |a - b| <= bound holds exactly, and not only once the difference is rounded."""
    cdef double difference = a - b, part = difference - a
    if magnitude(difference) != bound:
        return magnitude(difference) < bound
    return (a - (difference - part)) - (b + part) == 0


cdef void put_bounded_floats(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef Matrix moved = matrix_like(&e.pool, m, m.size)
    cdef int32_t counts[BLOCK]
    cdef double before[BLOCK]
    cdef double after[BLOCK]
    cdef size_t at, n, i, size = m.size, fine = 0
    cdef double bound = e.settings.max_error
    cdef int32_t finest = 1 << 21 if size == 4 else 1 << 30
    if stopped(e):
        return
    # A step of ten bits keeps most multiples exact in float32, so rounding cannot break the bound.
    e.lattice = common_lattice(0, double_of(bits_of(2 * min(bound, 1e280)) >> 43 << 43), 0)
    moved.kind = FLOAT
    for at from 0 <= at < count_of(m) by BLOCK:
        n = min(count_of(m) - at, <size_t>BLOCK)
        lattice_counts(e.lattice, 0, m.data + at * size, size, n, counts)
        lattice_values(e.lattice, 0, counts, n, moved.data + at * size, size)
        load_doubles(m.data + at * size, size, n, before)
        load_doubles(moved.data + at * size, size, n, after)
        for i in range(n):
            if not within(before[i], after[i], bound):
                memcpy(moved.data + (at + i) * size, m.data + (at + i) * size, size)
                fine += 1
            fine += not -finest < counts[i] < finest
    put_lattice(e, moved)
    # A bound near the floats' own precision leaves little to gain from the lattice.
    if fine > count_of(m) // 8:
        try_instead(e, start, put_floats, moved)


cdef void put_bounded_integers(Encoder* e, Matrix m) noexcept nogil:
    cdef Matrix moved = matrix_like(&e.pool, m, m.size)
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    cdef int64_t block[BLOCK]
    cdef uint64_t top = ~<uint64_t>0 >> (64 - 8 * m.size), x, rest
    cdef uint64_t bound = <uint64_t>min(e.settings.max_error, <double>(top // 8))
    # Adding `middle` orders signed words as unsigned ones, and `phase` keeps zero a multiple.
    cdef uint64_t middle = top // 2 + 1 if m.kind == SIGNED else 0, step = 2 * bound + 1
    cdef uint64_t phase = middle % step
    cdef size_t at, n, i, total = 0
    if stopped(e):
        return
    moved.kind = m.kind
    for at from 0 <= at < count_of(m) by BLOCK:
        n = load_block(m, at, block)
        for i in range(n):
            x = (<uint64_t>block[i] + middle) & top
            rest = x % step
            rest = rest - phase if rest >= phase else rest + step - phase
            masked[at + i] = rest > x if rest <= bound else step - rest > top - x
            total += masked[at + i]
            if not masked[at + i]:
                block[i] = <uint64_t>block[i] - rest + (0 if rest <= bound else step)
        store_block(moved, at, block, n)
    if total:
        put_masked(e, moved, masked, total, put_integers)
    else:
        put_child(e, put_integers, moved)


cdef void put_bounded(Encoder* e, Matrix m) noexcept nogil:
    if m.kind != FLOAT and e.settings.max_error >= 1:
        put_bounded_integers(e, m)
    elif m.kind == FLOAT and m.size >= 4 and e.settings.max_error > 1e-280:
        put_bounded_floats(e, m)
    else:
        put_numbers(e, m)
