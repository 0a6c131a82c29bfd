# The spectrum that the stage down will flatten. Uses fit.pxi and residuals.pxi.
#
# The filters across are fitted on columns that are flattened in the same way. Otherwise their taps
# chase a few strong frequencies, and add noise at all the others.

cdef enum:
    COLOUR_LAGS = 8
    COLOUR_TILES = 5


cdef double flatness(const Band* band) noexcept nogil:
    """The share of the first line's energy that prediction of order 2 leaves."""
    cdef double energy = band.sums[0] * (1 + 1e-6) + 1e-6
    cdef double first = band.sums[band.stride] / energy, left = 1 - first * first
    cdef double second = (band.sums[2 * band.stride] / energy - first * first) / left
    return left * (1 - second * second)


cdef void measure_colour(Tapers* w, const int32_t* tile, size_t width, Band* band) noexcept nogil:
    """One line of covariances for the tile's columns, but for the first, which lack neighbours."""
    cdef size_t skipped = width // 4
    memset(band.sums, 0, ((COLOUR_LAGS - 1) * band.stride + STRIP) * sizeof(double))
    add_window(w, tile + skipped, width, band.sums, band.stride)
    band.lines, band.fitted, band.noise_floor = width - skipped, 0.7 * w.height, 1e-6
    join_lines(band, COLOUR_LAGS, band.lines)


cdef void measure_tile(
    Pool* pool, Tapers* w, const int32_t* tile, size_t width, Band* band
) noexcept nogil:
    """What neighbours have in common is gone before the stage down, so its colour is left out."""
    cdef int mark = pool.count
    cdef Filters filters
    cdef int32_t* rest
    measure_colour(w, tile, width, band)
    if flatness(band) > 0.5:
        return
    rest = <int32_t*>grab_zeroed(pool, (w.height * width + STRIP) * sizeof(int32_t))
    filters = fit_across(pool, <const uint8_t*>tile, 4, w.height, width, w.height,
                         FitEffort(7, False, w.height, 0, 0.02))
    if not pool.exhausted and highest_order(filters):
        subtract_across(pool, filters, 0, <const uint8_t*>tile, 4, w.height, width, rest)
        measure_colour(w, rest, width, band)
    release(pool, mark)


cdef Filter whitening_filter(
    Pool* pool, const uint8_t* data, size_t size, size_t rows, size_t cols, size_t height
) noexcept nogil:
    """A short filter for the median among a few tiles, since the stage down will not follow a
    passing event; of order 0 if the spectrum is nearly flat."""
    cdef size_t width = min(cols, <size_t>STRIP), i, j, row, corner
    cdef size_t tiles = min(rows * cols // (32 * STRIP * height) | 1, <size_t>COLOUR_TILES)
    cdef int mark = pool.count
    cdef int32_t* tile = <int32_t*>grab_zeroed(pool, (height * width + STRIP) * sizeof(int32_t))
    cdef Band bands[COLOUR_TILES]  # by rising flatness
    cdef Tapers windows
    cdef Filter f
    cdef Filters one = Filters(&f, 1)
    f.order = 0
    start_tapers(pool, &windows, height, COLOUR_LAGS - 1, False)
    for i in range(tiles):
        bands[i] = new_band(pool, width, COLOUR_LAGS)
        if pool.exhausted:
            return f
        corner = (sample_position(i, rows - height + 1) * cols
                  + (cols - width) * (2 * i + 1) // (2 * tiles))
        for row in range(height):
            kernels_for(size).to_int32(data + (corner + row * cols) * size, tile + row * width, width)
        measure_tile(pool, &windows, tile, width, &bands[i])
        j = i
        while j and flatness(&bands[j]) < flatness(&bands[j - 1]):
            bands[j], bands[j - 1] = bands[j - 1], bands[j]
            j -= 1
    if flatness(&bands[tiles // 2]) <= 0.5:
        solve_filters(
            pool, Fit(bands[tiles // 2], 1, COLOUR_LAGS - 1, False, height * width, 0.03, True), &one)
    release(pool, mark)
    return f
