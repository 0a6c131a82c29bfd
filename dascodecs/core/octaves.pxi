# NoiseBounded's measurement, for checking its results. Uses noise_bounded/spectra.pxi.


def octave_powers(const double[:, ::1] samples, float[:, ::1] out):
    """Put each column's power in each octave, by Welch's method, in a row of `out` an octave.

    `samples` has time first, and at least one segment. Their squares must fit float32.
    """
    cdef size_t rows = samples.shape[0], cols = samples.shape[1], first, lane
    if rows < SEGMENT or cols == 0 or out.shape[0] != OCTAVES or out.shape[1] != cols:
        raise ValueError("the shapes do not fit")
    cdef Matrix m = Matrix(<uint8_t*>&samples[0, 0], 8, rows, cols, FLOAT, 0, False, False, 0)
    cdef Pool pool
    cdef Welch w
    cdef Strip strip
    cdef Powers powers
    cdef uint8_t* spoiled
    cdef int octave
    with nogil:
        memset(&pool, 0, sizeof(Pool))
        spoiled = <uint8_t*>grab_zeroed(&pool, rows // HOP * cols)
        if open_welch(&pool, rows, &w):
            for first from 0 <= first < cols by TILE_LANES:
                strip = strip_from(first, cols)
                measure_segments(&w, m, spoiled, 1, &strip)
                kernels.shaping.mean_powers(w.powers, w.every, w.segments, &powers)
                for octave in range(OCTAVES):
                    for lane in range(strip.width):
                        out[octave, first + lane] = powers.at[octave][lane]
        release(&pool, 0)
    if pool.exhausted:
        check(NO_MEMORY, NULL, 0)
