# The measurements of a store's overview. Uses only `kernels`.


def levels(const uint8_t[:, :] rows, int kind, const int64_t[::1] edges, double[:, :, ::1] out):
    """Put the RMS and peak of each column, between each two `edges`, in `out[0]` and `out[1]`.

    `rows` is viewed as bytes, and `kind` counts through int16, int32, float32 and float64.
    """
    if not 0 <= kind < 4:
        raise ValueError(f"there are no samples of kind {kind}")
    cdef Py_ssize_t size = (2, 4, 4, 8)[kind], count = out.shape[1], cols = out.shape[2], i
    if (out.shape[0], edges.shape[0], rows.shape[1]) != (2, count + 1, cols * size) or not cols:
        raise ValueError("the shapes do not fit")
    if rows.strides[1] != 1 or rows.strides[0] < 0 or rows.strides[0] % size:
        raise ValueError("the rows must be contiguous, and whole words apart")
    for i in range(count):
        if not 0 <= edges[i] < edges[i + 1] <= rows.shape[0]:
            raise ValueError("the edges must rise, within the rows")
    with nogil:
        for i in range(count):
            kernels.levels[kind](
                &rows[edges[i], 0], rows.strides[0] // size, edges[i + 1] - edges[i], cols,
                &out[0, i, 0], &out[1, i, 0],
            )
