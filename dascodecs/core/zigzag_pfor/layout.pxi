# The ZigZagPFor payload: predicts a matrix of words and walks it in runs that stay in L1 cache.

cdef enum Prediction:
    FROM_ABOVE = 1
    FROM_LEFT = 2


cdef enum Grouping:
    DOWN_COLUMNS
    ALONG_ROWS
    PATCHED


cdef enum SignCoding:
    ZIGZAG
    SIGN_BITMAP
    NO_SIGN


cdef struct PforPlan:
    int grouping
    int prediction
    int sign
    int shift  # low bits that all words share with `base`
    size_t cols
    uint64_t base  # predicts the words that no neighbour predicts


cdef struct Pfor:
    PforPlan plan
    uint8_t* data
    size_t size
    const WordKernels* k
    Packer packer
    # `stage` and `codes` are each preceded by room for one group: the left neighbours.
    uint8_t* stage
    uint8_t* codes
    uint8_t* constant  # a run of what predicts a word that has no left neighbour
    uint64_t storage[3 * (RUN + GROUP) + 8]


cdef Pfor* new_pfor(const Words* x) noexcept nogil:
    cdef Pfor* s = <Pfor*>malloc(sizeof(Pfor))
    if s == NULL:
        return NULL
    s.data = x.data
    s.size = s.packer.size = x.size
    s.k = s.packer.k = kernels_for(x.size)
    s.stage = <uint8_t*>s.storage + (-<size_t>s.storage & 63) + GROUP * x.size
    s.codes = s.stage + (RUN + GROUP) * x.size
    s.constant = s.codes + RUN * x.size
    return s


cdef inline uint64_t origin(const PforPlan* plan, int prediction) noexcept nogil:
    """Differences between rows are centred on zero, and the words themselves on `base`."""
    return 0 if prediction & FROM_ABOVE else plan.base


cdef struct Regions:
    # Words before `head` lack a row above. Whole bands of 16 rows lie between it and `tail`.
    size_t head
    size_t tail


cdef inline Regions regions_of(const PforPlan* plan, size_t count) noexcept nogil:
    cdef size_t head = plan.cols if plan.prediction & FROM_ABOVE else 0
    cdef size_t band = GROUP * plan.cols
    if plan.grouping != DOWN_COLUMNS:
        return Regions(head, head)
    return Regions(head, head + (count - head) // band * band)


cdef void row_codes(
    Pfor* s, int prediction, size_t start, size_t n, bint first, uint8_t* out
) noexcept nogil:
    """Codes for `n` consecutive words. Unless `first`, the word before them is a neighbour."""
    cdef size_t size = s.size, lead = 0 if first else size
    cdef const uint8_t* x = s.data + start * size
    cdef const uint8_t* above = x - s.plan.cols * size
    cdef uint64_t left = origin(&s.plan, prediction)
    if prediction == 0:
        if s.plan.sign == NO_SIGN:
            memcpy(out, x, n * size)
        else:
            s.k.fold(x, s.constant, s.plan.shift, out, n)
        return
    if prediction == FROM_ABOVE:
        s.k.fold(x, above, s.plan.shift, out, n)
        return
    if prediction & FROM_ABOVE:
        s.k.subtract(x - lead, above - lead, s.stage - lead, n + (not first))
        x = s.stage
    if first:
        s.k.fold(x, &left, s.plan.shift, out, 1)
        s.k.fold(x + size, x, s.plan.shift, out + size, n - 1)
    else:
        s.k.fold(x, x - size, s.plan.shift, out, n)


cdef void put_patched_run(Pfor* s, Writer* w, size_t n, const uint8_t* ahead) noexcept nogil:
    """All groups are planned first, so that writing one need not wait for its counts."""
    cdef Patching plans[RUN >> 8]
    cdef uint8_t signs[RUN >> 3]
    cdef size_t start, length
    cdef uint8_t* group
    for start from 0 <= start < n by PATCHED_GROUP:
        length, group = min(n - start, <size_t>PATCHED_GROUP), s.codes + start * s.size
        if s.plan.sign == SIGN_BITMAP:
            s.k.split_signs(group, signs + start // 8, 8 * ceil_div(length, 8))
        plans[start // PATCHED_GROUP] = best_patching(&s.packer, group, length)
    for start from 0 <= start < n by PATCHED_GROUP:
        length, group = min(n - start, <size_t>PATCHED_GROUP), s.codes + start * s.size
        prefetch(ahead + start * s.size, PATCHED_GROUP * s.size)
        if s.plan.sign == SIGN_BITMAP:
            put_bytes(w, signs + start // 8, ceil_div(length, 8))
        put_patched_group(&s.packer, w, group, length, plans[start // PATCHED_GROUP])


cdef bint get_patched_run(Pfor* s, Reader* r, size_t n, const uint8_t* ahead) noexcept nogil:
    cdef size_t start, length
    cdef const uint8_t* signs = NULL
    cdef uint8_t* group
    for start from 0 <= start < n by PATCHED_GROUP:
        length = min(n - start, <size_t>PATCHED_GROUP)
        group = s.codes + start * s.size
        prefetch(ahead + start * s.size, PATCHED_GROUP * s.size)
        if s.plan.sign == SIGN_BITMAP:
            signs = take(r, ceil_div(length, 8))
        if not get_patched_group(&s.packer, r, group, length):
            return False
        if signs:
            s.k.join_signs(group, signs, 8 * ceil_div(length, 8))
    return True


cdef void put_rows(Pfor* s, Writer* w, int prediction, size_t begin, size_t end) noexcept nogil:
    cdef size_t start = begin, n
    while start < end and not is_full(w):
        n = min(end - start, <size_t>RUN)
        row_codes(s, prediction, start, n, start == begin, s.codes)
        memset(s.codes + n * s.size, 0, (-n % GROUP) * s.size)
        if s.plan.grouping == PATCHED:
            put_patched_run(s, w, n, s.data + (start + n) * s.size)
        else:
            put_short_run(&s.packer, w, s.codes, ceil_div(n, GROUP))
        start += n


cdef bint get_rows(Pfor* s, Reader* r, int prediction, size_t begin, size_t end) noexcept nogil:
    cdef size_t start, n, size = s.size
    cdef uint64_t left = origin(&s.plan, prediction)
    cdef uint8_t* out
    for start from begin <= start < end by RUN:
        n = min(end - start, <size_t>RUN)
        out = s.data + start * size
        if not (get_patched_run(s, r, n, out) if s.plan.grouping == PATCHED
                else get_short_run(&s.packer, r, s.codes, ceil_div(n, GROUP))):
            return False
        if s.plan.sign == NO_SIGN:
            memcpy(out, s.codes, n * size)
        elif prediction & FROM_LEFT:
            left = s.k.unfold_sum(s.codes, s.plan.shift, left, out, n)
        else:
            s.k.unfold(s.codes, s.plan.shift, left, out, n)
        if prediction & FROM_ABOVE:
            s.k.accumulate(out, s.plan.cols, n)
    return True


cdef inline bint has_shortcut(const Pfor* s) noexcept nogil:
    return (kernels.unpack_columns != NULL and s.size == 2 and s.plan.shift == 0
            and s.plan.prediction & FROM_LEFT)


cdef void put_band_directly(Pfor* s, Writer* w, const uint16_t* band) noexcept nogil:
    """As `put_band`, for at least 16 columns that are predicted from the left alone."""
    cdef size_t cols = s.plan.cols, col = 0, n, early
    cdef uint16_t* codes = <uint16_t*>s.codes
    while col < cols and not is_full(w):
        n = min(cols - col, <size_t>RUN_GROUPS)
        early = GROUP - min(n, <size_t>GROUP)  # a short run starts early, to fill one tile
        kernels.fold_columns(
            band + col - early, cols, <uint16_t*>s.constant if col == 0 else <uint16_t*>NULL, codes,
            s.packer.widths, n + early, <char*>(band + (cols + col) * GROUP))
        put_limb(w, codes + early * GROUP, s.packer.widths + early, n)
        col += n


cdef void put_band(Pfor* s, Writer* w, const uint8_t* band) noexcept nogil:
    """Write 16 rows; each column of them is a group."""
    cdef size_t size = s.size, cols = s.plan.cols, group = GROUP * s.size, col = 0, n, row
    cdef const uint8_t* x
    memcpy(s.stage - group, s.constant, group)
    while col < cols and not is_full(w):
        n = min(cols - col, <size_t>RUN_GROUPS)
        x = band + col * size
        if not s.plan.prediction & FROM_ABOVE:
            s.k.transpose(x, cols, s.stage, GROUP, GROUP, n)
        else:
            if n == cols:
                s.k.subtract(x, x - cols * size, s.codes, GROUP * n)
            else:
                for row in range(GROUP):
                    s.k.subtract(x, x - cols * size, s.codes + row * n * size, n)
                    x += cols * size
            s.k.transpose(s.codes, n, s.stage, GROUP, GROUP, n)
        prefetch(band + (cols + col) * group, n * group)
        x = s.stage - group if s.plan.prediction & FROM_LEFT else s.constant
        s.k.fold(s.stage, x, s.plan.shift, s.codes, GROUP * n)
        memcpy(s.stage - group, s.stage + (n - 1) * group, group)
        put_short_run(&s.packer, w, s.codes, n)
        col += n


cdef bint get_band(Pfor* s, Reader* r, uint8_t* band) noexcept nogil:
    cdef size_t size = s.size, cols = s.plan.cols, group = GROUP * s.size, col, n
    cdef uint64_t base = origin(&s.plan, s.plan.prediction)
    cdef const uint8_t* packed
    cdef bint fused = has_shortcut(s)
    s.k.fill(s.codes - group, base, GROUP)
    for col from 0 <= col < cols by RUN_GROUPS:
        n = min(cols - col, <size_t>RUN_GROUPS)
        if fused and n >= 8:
            packed = get_packed_limb(&s.packer, r, n)
            if packed == NULL:
                return False
            kernels.unpack_columns(packed, s.packer.widths, <uint16_t*>(s.codes - group),
                                   <uint16_t*>band + col, cols, n,
                                   <char*>band + (cols + col) * group)
            continue
        prefetch(band + (cols + col) * group, n * group)
        if not get_short_run(&s.packer, r, s.codes, n):
            return False
        if s.plan.prediction & FROM_LEFT:
            s.k.unfold_groups(s.codes, s.plan.shift, n)
            memcpy(s.codes - group, s.codes + (n - 1) * group, group)
        else:
            s.k.unfold(s.codes, s.plan.shift, base, s.codes, GROUP * n)
        s.k.transpose(s.codes, GROUP, band + col * size, cols, n, GROUP)
    if s.plan.prediction & FROM_ABOVE:
        s.k.accumulate(band, cols, GROUP * cols)
    return True


cdef void put_pfor(Pfor* s, Writer* w, size_t count) noexcept nogil:
    cdef Regions regions = regions_of(&s.plan, count)
    cdef size_t start = regions.head
    put_byte(w, s.plan.grouping | s.plan.prediction << 2 | s.plan.sign << 4)
    put_byte(w, s.plan.shift)
    put_varint(w, s.plan.cols)
    put_bytes(w, &s.plan.base, s.size)
    s.k.fill(s.constant, origin(&s.plan, s.plan.prediction), min(count + GROUP, <size_t>RUN))
    put_rows(s, w, FROM_LEFT, 0, regions.head)
    start = put_narrow_bands(s, w, start, regions.tail)
    while start < regions.tail:
        if has_shortcut(s) and s.plan.prediction == FROM_LEFT and s.plan.cols >= GROUP:
            put_band_directly(s, w, <uint16_t*>s.data + start)
        else:
            put_band(s, w, s.data + start * s.size)
        start += GROUP * s.plan.cols
    put_rows(s, w, s.plan.prediction, regions.tail, count)


cdef bint get_pfor_plan(PforPlan* plan, Reader* r, const Words* x) noexcept nogil:
    cdef uint8_t modes = get_byte(r)
    plan.grouping = modes & 3
    plan.prediction = modes >> 2 & 3
    plan.sign = modes >> 4
    plan.shift = get_byte(r)
    plan.cols = get_varint(r)
    cdef const uint8_t* base = take(r, x.size)
    if base == NULL or plan.cols == 0 or x.count == 0 or x.count % plan.cols:
        return False
    plan.base = load_le(base, x.size)
    if plan.sign != ZIGZAG and plan.grouping != PATCHED:
        return False
    if plan.sign == NO_SIGN and (plan.prediction or plan.shift or plan.base):
        return False
    return plan.grouping <= PATCHED and plan.sign <= NO_SIGN and <size_t>plan.shift < 8 * x.size


cdef bint get_pfor(Pfor* s, Reader* r, size_t count) noexcept nogil:
    cdef Regions regions = regions_of(&s.plan, count)
    cdef size_t start = regions.head
    if not get_rows(s, r, FROM_LEFT, 0, regions.head):
        return False
    start = get_narrow_bands(s, r, start, regions.tail)
    while start < regions.tail:
        if not get_band(s, r, s.data + start * s.size):
            return False
        start += GROUP * s.plan.cols
    return get_rows(s, r, s.plan.prediction, regions.tail, count)


cdef Status decode_zigzag_pfor(Reader* r, const Words* x) noexcept nogil:
    cdef Pfor* s = new_pfor(x)
    if s == NULL:
        return NO_MEMORY
    cdef bint intact = get_pfor_plan(&s.plan, r, x) and get_pfor(s, r, x.count)
    free(s)
    return OK if intact else BAD_PAYLOAD
