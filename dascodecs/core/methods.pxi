# The payload methods, by the number that a frame records.

cdef enum Method:
    RAW
    ZIGZAG_PFOR
    METHOD_COUNT


cdef enum:
    MAX_OPTIONS = 8


cdef size_t smallest_payload(int method, size_t count) noexcept nogil:
    """Fewer bytes than this cannot hold `count` words, so nothing need be allocated to see it."""
    return count // RUN


cdef Status encode_payload(
    int method, const Words* x, const int* options, Writer* w
) noexcept nogil:
    if method == ZIGZAG_PFOR:
        return encode_zigzag_pfor(x, options, w)
    return NO_GAIN


cdef Status decode_payload(int method, Reader* r, const Words* x) noexcept nogil:
    if method == ZIGZAG_PFOR:
        return decode_zigzag_pfor(r, x)
    return NEW_METHOD
