# Quantised prediction filters, each shared by a run of neighbouring lines.

cdef enum:
    TAP_LIMIT = 1 << 23  # a quantised tap is smaller, so a float holds it exactly
    MAX_LINES = 1 << 17


cdef struct Filter:
    uint32_t lines
    int order
    int shift
    float taps[MAX_ORDER]  # newest first; multiples of 2^-shift, and zero past `order`
    int16_t narrow_taps[MAX_ORDER]  # the same in units of 2^-TAP_SHIFT, once `narrow` has run


cdef struct Filters:
    Filter* each
    size_t count


cdef int highest_order(Filters filters) noexcept nogil:
    cdef int order = 0
    cdef size_t i
    for i in range(filters.count):
        order = max(order, filters.each[i].order)
    return order


cdef bint narrow(Filters filters) noexcept nogil:
    """Fill in the taps for 16-bit arithmetic; False if one does not fit."""
    cdef Filter* f
    cdef size_t i
    cdef int k
    for i in range(filters.count):
        f = &filters.each[i]
        memset(f.narrow_taps, 0, sizeof(f.narrow_taps))
        for k in range(f.order):
            if not -16 <= f.taps[k] < 16:
                return False
            f.narrow_taps[k] = <int16_t>(f.taps[k] * (1 << TAP_SHIFT))
    return True


cdef inline int32_t scaled_tap(const Filter* f, int i, int shift) noexcept nogil:
    """Tap `i` in units of 2^-shift, rounded toward zero; 0 if that is too large."""
    cdef double tap = <double>f.taps[i] * (1 << shift)
    return <int32_t>tap if -TAP_LIMIT < tap < TAP_LIMIT else 0


cdef inline int tap_code_order(uint32_t before, uint32_t above) noexcept nogil:
    """From the codes of the previous tap, and of the same tap in the previous filter."""
    return bit_length((before + above) >> 2)


cdef void put_filters(Writer* w, Filters filters) noexcept nogil:
    """Each field is coded as its change from the filter before."""
    cdef Bits b = Bits(0, 0)
    cdef Filter nothing
    cdef const Filter* last = &nothing
    cdef const Filter* f
    cdef uint32_t codes[MAX_ORDER + 1]
    cdef uint32_t code
    cdef size_t n
    cdef int i, shift = 0
    memset(&nothing, 0, sizeof(Filter))
    memset(codes, 0, sizeof(codes))
    for n in range(filters.count):
        if is_full(w):
            return
        f = &filters.each[n]
        put_golomb(w, &b, zigzag(<int32_t>f.lines - <int32_t>last.lines), 0)
        put_golomb(w, &b, zigzag(f.order - last.order), 1)
        if f.order:
            put_golomb(w, &b, zigzag(f.shift - shift), 0)
            shift = f.shift
        codes[0] = codes[1]
        for i in range(f.order):
            code = zigzag(scaled_tap(f, i, shift) - scaled_tap(last, i, shift))
            put_golomb(w, &b, code, tap_code_order(codes[i], codes[i + 1]))
            codes[i + 1] = code
        last = f
    flush_bits(w, &b)


cdef bint get_filters(
    Pool* pool, Reader* r, size_t lines, int max_order, Filters* filters
) noexcept nogil:
    cdef Bits b = Bits(0, 0)
    cdef Filter nothing
    cdef const Filter* last = &nothing
    cdef Filter* f
    cdef uint32_t codes[MAX_ORDER + 1]
    cdef int32_t tap
    cdef float unit
    cdef int i, shift = 0
    if lines > MAX_LINES:
        return False
    filters.each, filters.count = <Filter*>grab(pool, lines * sizeof(Filter)), 0
    memset(&nothing, 0, sizeof(Filter))
    memset(codes, 0, sizeof(codes))
    while lines and filters.each:
        f = &filters.each[filters.count]
        f[0] = nothing
        f.lines = last.lines + unzigzag(get_golomb(r, &b, 0))
        f.order = last.order + unzigzag(get_golomb(r, &b, 1))
        if f.order:
            shift += unzigzag(get_golomb(r, &b, 0))
        if not (0 < f.lines <= lines and 0 <= f.order <= max_order and 0 <= shift <= TAP_SHIFT):
            return False
        codes[0], unit = codes[1], <float>1 / (1 << shift)
        for i in range(f.order):
            codes[i + 1] = get_golomb(r, &b, tap_code_order(codes[i], codes[i + 1]))
            tap = scaled_tap(last, i, shift) + unzigzag(codes[i + 1])
            if r.failed or not -TAP_LIMIT < tap < TAP_LIMIT:
                return False
            f.taps[i] = <float>tap * unit
        lines -= f.lines
        filters.count += 1
        last = f
    return not (lines or r.failed)
