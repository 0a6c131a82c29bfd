# PFor as Dong et al. use it: groups of 256 that are constant, or packed at their best width
# with the wider values patched in.

cdef enum:
    PATCHED_GROUP = 256
    CONSTANT = 0x7F
    HAS_EXCEPTIONS = 0x80
    POSITION_BITMAP = PATCHED_GROUP // 8  # its bytes; more exceptions than this use it
    LONGEST_PATCHED = 2 * PATCHED_GROUP + 2 + POSITION_BITMAP  # bytes after the head, for 16 bits


cdef struct Patching:
    int width  # or CONSTANT
    int high_width
    size_t exceptions
    size_t cost


cdef void put_fixed(
    Packer* p, Writer* w, const uint8_t* values, size_t n, int width
) noexcept nogil:
    """Write the low `width` bits of each of up to 256 values."""
    cdef size_t groups = ceil_div(n, GROUP)
    cdef int limb, bits
    for limb in range(limb_count(width)):
        bits = min(width - 16 * limb, 16)
        memset(p.limb + (groups - 1) * GROUP, 0, 2 * GROUP)
        p.k.get_limb(values, limb, (1 << bits) - 1, p.limb, n)
        memset(p.widths, bits, PATCHED_GROUP // GROUP)
        kernels.pack_groups(p.limb, p.widths, w.at, groups)
        w.at += ceil_div(n * bits, 8)


cdef bint get_fixed(Packer* p, Reader* r, uint8_t* values, size_t n, int width) noexcept nogil:
    cdef const uint8_t* data
    cdef int limb, bits
    if width == 0:
        memset(values, 0, n * p.size)
    for limb in range(limb_count(width)):
        bits = min(width - 16 * limb, 16)
        data = take_padded(r, ceil_div(n * bits, 8), p.spare)
        if data == NULL:
            return False
        memset(p.widths, bits, PATCHED_GROUP // GROUP)
        kernels.unpack_groups(data, p.widths, p.limb, ceil_div(n, GROUP))
        p.k.put_limb(p.limb, limb, values, n)
    return True


cdef inline bint has_patched_shortcut(const Packer* p, size_t n) noexcept nogil:
    return p.size == 2 and n == PATCHED_GROUP and kernels.pack_patched != NULL


cdef inline uint64_t ranked(size_t n, size_t full, size_t high, size_t wider) noexcept nogil:
    """The cost, the high width and the exceptions in one number, whose least needs no branch."""
    cdef uint64_t cost = 1 + ceil_div(n * (full - high), 8)
    if high:
        cost += 2 + min(wider, <size_t>POSITION_BITMAP) + ceil_div(wider * high, 8)
    return cost << 32 | high << 16 | wider


cdef inline Patching best_patching(const Packer* p, const uint8_t* values, size_t n) noexcept nogil:
    """Widths are tried downward until most values are exceptions, which leaves little to save."""
    cdef uint16_t surveyed[4]
    cdef bint shortcut = has_patched_shortcut(p, n)
    cdef uint64_t first = load_le(values, 2) if shortcut else load_le(values, p.size)
    cdef uint64_t differing = (kernels.survey_patched(<const uint16_t*>values, surveyed) if shortcut
                               else p.k.differing_bits(values, first, n))
    cdef size_t full = bit_length(differing | first), high = 0, wider = 0, i
    cdef uint64_t best = ranked(n, full, 0, 0), passed = 0
    if not differing and first:
        return Patching(CONSTANT, 0, 0, 1 + p.size)
    if shortcut:
        for i in range(4):
            passed |= -<uint64_t>((2 * wider > PATCHED_GROUP) | (i >= full))
            wider = surveyed[i]
            best = min(best, ranked(PATCHED_GROUP, full, i + 1, wider) | passed)
        high = 4
    while (high < full) & (2 * wider <= n):
        high += 1
        wider = p.k.count_wider(values, full - high, n)
        best = min(best, ranked(n, full, high, wider))
    high = best >> 16 & 0xFF
    return Patching(full - high, high, best & 0xFFFF, best >> 32)


cdef inline void put_patched_group(
    Packer* p, Writer* w, const uint8_t* values, size_t n, Patching best
) noexcept nogil:
    cdef uint8_t positions[PATCHED_GROUP]
    cdef uint64_t highs[PATCHED_GROUP]
    cdef size_t i
    put_byte(w, best.width | (HAS_EXCEPTIONS if best.exceptions else 0))
    if best.width == CONSTANT:
        put_bytes(w, values, p.size)
        return
    if has_patched_shortcut(p, n) and best.high_width <= PATCHED_HIGH_WIDTH:
        w.at = kernels.pack_patched(<const uint16_t*>values, best.width, best.exceptions,
                                    best.high_width, w.at)
        return
    put_fixed(p, w, values, n, best.width)
    if not best.exceptions:
        return
    p.k.find_wider(values, best.width, positions, highs, n)
    put_byte(w, best.exceptions - 1)
    put_byte(w, best.high_width)
    if best.exceptions <= POSITION_BITMAP:
        put_bytes(w, positions, best.exceptions)
    else:
        memset(w.at, 0, POSITION_BITMAP)
        for i in range(best.exceptions):
            w.at[positions[i] >> 3] |= 1 << (positions[i] & 7)
        w.at += POSITION_BITMAP
    put_fixed(p, w, <uint8_t*>highs, best.exceptions, best.high_width)


cdef bint get_positions(Reader* r, uint8_t* positions, size_t count) noexcept nogil:
    cdef const uint8_t* data = take(r, min(count, <size_t>POSITION_BITMAP))
    cdef size_t i, found = 0
    cdef uint64_t bits
    if data == NULL:
        return False
    if count <= POSITION_BITMAP:
        memcpy(positions, data, count)
        return True
    for i in range(0, POSITION_BITMAP, 8):
        bits = load_le(data + i, 8)
        while bits:
            positions[found] = 8 * i + trailing_zeros(bits)
            found += 1
            bits &= bits - 1
    return found == count


cdef inline bint get_patched_directly(Reader* r, uint8_t head, uint16_t* values) noexcept nogil:
    """As `get_patched_group` after the head, where the longest group and its slack remain."""
    cdef size_t width = head & ~HAS_EXCEPTIONS, count = 0, high_width = 0
    cdef const uint8_t* start = r.at
    if width > 16:
        return False
    r.at += PATCHED_GROUP // 8 * width
    if head & HAS_EXCEPTIONS:
        count, high_width = r.at[0] + 1, r.at[1]
        if not 0 < high_width <= 16 - width:
            return False
        r.at += 2 + min(count, <size_t>POSITION_BITMAP) + ceil_div(count * high_width, 8)
    return kernels.unpack_patched(start, width, count, high_width, values)


cdef bint get_patched_group(Packer* p, Reader* r, uint8_t* values, size_t n) noexcept nogil:
    """Decode into `values`, which has room for a whole group even when `n` is less."""
    cdef uint8_t head = get_byte(r)
    cdef size_t count, width = head & ~HAS_EXCEPTIONS, high_width
    cdef uint8_t positions[PATCHED_GROUP]
    cdef uint64_t highs[PATCHED_GROUP]
    cdef const uint8_t* data
    if head == CONSTANT:
        data = take(r, p.size)
        if data:
            p.k.fill(values, load_le(data, p.size), n)
        return data != NULL
    if has_patched_shortcut(p, n) and remaining(r) >= LONGEST_PATCHED + 2 * SLACK:
        return get_patched_directly(r, head, <uint16_t*>values)
    if r.failed or width > 8 * p.size or not get_fixed(p, r, values, n, width):
        return False
    if not head & HAS_EXCEPTIONS:
        return True
    count = get_byte(r) + 1
    high_width = get_byte(r)
    if not (0 < high_width <= 8 * p.size - width and get_positions(r, positions, count)
            and get_fixed(p, r, <uint8_t*>highs, count, high_width)):
        return False
    return p.k.patch(values, width, positions, highs, count) < n
