# A stage's filters: one that a strip's columns share, and corrections to it for each column.
# Uses Filters and their side information from predictor/filters.pxi.

cdef enum:
    HAS_IDLE = 0x80  # in a strip's first byte, beside the number of corrected taps
    ALL_COLUMNS = (1 << STRIP) - 1


cdef struct Corrections:
    int count  # of taps
    uint32_t idle  # a bit for each column that is not predicted at all
    uint8_t shifts[FAST_ORDER]
    uint16_t codes[FAST_ORDER][STRIP]  # zigzag, in units of 2^(shift - TAP_SHIFT)


cdef void combine_taps(const Filter* shared, const Corrections* own, StripTaps* out) noexcept nogil:
    cdef uint16_t taps[FAST_ORDER + 2][STRIP]
    cdef uint16_t code, step
    cdef int i, lane
    out.order = max(shared.order, own.count)
    memset(taps, 0, sizeof(taps))
    for i in range(shared.order):
        for lane in range(STRIP):
            taps[i + 1][lane] = shared.narrow_taps[i]
    for i in range(own.count):
        step = 1 << own.shifts[i]
        for lane in range(STRIP):
            code = own.codes[i][lane]
            taps[i + 1][lane] += <uint16_t>(code >> 1 ^ -(code & 1)) * step
    for lane in range(STRIP if own.idle else 0):
        for i in range(FAST_ORDER if own.idle >> lane & 1 else 0):
            taps[i + 1][lane] = 0
    for i in range(FAST_ORDER + 1):
        for lane in range(STRIP):
            out.pairs[i][lane] = taps[i + 1][lane] | <uint32_t>taps[i][lane] << 16


cdef void put_corrections(Writer* w, const Corrections* own) noexcept nogil:
    cdef uint8_t widths[FAST_ORDER]
    cdef int i, size = 0
    put_byte(w, own.count | (HAS_IDLE if own.idle else 0))
    put_bytes(w, &own.idle, 2 if own.idle else 0)
    kernels.group_widths(own.codes[0], widths, own.count)
    for i in range(own.count):
        put_byte(w, widths[i] | own.shifts[i] << 4)
        size += 2 * widths[i]
    kernels.pack_groups(own.codes[0], widths, w.at, own.count)
    w.at += size


cdef bint get_corrections(Reader* r, Corrections* own) noexcept nogil:
    cdef uint8_t widths[FAST_ORDER]
    cdef uint8_t spare[2 * STRIP * FAST_ORDER + SLACK]
    cdef int i, size = 0, first = get_byte(r)
    own.count, own.idle = first & ~HAS_IDLE, 0
    if own.count > FAST_ORDER:
        return False
    for i in range(2 if first & HAS_IDLE else 0):
        own.idle |= get_byte(r) << 8 * i
    for i in range(own.count):
        first = get_byte(r)
        widths[i], own.shifts[i] = first & 15, first >> 4
        size += 2 * widths[i]
    cdef const uint8_t* packed = take_padded(r, size, spare)
    if packed:
        kernels.unpack_groups(packed, widths, own.codes[0], own.count)
    return packed != NULL


cdef struct StageFilters:
    size_t strips
    Filters shared  # their lines are strips
    Corrections* own
    StripTaps* taps  # the two combined


cdef bint new_stage(Pool* pool, size_t cols, StageFilters* stage) noexcept nogil:
    """With no filters yet, and room for one a strip."""
    stage.strips = ceil_div(cols, STRIP)
    stage.shared = Filters(<Filter*>grab(pool, stage.strips * sizeof(Filter)), 0)
    stage.own = <Corrections*>grab(pool, stage.strips * sizeof(Corrections))
    stage.taps = <StripTaps*>grab(pool, stage.strips * sizeof(StripTaps))
    return not pool.exhausted


cdef void put_stage(Writer* w, const StageFilters* stage) noexcept nogil:
    cdef size_t strip
    put_filters(w, stage.shared)
    for strip in range(stage.strips):
        if not is_full(w):
            put_corrections(w, &stage.own[strip])


cdef const StripTaps* get_stage(Pool* pool, Reader* r, size_t cols) noexcept nogil:
    """Each strip's taps, or NULL."""
    cdef size_t strips = ceil_div(cols, STRIP), strip = 0, i, _
    cdef Filters shared
    cdef Corrections own
    if not (get_filters(pool, r, strips, FAST_ORDER, &shared) and narrow(shared)):
        return NULL
    cdef StripTaps* taps = <StripTaps*>grab(pool, strips * sizeof(StripTaps))
    for i in range(shared.count if taps else 0):
        for _ in range(shared.each[i].lines):
            if not get_corrections(r, &own):
                return NULL
            combine_taps(&shared.each[i], &own, &taps[strip])
            strip += 1
    return taps
