# Few distinct, unevenly spaced values: a sorted table of them, and each sample's rank.

cdef enum:
    TABLE_LIMIT = 1 << 17


cdef bint has_unused_integers(const Sample* s) noexcept nogil:
    """Whether values recur while the integers between them do not occur."""
    cdef size_t i, adjacent = 0, holes = 0, repeated = repeated_values(s)
    for i in range(1, s.distinct):
        if s.keys[i] - 1 == s.keys[i - 1]:
            adjacent += 1
        elif min(s.times[i], s.times[i - 1]) >= 6:
            holes += 1
    return holes >= 2 or (repeated >= 4 and 2 * adjacent < repeated)


cdef inline size_t find_slot(
    const int32_t* slots, int bits, const int64_t* keys, int64_t key
) noexcept nogil:
    cdef uint64_t mixed = <uint64_t>key * 0x9E3779B97F4A7C15ULL
    cdef size_t slot = (mixed ^ mixed >> 32) * 0x9E3779B97F4A7C15ULL >> (64 - bits)
    while slots[slot] >= 0 and keys[slots[slot]] != key:
        slot = (slot + 1) & ((<size_t>1 << bits) - 1)
    return slot


cdef void put_table(Encoder* e, Matrix m) noexcept nogil:
    """Fills the writer if there are too many values."""
    cdef size_t limit = min(count_of(m) // 3, <size_t>TABLE_LIMIT), found = 0, start, n, i, slot
    cdef int bits = bit_length(2 * limit - 1)
    cdef int32_t* slots = <int32_t*>grab(&e.pool, sizeof(int32_t) << bits)
    cdef int64_t* keys = <int64_t*>grab(&e.pool, 3 * limit * sizeof(int64_t))
    cdef Matrix ranks = matrix_like(&e.pool, m, 4)
    cdef Matrix table = new_matrix(&e.pool, m.size, limit, 1)
    cdef int32_t* numbers = <int32_t*>ranks.data
    cdef int64_t block[BLOCK]
    if stopped(e):
        return
    # Number the values as they first appear, then replace the numbers by ranks.
    memset(slots, 0xFF, sizeof(int32_t) << bits)
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(m, start, block)
        for i in range(n):
            slot = find_slot(slots, bits, keys, block[i])
            if slots[slot] < 0:
                if found == limit:
                    e.w.at = e.w.limit
                    return
                slots[slot], keys[found] = found, block[i]
                found += 1
            numbers[start + i] = slots[slot]
    cdef int64_t* in_order = keys + limit
    cdef int64_t* rank_of = keys + 2 * limit
    for i in range(found):
        in_order[i] = ordered(keys[i], m.size) if m.kind == FLOAT else keys[i]
    kernels.sort_keys(in_order, rank_of, found)
    for i in range(found):
        in_order[i] = ordered(in_order[i], m.size) if m.kind == FLOAT else in_order[i]
        rank_of[slots[find_slot(slots, bits, keys, in_order[i])]] = i
    for i in range(count_of(m)):
        numbers[i] = rank_of[numbers[i]]
    table.rows, table.kind = found, m.kind
    store_block(table, 0, in_order, found)

    put_byte(&e.w, NODE_TABLE)
    put_varint(&e.w, found)
    e.in_table = True
    put_child(e, put_numbers, table)
    e.in_table = False
    put_child(e, put_counts, ranks)


cdef bint get_table_node(Decoder* d, Matrix m) noexcept nogil:
    cdef size_t entries = get_varint(d.r), start, n, i
    cdef Matrix table, ranks
    cdef int64_t block[BLOCK]
    if not (0 < entries <= count_of(m) and get_new_child(d, &table, m.size, entries, 1)
            and get_counts(d, m, &ranks)):
        return False
    for start from 0 <= start < count_of(m) by BLOCK:
        n = load_block(ranks, start, block)
        for i in range(n):
            if <uint64_t>block[i] >= entries:
                return False
            block[i] = value_at(table, block[i])
        store_block(m, start, block, n)
    return True
