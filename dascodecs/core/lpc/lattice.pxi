# Floats that are counts times a scale, with corrections for those that it does not reproduce.

cdef enum LatticeFlag:
    DIVIDE = 1
    SINGLE = 2  # round the product to float32, which is what float32 arithmetic gives
    CORRECTED = 4


cdef enum:
    NEAR = 64  # units in the last place; a value further off is not on the lattice


cdef void lattice_values(
    Lattice lattice, const int32_t* counts, size_t n, uint8_t* out, size_t size
) noexcept nogil:
    """For up to BLOCK counts."""
    cdef double doubles[BLOCK]
    cdef float singles[BLOCK]
    cdef size_t i
    if size == 4 and not (lattice.offset or lattice.flags & DIVIDE):  # the usual case, in one pass
        for i in range(n):
            singles[i] = <float>(counts[i] * lattice.scale)
        kernels.word[2].from_int32(<int32_t*>singles, out, n)
        return
    if lattice.flags & DIVIDE:
        for i in range(n):
            doubles[i] = counts[i] / lattice.scale
    else:
        for i in range(n):
            doubles[i] = counts[i] * lattice.scale
    if lattice.flags & SINGLE and (size == 8 or lattice.offset):
        for i in range(n):
            singles[i] = <float>doubles[i]
        for i in range(n):
            doubles[i] = singles[i]
    if lattice.offset:
        for i in range(n):
            doubles[i] += lattice.offset
    if size == 4:
        for i in range(n):
            singles[i] = <float>doubles[i]
    memcpy(out, <void*>singles if size == 4 else <void*>doubles, n * size)


cdef inline double lattice_step(Lattice lattice) noexcept nogil:
    return 1 / lattice.scale if lattice.flags & DIVIDE else lattice.scale


cdef void load_doubles(const uint8_t* data, size_t size, size_t n, double* out) noexcept nogil:
    cdef float singles[BLOCK]
    cdef size_t i
    memcpy(<void*>singles if size == 4 else <void*>out, data, n * size)
    for i in range(n if size == 4 else 0):
        out[i] = singles[i]


cdef void lattice_counts(
    Lattice lattice, const uint8_t* data, size_t size, size_t n, int32_t* counts
) noexcept nogil:
    """For up to BLOCK floats. One out of range gets some count that does not reproduce it."""
    cdef double doubles[BLOCK]
    cdef double inverse = 1 / lattice_step(lattice)
    cdef size_t i
    load_doubles(data, size, n, doubles)
    for i in range(n):
        # Adding this leaves the nearest integer in the low bits.
        counts[i] = <int32_t>bits_of((doubles[i] - lattice.offset) * inverse + 6755399441055744.0)


cdef struct Misses:
    size_t inexact
    size_t far


cdef Misses split_lattice(Lattice lattice, Matrix m, Matrix counts, Matrix errors) noexcept nogil:
    """Fill `counts`; and `errors`, in units in the last place, if there are any."""
    cdef int64_t actual[BLOCK]
    cdef int64_t expected[BLOCK]
    cdef uint64_t values[BLOCK]
    cdef size_t start, n, i, size = m.size
    cdef Misses misses = Misses(0, 0)
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        lattice_counts(lattice, m.data + start * size, size, n, <int32_t*>counts.data + start)
        lattice_values(lattice, <int32_t*>counts.data + start, n, <uint8_t*>values, size)
        if memcmp(values, m.data + start * size, n * size) == 0:
            continue
        if not misses.inexact:
            memset(errors.data, 0, count_of(m) * size)
        load_block(m, start, actual)
        kernels_for(size).to_int64(values, expected, n)
        for i in range(n):
            actual[i] = <uint64_t>ordered(actual[i], size) - <uint64_t>ordered(expected[i], size)
        store_block(errors, start, actual, n)
        load_block(errors, start, actual)
        for i in range(n):
            misses.inexact += actual[i] != 0
            misses.far += not -NEAR <= actual[i] <= NEAR
    return misses


cdef void put_lattice_node(Encoder* e, Matrix counts, Matrix errors, bint corrected) noexcept nogil:
    put_byte(&e.w, NODE_LATTICE)
    put_byte(&e.w, e.lattice.flags | (CORRECTED if corrected else 0))
    put_bytes(&e.w, &e.lattice.scale, 8)
    put_bytes(&e.w, &e.lattice.offset, 8)
    put_child(e, put_integers, counts)
    if corrected:
        put_child(e, put_integers, errors)


cdef void put_whole_lattice(Encoder* e, Matrix m) noexcept nogil:
    cdef Matrix counts = matrix_like(&e.pool, m, 4)
    cdef Matrix errors = matrix_like(&e.pool, m, m.size)
    if not stopped(e):
        put_lattice_node(e, counts, errors, split_lattice(e.lattice, m, counts, errors).inexact > 0)


cdef size_t put_lattice(Encoder* e, Matrix m) noexcept nogil:
    """Write `m` on `e.lattice`, and return how many values that does not reproduce."""
    cdef int mark = e.pool.count
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    cdef Matrix counts = matrix_like(&e.pool, m, 4)
    cdef Matrix errors = matrix_like(&e.pool, m, m.size)
    cdef size_t i
    if stopped(e):
        return 0
    cdef Misses misses = split_lattice(e.lattice, m, counts, errors)
    # A few misses are cheaper to list than to give every sample a correction.
    cdef bint few = misses.inexact < count_of(m) // 2048
    cdef int64_t near = 0 if few else NEAR
    cdef size_t listed = misses.inexact if few else misses.far
    if listed:
        for i in range(count_of(m)):
            masked[i] = not -near <= value_at(errors, i) <= near
        release(&e.pool, mark + 1)
        put_masked(e, m, masked, listed, put_whole_lattice)
    else:
        put_lattice_node(e, counts, errors, misses.inexact > 0)
    release(&e.pool, mark)
    return misses.inexact


cdef bint get_lattice(Decoder* d, Matrix m) noexcept nogil:
    cdef const uint8_t* data = take(d.r, 17)
    cdef int32_t block[BLOCK]
    cdef int64_t values[BLOCK]
    cdef int64_t steps[BLOCK]
    cdef Matrix counts, errors
    cdef size_t start, n, i, size = m.size
    if data == NULL or data[0] > 7 or size < 4:
        return False
    cdef Lattice lattice = Lattice(data[0], double_of(load_le(data + 1, 8)),
                                   double_of(load_le(data + 9, 8)))
    # With these finite no result is NaN, whose bits would depend on the CPU.
    if not (0 < lattice.scale <= DBL_MAX and magnitude(lattice.offset) <= DBL_MAX
            and get_counts(d, m, &counts)):
        return False
    if lattice.flags & CORRECTED and not get_new_child(d, &errors, size, m.rows, m.cols):
        return False
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        kernels.word[2].to_int32(counts.data + 4 * start, block, n)
        lattice_values(lattice, block, n, m.data + start * size, size)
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
