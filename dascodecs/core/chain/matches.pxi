# The LZ reducers, under the same contract as those in runs.pxi.
#
# A bucket of the table holds the last 1, 2 or 4 places of a value, modulo 2^16, with the latest
# in its low bits. Every place is entered, so the table does not depend on where matches fall.

ctypedef fused bucket_t:
    uint16_t
    uint32_t
    uint64_t


cdef enum:
    PLACE_BITS = 13
    PLACE_BYTES = 16384


cdef inline bucket_t enter_place(bucket_t* table, value_t value, size_t i) noexcept nogil:
    """Returns the bucket as it was."""
    cdef size_t slot = value
    if value_t is not uint8_t:
        slot = value * 0x9E3779B97F4A7C15ULL >> (64 - PLACE_BITS + sizeof(bucket_t) // 4)
    cdef bucket_t before = table[slot]
    table[slot] = <uint64_t>before << 16 | <uint16_t>i
    return before


cdef inline void enter_match(
    bucket_t* table, const value_t* x, size_t start, size_t length, size_t distance
) noexcept nogil:
    # A match repeats every `distance` values, so its last periods push the others out.
    cdef size_t i
    for i in range(start + length - min(length, distance * (sizeof(bucket_t) // 2)),
                   start + length):
        enter_place(table, x[i], i)


cdef inline size_t find_match(
    bucket_t* table, const value_t* x, size_t i, uint64_t recent, size_t context, uint64_t mask
) noexcept nogil:
    """Enter place `i`; return the distance to the latest that ends the same context, or 0.

    `recent` is the eight bytes that end with x[i], and `mask` those of them that must agree.
    """
    cdef uint64_t places = enter_place(table, <value_t>(recent >> (64 - 8 * sizeof(value_t))), i)
    cdef size_t way, distance
    for way in range(sizeof(bucket_t) // 2):
        distance = <uint16_t>(i - (places >> 16 * way))
        if (load8(<const uint8_t*>(x + i + 1 - distance) - 8) ^ recent) & mask:
            continue
        if distance == 0 or distance + context > i:
            continue
        if value_t is uint8_t:
            return distance
        elif common_length(x + i - context, x + i - context - distance, context) == context:
            return distance
    return 0


cdef inline uint64_t context_mask(size_t context, size_t size) noexcept nogil:
    return ~<uint64_t>0 << (64 - 8 * min((context + 1) * size, <size_t>8))


cdef size_t pack_matches(
    bucket_t* table, const value_t* x, value_t* out, size_t count, size_t context
) noexcept nogil:
    cdef uint64_t mask = context_mask(context, sizeof(value_t))
    cdef size_t i = 0, n = 0, distance, length
    memset(table, 0, 256 * sizeof(bucket_t) if sizeof(value_t) == 1 else PLACE_BYTES)
    while i < count:
        out[n] = x[i]
        distance = find_match(table, x, i, load8(<const uint8_t*>(x + i + 1) - 8), context, mask)
        i += 1
        n += 1
        if distance:
            length = common_length(x + i, x + i - distance, min(count - i, <size_t><value_t>-1))
            enter_match(table, x, i, length, distance)
            out[n] = length
            i += length
            n += 1
    return n


cdef bint unpack_matches(
    bucket_t* table, const value_t* x, size_t length, value_t* out, size_t count, size_t context
) noexcept nogil:
    cdef uint64_t mask = context_mask(context, sizeof(value_t)), recent = 0
    cdef size_t i = 0, n = 0, j, distance, copies, width = 8 * sizeof(value_t)
    memset(table, 0, 256 * sizeof(bucket_t) if sizeof(value_t) == 1 else PLACE_BYTES)
    while i < count and n < length:
        out[i] = x[n]
        # Kept in a register: a load that spans fresh stores would stall.
        recent = recent >> (width - 1) >> 1 | <uint64_t>x[n] << (64 - width)
        distance = find_match(table, out, i, recent, context, mask)
        i += 1
        n += 1
        if distance:
            if n == length or x[n] > count - i:
                return False
            copies = x[n]
            for j in range(i, i + copies):
                out[j] = out[j - distance]
            enter_match(table, out, i, copies, distance)
            i += copies
            n += 1
            recent = load8(<const uint8_t*>(out + i) - 8)
    return n == length and i == count
