# The ZigZagPFor encoder: tries each plan that the options allow on a sample of the chunk.

cdef enum:
    AUTO = -1
    SPOT = 1024  # words in one sampled block
    SPOT_COLS = SPOT // GROUP
    MEDIAN_OF = 15


cdef struct PforOptions:
    # In the array's terms, time being its first axis; each may be AUTO.
    int prediction  # 1 along time, 2 across channels, 3 both
    int grouping  # 0 along time, 1 across channels, 2 patched
    int sign


cdef uint64_t typical_word(const Words* x) noexcept nogil:
    """The median of a few words, compared by signed distance from the first."""
    cdef int64_t offsets[MEDIAN_OF]
    cdef int64_t offset
    cdef uint64_t first = word_at(x, 0)
    cdef int i, j, unused = 64 - 8 * x.size
    for i in range(MEDIAN_OF):
        offset = <int64_t>((word_at(x, sample_position(i, x.count)) - first) << unused) >> unused
        j = i
        while j and offsets[j - 1] > offset:
            offsets[j] = offsets[j - 1]
            j -= 1
        offsets[j] = offset
    return first + <uint64_t>offsets[MEDIAN_OF // 2]


cdef uint64_t choose_base(const Words* x, int shift) noexcept nogil:
    """Zero for data that swings about zero, where a sampled centre would only add noise."""
    cdef uint64_t sign = <uint64_t>1 << (8 * x.size - 1)
    cdef int i, negative = 0
    for i in range(4 * MEDIAN_OF):
        negative += word_at(x, sample_position(i, x.count)) & sign != 0
    if x.kind == SIGNED and 12 <= negative <= 4 * MEDIAN_OF - 12:
        return word_at(x, 0) & ((<uint64_t>1 << shift) - 1)
    return typical_word(x)


cdef struct Spot:
    # `rows` pieces of `width` consecutive words, one row apart; or one piece if `rows` is 1.
    size_t start
    size_t rows
    size_t width


cdef Spot sample_spot(size_t i, size_t spots, size_t count, size_t cols) noexcept nogil:
    """A block that has a row above it and a word before it, if the chunk is large enough."""
    cdef size_t rows = count // cols, width, height, first
    if cols <= SPOT_COLS:
        height = SPOT_COLS // cols * GROUP
        if rows >= height + 2:
            return Spot((2 + (rows - height - 2) * (2 * i + 1) // (2 * spots)) * cols,
                        1, height * cols)
    elif rows >= GROUP + 2:
        first = (2 + sample_position(i, rows - GROUP - 1)) * cols
        return Spot(first + (cols - SPOT_COLS) * (2 * i + 1) // (2 * spots), GROUP, SPOT_COLS)
    first = cols + 1 if rows > 1 and cols + 1 < count else 1
    width = min(count - first, <size_t>SPOT) // GROUP * GROUP
    return Spot(first + sample_position(i, count - first - width + 1), 1, width)


cdef inline size_t spot_codes(Pfor* s, int prediction, Spot spot) noexcept nogil:
    cdef size_t row
    for row in range(spot.rows):
        row_codes(s, prediction, spot.start + row * s.plan.cols, spot.width, False,
                  s.codes + row * spot.width * s.size)
    return spot.rows * spot.width


cdef size_t column_cost(Pfor* s, size_t n, size_t cols) noexcept nogil:
    """The cost of a spot's codes if they were grouped down its columns."""
    cdef size_t start = 0, band = GROUP * cols
    while start < n:
        s.k.transpose(s.codes + start * s.size, cols, s.stage + start * s.size, GROUP, GROUP, cols)
        start += band
    return short_run_cost(&s.packer, s.stage, n // GROUP)


cdef size_t patched_cost(Pfor* s, int prediction, size_t count, size_t spots) noexcept nogil:
    cdef size_t total = 0, i, n, start
    for i in range(spots):
        n = spot_codes(s, prediction, sample_spot(i, spots, count, s.plan.cols))
        for start from 0 <= start < n by PATCHED_GROUP:
            total += best_patching(&s.packer, s.codes + start * s.size,
                                   min(n - start, <size_t>PATCHED_GROUP)).cost
    return total


cdef double try_plans(Pfor* s, size_t count, int predictions, int groupings) noexcept nogil:
    """Set the best prediction and grouping among two bit sets; return its bytes per word."""
    cdef size_t cols = s.plan.cols, spots = min(max(count >> 16, <size_t>4), <size_t>128)
    cdef size_t width = min(cols, <size_t>SPOT_COLS), i, n, sampled = 0, best = <size_t>-1
    cdef size_t costs[4][3]
    cdef int prediction, grouping, along = -1
    cdef Spot spot = sample_spot(0, spots, count, cols)
    cdef bint has_bands = spot.rows == GROUP or (
        cols <= SPOT_COLS and spot.width % (GROUP * cols) == 0 and count // cols >= GROUP + 2)
    if count <= cols + 1:
        predictions = predictions & 0b0101 or 0b0001
    if (cols == 1 or not has_bands) and groupings != 1 << DOWN_COLUMNS:
        groupings &= ~(1 << DOWN_COLUMNS)
    memset(costs, 0, sizeof(costs))
    for i in range(spots):
        spot = sample_spot(i, spots, count, cols)
        sampled += spot.rows * spot.width
        for prediction in range(4):
            if predictions >> prediction & 1:
                n = spot_codes(s, prediction, spot)
                costs[prediction][<int>ALONG_ROWS] += short_run_cost(&s.packer, s.codes, n // GROUP)
                if has_bands and groupings & 1 << DOWN_COLUMNS:
                    costs[prediction][<int>DOWN_COLUMNS] += column_cost(s, n, width)
    for prediction in range(4):
        if not predictions >> prediction & 1:
            continue
        if along < 0 or costs[prediction][<int>ALONG_ROWS] < costs[along][<int>ALONG_ROWS]:
            along = prediction
    for prediction in range(4):
        if not predictions >> prediction & 1:
            continue
        costs[prediction][<int>PATCHED] = <size_t>-1
        if groupings & 1 << PATCHED and prediction == along:
            # Exceptions are slow to code, so they must earn their place; but the published
            # method is never passed over for a plan that is larger.
            n = patched_cost(s, prediction, count, spots)
            costs[prediction][<int>PATCHED] = n + n // 32 if prediction else n
        for grouping in range(3):
            if groupings >> grouping & 1 and costs[prediction][grouping] < best:
                best = costs[prediction][grouping]
                s.plan.prediction, s.plan.grouping = prediction, grouping
    return <double>best / max(sampled, <size_t>1)


cdef void choose_pfor_plan(Pfor* s, const Words* x, PforOptions options) noexcept nogil:
    cdef int prediction = options.prediction, grouping = options.grouping
    cdef PforPlan other
    cdef double cost
    if x.time_last and x.ndim > 1:
        if prediction in (1, 2):
            prediction ^= 3
        if grouping in (0, 1):
            grouping ^= 1
    if options.sign == SIGN_BITMAP:
        grouping = PATCHED
    # A series is one column: its left neighbour is also the one above, and both make a
    # second difference.
    s.plan = PforPlan(0, 0, options.sign, 0, x.dims[x.ndim - 1] if x.ndim > 1 else 1, 0)
    if prediction != 0:
        s.plan.shift = constant_low_bits(x)
        s.plan.base = choose_base(x, s.plan.shift)
    elif grouping == PATCHED and x.kind == UNSIGNED:
        s.plan.sign = NO_SIGN
    if prediction != AUTO and grouping != AUTO:
        s.plan.prediction, s.plan.grouping = prediction, grouping
        return
    cdef int predictions = 1 << prediction if prediction != AUTO else 0b1111
    cdef int groupings = 1 << grouping if grouping != AUTO else 0b111
    if s.plan.cols == 1 and prediction == AUTO:
        predictions &= ~(1 << FROM_ABOVE)
    s.k.fill(s.constant, s.plan.base, min(x.count, <size_t>SPOT))
    cost = try_plans(s, x.count, predictions, groupings)
    if x.ndim > 2:
        # Rows may also be whole slices, which puts the slowest axis above.
        other = s.plan
        s.plan.cols = axis_stride(x, 0)
        if try_plans(s, x.count, predictions, groupings) >= cost:
            s.plan = other


cdef Status encode_zigzag_pfor(const Words* x, const int* options, Writer* w) noexcept nogil:
    cdef Pfor* s = new_pfor(x)
    if s == NULL:
        return NO_MEMORY
    choose_pfor_plan(s, x, PforOptions(options[0], options[1], options[2]))
    put_pfor(s, w, x.count)
    free(s)
    return OK
