# Runs of short groups: 16 values at the width of their largest, one 16-bit limb at a time.
# Groups this short follow the noise level closely enough to need no exceptions.

cdef enum:
    GROUP = 16
    RUN_GROUPS = 256
    RUN = GROUP * RUN_GROUPS


cdef enum LimbMode:
    ALL_ZERO
    WIDTHS_FROM_0  # a nibble holds 16 of the 17 widths
    WIDTHS_FROM_1


cdef struct Packer:
    size_t size
    const WordKernels* k
    uint16_t limb[RUN]
    uint8_t widths[RUN_GROUPS + GROUP]
    uint8_t spare[2 * RUN + SLACK]


cdef inline int limb_count(int bits) noexcept nogil:
    return (bits + 15) // 16


cdef inline const uint16_t* limb_of(
    Packer* p, const uint8_t* values, int limb, size_t groups
) noexcept nogil:
    """One limb of `values`, with the width of each group left in `p.widths`."""
    cdef const uint16_t* out = <const uint16_t*>values
    if p.size != 2:
        p.k.get_limb(values, limb, 0xFFFF, p.limb, groups * GROUP)
        out = p.limb
    kernels.group_widths(out, p.widths, groups)
    return out


cdef inline int used_limbs(const Packer* p, const uint8_t* values, size_t groups) noexcept nogil:
    if p.size <= 2:
        return 1
    return limb_count(bit_length(p.k.differing_bits(values, 0, groups * GROUP)))


cdef inline size_t packed_size(const uint8_t* widths, size_t groups) noexcept nogil:
    cdef uint16_t total = 0
    cdef size_t g
    for g in range(groups):
        total += widths[g]
    return 2 * total


cdef size_t short_run_cost(Packer* p, const uint8_t* values, size_t groups) noexcept nogil:
    cdef size_t total = 0
    cdef int limb
    for limb in range(used_limbs(p, values, groups)):
        limb_of(p, values, limb, groups)
        total += packed_size(p.widths, groups) + groups // 2
    return total


cdef void put_limb(Writer* w, const uint16_t* x, uint8_t* widths, size_t groups) noexcept nogil:
    cdef int lowest
    cdef size_t size = kernels.pack_widths(widths, groups, w.at + 1, &lowest)
    put_byte(w, WIDTHS_FROM_0 + lowest if size else ALL_ZERO)
    if size:
        w.at += ceil_div(groups, 2)
        kernels.pack_groups(x, widths, w.at, groups)
        w.at += size


cdef void put_short_run(Packer* p, Writer* w, const uint8_t* values, size_t groups) noexcept nogil:
    cdef int limb, used = used_limbs(p, values, groups)
    for limb in range(limb_count(8 * p.size)):
        if limb < used:
            put_limb(w, limb_of(p, values, limb, groups), p.widths, groups)
        else:
            put_byte(w, ALL_ZERO)


cdef const uint8_t* get_packed_limb(Packer* p, Reader* r, size_t groups) noexcept nogil:
    """The packed bytes of a run's next limb, or NULL; its widths are left in `p.widths`."""
    cdef uint8_t mode = get_byte(r), lowest = mode - WIDTHS_FROM_0
    cdef const uint8_t* nibbles
    if mode == ALL_ZERO:
        memset(p.widths, 0, groups)
        return take_padded(r, 0, p.spare)
    nibbles = take_padded(r, ceil_div(groups, 2), p.spare)
    if nibbles == NULL or mode > WIDTHS_FROM_1:
        return NULL
    return take_padded(r, kernels.unpack_widths(nibbles, lowest, p.widths, groups), p.spare)


cdef bint get_short_run(Packer* p, Reader* r, uint8_t* values, size_t groups) noexcept nogil:
    cdef const uint8_t* data
    cdef int limb
    for limb in range(limb_count(8 * p.size)):
        if limb and remaining(r) and r.at[0] == ALL_ZERO:
            r.at += 1
            continue
        data = get_packed_limb(p, r, groups)
        if data == NULL:
            return False
        if p.size == 2:
            kernels.unpack_groups(data, p.widths, <uint16_t*>values, groups)
        else:
            kernels.unpack_groups(data, p.widths, p.limb, groups)
            p.k.put_limb(p.limb, limb, values, groups * GROUP)
    return True
