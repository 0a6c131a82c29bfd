# The sizes that all 21 LZ reducers would give on the same bytes, at half the cost of running them.
#
# Bytes never share a bucket, and the table does not depend on where matches fall. So one pass
# finds every place's four candidates, and how deep each agrees, for all of the reducers.

cdef struct Survey:
    uint64_t* places  # the bucket that each byte met
    uint32_t* depths  # a byte for each candidate: how many bytes agree, up to 8
    uint8_t* deepest[3]  # of the first 1, 2 and 4 candidates


cdef void grab_survey(Pool* pool, Survey* s, size_t count) noexcept nogil:
    cdef int i
    s.places = <uint64_t*>grab(pool, 8 * count)
    s.depths = <uint32_t*>grab(pool, 4 * count)
    for i in range(3):
        s.deepest[i] = grab_stage_buffer(pool, count)


cdef extern from * nogil:
    uint64_t reverse_bytes "__builtin_bswap64"(uint64_t)


cdef inline size_t agreement(const uint8_t* x, uint64_t recent, uint16_t place) noexcept nogil:
    cdef uint64_t difference = reverse_bytes(ending_with(x + place) ^ recent)
    cdef size_t depth = <size_t>trailing_zeros(difference | <uint64_t>1 << 63) // 8
    return min(depth + (difference == 0), <size_t>place + 1)


cdef void take_survey(Survey s, const uint8_t* x, size_t count) noexcept nogil:
    cdef uint64_t table[256]
    cdef uint64_t places, recent
    cdef const uint8_t* stretch = x
    cdef size_t i, a, b, c, d
    for i in range(count):
        if i % MATCH_STRETCH == 0:
            clear_places(table, 8, 1)
            stretch = x + i
        places, recent = enter_place(<uint64_t*>table, x[i], <uint16_t>i), ending_with(x + i)
        a = agreement(stretch, recent, <uint16_t>places)
        b = agreement(stretch, recent, <uint16_t>(places >> 16))
        c = agreement(stretch, recent, <uint16_t>(places >> 32))
        d = agreement(stretch, recent, <uint16_t>(places >> 48))
        s.places[i] = places
        s.depths[i] = a | b << 8 | c << 16 | d << 24
        s.deepest[0][i], s.deepest[1][i], s.deepest[2][i] = a, max(a, b), max(a, b, c, d)
    for i in range(3):
        memset(s.deepest[i] + count, 0, 16)


cdef size_t surveyed_size(
    const Survey* s, int stage, const uint8_t* x, size_t count
) noexcept nogil:
    """What `apply_stage` would return for an LZ stage."""
    cdef const uint8_t* deepest = s.deepest[(stage & 15) - STAGE_LZA]
    # Adding this sets the top bit of each byte that is deeper than the context.
    cdef uint64_t bias = (127 - (stage >> 4)) * 0x0101010101010101ULL, tops = 0x8080808080808080ULL
    cdef uint64_t hits
    cdef size_t i = 0, size = count, way, stretch, place, length
    while i < count:
        hits = (load8(deepest + i) + bias) & tops
        if hits == 0:
            i += 8
            continue
        i += <size_t>trailing_zeros(hits) // 8
        way = <size_t>trailing_zeros((s.depths[i] + bias) & tops) // 8
        stretch = i - i % MATCH_STRETCH
        place = stretch + <uint16_t>(s.places[i] >> 16 * way)
        i += 1
        length = min(count - i, stretch + MATCH_STRETCH - i, <size_t>255)
        length = common_length(x + i, x + place + 1, length)
        size += 1 - length
        i += length
    return size
