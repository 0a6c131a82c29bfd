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


cdef bint is_coloured(const Band* band) noexcept nogil:
    """Peaks mislead a fit, and troughs do not. Mild peaks are at low frequencies."""
    return flatness(band) < (0.85 if band.sums[band.stride] > 0 else 0.25)


cdef void measure_colour(Tapers* w, const int32_t* tile, size_t width, Band* band) noexcept nogil:
    """One line of covariances for the tile's columns, but for the first, which lack neighbours."""
    cdef size_t skipped = width // 4
    memset(band.sums, 0, ((COLOUR_LAGS - 1) * band.stride + STRIP) * sizeof(double))
    add_window(w, tile + skipped, width, band.sums, band.stride)
    band.lines, band.fitted, band.noise_floor = width - skipped, 0.7 * w.height, 1e-6
    join_lines(band, COLOUR_LAGS, band.lines)


cdef void copy_tile(
    const uint8_t* data, size_t size, size_t stride, size_t height, size_t width, int32_t* tile
) noexcept nogil:
    cdef size_t row
    for row in range(height):
        kernels_for(size).to_int32(data + row * stride * size, tile + row * width, width)


cdef void measure_tile(
    Pool* pool, Tapers* w, const uint8_t* strip, size_t size, size_t rows, size_t cols, size_t top,
    Band* band
) noexcept nogil:
    """What neighbours have in common is gone before the stage down, so its colour is left out; but
    not if it is so strong that the stage down would remove it at less cost in noise."""
    cdef size_t width = min(cols, <size_t>STRIP), room = w.height * width + STRIP
    cdef int mark = pool.count
    cdef int32_t* tile = <int32_t*>grab_zeroed(pool, 2 * room * sizeof(int32_t))
    cdef Filters filters
    if tile == NULL:
        return
    cdef int32_t* other = tile + room
    copy_tile(strip + top * cols * size, size, cols, w.height, width, tile)
    measure_colour(w, tile, width, band)
    if is_coloured(band) and flatness(band) > 0.02:
        # On rows from all over: within a tile, unrelated drifts would pass for common ones.
        copy_tile(strip, size, rows // w.height * cols, w.height, width, other)
        filters = fit_across(pool, <uint8_t*>other, 4, w.height, width, w.height,
                             FitEffort(7, False, w.height, 0, 0.02))
        if not pool.exhausted and highest_order(filters):
            subtract_across(pool, filters, 0, <uint8_t*>tile, 4, w.height, width, other)
            measure_colour(w, other, width, band)
    release(pool, mark)


cdef Filter whitening_filter(
    Pool* pool, const uint8_t* data, size_t size, size_t rows, size_t cols, size_t height
) noexcept nogil:
    """A short filter for the median among a few tiles, since the stage down will not follow a
    passing event; of order 0 if the spectrum is nearly flat."""
    cdef size_t width = min(cols, <size_t>STRIP), i, j, col
    cdef size_t tiles = min(rows * cols // (32 * STRIP * height) | 1, <size_t>COLOUR_TILES)
    cdef int mark = pool.count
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
        col = (cols - width) * (2 * i + 1) // (2 * tiles)
        measure_tile(pool, &windows, data + col * size, size, rows, cols,
                     sample_position(i, rows - height + 1), &bands[i])
        j = i
        while j and flatness(&bands[j]) < flatness(&bands[j - 1]):
            bands[j], bands[j - 1] = bands[j - 1], bands[j]
            j -= 1
    if not pool.exhausted and is_coloured(&bands[tiles // 2]):
        solve_filters(pool, Fit(bands[tiles // 2], 1, COLOUR_LAGS - 1, False, height * width,
                                0.02, True), &one)
    release(pool, mark)
    return f
