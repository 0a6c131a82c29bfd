# FastLPC's leaf. Its arithmetic has 16 bits, so it predicts the top 16 that a matrix uses, and
# stores any below them as they are. Uses put_modelled_leaf from lpc/leaf.pxi to fall back on.

cdef enum:
    FEWEST_FAST = 4096  # words; fewer cannot pay for the states


cdef inline int bits_past_int16(Matrix m) noexcept nogil:
    if m.size < 4:
        return 0
    return max(bit_length(kernels.fast.magnitude_bits(m.data, count_of(m))) - 15, 0)


cdef void resize_words(Matrix source, Matrix out) noexcept nogil:
    cdef int32_t block[BLOCK]
    cdef size_t start, n
    for start from 0 <= start < count_of(out) by BLOCK:
        n = min(count_of(out) - start, <size_t>BLOCK)
        kernels_for(source.size).to_int32(source.data + start * source.size, block, n)
        kernels_for(out.size).from_int32(block, out.data + start * out.size, n)


cdef void put_low_bits(Encoder* e, Matrix m, int dropped, Matrix top) noexcept nogil:
    """Write the `dropped` low bits of int32 words, and put the rest in `top`."""
    cdef uint16_t low[BLOCK + 16]
    cdef uint8_t widths[BLOCK >> 4]
    cdef size_t start, n
    memset(widths, dropped, sizeof(widths))
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        kernels.fast.split_words(m.data + 4 * start, n, dropped, top.data + 2 * start, low)
        if dropped:
            memset(low + n, 0, 32)
            kernels.pack_groups(low, widths, e.w.at, ceil_div(n, 16))
            e.w.at += ceil_div(n * dropped, 8)


cdef void join_low_bits(Matrix top, const uint8_t* packed, int dropped, Matrix m) noexcept nogil:
    cdef uint16_t low[BLOCK]
    cdef uint8_t widths[BLOCK >> 4]
    cdef size_t start, n
    memset(widths, dropped, sizeof(widths))
    for start from 0 <= start < count_of(m) by BLOCK:
        n = min(count_of(m) - start, <size_t>BLOCK)
        if dropped:
            kernels.unpack_groups(packed + start // 8 * dropped, widths, low, ceil_div(n, 16))
        kernels.fast.join_words(top.data + 2 * start, low, n, dropped, m.data + 4 * start)


cdef double put_fast_node(Encoder* e, Matrix m) noexcept nogil:
    """Returns about how many bits the entropy leaf would save."""
    cdef int mark = e.pool.count, dropped = bits_past_int16(m)
    cdef Matrix top = m if m.size == 2 else matrix_like(&e.pool, m, 2)
    cdef double waste = 0
    if has_room(e, 2 + count_of(m) * dropped // 8):
        put_byte(&e.w, NODE_FAST)
        put_byte(&e.w, dropped)
        if m.size == 1:
            resize_words(m, top)
        elif m.size == 4:
            put_low_bits(e, m, dropped, top)
        waste = put_int16(e, top, dropped)
    release(&e.pool, mark)
    return waste


cdef void put_fast_leaf(Encoder* e, Matrix m) noexcept nogil:
    cdef uint8_t* start = e.w.at
    if count_of(m) < FEWEST_FAST:
        put_modelled_leaf(e, m)
        return
    cdef double waste = put_fast_node(e, m)
    if waste > 0.06 * 8 * (min(e.w.at, e.w.limit) - start) > 0:
        try_instead(e, start, put_modelled_leaf, m)


cdef bint get_fast_leaf(Decoder* d, Matrix m) noexcept nogil:
    cdef int dropped = get_byte(d.r)
    if m.size > 4 or dropped > (16 if m.size == 4 else 0):
        return False
    cdef const uint8_t* packed = take(d.r, ceil_div(count_of(m) * dropped, 8))
    cdef Matrix top = matrix_like(&d.pool, m, 2) if m.size == 1 else m
    if m.size == 4:
        top.data, top.size = m.data + 2 * count_of(m), 2
    if packed == NULL or top.data == NULL or not get_int16(d, top):
        return False
    if m.size == 1:
        resize_words(top, m)
    elif m.size == 4:  # the states that follow the low bits are slack enough for the kernel
        join_low_bits(top, packed, dropped, m)
    return True
