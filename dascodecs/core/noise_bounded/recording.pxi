# NoiseBounded's view of a chunk: time down the columns, without its padding, and with a mark on
# each *fill*: a sample that is no measurement. Fills are stored exactly, and are not judged.

cdef enum:
    FEWEST_PADDING_WORDS = 8  # fewer equal words at a chunk's end may be chance
    FEWEST_BLANK_COLS = 4  # and so may a narrower row of equal words
    STUCK_ROWS = 32  # a channel that keeps one value so long has dropped out
    MOST_DROPOUTS = 2  # a channel with more is so quiet that it often stands still
    RANGE_SAMPLES = 256
    TILE_WORDS = HOP * TILE_LANES


cdef struct ChannelPlan:
    bint exact  # it is stored without loss
    bint changed  # it has not been rounded with its present allowance yet
    bint overflowed  # its counts could not follow its samples
    size_t dropouts
    # Powers, in the recording's `scale`: [0] the channel's, [1] its difference's from the last.
    float quiet[2][OCTAVES]  # without events and fills
    float overall[2][OCTAVES]  # of all segments, as a user would measure it
    float shortfall[2][OCTAVES]  # the error's power over the most that it may be
    double allowed[OCTAVES]  # what the error is designed to stay under
    double step
    double offset
    double taps[FEEDBACK_TAPS]


cdef struct Recording:
    Matrix samples
    int type  # as the kernels number it
    double scale  # brings the samples to where float32 holds their powers
    ChannelPlan* channels
    uint8_t* fills  # 1 for each sample that is one
    uint8_t* spoiled  # 1 for each hop of each channel that has a fill
    Matrix counts


cdef inline int sample_type(Matrix m) noexcept nogil:
    if m.kind == FLOAT:
        return TYPE_F32 if m.size == 4 else TYPE_F64
    return TYPE_U8 + 2 * trailing_zeros(m.size) + (m.kind == SIGNED)


cdef inline double half_range(Matrix m) noexcept nogil:
    return <int64_t>1 << (8 * m.size - 1)


cdef inline double middle_integer(Matrix m) noexcept nogil:
    return half_range(m) if m.kind == UNSIGNED else 0


cdef inline bint is_uniform(const uint8_t* words, size_t size, size_t n) noexcept nogil:
    return memcmp(words, words + size, (n - 1) * size) == 0


cdef size_t rows_before_padding(Matrix m) noexcept nogil:
    """Zarr and HDF5 complete an edge chunk with rows of one value."""
    cdef size_t rows = m.rows
    # Each row is compared with the first word of the next, too.
    while rows and is_uniform(rows_of(m, rows - 1, 1).data, m.size, m.cols + (rows < m.rows)):
        rows -= 1
    return rows if (m.rows - rows) * m.cols >= FEWEST_PADDING_WORDS else m.rows


cdef double mark_odd_floats(Encoder* e, Recording* r) noexcept nogil:
    """Mark NaN, and what else LPCEntropy would mask. Return the magnitude from which all are."""
    cdef Matrix m = r.samples
    cdef Sample* sample = take_sample(&e.pool, m)
    if sample == NULL:
        return 0
    cdef Outliers outliers = outliers_to_mask(e, m, sample)
    kernels_for(m.size).mark_floats(m.data, outliers.limit, outliers.fills, r.fills, count_of(m))
    return word_as_number(m, outliers.limit)


cdef struct Range:
    double low
    double high


cdef Range usual_range(Recording* r, Range whole) noexcept nogil:
    """That of a sample of the values, without fills and without the two ends of the `whole`."""
    cdef Range usual = Range(DBL_MAX, -DBL_MAX)
    cdef size_t i, at
    cdef double value
    for i in range(RANGE_SAMPLES):
        at = spread_position(i, RANGE_SAMPLES, count_of(r.samples))
        value = number_at(r.samples, at)
        if whole.low < value < whole.high and not r.fills[at]:
            usual = Range(min(usual.low, value), max(usual.high, value))
    return usual if usual.low < usual.high else whole


cdef Range range_of_words(Recording* r, size_t start, size_t n, double limit) noexcept nogil:
    """Of up to a tile of them, without those whose magnitude reaches `limit`."""
    cdef double values[TILE_WORDS]
    cdef size_t rows = ceil_div(n, TILE_LANES), i
    cdef Range ends
    kernels.shaping.load_tile(r.samples.data + start * r.samples.size, r.type, TILE_LANES,
                              n // TILE_LANES, TILE_LANES, values)
    for i in range(n - n % TILE_LANES, rows * TILE_LANES):
        values[i] = number_at(r.samples, start + min(i, n - 1))
    kernels.shaping.tile_range(values, rows, limit, &ends.low, &ends.high)
    return ends


cdef void mark_value(Recording* r, const Range* tiles, double value) noexcept nogil:
    """`value` is the lowest or the highest, so the tiles' ranges tell where to look."""
    cdef size_t count = count_of(r.samples), tile, i
    for tile in range(ceil_div(count, TILE_WORDS)):
        if value == tiles[tile].low or value == tiles[tile].high:
            for i in range(tile * TILE_WORDS, min((tile + 1) * TILE_WORDS, count)):
                r.fills[i] |= number_at(r.samples, i) == value


cdef void mark_extremes(Pool* pool, Recording* r, double limit) noexcept nogil:
    """Mark the lowest and the highest value, such as -9999, if it lies far from the others or at
    the end of an integer's range. That may be an event's peak, which does no harm. Set the scale.
    """
    cdef Matrix m = r.samples
    cdef size_t count = count_of(m), tile, start
    cdef Range* tiles = <Range*>grab(pool, ceil_div(count, TILE_WORDS) * sizeof(Range))
    cdef Range whole = Range(DBL_MAX, -DBL_MAX)
    if tiles == NULL:
        return
    for tile in range(ceil_div(count, TILE_WORDS)):
        start = tile * TILE_WORDS
        tiles[tile] = range_of_words(r, start, min(count - start, <size_t>TILE_WORDS), limit)
        whole = Range(min(whole.low, tiles[tile].low), max(whole.high, tiles[tile].high))
    cdef Range usual = usual_range(r, whole)
    cdef double spread = usual.high - usual.low
    cdef Range far = Range(usual.low - spread / 2, usual.high + spread / 2)
    if m.kind != FLOAT and m.size > 1:
        far.low = max(far.low, middle_integer(m) - half_range(m))
        far.high = min(far.high, middle_integer(m) + half_range(m) - 1)
    if whole.low <= far.low:
        mark_value(r, tiles, whole.low)
    if whole.high >= far.high:
        mark_value(r, tiles, whole.high)
    r.scale = 1 / spread if 1 / DBL_MAX < spread < DBL_MAX else 1


cdef void mark_blank_rows(Recording* r) noexcept nogil:
    cdef Matrix m = r.samples
    cdef size_t row
    if m.cols < FEWEST_BLANK_COLS:
        return
    for row in range(m.rows):
        if (value_at(m, row * m.cols) == value_at(m, row * m.cols + m.cols // 2)  # for speed
                and is_uniform(rows_of(m, row, 1).data, m.size, m.cols)):
            memset(r.fills + row * m.cols, 1, m.cols)


cdef void mark_dropout(Recording* r, size_t row, size_t col) noexcept nogil:
    """Mark the run of equal samples around this one, if it is long."""
    cdef Matrix m = r.samples
    cdef int64_t value = value_at(m, row * m.cols + col)
    cdef size_t first = row, end = row + 1
    while end < m.rows and value_at(m, end * m.cols + col) == value:
        end += 1
    while first and value_at(m, (first - 1) * m.cols + col) == value:
        first -= 1
    if end - first >= STUCK_ROWS:
        r.channels[col].dropouts += 1
        for row in range(first, end):
            r.fills[row * m.cols + col] = 1


cdef void mark_dropouts(Recording* r) noexcept nogil:
    """Every long run has two of the rows that are compared here."""
    cdef Matrix m = r.samples
    cdef size_t apart = STUCK_ROWS // 2, row, col, at
    for row from 0 <= row < m.rows - apart by apart:
        for col in range(m.cols):
            at = row * m.cols + col
            if (value_at(m, at) == value_at(m, at + apart * m.cols) and not r.fills[at]
                    and r.channels[col].dropouts <= MOST_DROPOUTS):
                mark_dropout(r, row, col)
    for col in range(m.cols):
        r.channels[col].exact = r.channels[col].dropouts > MOST_DROPOUTS


cdef void mark_spoiled_hops(Recording* r) noexcept nogil:
    cdef size_t cols = r.samples.cols, count = count_of(r.samples), row, col
    cdef size_t at = run_end(r.fills, 0, count, False)
    cdef const uint8_t* fills
    cdef uint8_t* spoiled
    while at < count:
        row = at // cols
        fills, spoiled = r.fills + row * cols, r.spoiled + row // HOP * cols
        for col in range(cols):
            spoiled[col] |= fills[col]
        at = run_end(r.fills, (row + 1) * cols, count, False)


cdef bint open_recording(Encoder* e, Matrix samples, Recording* r) noexcept nogil:
    """False if memory runs out. What it takes stays in the encoder's pool."""
    r.samples, r.type = samples, sample_type(samples)
    r.channels = <ChannelPlan*>grab_zeroed(&e.pool, samples.cols * sizeof(ChannelPlan))
    r.fills = <uint8_t*>grab_zeroed(&e.pool, count_of(samples))
    r.spoiled = <uint8_t*>grab_zeroed(&e.pool, ceil_div(samples.rows, HOP) * samples.cols)
    r.counts = matrix_like(&e.pool, samples, min(samples.size, <size_t>4))
    if e.pool.exhausted:
        return False
    cdef double limit = DBL_MAX
    if samples.kind == FLOAT:
        limit = mark_odd_floats(e, r)
    mark_extremes(&e.pool, r, limit)
    mark_blank_rows(r)
    mark_dropouts(r)
    mark_spoiled_hops(r)
    return not e.pool.exhausted
