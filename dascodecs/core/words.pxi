# An array as the methods see it: little-endian words in memory order.

cdef enum:
    MAX_DIMS = 64


cdef enum Kind:
    UNSIGNED
    SIGNED
    FLOAT


cdef struct Words:
    uint8_t* data
    size_t count
    size_t size  # bytes in a word: 1, 2, 4 or 8
    # The rest guides encoders only; a payload records what its decoder needs.
    Kind kind
    bint time_last  # Fortran order: the array's first axis is the fastest in memory
    int ndim
    size_t dims[MAX_DIMS + 1]  # slowest first, without those of length 1
    int axes
    size_t strides[MAX_DIMS]  # in words, for each of the array's own axes


cdef inline const WordKernels* kernels_for(size_t word_size) noexcept nogil:
    return &kernels.word[trailing_zeros(word_size)]


cdef inline uint64_t word_at(const Words* x, size_t i) noexcept nogil:
    return load_le(x.data + i * x.size, x.size)


cdef inline size_t axis_stride(const Words* x, int axis) noexcept nogil:
    """The distance in words between neighbours along `dims[axis]`."""
    cdef size_t stride = 1
    cdef int i
    for i in range(axis + 1, x.ndim):
        stride *= x.dims[i]
    return stride


cdef extern from * nogil:
    void prefetch_line "__builtin_prefetch"(const void*)


cdef inline void prefetch(const uint8_t* data, size_t size) noexcept nogil:
    """Start loading memory into the cache. It need not exist."""
    cdef size_t offset
    for offset in range(0, size, 64):
        prefetch_line(data + offset)


cdef inline size_t sample_position(size_t i, size_t span) noexcept nogil:
    """The i-th of a sequence that covers range(span) evenly and follows no period of the data."""
    return (<uint64_t><uint32_t>(i * 0x9E3779B9U + 0x4F1BBCDCU) * span) >> 32


cdef int constant_low_bits(const Words* x) noexcept nogil:
    """How many low bits are the same in every word; stops early when there are none."""
    cdef uint64_t first = word_at(x, 0), differing = 0
    cdef size_t start = 0, n
    while start < x.count and not differing & 1:
        n = min(x.count - start, <size_t>4096)
        differing |= kernels_for(x.size).differing_bits(x.data + start * x.size, first, n)
        start += n
    return trailing_zeros(differing) if differing else 0
