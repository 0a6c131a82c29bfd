# The two ByteStreamSplit payloads: Parquet's bare streams, and compressed blocks of them.

cdef enum:
    SPLIT_BLOCK = 1 << 20  # words


cdef Status encode_bare_streams(const Words* x, Writer* w) noexcept nogil:
    kernels_for(x.size).split_streams(x.data, w.at, x.count)
    w.at += x.count * x.size
    return OK


cdef void join_concatenated(
    const uint8_t* data, size_t size, uint8_t* out, size_t n
) noexcept nogil:
    cdef const uint8_t* streams[8]
    cdef size_t k
    for k in range(size):
        streams[k] = data + k * n
    kernels_for(size).join_streams(streams, out, n)


cdef Status decode_bare_streams(Reader* r, const Words* x) noexcept nogil:
    cdef const uint8_t* data = take(r, x.count * x.size)
    if data == NULL:
        return BAD_PAYLOAD
    join_concatenated(data, x.size, x.data, x.count)
    return OK


cdef Status encode_split_blocks(
    const Words* x, const int* options, const Compressor* c, Writer* w
) noexcept nogil:
    """Options: the compressor's number, and whether to treat each stream on its merits."""
    cdef size_t start = 0, k, n = min(x.count, <size_t>SPLIT_BLOCK)
    cdef uint8_t* streams = <uint8_t*>malloc(n * (x.size + 1))
    cdef Status status = OK
    cdef StreamPlan plan
    if streams == NULL:
        return NO_MEMORY
    put_byte(w, options[0])
    put_byte(w, options[1])
    while start < x.count and status == OK and not is_full(w):
        n = min(x.count - start, <size_t>SPLIT_BLOCK)
        kernels_for(x.size).split_streams(x.data + start * x.size, streams, n)
        if not options[1]:
            status = put_piece(c, w, streams, n * x.size, True)
        for k in range(x.size if options[1] else 0):
            plan = choose_stream_plan(c, x, streams + k * n, n)
            status = put_stream(c, w, &plan, streams + k * n, n, streams + x.size * n)
            if status != OK:
                break
        start += n
    free(streams)
    return status


cdef bint get_split_block(
    const Compressor* c, int name, bint separate, Reader* r, size_t size, uint8_t* out, size_t n,
    uint8_t* scratch
) noexcept nogil:
    cdef const uint8_t* streams[8]
    cdef size_t k
    if not separate:
        streams[0] = get_piece(c, name, r, scratch, n * size)
        if streams[0]:
            join_concatenated(streams[0], size, out, n)
        return streams[0] != NULL
    for k in range(size):
        streams[k] = get_stream(c, name, r, scratch + k * n, n, scratch + size * n)
        if streams[k] == NULL:
            return False
    kernels_for(size).join_streams(streams, out, n)
    return True


cdef Status decode_split_blocks(Reader* r, const Words* x, const Compressor* c) noexcept nogil:
    cdef int name = get_byte(r)
    cdef int separate = get_byte(r)
    cdef size_t start = 0, n = min(x.count, <size_t>SPLIT_BLOCK)
    if separate > 1:
        return BAD_PAYLOAD
    cdef uint8_t* scratch = <uint8_t*>malloc(n * (x.size + 2) + SLACK)
    if scratch == NULL:
        return NO_MEMORY
    while start < x.count:
        n = min(x.count - start, <size_t>SPLIT_BLOCK)
        if not get_split_block(c, name, separate, r, x.size, x.data + start * x.size, n, scratch):
            break
        start += n
    free(scratch)
    return OK if start == x.count else BAD_PAYLOAD
