# Rows that lie far apart, in a large array or in a file. Uses `os` from native.pyx.

cdef extern from "strided.h" nogil:
    void stream_bytes "dc_stream"(uint8_t* out, const uint8_t* data, size_t size)
    void end_streaming "dc_end_streaming"()
    int read_at "dc_read_at"(int descriptor, uint8_t* out, size_t size, long long offset)


def stream_rows(const uint8_t[:, :] rows, uint8_t[:, :] out):
    """As `copy_rows`, into an array that is too large for the cache."""
    cdef size_t width = rows.shape[1], row
    if (rows.shape[0], rows.shape[1]) != (out.shape[0], out.shape[1]):
        raise ValueError("the shapes differ")
    if width > 1 and (rows.strides[1] != 1 or out.strides[1] != 1):
        raise ValueError("the rows must be contiguous")
    with nogil:
        for row in range(rows.shape[0] if width else 0):
            stream_bytes(&out[row, 0], &rows[row, 0], width)
        end_streaming()


def read_lines(int descriptor, long long offset, long long stride, uint8_t[:, ::1] out):
    """Fill each row of `out` from a file, in which they begin `stride` bytes apart."""
    cdef size_t width = out.shape[1], row
    cdef int failure = 0
    with nogil:
        for row in range(out.shape[0] if width else 0):
            failure = read_at(descriptor, &out[row, 0], width, offset + row * stride)
            if failure:
                break
    if failure:
        raise OSError(failure, os.strerror(failure)) if failure > 0 else OSError("it ends early")
