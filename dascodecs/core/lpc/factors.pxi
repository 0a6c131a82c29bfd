# Integers whose channels each use multiples of their own factor, and integers that are nearly all
# of one parity. Uses integers.pxi, mask.pxi, and Lines from find_gains.pxi.

cdef enum:
    FACTOR_PROBES = 16  # lines, and words of each


cdef struct Factor:
    uint32_t value  # 0 while the column is constant
    int shift
    uint32_t inverse  # of its odd part
    uint32_t most  # a multiple's largest quotient


cdef Factor new_factor(uint32_t value) noexcept nogil:
    if value == 0:
        return Factor(0, 0, 1, 0)
    cdef int shift = trailing_zeros(value)
    return Factor(value, shift, <uint32_t>odd_inverse(value >> shift), ~<uint32_t>0 // value)


cdef inline bint divides(Factor f, uint32_t x) noexcept nogil:
    x *= f.inverse
    return (x >> f.shift | x << (-f.shift & 31)) <= f.most


cdef bint lines_have_factors(Matrix m, Axis axis) noexcept nogil:
    cdef Lines lines = lines_of(m, axis)
    cdef size_t probes = min(lines.count, <size_t>FACTOR_PROBES), i, j, first, changes
    cdef uint64_t factor, change
    cdef int64_t before, value
    cdef double saved = 0
    if lines.length < 4 * FACTOR_PROBES or lines.count < 2:
        return False
    for i in range(probes):
        first = spread_position(i, probes, lines.count) * lines.apart
        before, factor, changes = value_at(m, first), 0, 0
        for j in range(FACTOR_PROBES):
            value = value_at(
                m, first + spread_position(j, FACTOR_PROBES, lines.length) * lines.stride)
            change, before = distance(value, before), value
            factor = common_divisor(change, factor)
            changes += change > factor
            if factor == 1:
                break
        # A line that takes two or three values is cheap whatever their distance.
        if factor > 1 and 2 * changes >= FACTOR_PROBES:
            saved += rough_log2(factor)
    return 10 * saved >= probes


cdef double measure_factors(Matrix m, Axis axis, Factor* factors) noexcept nogil:
    """Those of the distances within each line. Return the bits that they save a word."""
    cdef Lines lines = lines_of(m, axis)
    cdef size_t row, col, line
    cdef uint32_t change
    cdef double saved = 0
    for line in range(lines.count):
        factors[line] = new_factor(0)
    for row in range(m.rows):
        for col in range(m.cols):
            line = row if axis == ROWS else col
            change = distance(value_at(m, row * m.cols + col), value_at(m, line * lines.apart))
            if not divides(factors[line], change):
                factors[line] = new_factor(common_divisor(change, factors[line].value))
    for line in range(lines.count):
        factors[line] = new_factor(factors[line].value or 1)
        saved += rough_log2(factors[line].value)
    return saved / lines.count


cdef void put_factors(Encoder* e, Matrix m, const Factor* factors) noexcept nogil:
    cdef int64_t* remainders = <int64_t*>grab(&e.pool, m.cols * sizeof(int64_t))
    cdef Matrix bases = new_matrix(&e.pool, m.size, 1, m.cols)
    cdef Matrix steps = new_matrix(&e.pool, m.size, 1, m.cols)
    cdef Matrix counts = matrix_like(&e.pool, m, m.size)
    cdef size_t at, col
    if stopped(e):
        return
    for col in range(m.cols):
        remainders[col] = value_at(m, col) % <int64_t>factors[col].value
        remainders[col] += factors[col].value if remainders[col] < 0 else 0
        set_value(bases, col, remainders[col])
        set_value(steps, col, factors[col].value)
    for at from 0 <= at < count_of(m) by m.cols:
        for col in range(m.cols):
            set_value(counts, at + col, factors[col].inverse * <uint32_t>(
                (value_at(m, at + col) - remainders[col]) >> factors[col].shift))
    put_byte(&e.w, NODE_FACTORS)
    e.later_nodes |= GAINS_NODES
    put_child(e, put_plain, bases)
    put_child(e, put_plain, steps)
    put_child(e, put_counts, counts)


cdef void put_row_factors(Encoder* e, Matrix transposed) noexcept nogil:
    put_factors(e, transposed, <const Factor*>e.row_factors)


cdef double find_factors(Encoder* e, Matrix m, Axis axis, Factor** factors) noexcept nogil:
    """Return the bits that they save a word; 0, and no factors, if a probe shows none."""
    if not (e.settings.gains and lines_have_factors(m, axis)) or axis == ROWS and m.plane_rows:
        return 0
    factors[0] = <Factor*>grab(&e.pool, lines_of(m, axis).count * sizeof(Factor))
    return measure_factors(m, axis, factors[0]) if factors[0] else 0


cdef void put_factored(Encoder* e, Matrix m) noexcept nogil:
    """Signed integers of up to 32 bits."""
    cdef Factor* of_columns = NULL
    cdef Factor* of_rows = NULL
    cdef double by_columns = find_factors(e, m, COLUMNS, &of_columns)
    cdef double by_rows = find_factors(e, m, ROWS, &of_rows)
    if max(by_columns, by_rows) < 0.2:
        put_counts(e, m)
    elif by_columns >= by_rows:
        put_factors(e, m, of_columns)
    else:
        e.row_factors = of_rows
        put_transposed(e, m, put_row_factors)


cdef bint get_factors(Decoder* d, Matrix m) noexcept nogil:
    cdef Matrix bases, steps
    cdef size_t row
    if not (get_new_child(d, &bases, m.size, 1, m.cols)
            and get_new_child(d, &steps, m.size, 1, m.cols) and get_child(d, m)):
        return False
    for row in range(m.rows):
        kernels_for(m.size).multiply_add(m.data + row * m.cols * m.size, steps.data, bases.data,
                                         m.cols)
    return True


cdef bint put_one_parity(Encoder* e, Matrix m, const Sample* s) noexcept nogil:
    """List the few words of the other parity, which saves a bit on all the rest. Writes nothing and
    returns False if they are too many, or are better left to their channels' factors."""
    cdef size_t odd = 0, total = 0, i
    for i in range(s.distinct):
        odd += s.keys[i] & 1
    cdef int64_t usual = 2 * odd > s.distinct
    if s.distinct < 64 or 16 * min(odd, s.distinct - odd) > s.distinct or e.in_parity:
        return False
    if not kernels_for(m.size).differing_bits(m.data, usual, count_of(m)) & 1:
        return False
    cdef int mark = e.pool.count
    cdef uint8_t* masked = <uint8_t*>grab(&e.pool, count_of(m))
    cdef Matrix rest = matrix_like(&e.pool, m, m.size)
    if stopped(e):
        return False
    memcpy(rest.data, m.data, count_of(m) * m.size)
    for i in range(count_of(m)):
        masked[i] = (m.data[i * m.size] ^ usual) & 1
        rest.data[i * m.size] ^= masked[i]
        total += masked[i]
    if (total > count_of(m) // 40
            or e.settings.gains and m.size <= 4 and in_few_lines(m, masked, total)):
        release(&e.pool, mark)
        return False
    rest.kind, e.in_parity = m.kind, True
    begin_filled_mask(e, m, masked, total)
    put_child(e, put_integers, rest)
    end_filled_mask(e)
    e.in_parity = False
    return True


cdef bint in_few_lines(Matrix m, const uint8_t* masked, size_t total) noexcept nogil:
    """Whether masked words are often next to one another, as when a few channels have them all."""
    cdef size_t beside = 0, below = 0, at = run_end(masked, 0, count_of(m), False)
    while at + m.cols < count_of(m):
        beside += masked[at + 1]
        below += masked[at + m.cols]
        at = run_end(masked, at + 1, count_of(m), False)
    return 4 * max(beside, below) > total and min(m.rows, m.cols) > 1
