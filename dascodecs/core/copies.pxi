# Copies that cut chunks out of large arrays. NumPy's wait for memory at the start of each row.

cdef enum:
    ROWS_AHEAD = 4
    PREFETCHED_BYTES = 2048  # of a row; by then the hardware has caught on


def copy_rows(const uint8_t[:, :] rows, uint8_t[:, :] out):
    """`out[...] = rows`, for arrays that do not overlap. Both are viewed as bytes."""
    cdef size_t width = rows.shape[1], row
    if (rows.shape[0], rows.shape[1]) != (out.shape[0], out.shape[1]):
        raise ValueError("the shapes differ")
    if width > 1 and (rows.strides[1] != 1 or out.strides[1] != 1):
        raise ValueError("the rows must be contiguous")
    with nogil:
        for row in range(rows.shape[0] if width else 0):
            prefetch(&rows[row, 0] + ROWS_AHEAD * rows.strides[0],
                     min(width + 63, <size_t>PREFETCHED_BYTES))
            memcpy(&out[row, 0], &rows[row, 0], width)


def transpose(const uint8_t[:, :] rows, uint8_t[:, :] columns, size_t word_size):
    """Write each column of words in `rows` as a row of `columns`. Both are viewed as bytes."""
    if word_size not in (1, 2, 4, 8):
        raise ValueError(f"there are no words of {word_size} bytes")
    cdef size_t height = rows.shape[0], width = columns.shape[0], top, left, line
    cdef Py_ssize_t step_in = rows.strides[0], step_out = columns.strides[0]
    if (rows.shape[1], columns.shape[1]) != (width * word_size, height * word_size):
        raise ValueError("the shapes are not each other's transpose")
    if not height or not width:
        return
    if rows.strides[1] != 1 or columns.strides[1] != 1 or min(step_in, step_out) < 0 or (
        (step_in | step_out) % word_size
    ):
        raise ValueError("the rows must be contiguous, and whole words apart")
    cdef const WordKernels* k = &kernels.word[(word_size > 1) + (word_size > 2) + (word_size > 4)]
    # A tile is a cache line wide on the side that is written. Its lines may all fall in one set
    # of the cache, so there are few of them, and each is finished before it is evicted.
    cdef size_t tall = 64 // word_size * 2, wide = 8 if word_size > 1 else 16
    with nogil:
        for top from 0 <= top < height by tall:
            for left from 0 <= left < width by wide:
                # The same columns of the next band, and where the next tile goes.
                for line in range(tall if left * word_size % 64 == 0 else 0):
                    prefetch_line(&rows[top, left * word_size] + (tall + line) * step_in)
                for line in range(wide):
                    prefetch(&columns[left, top * word_size] + (wide + line) * step_out, 128)
                k.transpose(
                    &rows[top, left * word_size], step_in // word_size,
                    &columns[left, top * word_size], step_out // word_size,
                    min(tall, height - top), min(wide, width - left),
                )
