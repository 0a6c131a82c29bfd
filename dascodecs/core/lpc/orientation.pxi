# Guessing whether a matrix's channels lie along its rows. The noise model and the filters are each
# column's own, so the axis whose lines differ in level should be the columns. Uses nodes.pxi.

cdef enum:
    PROBED_LINES = 32
    GROUP_ROWS = 4
    GROUP_COLS = 8
    PARTNER = 5  # lines from one to its partner: past their likeness, and within a block of rows


cdef inline size_t probed_line(size_t i, size_t lines) noexcept nogil:
    """Pairs of near lines, spread evenly. Each has a line before it."""
    return 1 + (lines - PARTNER - 1) * (i | 1) // PROBED_LINES + i % 2 * PARTNER


cdef struct Unevenness:
    # In bits a sample: what one level would waste for all lines, and for each two near ones.
    double overall
    double nearby


cdef Unevenness unevenness(const double* levels) noexcept nogil:
    cdef double total = 0, logs = 0, pair_logs = 0
    cdef size_t i
    for i in range(0, PROBED_LINES, 2):
        total += levels[i] + levels[i + 1]
        logs += rough_log2(levels[i] * levels[i + 1])
        pair_logs += 2 * rough_log2((levels[i] + levels[i + 1]) / 2)
    return Unevenness(rough_log2(total / PROBED_LINES) - logs / PROBED_LINES,
                      (pair_logs - logs) / PROBED_LINES)


cdef inline double detail_at(Matrix m, size_t at) noexcept nogil:
    """What the three words above and to the left do not predict."""
    return magnitude(value_at(m, at) - value_at(m, at - 1)
                     - value_at(m, at - m.cols) + value_at(m, at - m.cols - 1))


cdef double unevenness_of_all_columns(Matrix m) noexcept nogil:
    """A few loud channels, as at the ends of a fibre, lie between any probed ones. As rows they
    would take the filters and the noise model by surprise in every column."""
    cdef size_t groups = (m.cols - 1) // GROUP_COLS, group, i, row
    cdef double total = 0, logs = 0, level
    for group in range(groups):
        level = 0.3 * GROUP_ROWS * GROUP_COLS
        for i in range(GROUP_ROWS * GROUP_COLS):
            row = 1 + (2 * (i // GROUP_COLS) + 1) * (m.rows - 1) // (2 * GROUP_ROWS)
            level += detail_at(m, row * m.cols + 1 + group * GROUP_COLS + i % GROUP_COLS)
        total += level
        logs += rough_log2(level)
    return rough_log2(total / groups) - logs / groups


cdef bint channels_lie_along_rows(Matrix m) noexcept nogil:
    cdef double row_levels[PROBED_LINES]
    cdef double column_levels[PROBED_LINES]
    cdef double detail
    cdef size_t i, j, at
    if m.rows < PROBED_LINES:
        return m.cols > m.rows
    if m.cols < 8 * PROBED_LINES or m.plane_rows:
        return False
    for i in range(PROBED_LINES):
        row_levels[i] = column_levels[i] = 0.3 * PROBED_LINES
    for i in range(PROBED_LINES):
        for j in range(PROBED_LINES):
            at = probed_line(i, m.rows) * m.cols + probed_line(j, m.cols)
            detail = detail_at(m, at)
            row_levels[i] += detail
            column_levels[j] += detail
    cdef Unevenness rows = unevenness(row_levels), columns = unevenness(column_levels)
    # Short columns cannot pay for their filters, so only levels of their own keep them columns.
    if m.rows < 256 and m.cols >= 8 * m.rows:
        return (columns.overall < rows.overall + 0.15
                and unevenness_of_all_columns(m) < rows.overall + 0.25)
    # A passing event makes rows uneven too, but not from one to the next.
    return rows.overall > columns.overall + 0.15 and rows.nearby > columns.nearby + 0.05


cdef bint rows_run_on(Matrix m) noexcept nogil:
    """Whether each row goes on where the one above ended, as in a series that was cut into rows."""
    cdef double over_end = 0, within = 0, down = 0
    cdef size_t i, at
    if not 1 < m.cols < PROBED_LINES <= m.rows // 32:
        return False
    for i in range(4 * PROBED_LINES):
        at = (1 + sample_position(i, m.rows - 1)) * m.cols
        over_end += distance(value_at(m, at), value_at(m, at - 1))
        at += 1 + i % (m.cols - 1)
        within += distance(value_at(m, at), value_at(m, at - 1))
        down += distance(value_at(m, at), value_at(m, at - m.cols))
    return within < 1.3 * over_end < 1.69 * within and max(over_end, within) < 0.8 * down
