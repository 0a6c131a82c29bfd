# Floats that are counts times a scale, with corrections for those that it does not reproduce: the
# arithmetic, and the decoder. The scale is common, or with the gains node each column's own.

cdef enum LatticeFlag:
    DIVIDE = 1
    SINGLE = 2  # round the product to float32, which is what float32 arithmetic gives
    CORRECTED = 4
    WIDE_COUNTS = 8  # of 8 bytes; only the gains node has them


cdef inline Lattice common_lattice(int flags, double scale, double offset) noexcept nogil:
    return Lattice(flags, scale, offset, NULL, NULL, NULL, 1)


cdef inline size_t count_size(Lattice lattice) noexcept nogil:
    return 8 if lattice.flags & WIDE_COUNTS else 4


cdef inline double lattice_step(Lattice lattice) noexcept nogil:
    return 1 / lattice.scale if lattice.flags & DIVIDE else lattice.scale


cdef bint make_room_for_gains(Pool* pool, Lattice* lattice, size_t cols) noexcept nogil:
    cdef size_t room = cols + BLOCK
    lattice.scales, lattice.cols = <double*>grab(pool, 3 * room * sizeof(double)), cols
    if lattice.scales:
        lattice.offsets, lattice.inverses = lattice.scales + room, lattice.scales + 2 * room
    return lattice.scales != NULL


cdef void complete_gains(Lattice* lattice) noexcept nogil:
    """Once each column has its scale and offset."""
    cdef size_t i
    lattice.offset = 0
    for i in range(lattice.cols):
        lattice.inverses[i] = lattice.scales[i] if lattice.flags & DIVIDE else 1 / lattice.scales[i]
        if lattice.offsets[i]:
            lattice.offset = lattice.offsets[i]
        else:
            lattice.offsets[i] = double_of(<uint64_t>1 << 63)  # adding -0.0 changes no float
    for i in range(BLOCK):
        lattice.scales[lattice.cols + i] = lattice.scales[i]
        lattice.offsets[lattice.cols + i] = lattice.offsets[i]
        lattice.inverses[lattice.cols + i] = lattice.inverses[i]


cdef void apply_scales(Lattice lattice, size_t col, double* y, size_t n) noexcept nogil:
    cdef size_t i
    if lattice.scales and lattice.flags & DIVIDE:
        for i in range(n):
            y[i] /= lattice.scales[col + i]
    elif lattice.scales:
        for i in range(n):
            y[i] *= lattice.scales[col + i]
    elif lattice.flags & DIVIDE:
        for i in range(n):
            y[i] /= lattice.scale
    else:
        for i in range(n):
            y[i] *= lattice.scale


cdef inline bint is_usual(Lattice lattice, size_t size) noexcept nogil:
    """Whether the kernels serve."""
    return size == 4 and not (
        lattice.scales or lattice.offset or lattice.flags & (DIVIDE | WIDE_COUNTS))


cdef void lattice_values(
    Lattice lattice, size_t start, const void* counts, size_t n, uint8_t* out, size_t size
) noexcept nogil:
    """For up to BLOCK aligned counts, which begin at word `start` of their matrix."""
    cdef double doubles[BLOCK]
    cdef float singles[BLOCK]
    cdef size_t i, col = start % lattice.cols
    if is_usual(lattice, size):
        kernels.scale_counts(counts, lattice.scale, out, n)
        return
    if lattice.scales and not lattice.flags & (DIVIDE | SINGLE | WIDE_COUNTS):
        kernels.scale_columns(counts, lattice.scales + col, lattice.offsets + col, out, size, n)
        return
    if lattice.flags & WIDE_COUNTS:
        for i in range(n):
            doubles[i] = (<const int64_t*>counts)[i]
    else:
        for i in range(n):
            doubles[i] = (<const int32_t*>counts)[i]
    apply_scales(lattice, col, doubles, n)
    if lattice.flags & SINGLE and (size == 8 or lattice.offset):
        for i in range(n):
            singles[i] = <float>doubles[i]
        for i in range(n):
            doubles[i] = singles[i]
    if lattice.offset and lattice.scales:
        for i in range(n):
            doubles[i] += lattice.offsets[col + i]
    elif lattice.offset:
        for i in range(n):
            doubles[i] += lattice.offset
    if size == 4:
        for i in range(n):
            singles[i] = <float>doubles[i]
    memcpy(out, <void*>singles if size == 4 else <void*>doubles, n * size)


cdef void load_doubles(const uint8_t* data, size_t size, size_t n, double* out) noexcept nogil:
    cdef float singles[BLOCK]
    cdef size_t i
    memcpy(<void*>singles if size == 4 else <void*>out, data, n * size)
    for i in range(n if size == 4 else 0):
        out[i] = singles[i]


cdef void lattice_counts(
    Lattice lattice, size_t start, const uint8_t* data, size_t size, size_t n, void* counts
) noexcept nogil:
    """The inverse. A float out of range gets some count that does not reproduce it."""
    cdef double doubles[BLOCK]
    cdef double inverse = 1 / lattice_step(lattice)
    cdef double rounder = 6755399441055744.0  # adding it leaves the nearest integer in the low bits
    cdef size_t i, col = start % lattice.cols
    if is_usual(lattice, size):
        kernels.count_steps(data, inverse, counts, n)
        return
    load_doubles(data, size, n, doubles)
    if lattice.scales:
        for i in range(n):
            doubles[i] = (doubles[i] - lattice.offsets[col + i]) * lattice.inverses[col + i]
    else:
        for i in range(n):
            doubles[i] = (doubles[i] - lattice.offset) * inverse
    if lattice.flags & WIDE_COUNTS:
        for i in range(n):
            (<uint64_t*>counts)[i] = bits_of(doubles[i] + rounder) - bits_of(rounder)
    else:
        for i in range(n):
            (<int32_t*>counts)[i] = <int32_t>bits_of(doubles[i] + rounder)


cdef bint get_scaled_counts(Decoder* d, Matrix m, Lattice lattice) noexcept nogil:
    cdef int64_t values[BLOCK]
    cdef int64_t steps[BLOCK]
    cdef size_t start, n, i, size = m.size
    cdef Matrix errors, counts = m
    if count_size(lattice) != size:
        counts = matrix_like(&d.pool, m, count_size(lattice))
    if counts.data == NULL or not get_child(d, counts):
        return False
    if lattice.flags & CORRECTED and not get_new_child(d, &errors, size, m.rows, m.cols):
        return False
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        memcpy(values, counts.data + start * counts.size, n * counts.size)
        lattice_values(lattice, start, values, n, m.data + start * size, size)
        if lattice.flags & CORRECTED:
            load_block(m, start, values)
            load_block(errors, start, steps)
            for i in range(n):
                steps[i] = <uint64_t>ordered(values[i], size) + <uint64_t>steps[i]
            store_block(m, start, steps, n)
            load_block(m, start, values)
            for i in range(n):
                values[i] = ordered(values[i], size)
            store_block(m, start, values, n)
    return True


cdef inline bint in_range(double scale, double offset) noexcept nogil:
    """With these finite no result is NaN, whose bits would depend on the CPU."""
    return 0 < scale <= DBL_MAX and magnitude(offset) <= DBL_MAX


cdef bint get_lattice(Decoder* d, Matrix m) noexcept nogil:
    cdef const uint8_t* data = take(d.r, 17)
    if data == NULL or data[0] >= WIDE_COUNTS or m.size < 4:
        return False
    cdef Lattice lattice = common_lattice(data[0], double_of(load_le(data + 1, 8)),
                                          double_of(load_le(data + 9, 8)))
    return in_range(lattice.scale, lattice.offset) and get_scaled_counts(d, m, lattice)


cdef inline Matrix row_of_doubles(double* values, size_t cols) noexcept nogil:
    return Matrix(<uint8_t*>values, 8, 1, cols, SIGNED, 0, False, False, 0)


cdef bint get_gains(Decoder* d, Matrix m) noexcept nogil:
    cdef Lattice lattice = common_lattice(get_byte(d.r), 1, 0)
    cdef size_t col
    if not (lattice.flags < 2 * WIDE_COUNTS and m.size >= 4
            and make_room_for_gains(&d.pool, &lattice, m.cols)
            and get_child(d, row_of_doubles(lattice.scales, m.cols))
            and get_child(d, row_of_doubles(lattice.offsets, m.cols))):
        return False
    for col in range(m.cols):
        if not in_range(lattice.scales[col], lattice.offsets[col]):
            return False
    complete_gains(&lattice)
    return get_scaled_counts(d, m, lattice)
