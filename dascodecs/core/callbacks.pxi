# Lets the core call a general compressor that is written in Python.

cdef class Callback:
    """A Python function, and the exception that it raised, which cannot cross the core."""

    cdef object function
    cdef object error

    def __init__(self, function):
        self.function = function

    cdef Compressor as_compressor(self):
        return Compressor(<void*>self, call_compress, call_decompress)

    cdef int raise_error(self) except -1:
        if self.error is not None:
            raise self.error
        return 0


cdef bint call_compress(
    void* context, const uint8_t* data, size_t n, uint8_t* out, size_t room, size_t* size
) noexcept with gil:
    cdef Callback callback = <Callback>context
    cdef const uint8_t[::1] result
    try:
        result = callback.function(PyMemoryView_FromMemory(<char*>data, n, PyBUF_READ))
    except BaseException as error:
        callback.error = detached(error)
        return False
    size[0] = result.shape[0]
    if 0 < size[0] < room:
        memcpy(out, &result[0], size[0])
    return True


cdef bint call_decompress(
    void* context, int name, const uint8_t* data, size_t size, uint8_t* out, size_t n
) noexcept with gil:
    cdef Callback callback = <Callback>context
    try:
        callback.function(name, PyMemoryView_FromMemory(<char*>data, size, PyBUF_READ),
                          PyMemoryView_FromMemory(<char*>out, n, PyBUF_WRITE))
    except BaseException as error:
        callback.error = detached(error)
        return False
    return True


cdef object detached(error):
    """Without its traceback, whose frames hold views of memory that the core is about to free."""
    error.__traceback__ = error.__context__ = error.__cause__ = None
    return error
