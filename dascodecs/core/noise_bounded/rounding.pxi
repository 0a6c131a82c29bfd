# Choosing each channel's step and feedback, rounding it, and tightening it until it keeps the
# promise. The model is that rounding errors are white and that neighbours' are unrelated. Nothing
# relies on that: the error that a decoder will make is measured, and only what passes is written.

cdef extern from "<math.h>" nogil:
    double square_root "__builtin_sqrt"(double)  # IEEE 754 fixes its result


cdef enum:
    STEP_FRACTION = 256  # integers' steps are in these parts of 1
    STEP_BITS = 6  # significant ones; more would cost more to store than they save
    MOST_TIGHTENINGS = 5  # a channel that still falls short is stored exactly
    # The feedback is under 16 steps, so a larger error shows that the counts have run out.
    MOST_ERROR_STEPS = 32
    COARSEST_INTEGER_STEP = 1 << 22  # so that its parts fit int32
    FLOAT_COUNT_LIMIT = 1 << 30
    FLOAT_OFFSET_STEPS = 1 << 24  # a float channel further from zero gets an offset


cdef extern from *:
    """
    /* 1.5 dB of the promised 2. The rest is for those who cut their segments elsewhere. */
    #define DC_TOLERANCE 1.41
    /* The standard deviations by which a measured power may pass its mean, but for 1 in 100. */
    #define DC_DEVIATIONS 2.3
    /* Under a Hann window, so many neighbouring bins vary as one. */
    #define DC_BINS_ALIKE 1.9
    /* A finer step saves an integer channel too little to be worth its error. */
    #define DC_FINEST_INTEGER_STEP 1.125
    /* Scaled powers outside this range have lost digits in float32. */
    #define DC_LEAST_POWER 1e-30
    #define DC_MOST_POWER 1e30
    """
    const double TOLERANCE "DC_TOLERANCE"
    const double DEVIATIONS "DC_DEVIATIONS"
    const double BINS_ALIKE "DC_BINS_ALIKE"
    const double FINEST_INTEGER_STEP "DC_FINEST_INTEGER_STEP"
    const double LEAST_POWER "DC_LEAST_POWER"
    const double MOST_POWER "DC_MOST_POWER"


cdef double power_ratio(double decibels) noexcept nogil:
    """10^(-decibels / 10), without libm: a series for a small root of it, squared ten times."""
    cdef double x = -decibels * 0.23025850929940457 / 1024
    cdef double ratio = 1 + x * (1 + x / 2 * (1 + x / 3 * (1 + x / 4 * (1 + x / 5))))
    cdef int _
    for _ in range(10):
        ratio *= ratio
    return ratio


cdef void set_allowances(Recording* r, size_t segments, double ratio) noexcept nogil:
    """Aim at `ratio` times the quiet powers; lower in octaves whose measurement scatters so much
    that chance alone would often fail it."""
    cdef size_t cols = r.samples.cols, col
    cdef ChannelPlan* channel
    cdef double aim, power
    cdef int octave
    for col in range(cols):
        channel = r.channels + col
        for octave in range(OCTAVES):
            channel.exact |= not LEAST_POWER < channel.quiet[0][octave] * ratio < MOST_POWER
    for octave in range(OCTAVES):
        aim = 1 + DEVIATIONS * square_root(BINS_ALIKE / (segments * (2 << octave)))
        aim = ratio * min(TOLERANCE / aim, 1.0)
        for col in range(cols):
            channel = r.channels + col
            power = channel.quiet[0][octave]
            if col:
                power = share_of(channel.quiet[1][octave], channel - 1, power)
            if col + 1 < cols:
                power = share_of(channel[1].quiet[1][octave], channel + 1, power)
            channel.allowed[octave], channel.changed = aim * power, True


cdef inline double share_of(double between, ChannelPlan* other, double most) noexcept nogil:
    """The power that a channel may take of its difference from the `other`, which may be NaN."""
    if not other.exact:
        between /= 2
    return between if between < most else most


cdef inline double coarsely(double step) noexcept nogil:
    return double_of(bits_of(step) >> (53 - STEP_BITS) << (53 - STEP_BITS))


cdef void set_step(Recording* r, size_t col, double variance) noexcept nogil:
    """From the `variance` that the rounding error may have, in the recording's scale."""
    cdef Matrix m = r.samples
    cdef ChannelPlan* channel = r.channels + col
    cdef double step = square_root(12 * variance) / r.scale, first
    cdef size_t row = 0
    if m.kind != FLOAT:
        # Rounding the result to an integer adds the error of a step of 1.
        step = square_root(max(step * step - 1, 0.0))
        channel.step = coarsely(min(step, <double>COARSEST_INTEGER_STEP))
        channel.exact |= not channel.step >= FINEST_INTEGER_STEP
        return
    channel.step = coarsely(step)
    channel.exact |= not FLOAT_COUNT_LIMIT / DBL_MAX < step < DBL_MAX / FLOAT_COUNT_LIMIT
    while row + 1 < m.rows and r.fills[row * m.cols + col]:
        row += 1
    first = number_at(m, row * m.cols + col)
    channel.offset = first if magnitude(first) > step * FLOAT_OFFSET_STEPS else 0


cdef void design_strip(Recording* r, const Strip* strip) noexcept nogil:
    cdef double allowed[OCTAVES][TILE_LANES]
    cdef double taps[FEEDBACK_TAPS][TILE_LANES]
    cdef double variances[TILE_LANES]
    cdef ChannelPlan* channel
    cdef size_t lane
    cdef int i
    for lane in range(TILE_LANES):
        channel = r.channels + strip.columns[min(lane, strip.width - 1)]
        for i in range(OCTAVES):
            channel.exact |= not channel.allowed[i] > LEAST_POWER
            allowed[i][lane] = 1 if channel.exact else channel.allowed[i]
    kernels.shaping.design_feedback(&allowed[0][0], &taps[0][0], variances)
    for lane in range(strip.width):
        channel = r.channels + strip.columns[lane]
        if not channel.exact:
            set_step(r, strip.columns[lane], variances[lane])
        if channel.exact:
            channel.step, channel.offset = 1, 0
        for i in range(FEEDBACK_TAPS):
            channel.taps[i] = 0 if channel.exact else taps[i][lane]


cdef void design_changed(Recording* r) noexcept nogil:
    cdef size_t cols = r.samples.cols, col
    cdef Strip strip
    strip.width = 0
    for col in range(cols):
        if r.channels[col].changed:
            strip.columns[strip.width] = col
            strip.width += 1
        if strip.width == TILE_LANES or strip.width and col == cols - 1:
            design_strip(r, &strip)
            strip.width = 0


cdef bint has_coarse_steps(Recording* r) noexcept nogil:
    """Whether rounding is worth trying. Integers must lose a tenth of a bit a sample."""
    cdef double bits = 0
    cdef size_t col
    for col in range(r.samples.cols):
        if r.samples.kind == FLOAT and not r.channels[col].exact:
            return True
        bits += rough_log2(r.channels[col].step)
    return 10 * bits > r.samples.cols


cdef void start_quantiser(Recording* r, const Strip* strip, Quantiser* q) noexcept nogil:
    cdef Matrix m = r.samples
    cdef ChannelPlan* channel
    cdef size_t lane
    cdef int i
    memset(q, 0, sizeof(Quantiser))
    q.type, q.width, q.scale = r.type, strip.width, r.scale
    for lane in range(strip.width):
        channel = r.channels + strip.columns[lane]
        q.step[lane], q.inverse[lane] = channel.step, 1 / channel.step
        for i in range(FEEDBACK_TAPS):
            q.taps[i][lane] = channel.taps[i]
        if m.kind == FLOAT:
            q.used[lane] = 0 if channel.exact else -1
            q.offset[lane] = channel.offset
            q.lowest[lane], q.highest[lane] = -FLOAT_COUNT_LIMIT, FLOAT_COUNT_LIMIT
        else:
            # The steps node rounds halves up, and no result may leave the integer's range.
            q.used[lane] = -1
            q.offset[lane] = middle_integer(m) + 0.5 / STEP_FRACTION
            q.lowest[lane] = -<int64_t>(half_range(m) / channel.step)
            q.highest[lane] = <int64_t>((half_range(m) - 1) / channel.step)
        q.latest[lane] = q.offset[lane]


cdef bint hide_fills(
    Recording* r, const Strip* strip, size_t hop, size_t rows, double* tile
) noexcept nogil:
    """Make them NaN. False if there are none."""
    cdef size_t cols = r.samples.cols, lane, col, row
    cdef bint has_gaps = False
    for lane in range(strip.width):
        col = strip.columns[lane]
        if r.spoiled[hop * cols + col] and not r.channels[col].exact:
            has_gaps = True
            for row in range(rows):
                if r.fills[(hop * HOP + row) * cols + col]:
                    tile[row * TILE_LANES + lane] = double_of(~<uint64_t>0)  # NaN
    return has_gaps


cdef void store_hop(
    Matrix counts, const Strip* strip, size_t hop, size_t rows, const int32_t* tile
) noexcept nogil:
    cdef Matrix part = rows_of(counts, hop * HOP, rows)
    cdef size_t row, lane
    if is_unbroken(strip):
        kernels.shaping.store_counts(tile, rows, strip.width,
                                     part.data + strip.columns[0] * part.size, part.size, part.cols)
        return
    for row in range(rows):
        for lane in range(strip.width):
            set_value(part, row * part.cols + strip.columns[lane], tile[row * TILE_LANES + lane])


cdef void round_strip(Recording* r, Welch* w, const Strip* strip) noexcept nogil:
    """Write the strip's counts, and leave the powers of their errors in `w`."""
    cdef int32_t counts[TILE_WORDS]
    cdef Quantiser q
    cdef size_t hop, rows, lane
    cdef bint has_gaps
    start_quantiser(r, strip, &q)
    for hop in range(ceil_div(r.samples.rows, HOP)):
        rows = load_hop(r.samples, strip, hop, w.tile)
        has_gaps = hide_fills(r, strip, hop, rows, w.tile)
        kernels.shaping.quantise(&q, w.tile, rows, has_gaps, counts, place_of_hop(w, hop))
        store_hop(r.counts, strip, hop, rows, counts)
        end_hop(w, hop, strip.width)
        if hop and hop % 2 == 0:
            memcpy(w.hops, place_of_hop(w, hop), TILE_WORDS * sizeof(float))
    for lane in range(strip.width):
        r.channels[strip.columns[lane]].overflowed = (
            q.peak[lane] > MOST_ERROR_STEPS * q.step[lane] * r.scale)


cdef inline double excess(double error, double most) noexcept nogil:
    """How many times too strong an error is, or 0. A power that is NaN sets no limit: it comes of
    having no segments, or of a huge fill."""
    return error / most if error > most else 0


cdef void judge_strip(
    Recording* r, Welch* w, const Strip* strip, size_t before, double ratio
) noexcept nogil:
    """Set the shortfalls. `before` is the column that was measured just before the strip's."""
    cdef Powers clean, overall
    cdef size_t totals[SERIES]
    cdef size_t lane, series
    cdef int octave, between
    cdef ChannelPlan* channel
    cdef double most = ratio * TOLERANCE, error
    find_clean_segments(w, r, strip, totals)
    kernels.shaping.mean_powers(w.powers, w.clean, w.segments, &clean)
    kernels.shaping.mean_powers(w.powers, w.every, w.segments, &overall)
    for lane in range(strip.width):
        channel = r.channels + strip.columns[lane]
        for between in range(2 if strip.columns[lane] == before + 1 else 1):
            series = between * TILE_LANES + lane
            for octave in range(OCTAVES):
                error = overall.at[octave][series]
                channel.overflowed |= not error < MOST_POWER
                channel.shortfall[between][octave] = max(
                    excess(error, most * channel.overall[between][octave]),
                    excess(error, most * channel.quiet[between][octave]),
                    excess(clean.at[octave][series], most * channel.quiet[between][octave]))
        before = strip.columns[lane]


cdef inline bint is_affected(Recording* r, size_t col) noexcept nogil:
    """Whether a channel or a neighbour has changed, so that it must be measured."""
    return (r.channels[col].changed or col > 0 and r.channels[col - 1].changed
            or col + 1 < r.samples.cols and r.channels[col + 1].changed)


cdef void round_changed(Recording* r, Welch* w, double ratio) noexcept nogil:
    """Neighbours are rounded again too, to the same counts, for the errors of the differences."""
    cdef size_t cols = r.samples.cols, before = cols, col
    cdef Strip strip
    strip.width = 0
    for col in range(cols):
        if is_affected(r, col):
            strip.columns[strip.width] = col
            strip.width += 1
        if strip.width == TILE_LANES or strip.width and col == cols - 1:
            round_strip(r, w, &strip)
            judge_strip(r, w, &strip, before, ratio)
            before, strip.width = strip.columns[strip.width - 1], 0


cdef bint tighten(Recording* r, bint give_up) noexcept nogil:
    """Lower the allowance wherever it was not enough. False if all channels keep the promise."""
    cdef size_t cols = r.samples.cols, col
    cdef bint any_changed = False
    cdef ChannelPlan* channel
    cdef double shortfall
    cdef int octave
    for col in range(cols):
        channel = r.channels + col
        channel.changed = False
        if channel.exact:
            continue
        for octave in range(OCTAVES):
            shortfall = max(channel.shortfall[0][octave], channel.shortfall[1][octave])
            if col + 1 < cols:
                shortfall = max(shortfall, <double>channel[1].shortfall[1][octave])
            if shortfall:
                channel.allowed[octave] /= shortfall * TOLERANCE
                channel.changed = True
        if channel.overflowed or channel.changed and give_up:
            channel.exact = channel.changed = True
        any_changed |= channel.changed
    return any_changed


cdef bint round_recording(Pool* pool, Recording* r, double snr) noexcept nogil:
    """Set the counts, and each channel's step. False if there is nothing to gain, or no memory."""
    cdef int mark = pool.count, tightenings = 0
    cdef double ratio = power_ratio(snr)
    cdef Welch w
    if not open_welch(pool, r.samples.rows, &w):
        return False
    measure_recording(r, &w)
    set_allowances(r, w.segments, ratio)
    design_changed(r)
    while has_coarse_steps(r):
        round_changed(r, &w, ratio)
        if not tighten(r, tightenings >= MOST_TIGHTENINGS):
            release(pool, mark)
            return True
        design_changed(r)
        tightenings += 1
    return False
