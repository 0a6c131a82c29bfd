# The frame: header, payload, checksum. docs/format.md is its specification.

cdef enum:
    FORMAT_VERSION = 1
    MAGIC = 0x53414489  # b"\x89DAS"
    METHOD_AT = 5
    LENGTH_AT = 6
    LENGTH_SIZE = 6
    PREFIX_SIZE = 12
    CHECKSUM_SIZE = 4
    LIMIT_BITS = 32  # an array holds at most 4 GiB
    MAX_DTYPE_SIZE = 1 << 20
    FORTRAN_FLAG = 4
    SWAPPED_FLAG = 8


cdef struct Header:
    int version
    int method
    size_t length  # of the whole frame
    size_t word_size
    bint fortran
    bint swapped  # the array's words are big-endian
    size_t itemsize
    const uint8_t* dtype  # opaque here
    size_t dtype_size
    int ndim
    uint64_t shape[MAX_DIMS]
    size_t nbytes


cdef Status measure_array(Header* h) noexcept nogil:
    """Set `h.nbytes`, without overflow for any shape."""
    cdef uint64_t limit = <uint64_t>1 << LIMIT_BITS
    cdef int i
    h.nbytes = h.itemsize
    for i in range(h.ndim):
        if h.shape[i] == 0:
            h.nbytes = 0
    for i in range(h.ndim):
        if h.nbytes and h.shape[i] > limit // h.nbytes:
            return TOO_LARGE
        h.nbytes *= h.shape[i]
    return OK if h.nbytes <= limit else TOO_LARGE


cdef Words words_of(const Header* h, const uint8_t* data, Kind kind) noexcept nogil:
    cdef Words x
    cdef size_t length
    cdef int i, axis
    x.data, x.size, x.count = <uint8_t*>data, h.word_size, h.nbytes // h.word_size
    x.kind, x.time_last, x.ndim = kind, h.fortran, 0
    for i in range(h.ndim + 1):
        if i == h.ndim:
            length = h.itemsize // h.word_size
        else:
            length = h.shape[h.ndim - 1 - i if h.fortran else i]
        if length != 1:
            x.dims[x.ndim] = length
            x.ndim += 1
    x.axes, length = h.ndim, h.itemsize // h.word_size
    for i in range(h.ndim):
        axis = i if h.fortran else h.ndim - 1 - i
        x.strides[axis] = length
        length *= h.shape[axis]
    return x


cdef inline size_t frame_capacity(const Header* h) noexcept nogil:
    return PREFIX_SIZE + 10 * (h.ndim + 3) + h.dtype_size + h.nbytes + WRITE_MARGIN


cdef Writer begin_frame(const Header* h, uint8_t* frame) noexcept nogil:
    """Write the header. The writer's limit is where a raw payload would end."""
    cdef Writer w = Writer(frame, frame)
    cdef uint32_t magic = MAGIC
    cdef int i
    put_bytes(&w, &magic, 4)
    put_byte(&w, FORMAT_VERSION)
    put_byte(&w, h.method)
    w.at += LENGTH_SIZE
    put_byte(&w, trailing_zeros(h.word_size) | h.fortran * FORTRAN_FLAG | h.swapped * SWAPPED_FLAG)
    put_varint(&w, h.itemsize)
    put_varint(&w, h.dtype_size)
    put_bytes(&w, h.dtype, h.dtype_size)
    put_byte(&w, h.ndim)
    for i in range(h.ndim):
        put_varint(&w, h.shape[i])
    w.limit = w.at + h.nbytes
    return w


cdef size_t end_frame(uint8_t* frame, Writer* w) noexcept nogil:
    cdef uint64_t length = w.at - frame + CHECKSUM_SIZE
    memcpy(frame + LENGTH_AT, &length, LENGTH_SIZE)
    cdef uint32_t checksum = kernels.crc32c(0, frame, length - CHECKSUM_SIZE)
    put_bytes(w, &checksum, CHECKSUM_SIZE)
    return length


cdef Status encode_frame(
    Header* h, const uint8_t* data, Kind kind, const int* options, const Compressor* compressor,
    uint8_t* frame
) noexcept nogil:
    """Encode into `frame_capacity(h)` bytes, and set `h.length`."""
    cdef Writer w = begin_frame(h, frame)
    cdef Words x = words_of(h, data, kind)
    cdef Status status = NO_GAIN
    if x.count:
        if h.swapped:
            x.data = <uint8_t*>malloc(h.nbytes)
            if x.data == NULL:
                return NO_MEMORY
            kernels_for(x.size).swap_bytes(data, x.data, x.count)
        status = encode_payload(h.method, &x, options, compressor, &w)
        if h.swapped:
            free(x.data)
    if status == OK_WITH_GAINS:
        frame[<int>METHOD_AT], status = LPC_GAINS, OK
    elif status == OK_WITH_DECIMALS:
        frame[<int>METHOD_AT], status = LPC_DECIMALS, OK
    elif status == OK_EXACT:
        frame[<int>METHOD_AT], status = LPC_ENTROPY, OK
    if status != OK and status != NO_GAIN:
        return status
    # Bare streams are asked for as they are, and always fill the limit exactly.
    if status == NO_GAIN or is_full(&w) and h.method != BARE_STREAMS:
        frame[<int>METHOD_AT] = RAW
        w.at = w.limit - h.nbytes
        put_bytes(&w, data, h.nbytes)
    h.length = end_frame(frame, &w)
    return OK


cdef bint checksum_holds(const uint8_t* frame, uint64_t size) noexcept nogil:
    """Whether the frame would be intact if its length field said `size`."""
    cdef uint32_t crc = kernels.crc32c(0, frame, LENGTH_AT)
    crc = kernels.crc32c(crc, <uint8_t*>&size, LENGTH_SIZE)
    crc = kernels.crc32c(crc, frame + PREFIX_SIZE, size - PREFIX_SIZE - CHECKSUM_SIZE)
    return crc == load_le(frame + size - CHECKSUM_SIZE, CHECKSUM_SIZE)


cdef Status check_envelope(const uint8_t* frame, size_t size, Header* h) noexcept nogil:
    """Check what every version shares, so that damage never reads as a newer version."""
    cdef uint32_t magic = MAGIC
    h.length = 0
    if memcmp(frame, &magic, min(size, <size_t>4)):
        return NOT_A_FRAME
    if size < PREFIX_SIZE + CHECKSUM_SIZE:
        return TRUNCATED
    h.version, h.method = frame[4], frame[<int>METHOD_AT]
    h.length = load_le(frame + LENGTH_AT, LENGTH_SIZE)
    if checksum_holds(frame, size):
        return OK if h.length == size else BAD_LENGTH
    if h.length == size:
        return BAD_CHECKSUM
    return TRUNCATED if h.length > size else TRAILING_BYTES


cdef Status open_frame(
    const uint8_t* frame, size_t size, Header* h, Reader* payload
) noexcept nogil:
    cdef Status status = check_envelope(frame, size, h)
    cdef int i
    if status != OK:
        return status
    if h.version > FORMAT_VERSION:
        return NEW_VERSION
    if h.method >= METHOD_COUNT:
        return NEW_METHOD
    cdef Reader r = Reader(frame + PREFIX_SIZE, frame + size - CHECKSUM_SIZE, False)
    cdef uint8_t flags = get_byte(&r)
    h.word_size = 1 << (flags & 3)
    h.fortran, h.swapped = flags & FORTRAN_FLAG != 0, flags & SWAPPED_FLAG != 0
    h.itemsize = get_varint(&r)
    h.dtype_size = get_varint(&r)
    h.dtype = take(&r, h.dtype_size)
    h.ndim = get_byte(&r)
    if h.version == 0 or flags > 15 or h.ndim > MAX_DIMS or h.itemsize % h.word_size:
        return BAD_HEADER
    for i in range(h.ndim):
        h.shape[i] = get_varint(&r)
    if r.failed or h.dtype_size > MAX_DTYPE_SIZE:
        return BAD_HEADER
    status = measure_array(h)
    if status != OK:
        return status
    payload[0] = r
    if h.method == RAW:
        return OK if remaining(&r) == h.nbytes else BAD_PAYLOAD
    if h.nbytes == 0 or remaining(&r) < smallest_payload(h.method, h.nbytes // h.word_size):
        return BAD_PAYLOAD
    return OK


cdef Status decode_frame(
    const Header* h, Reader payload, const Compressor* compressor, uint8_t* out
) noexcept nogil:
    """Decode an opened frame into `h.nbytes` bytes."""
    if h.method == RAW:
        memcpy(out, payload.at, h.nbytes)
        return OK
    cdef Words x = words_of(h, out, UNSIGNED)
    cdef Status status = decode_payload(h.method, &payload, &x, compressor)
    if status != OK:
        return status
    if payload.failed or remaining(&payload):
        return BAD_PAYLOAD
    if h.swapped:
        kernels_for(x.size).swap_bytes(out, out, x.count)
    return OK
