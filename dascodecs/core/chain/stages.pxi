# A stage is a component and its number, as `component + 16 * number`. A list of them ends in 0.

cdef enum Component:
    STAGE_END
    STAGE_CUT
    STAGE_NUL
    STAGE_BIT
    STAGE_ROT
    STAGE_DIM
    STAGE_SWP
    STAGE_LVS
    STAGE_LVX
    STAGE_ZE  # this and all that follow are reducers
    STAGE_RLE
    STAGE_LZA
    STAGE_LZB
    STAGE_LZC


cdef enum:
    MAX_STAGES = 17  # the cut included
    MAX_STREAMS = 1 << 22  # more than any stage has values


cdef inline bint is_reducer(int stage) noexcept nogil:
    return stage & 15 >= STAGE_ZE


cdef bint is_stage(uint64_t stage) noexcept nogil:
    cdef uint64_t component = stage & 15, number = stage >> 4
    if component == STAGE_DIM:
        return 1 <= number <= MAX_STREAMS
    if component == STAGE_ROT or STAGE_LZA <= component <= STAGE_LZC:
        return 1 <= number <= 7
    return number == 0 and STAGE_CUT <= component <= STAGE_RLE


cdef int chain_length(const int* stages) noexcept nogil:
    """The number of stages, or 0 unless they are a chain: one cut, and a reducer last."""
    cdef int n = 0, cuts = 0, last = STAGE_END
    while stages[n] != STAGE_END:
        if n == MAX_STAGES or not is_stage(stages[n]):
            return 0
        if stages[n] == STAGE_CUT:
            cuts += 1
        else:
            last = stages[n]
        n += 1
    return n if cuts == 1 and is_reducer(last) else 0


cdef void shuffle_values(
    int stage, const value_t* x, value_t* out, size_t count, bint inverse
) noexcept nogil:
    cdef int component = stage & 15, number = stage >> 4
    if component == STAGE_BIT:
        transpose_groups(x, out, count)
    elif component == STAGE_ROT:
        rotate_values(x, out, count, 8 - number if inverse else number)
    elif component == STAGE_DIM:
        deinterleave(<const uint8_t*>x, <uint8_t*>out, count, sizeof(value_t), number, inverse)
    elif component == STAGE_SWP:
        swap_every_second(x, out, count)
    elif component == STAGE_LVS:
        subtract_previous(x, out, count, inverse)
    elif component == STAGE_LVX:
        xor_previous(x, out, count, inverse)
    else:
        memcpy(out, x, count * sizeof(value_t))


cdef size_t apply_to_values(int stage, const value_t* x, value_t* out, size_t count) noexcept nogil:
    cdef int component = stage & 15
    cdef uint64_t table[PLACE_BYTES >> 3]
    if component == STAGE_ZE:
        return drop_zeros(x, out, count)
    if component == STAGE_RLE:
        return pack_runs(x, out, count)
    if component == STAGE_LZA:
        return pack_matches(<uint16_t*>table, x, out, count, stage >> 4)
    if component == STAGE_LZB:
        return pack_matches(<uint32_t*>table, x, out, count, stage >> 4)
    if component == STAGE_LZC:
        return pack_matches(<uint64_t*>table, x, out, count, stage >> 4)
    shuffle_values(stage, x, out, count, False)
    return count


cdef bint undo_on_values(
    int stage, const value_t* x, size_t length, value_t* out, size_t count
) noexcept nogil:
    cdef int component = stage & 15
    cdef uint64_t table[PLACE_BYTES >> 3]
    if component == STAGE_ZE:
        return restore_zeros(x, length, out, count)
    if component == STAGE_RLE:
        return unpack_runs(x, length, out, count)
    if component == STAGE_LZA:
        return unpack_matches(<uint16_t*>table, x, length, out, count, stage >> 4)
    if component == STAGE_LZB:
        return unpack_matches(<uint32_t*>table, x, length, out, count, stage >> 4)
    if component == STAGE_LZC:
        return unpack_matches(<uint64_t*>table, x, length, out, count, stage >> 4)
    shuffle_values(stage, x, out, count, True)
    return True


cdef size_t apply_stage(
    int stage, size_t size, const uint8_t* x, size_t nbytes, uint8_t* out
) noexcept nogil:
    """Run a stage over one or more values of `size` bytes; return the bytes written."""
    if size == 1:
        return apply_to_values(stage, x, out, nbytes)
    if size == 2:
        return 2 * apply_to_values(stage, <const uint16_t*>x, <uint16_t*>out, nbytes // 2)
    if size == 4:
        return 4 * apply_to_values(stage, <const uint32_t*>x, <uint32_t*>out, nbytes // 4)
    return 8 * apply_to_values(stage, <const uint64_t*>x, <uint64_t*>out, nbytes // 8)


cdef bint undo_stage(
    int stage, size_t size, const uint8_t* x, size_t length, uint8_t* out, size_t nbytes
) noexcept nogil:
    """Whether the `length` bytes that a stage wrote gave back the `nbytes` that it read."""
    if size == 1:
        return undo_on_values(stage, x, length, out, nbytes)
    if size == 2:
        return undo_on_values(stage, <const uint16_t*>x, length // 2, <uint16_t*>out, nbytes // 2)
    if size == 4:
        return undo_on_values(stage, <const uint32_t*>x, length // 4, <uint32_t*>out, nbytes // 4)
    return undo_on_values(stage, <const uint64_t*>x, length // 8, <uint64_t*>out, nbytes // 8)
