# A matrix of int16 as tiles, and the stage across on the way in and out of them.
# kernels/fast_kernels.h describes a tile's layouts.

cdef enum:
    PAIR_WORDS = (STRIP >> 1) * PITCH


cdef struct Tiles:
    # Even and odd strips take turns, so that each finds the one on its left.
    uint32_t samples[2][PAIR_WORDS]
    uint16_t lines[STRIP * PITCH]
    uint32_t across[PAIR_WORDS]  # the encoder's residuals of that stage
    int16_t edge[TALL * STRIP]  # rows that are not a whole strip wide, or not a whole eight


cdef inline uint32_t* samples_at(Tiles* t, size_t col) noexcept nogil:
    return t.samples[col // STRIP % 2]


cdef inline const uint32_t* samples_left_of(Tiles* t, size_t col) noexcept nogil:
    if col == 0:
        memset(t.samples[1], 0, sizeof(t.samples[1]))
    return samples_at(t, col + STRIP)


cdef inline size_t strip_width(Matrix m, size_t col) noexcept nogil:
    return min(m.cols - col, <size_t>STRIP)


cdef inline void copy_ends(
    const uint8_t* source, size_t source_step, uint8_t* out, size_t out_step, size_t rows,
    size_t size, size_t piece
) noexcept nogil:
    """Rows of `size` bytes, which two pieces of a constant size cover."""
    cdef size_t _
    for _ in range(rows):
        memcpy(out, source, piece)
        memcpy(out + size - piece, source + size - piece, piece)
        source += source_step
        out += out_step


cdef void copy_edge(
    const void* source, size_t source_stride, void* out, size_t out_stride, size_t rows,
    size_t width
) noexcept nogil:
    cdef const uint8_t* start = <const uint8_t*>source
    if width >= 8:
        copy_ends(start, 2 * source_stride, <uint8_t*>out, 2 * out_stride, rows, 2 * width, 16)
    elif width >= 4:
        copy_ends(start, 2 * source_stride, <uint8_t*>out, 2 * out_stride, rows, 2 * width, 8)
    elif width >= 2:
        copy_ends(start, 2 * source_stride, <uint8_t*>out, 2 * out_stride, rows, 2 * width, 4)
    else:
        copy_ends(start, 2 * source_stride, <uint8_t*>out, 2 * out_stride, rows, 2, 2)


cdef void load_tile(
    Tiles* t, Matrix m, size_t row, size_t rows, size_t col, uint32_t* pairs
) noexcept nogil:
    """Columns past the last get samples that mean nothing, and that no tap reaches."""
    cdef const uint8_t* corner = m.data + 2 * (row * m.cols + col)
    cdef size_t whole = rows // 8 * 8
    while whole and (row + whole - 1) * m.cols + col + STRIP > count_of(m):
        whole -= 8
    kernels.fast.load_pairs(corner, m.cols, whole, pairs)
    if whole < rows:
        copy_edge(corner + 2 * whole * m.cols, m.cols, t.edge, STRIP, rows - whole,
                  strip_width(m, col))
        kernels.fast.load_pairs(t.edge, STRIP, ceil_div(rows - whole, 8) * 8, pairs + whole)


cdef void store_tile(Tiles* t, Matrix m, size_t row, size_t rows, size_t col) noexcept nogil:
    cdef uint8_t* corner = m.data + 2 * (row * m.cols + col)
    cdef size_t whole = rows // 8 * 8 if col + STRIP <= m.cols else 0
    kernels.fast.store_pairs(samples_at(t, col), whole, corner, m.cols)
    if whole < rows:
        kernels.fast.store_pairs(samples_at(t, col) + whole, ceil_div(rows - whole, 8) * 8, t.edge,
                                 STRIP)
        copy_edge(t.edge, STRIP, corner + 2 * whole * m.cols, m.cols, rows - whole,
                  strip_width(m, col))


cdef inline void prefetch_share(Matrix m, size_t row, size_t col) noexcept nogil:
    """A tile touches too many rows for the hardware to follow. So each column loads a share of the
    cache lines that come next: further right in this band, or else at the start of the next."""
    cdef size_t line = 2 * STRIP, share = TALL // line, ahead = col // line * line + 2 * line - 1, i
    if m.cols <= 2 * line:
        prefetch(m.data + 2 * ((row + TALL) * m.cols + col * TALL), 2 * TALL)
        return
    if ahead >= m.cols + line:
        row, ahead = row + TALL, line - 1
    for i in range(share):
        prefetch_line(m.data + 2 * ((row + col % line * share + i) * m.cols + ahead))
