# The LZ reducers, under the same contract as those in runs.pxi.
#
# Values are coded in stretches short enough for two-byte places. A bucket of the table holds the
# last 1, 2 or 4 places of a value, the latest in its low bits. Every place is entered, so the
# table does not depend on where matches fall. Places with no room for a context before them
# could never match: they are left out, and 0 means none.

ctypedef fused bucket_t:
    uint16_t
    uint32_t
    uint64_t


cdef enum:
    PLACE_BITS = 13
    PLACE_BYTES = 16384
    MATCH_STRETCH = 1 << 16


cdef inline void clear_places(void* table, size_t bucket_size, size_t size) noexcept nogil:
    memset(table, 0, 256 * bucket_size if size == 1 else PLACE_BYTES)


cdef inline bucket_t enter_place(bucket_t* table, value_t value, size_t i) noexcept nogil:
    """Returns the bucket as it was."""
    cdef size_t slot = value
    if value_t is not uint8_t:
        slot = value * 0x9E3779B97F4A7C15ULL >> (64 - PLACE_BITS + sizeof(bucket_t) // 4)
    cdef bucket_t before = table[slot]
    table[slot] = <uint64_t>before << 16 | i
    return before


cdef inline void enter_match(
    bucket_t* table, const value_t* x, size_t start, size_t end, size_t distance
) noexcept nogil:
    cdef size_t i
    if end - start > 8:
        # A match repeats every `distance` values, so its last periods push the others out.
        start = end - min(end - start, distance * (sizeof(bucket_t) // 2))
    for i in range(start, end):
        enter_place(table, x[i], i)


cdef inline uint64_t ending_with(const value_t* x) noexcept nogil:
    return load8(<const uint8_t*>(x + 1) - 8)


cdef inline uint64_t context_mask(size_t context, size_t size) noexcept nogil:
    """Which of the eight bytes that end with a value belong to it and to its context."""
    return ~<uint64_t>0 << (64 - 8 * min((context + 1) * size, <size_t>8))


cdef inline size_t find_match(
    bucket_t* table, const value_t* x, size_t i, uint64_t recent, size_t context, uint64_t mask
) noexcept nogil:
    """Enter place `i`, which ends `recent`; return the latest with the same context, or 0."""
    cdef uint64_t places = enter_place(table, <value_t>(recent >> (64 - 8 * sizeof(value_t))), i)
    cdef size_t way, place
    for way in range(sizeof(bucket_t) // 2):
        place = <uint16_t>(places >> 16 * way)
        if (ending_with(x + place) ^ recent) & mask:
            continue
        if value_t is uint8_t:
            return place
        elif place and common_length(x + i - context, x + place - context, context) == context:
            return place
    return 0


cdef inline size_t pack_stretch(
    bucket_t* table, const value_t* x, value_t* out, size_t count, size_t context
) noexcept nogil:
    cdef uint64_t mask = context_mask(context, sizeof(value_t))
    cdef size_t i = min(context, count), n = i, place, length
    memcpy(out, x, i * sizeof(value_t))
    while i < count:
        out[n] = x[i]
        place = find_match(table, x, i, ending_with(x + i), context, mask)
        i += 1
        n += 1
        if place:
            length = common_length(x + i, x + place + 1, min(count - i, <size_t><value_t>-1))
            enter_match(table, x, i, i + length, i - 1 - place)
            out[n] = length
            i += length
            n += 1
    return n


cdef size_t pack_matches(
    bucket_t* table, const value_t* x, value_t* out, size_t count, size_t context
) noexcept nogil:
    cdef size_t start = 0, n = 0
    while start < count:
        clear_places(table, sizeof(bucket_t), sizeof(value_t))
        n += pack_stretch(
            table, x + start, out + n, min(count - start, <size_t>MATCH_STRETCH), context
        )
        start += MATCH_STRETCH
    return n


cdef inline size_t unpack_stretch(
    bucket_t* table, const value_t* x, size_t length, value_t* out, size_t count, size_t context
) noexcept nogil:
    """Returns how many values it read, or 0 if they do not give exactly `count`."""
    cdef size_t i = min(context, count, length), n = i, width = 8 * sizeof(value_t)
    cdef size_t j, place, end
    memcpy(out, x, i * sizeof(value_t))
    cdef uint64_t mask = context_mask(context, sizeof(value_t)), recent = ending_with(out + i - 1)
    while i < count and n < length:
        out[i] = x[n]
        # Kept in a register: a load that spans fresh stores would stall.
        recent = recent >> (width - 1) >> 1 | <uint64_t>x[n] << (64 - width)
        place = find_match(table, out, i, recent, context, mask)
        i += 1
        n += 1
        if place:
            if n == length or x[n] > count - i:
                return 0
            end = i + x[n]
            for j in range(end - i):
                out[i + j] = out[place + 1 + j]
            enter_match(table, out, i, end, i - 1 - place)
            i = end
            n += 1
            recent = ending_with(out + i - 1)
    return n if i == count else 0


cdef bint unpack_matches(
    bucket_t* table, const value_t* x, size_t length, value_t* out, size_t count, size_t context
) noexcept nogil:
    cdef size_t start = 0, n = 0, used
    while start < count:
        clear_places(table, sizeof(bucket_t), sizeof(value_t))
        used = unpack_stretch(table, x + n, length - n, out + start,
                              min(count - start, <size_t>MATCH_STRETCH), context)
        if used == 0:
            return False
        n += used
        start += MATCH_STRETCH
    return n == length
