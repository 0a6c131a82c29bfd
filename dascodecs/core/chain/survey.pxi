# The sizes that all 21 LZ reducers would give on the same bytes, for little more than three.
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


cdef inline size_t agreement(const uint8_t* x, size_t i, uint16_t place) noexcept nogil:
    cdef size_t distance = <uint16_t>(i - place)
    cdef uint64_t difference = reverse_bytes(load8(x + i - 7) ^ load8(x + i - distance - 7))
    cdef size_t depth = <size_t>trailing_zeros(difference | <uint64_t>1 << 63) // 8
    return min(depth + (difference == 0), i - distance + 1) if distance else 0


cdef void take_survey(Survey s, const uint8_t* x, size_t count) noexcept nogil:
    cdef uint64_t table[256]
    cdef uint64_t places
    cdef size_t i, a, b, c, d
    memset(table, 0, sizeof(table))
    for i in range(count):
        places = enter_place(<uint64_t*>table, x[i], i)
        a, b = agreement(x, i, <uint16_t>places), agreement(x, i, <uint16_t>(places >> 16))
        c, d = agreement(x, i, <uint16_t>(places >> 32)), agreement(x, i, <uint16_t>(places >> 48))
        s.places[i] = places
        s.depths[i] = a | b << 8 | c << 16 | d << 24
        s.deepest[0][i], s.deepest[1][i], s.deepest[2][i] = a, max(a, b), max(a, b, c, d)
    for i in range(3):
        memset(s.deepest[i] + count, 0, 16)


cdef size_t surveyed_size(const Survey* s, int stage, const uint8_t* x, size_t count) noexcept nogil:
    """What `apply_stage` would return for an LZ stage."""
    cdef const uint8_t* deepest = s.deepest[(stage & 15) - STAGE_LZA]
    # Adding this sets the top bit of each byte that is deeper than the context.
    cdef uint64_t bias = (127 - (stage >> 4)) * 0x0101010101010101ULL, tops = 0x8080808080808080ULL
    cdef uint64_t hits
    cdef size_t i = 0, size = count, way, distance, length
    while i < count:
        hits = (load8(deepest + i) + bias) & tops
        if hits == 0:
            i += 8
            continue
        i += <size_t>trailing_zeros(hits) // 8
        way = <size_t>trailing_zeros((s.depths[i] + bias) & tops) // 8
        distance = <uint16_t>(i - (s.places[i] >> 16 * way))
        i += 1
        length = common_length(x + i, x + i - distance, min(count - i, <size_t>255))
        size += 1 - length
        i += length
    return size
