# Welch's method over a recording, a strip of channels at a time. Segments come in pairs, which
# share one transform: pair p has hops 2 p to 2 p + 2.

cdef enum:
    FEWEST_SEGMENTS = 2  # without fills; with fewer, a channel cannot be judged
    EDGE_FLOATS = 2 * SEGMENT


cdef struct Strip:
    size_t width
    size_t columns[TILE_LANES]  # rising; not always neighbours


cdef struct Welch:
    size_t segments
    Powers* powers  # of each segment of the present strip
    # For each segment and series, all ones if it counts.
    int32_t* clean  # it has no fill
    int32_t* every
    int32_t* spare
    float* edges  # for each pair, the spectrum of the last strip's last channel
    double* tile  # the present hop
    float* hops  # the three of the present pair


cdef bint open_welch(Pool* pool, size_t rows, Welch* w) noexcept nogil:
    w.segments = rows // HOP - 1
    cdef size_t pairs = ceil_div(w.segments, 2), flags = w.segments * SERIES * sizeof(int32_t)
    w.powers = <Powers*>grab(pool, 2 * pairs * sizeof(Powers))
    w.clean, w.spare = <int32_t*>grab(pool, flags), <int32_t*>grab(pool, flags)
    w.every = <int32_t*>grab(pool, flags)
    w.edges = <float*>grab_zeroed(pool, pairs * EDGE_FLOATS * sizeof(float))
    w.tile = <double*>grab(pool, TILE_WORDS * sizeof(double))
    w.hops = <float*>grab_zeroed(pool, 3 * TILE_WORDS * sizeof(float))
    if not pool.exhausted:
        memset(w.every, 0xFF, flags)
    return not pool.exhausted


cdef Strip strip_from(size_t first, size_t cols) noexcept nogil:
    cdef Strip strip
    cdef size_t lane
    strip.width = min(cols - first, <size_t>TILE_LANES)
    for lane in range(strip.width):
        strip.columns[lane] = first + lane
    return strip


cdef inline bint is_unbroken(const Strip* strip) noexcept nogil:
    return strip.columns[strip.width - 1] - strip.columns[0] == strip.width - 1


cdef size_t load_hop(Matrix m, const Strip* strip, size_t hop, double* tile) noexcept nogil:
    """Return its rows: the last hop may be short."""
    cdef Matrix part = rows_of(m, hop * HOP, min(m.rows - hop * HOP, <size_t>HOP))
    cdef uint64_t words[TILE_WORDS]
    cdef Matrix gathered = part
    if is_unbroken(strip):
        gathered.data += strip.columns[0] * m.size
    else:
        gathered.data, gathered.cols = <uint8_t*>words, strip.width
        copy_columns(part, strip.columns, gathered)
    kernels.shaping.load_tile(gathered.data, sample_type(m), gathered.cols, part.rows, strip.width,
                              tile)
    return part.rows


cdef void copy_columns(Matrix m, const size_t* columns, Matrix out) noexcept nogil:
    """Neighbours are copied together."""
    cdef size_t first = 0, end, row
    for end in range(1, out.cols + 1):
        if end < out.cols and columns[end] == columns[end - 1] + 1:
            continue
        for row in range(out.rows):
            memcpy(out.data + (row * out.cols + first) * m.size,
                   m.data + (row * m.cols + columns[first]) * m.size, (end - first) * m.size)
        first = end


cdef inline float* place_of_hop(Welch* w, size_t hop) noexcept nogil:
    """Where a hop goes before `end_hop`. An even one ends a pair, and then begins the next."""
    if hop == 0:
        return w.hops
    return w.hops + (1 if hop % 2 else 2) * TILE_WORDS


cdef void end_hop(Welch* w, size_t hop, size_t width) noexcept nogil:
    """Measure the pair that this hop completes, if any."""
    if hop == 0 or hop > w.segments or hop % 2 and hop < w.segments:
        return
    cdef size_t pair = (hop - 1) // 2
    if hop % 2:  # the last segment has no partner
        memset(w.hops + 2 * TILE_WORDS, 0, TILE_WORDS * sizeof(float))
    kernels.shaping.segment_powers(w.hops, width, w.edges + pair * EDGE_FLOATS, w.powers + 2 * pair)


cdef void measure_segments(
    Welch* w, Matrix m, const uint8_t* spoiled, double scale, const Strip* strip
) noexcept nogil:
    """Set `w.powers`. NaN and infinity count as 0, in the hops that are `spoiled`."""
    # An offset changes none of the octaves, but would use up float32's digits.
    cdef double centre[TILE_LANES]
    cdef size_t hop, lane, i
    for hop in range(w.segments + 1):
        load_hop(m, strip, hop, w.tile)
        for lane in range(strip.width):
            if spoiled[hop * m.cols + strip.columns[lane]]:
                for i from lane <= i < TILE_WORDS by TILE_LANES:
                    if not magnitude(w.tile[i]) <= DBL_MAX:
                        w.tile[i] = 0
        if hop:
            kernels.shaping.centre_tile(w.tile, centre, scale, place_of_hop(w, hop))
            end_hop(w, hop, strip.width)
        if hop % 2 == 0:
            memcpy(centre, w.tile, sizeof(centre))
            kernels.shaping.centre_tile(w.tile, centre, scale, w.hops)


cdef bint is_spoiled(Recording* r, const Welch* w, size_t segment, size_t col) noexcept nogil:
    """A huge fill would drown its segment's partner in rounding errors, so it spoils the pair."""
    cdef size_t first = segment - segment % 2, hop
    for hop in range(first, min(first + 2, w.segments) + 1):
        if r.spoiled[hop * r.samples.cols + col]:
            return True
    return False


cdef void find_clean_segments(
    Welch* w, Recording* r, const Strip* strip, size_t* totals
) noexcept nogil:
    """Set `w.clean`, and the number of clean segments of each series."""
    cdef size_t segment, lane, col
    memset(w.clean, 0, w.segments * SERIES * sizeof(int32_t))
    memset(totals, 0, SERIES * sizeof(size_t))
    for segment in range(w.segments):
        for lane in range(strip.width):
            col = strip.columns[lane]
            if is_spoiled(r, w, segment, col):
                continue
            w.clean[segment * SERIES + lane] = -1
            totals[lane] += 1
            if col and not is_spoiled(r, w, segment, col - 1):
                w.clean[segment * SERIES + TILE_LANES + lane] = -1
                totals[TILE_LANES + lane] += 1


cdef void measure_recording(Recording* r, Welch* w) noexcept nogil:
    """Give each channel its powers, and find those that cannot be judged."""
    cdef Powers quiet, clean, overall
    cdef size_t totals[SERIES]
    cdef size_t first, lane, series
    cdef int octave, between
    cdef Strip strip
    cdef ChannelPlan* channel
    cdef float power
    for first from 0 <= first < r.samples.cols by TILE_LANES:
        strip = strip_from(first, r.samples.cols)
        measure_segments(w, r.samples, r.spoiled, r.scale, &strip)
        find_clean_segments(w, r, &strip, totals)
        kernels.shaping.quiet_powers(w.powers, w.clean, w.segments, w.spare, &quiet)
        kernels.shaping.mean_powers(w.powers, w.clean, w.segments, &clean)
        kernels.shaping.mean_powers(w.powers, w.every, w.segments, &overall)
        for lane in range(strip.width):
            channel = r.channels + first + lane
            for between in range(2):
                series = between * TILE_LANES + lane
                for octave in range(OCTAVES):
                    power = min(quiet.at[octave][series], clean.at[octave][series])
                    if totals[series] < FEWEST_SEGMENTS:
                        power = overall.at[octave][series]
                    channel.quiet[between][octave] = power
                    channel.overall[between][octave] = overall.at[octave][series]
            channel.exact |= totals[lane] < FEWEST_SEGMENTS
