# Bringing any integers to signed ones of at most 32 bits, without a common step.

cdef struct Span:
    # Every word is `low` plus a multiple of `step`, at most `steps` of it.
    int64_t low
    uint64_t step
    uint64_t steps


cdef uint64_t common_divisor(uint64_t a, uint64_t b) noexcept nogil:
    while b:
        a, b = b, a % b
    return a


cdef uint64_t odd_inverse(uint64_t odd) noexcept nogil:
    """Modulo 2^64. Multiplying by it divides a multiple of `odd` exactly."""
    cdef uint64_t inverse = odd
    cdef int _
    for _ in range(5):
        inverse *= 2 - odd * inverse
    return inverse


cdef inline uint64_t distance(int64_t a, int64_t b) noexcept nogil:
    return <uint64_t>max(a, b) - <uint64_t>min(a, b)


cdef inline int64_t value_mask(Matrix m) noexcept nogil:
    """Undoes the sign extension of unsigned words."""
    return <int64_t>(~<uint64_t>0 >> (64 - 8 * m.size)) if m.kind == UNSIGNED else -1


cdef inline double word_as_number(Matrix m, int64_t word) noexcept nogil:
    cdef float single
    if m.kind != FLOAT:
        return word & value_mask(m)
    if m.size == 8:
        return double_of(word)
    memcpy(&single, &word, 4)
    return single


cdef inline double number_at(Matrix m, size_t i) noexcept nogil:
    return word_as_number(m, value_at(m, i))


cdef Span measure_span(Matrix m, uint64_t step) noexcept nogil:
    """`step` is a guess, and shrinks to what divides all the differences."""
    cdef int64_t block[BLOCK]
    cdef int64_t mask = value_mask(m), first = value_at(m, 0) & mask, low = 0, high = 0
    cdef size_t start, n, i
    cdef uint64_t bits = 0, odd = step >> trailing_zeros(step), inverse = odd_inverse(odd)
    cdef uint64_t largest = ~<uint64_t>0 // odd
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(m, start, block)
        for i in range(n):
            # Relative to the first word, 64-bit values may straddle the point where they wrap.
            block[i] = <uint64_t>(block[i] & mask) - <uint64_t>first
            low, high = min(low, block[i]), max(high, block[i])
            bits |= block[i]
        for i in range(n if odd > 1 else 0):
            if distance(block[i], 0) * inverse > largest:
                odd = common_divisor(odd, distance(block[i], 0))
                inverse, largest = odd_inverse(odd), ~<uint64_t>0 // odd
    step = odd << trailing_zeros(bits)
    return Span(<uint64_t>first + <uint64_t>low, step, distance(high, low) // step)


cdef void put_affine(Encoder* e, Matrix m, Span span) noexcept nogil:
    cdef bint wide = span.steps >> 32 != 0
    cdef Matrix child = matrix_like(&e.pool, m, 8 if wide else min(m.size, <size_t>4))
    cdef int64_t block[BLOCK]
    cdef int64_t mask = value_mask(m)
    cdef int shift = trailing_zeros(span.step)
    cdef uint64_t inverse = odd_inverse(span.step >> shift), centre = span.steps - span.steps // 2
    cdef uint64_t above
    cdef size_t start, n, i
    if stopped(e):
        return
    if span.low < 0 and distance(span.low, 0) // span.step <= span.steps < <uint64_t>1 << 31:
        centre = distance(span.low, 0) // span.step  # keep zero where it is
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(m, start, block)
        for i in range(n):
            above = <uint64_t>(block[i] & mask) - <uint64_t>span.low
            block[i] = (above >> shift) * inverse - centre
        store_block(child, start, block, n)
    put_byte(&e.w, NODE_AFFINE)
    put_byte(&e.w, child.size)
    put_varint(&e.w, span.step)
    centre = <uint64_t>span.low + centre * span.step
    put_bytes(&e.w, &centre, m.size)
    if wide:
        put_wide(e, child, bit_length(span.steps) - 31)
    else:
        put_child(e, put_factored, child)


cdef bint get_affine(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t size = get_byte(d.r), start, n, i
    cdef uint64_t step = get_varint(d.r)
    cdef const uint8_t* data = take(d.r, m.size)
    cdef int64_t block[BLOCK]
    if data == NULL or size not in (1, 2, 4, 8):
        return False
    cdef uint64_t base = load_le(data, m.size)
    cdef Matrix child = m if size == m.size else matrix_like(&d.pool, m, size)
    if child.data == NULL or not get_child(d, child):
        return False
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(child, start, block)
        for i in range(n):
            block[i] = base + step * <uint64_t>block[i]
        store_block(m, start, block, n)
    return True


cdef void put_unpredicted(Encoder* e, Matrix m) noexcept nogil:
    put_pfor_or_stored(e, m, 0, PATCHED)


cdef void put_wide(Encoder* e, Matrix m, int shift) noexcept nogil:
    """Predict the top bits only. This overwrites `m`, which must be the encoder's own."""
    cdef Matrix high = matrix_like(&e.pool, m, 4)
    cdef int64_t* x = <int64_t*>m.data
    cdef size_t i
    if stopped(e):
        return
    for i in range(count_of(m)):
        (<int32_t*>high.data)[i] = <int32_t>(x[i] >> shift)
        x[i] &= (<int64_t>1 << shift) - 1
    m.kind = UNSIGNED
    put_byte(&e.w, NODE_WIDE)
    put_byte(&e.w, shift)
    put_child(e, put_unpredicted, m)
    put_child(e, put_counts, high)


cdef bint get_wide(Decoder* d, Matrix m) noexcept nogil:
    cdef int shift = get_byte(d.r)
    cdef Matrix high
    cdef int64_t block[BLOCK]
    cdef size_t start, n, i
    if not (m.size == 8 and shift < 64 and get_child(d, m) and get_counts(d, m, &high)):
        return False
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(high, start, block)
        for i in range(n):
            block[i] = <uint64_t>block[i] << shift
        kernels.word[3].add(m.data + 8 * start, block, n)
    return True


cdef void put_integers(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    cdef Sample* s = take_sample(&e.pool, m)
    cdef uint64_t step = 0
    cdef int64_t mask = value_mask(m)
    cdef size_t i
    if s == NULL or not e.settings.plain and put_one_parity(e, m, s):
        return
    for i in range(1, s.distinct):
        step = common_divisor(distance(s.keys[i] & mask, s.keys[0] & mask), step)
        if step == 1:
            break
    if e.settings.plain:
        step = 1
    cdef Span span = Span(0, 1, 0)
    cdef bint top_bit = m.kind == UNSIGNED and (
        kernels_for(m.size).differing_bits(m.data, 0, count_of(m)) >> (8 * m.size - 1))
    if step > 1 or m.size == 8 or top_bit:
        span = measure_span(m, max(step, <uint64_t>1))
    if span.step > 1 or m.size == 8 or top_bit:
        put_affine(e, m, span)
    else:
        m.kind = SIGNED
        put_factored(e, m)
    if e.settings.plain:
        return
    cdef int64_t commonest = s.keys[s.commonest]
    for i in range(s.distinct if span.step > 1 else 0):
        s.keys[i] = distance(s.keys[i] & mask, span.low) // span.step
    if not e.in_table and has_unused_integers(s):
        try_instead(e, start, put_table, m)
    if 2 * s.times[s.commonest] > s.size and count_of(m) >= 16 * SMALL and not e.masks:
        try_without(e, start, m, commonest)
    if span.steps >> 24 and m.size == 8 and not m.differences:  # time stamps, for one
        try_instead(e, start, put_exact, m)
    elif span.steps >> 24 or count_of(m) < 16384:  # short arrays cannot pay for tables
        try_instead(e, start, put_plain, m)
