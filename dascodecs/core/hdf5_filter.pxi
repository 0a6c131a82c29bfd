# An HDF5 chunk to a frame and back. Only the plugin calls this, from a process without Python.

cdef extern from "hdf5_filter.h":
    enum:
        DC_METHOD_AT
        DC_OPTIONS_AT
        DC_STAGES_AT
        DC_KIND_AT
        DC_ITEMSIZE_AT
        DC_SHAPE_AT
        DC_MAX_VALUES
        DC_CHECKSUMMED
        DC_SHUFFLED
        DC_REWRITTEN
        DC_BIG_ENDIAN

    ctypedef struct dc_chunk:
        uint8_t* data
        size_t size
        size_t capacity


cdef extern from "<stdio.h>" nogil:
    int snprintf(char* text, size_t size, const char* pattern, ...)


cdef enum:
    FLETCHER_SIZE = 4
    # No filter is expected to grow a chunk past twice its size and this much.
    REWRITE_ALLOWANCE = 4096
    # NoiseBounded's option, in hundredths of a decibel.
    LOWEST_SNR = 600
    DEFAULT_SNR = 3000
    HIGHEST_SNR = 12000


cdef struct ChunkPlan:
    Header header
    Kind kind
    char dtype[16]
    bint plain  # the chunk is the array that `header` describes; otherwise bytes of any number
    size_t most  # bytes that a frame may hold
    size_t trailer  # bytes after the array, which are stored after the frame
    bint shuffled


cdef const char* chunk_error(Status status) noexcept nogil:
    if status == NO_MEMORY:
        return "not enough memory"
    if status == NEW_VERSION or status == NEW_METHOD:
        return "the chunk needs a newer plugin, or a codec that only Python has"
    if status == TOO_LARGE:
        return "the chunk is over the limit of 4 GiB"
    if status == NOT_A_FRAME:
        return "the chunk is damaged: it is not a frame"
    if status == BAD_HEADER or status == BAD_PAYLOAD:
        return "the chunk is corrupt: its frame is malformed"
    return "the chunk is damaged: its length or checksum does not match"


cdef const char* read_filter_options(
    const unsigned* values, size_t count, int* method, int* options
) noexcept nogil:
    """From the filter's values, where 0 always asks for the default, to the encoder's."""
    cdef unsigned given[DC_STAGES_AT]
    cdef size_t i
    for i in range(DC_STAGES_AT):
        given[i] = values[i] if i < count else 0
    cdef unsigned a = given[<int>DC_OPTIONS_AT]
    cdef unsigned b = given[<int>DC_OPTIONS_AT + 1], c = given[<int>DC_OPTIONS_AT + 2]
    cdef bint valid
    cdef double snr
    memset(options, 0, MAX_OPTIONS * sizeof(int))
    method[0] = given[<int>DC_METHOD_AT] or ZIGZAG_PFOR
    if method[0] == ZIGZAG_PFOR:
        valid = a <= 4 and b <= 3 and (c == 0 or c == 1 and b % 3 == 0)
        options[0], options[1], options[2] = <int>(a - 1), <int>(b - 1), <int>c
    elif method[0] == XOR_LEADING_ZERO:
        valid = a <= 64 and b <= 64 and not (a and b) and c == 0
        options[0], options[1] = a != 0 or b != 0, <int>(a - 1 if a else 0 - b)
    elif method[0] == LPC_MARK:
        valid = a <= MAX_ORDER and b <= 1 and c <= 1
        options[0], options[1], options[2] = <int>a if a else AUTO, b == 0, c == 0
    elif method[0] == LPC_ENTROPY:
        valid = a <= 4 and b == 0 and c == 0
        options[0] = a or 2
    elif method[0] == FAST_LPC:
        valid = a == 0 and b == 0 and c == 0
    elif method[0] == NOISE_BOUNDED:
        valid = (a == 0 or LOWEST_SNR <= a <= HIGHEST_SNR) and b == 0 and c == 0
        snr = (a or DEFAULT_SNR) / 100.0
        memcpy(options, &snr, 8)
    else:
        return "the first filter value must be 1, 4, 5, 6, 9 or 11, which name the codecs"
    if not valid:
        return "a filter value is out of range for its codec"
    return NULL


cdef void describe_items(ChunkPlan* plan, unsigned kind, size_t itemsize) noexcept nogil:
    """Name the dtype as NumPy would. What is not a number of a known size is opaque."""
    cdef Header* h = &plan.header
    cdef char letter = kind & 255, order = c"|"
    h.itemsize, h.word_size = itemsize, itemsize // 2 if letter == c"c" else itemsize
    if letter in b"iu" and itemsize in (1, 2, 4, 8):
        plan.kind = SIGNED if letter == c"i" else UNSIGNED
    elif letter == c"f" and itemsize in (2, 4, 8) or letter == c"c" and itemsize in (8, 16):
        plan.kind = FLOAT
    else:
        letter, plan.kind, h.word_size = c"V", UNSIGNED, 1
    h.swapped = h.word_size > 1 and kind & DC_BIG_ENDIAN != 0
    if h.word_size > 1:
        order = c">" if h.swapped else c"<"
    h.dtype_size = snprintf(plan.dtype, sizeof(plan.dtype), "%c%c%zu", order, letter, itemsize)
    h.dtype = <uint8_t*>plan.dtype


cdef const char* plan_chunk(const unsigned* values, size_t count, ChunkPlan* plan) noexcept nogil:
    """Read what the values say of the chunks. They come from the file, and may say anything."""
    cdef Header* h = &plan.header
    cdef int i
    memset(plan, 0, sizeof(ChunkPlan))
    plan.most = <size_t>1 << LIMIT_BITS
    if count <= DC_STAGES_AT:
        return NULL
    cdef unsigned stages = values[<int>DC_STAGES_AT]
    if stages > DC_REWRITTEN:
        return "the dataset's filter values are damaged, or need a newer plugin"
    if not DC_SHAPE_AT < count <= DC_MAX_VALUES:
        return "the dataset's filter values are damaged: there are too few or too many"
    describe_items(plan, values[<int>DC_KIND_AT], values[<int>DC_ITEMSIZE_AT])
    h.ndim = count - DC_SHAPE_AT
    for i in range(h.ndim):
        h.shape[i] = values[DC_SHAPE_AT + i]
    if measure_array(h) != OK:
        return chunk_error(TOO_LARGE)
    if h.nbytes == 0:
        return "the dataset's filter values are damaged: they describe an empty chunk"
    plan.plain = stages != DC_REWRITTEN
    plan.most = h.nbytes if plan.plain else 2 * h.nbytes + REWRITE_ALLOWANCE
    plan.trailer = FLETCHER_SIZE if stages & DC_CHECKSUMMED else 0
    plan.shuffled = stages & DC_SHUFFLED != 0 and h.itemsize > 1
    return NULL


cdef uint8_t* shuffled_copy(
    const uint8_t* data, size_t size, size_t itemsize, bint undo
) noexcept nogil:
    """HDF5's shuffle, or its inverse: bytes after the last whole item stay where they are."""
    cdef uint8_t* out = <uint8_t*>malloc(size)
    cdef const uint8_t* streams[8]
    cdef size_t n = size // itemsize, i, k
    if out == NULL:
        return NULL
    if itemsize not in (2, 4, 8):
        for k in range(itemsize):
            for i in range(n):
                if undo:
                    out[i * itemsize + k] = data[k * n + i]
                else:
                    out[k * n + i] = data[i * itemsize + k]
    elif undo:
        for k in range(itemsize):
            streams[k] = data + k * n
        kernels_for(itemsize).join_streams(streams, out, n)
    else:
        kernels_for(itemsize).split_streams(data, out, n)
    memcpy(out + n * itemsize, data + n * itemsize, size - n * itemsize)
    return out


cdef inline void replace_chunk(
    dc_chunk* chunk, uint8_t* data, size_t size, size_t capacity
) noexcept nogil:
    free(chunk.data)
    chunk.data, chunk.size, chunk.capacity = data, size, capacity


cdef public const char* dc_check_filter_options(
    const unsigned* values, size_t count
) noexcept nogil:
    cdef int options[MAX_OPTIONS]
    cdef int method
    return read_filter_options(values, count, &method, options)


cdef public const char* dc_encode_chunk(
    const unsigned* values, size_t count, dc_chunk* chunk
) noexcept nogil:
    cdef ChunkPlan plan
    cdef Header* h = &plan.header
    cdef int options[MAX_OPTIONS]
    cdef const char* error = plan_chunk(values, count, &plan)
    if error == NULL:
        error = read_filter_options(values, count, &h.method, options)
    if error:
        return error
    # The decoder refuses these sizes, so they must never be written.
    if chunk.size != h.nbytes + plan.trailer if plan.plain else not 0 < chunk.size <= plan.most:
        return "the chunk does not have the size that the dataset's filter values give"
    if not plan.plain:
        describe_items(&plan, c"u", 1)
        h.ndim, h.shape[0], h.nbytes = 1, chunk.size, chunk.size
    if h.method == NOISE_BOUNDED and not (plan.plain and plan.dtype[1] in b"iuf"):
        h.method, options[0] = LPC_ENTROPY, DEFAULT_LEVEL  # only real numbers may be rounded
    # Shuffled bytes cannot be predicted, and the frame should hold the array itself.
    cdef uint8_t* data = chunk.data
    if plan.shuffled:
        data = shuffled_copy(chunk.data, chunk.size, h.itemsize, True)
    cdef size_t capacity = frame_capacity(h) + plan.trailer
    cdef uint8_t* frame = <uint8_t*>malloc(capacity)
    cdef Status status = NO_MEMORY
    if data and frame:
        status = encode_frame(h, data, plan.kind, options, NULL, frame)
    if status == OK:
        memcpy(frame + h.length, data + h.nbytes, plan.trailer)
    if plan.shuffled:
        free(data)
    if status != OK:
        free(frame)
        return chunk_error(status)
    replace_chunk(chunk, frame, h.length + plan.trailer, capacity)
    return NULL


cdef public const char* dc_decode_chunk(
    const unsigned* values, size_t count, dc_chunk* chunk
) noexcept nogil:
    cdef ChunkPlan plan
    cdef Header h
    cdef Reader payload
    cdef const char* error = plan_chunk(values, count, &plan)
    if error:
        return error
    cdef size_t length = chunk.size - min(chunk.size, plan.trailer)
    cdef Status status = open_frame(chunk.data, length, &h, &payload)
    if status != OK:
        return chunk_error(status)
    # HDF5 would read past the end of a short chunk.
    if h.nbytes != plan.most if plan.plain else not 0 < h.nbytes <= plan.most:
        return "the chunk is corrupt: its frame does not have the size of the dataset's chunks"
    if h.fortran:
        return "the chunk is corrupt: its frame is in Fortran order"
    cdef size_t size = h.nbytes + plan.trailer
    cdef uint8_t* data = <uint8_t*>malloc(size)
    cdef uint8_t* unshuffled = data
    status = decode_frame(&h, payload, NULL, data) if data else NO_MEMORY
    if status != OK:
        free(data)
        return chunk_error(status)
    memcpy(data + h.nbytes, chunk.data + length, plan.trailer)
    if plan.shuffled:
        data = shuffled_copy(unshuffled, size, plan.header.itemsize, False)
        free(unshuffled)
        if data == NULL:
            return chunk_error(NO_MEMORY)
    replace_chunk(chunk, data, size, size)
    return NULL
