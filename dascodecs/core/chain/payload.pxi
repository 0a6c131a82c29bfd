# The Chain payload: the stages, then blocks that each pass through all of them.
# docs/format-chain.md is its specification.

cdef enum:
    MIN_CHAIN_BLOCK = 1 << 12
    USUAL_CHAIN_BLOCK = 1 << 16
    MAX_CHAIN_BLOCK = 1 << 20
    CHAIN_BLOCK_ROWS = 256


cdef size_t chain_block(const Words* x) noexcept nogil:
    """The bytes in a block: whole rows, and enough of them for DIM to make long streams."""
    cdef size_t row = x.size * (axis_stride(x, 0) if x.ndim else 1), rows
    if row > MAX_CHAIN_BLOCK:
        return USUAL_CHAIN_BLOCK
    rows = min(max(USUAL_CHAIN_BLOCK // row, <size_t>CHAIN_BLOCK_ROWS), MAX_CHAIN_BLOCK // row)
    # In multiples of 64 rows, no group of BIT straddles two streams.
    return row * (rows - rows % 64 if rows > 64 else rows)


cdef inline size_t stage_limit(size_t block) noexcept nogil:
    """The most that any stage may write for a block of this many bytes."""
    return 2 * block


cdef inline size_t stage_capacity(size_t block) noexcept nogil:
    """The most that a stage can write before the encoder sees that it is over the limit."""
    return 2 * stage_limit(block)


cdef inline size_t varint_size(size_t value) noexcept nogil:
    return ceil_div(bit_length(value | 1), 7)


cdef bint put_chain_block(
    const int* stages, size_t size, const uint8_t* data, size_t block, uint8_t* a, uint8_t* b,
    Writer* w
) noexcept nogil:
    """Returns whether the block fitted."""
    cdef uint8_t lengths[4 * MAX_STAGES]
    cdef Writer head = Writer(&lengths[0], NULL)
    cdef size_t nbytes = block
    memcpy(a, data, block)
    while stages[0] != STAGE_END and nbytes <= stage_limit(block):
        if stages[0] == STAGE_CUT:
            size = 1
        elif stages[0] != STAGE_NUL:
            nbytes = apply_stage(stages[0], size, a, nbytes, b)
            a, b = b, a
            if is_reducer(stages[0]):
                put_varint(&head, nbytes)
        stages += 1
    if head.at - lengths + nbytes > block:
        head.at, a, nbytes = lengths, <uint8_t*>data, block
        put_byte(&head, 0)
    if is_full(w) or head.at - lengths + nbytes > <size_t>(w.limit - w.at):
        return False
    put_bytes(w, lengths, head.at - lengths)
    put_bytes(w, a, nbytes)
    return True


cdef Status encode_chain(const Words* x, const int* stages, Writer* w) noexcept nogil:
    """Options: the stages."""
    cdef size_t block = chain_block(x), total = x.count * x.size, start = 0
    cdef int n = chain_length(stages), i
    if n == 0:
        return NO_GAIN
    cdef Pool pool
    memset(&pool, 0, sizeof(pool))
    cdef uint8_t* a = grab_stage_buffer(&pool, stage_capacity(min(block, total)))
    cdef uint8_t* b = grab_stage_buffer(&pool, stage_capacity(min(block, total)))
    cdef Status status = NO_MEMORY if pool.exhausted else OK
    for i in range(n + 1):
        put_varint(w, stages[i])
    put_varint(w, block)
    while status == OK and start < total:
        if not put_chain_block(stages, x.size, x.data + start, min(block, total - start), a, b, w):
            status = NO_GAIN
        start += block
    release(&pool, 0)
    return status


cdef bint get_chain_block(
    const int* stages, int n, size_t size, Reader* r, uint8_t* out, size_t block, uint8_t* a,
    uint8_t* b
) noexcept nogil:
    cdef size_t lengths[MAX_STAGES + 1]  # before each stage, and after the last
    cdef size_t sizes[MAX_STAGES]
    cdef const uint8_t* data
    cdef int i
    if remaining(r) and r.at[0] == 0:
        data = take(r, 1 + block)
        if data:
            memcpy(out, data + 1, block)
        return data != NULL
    lengths[0] = block
    for i in range(n):
        size = sizes[i] = 1 if stages[i] == STAGE_CUT else size
        lengths[i + 1] = get_varint(r) if is_reducer(stages[i]) else lengths[i]
        if not 0 < lengths[i + 1] <= stage_limit(block) or lengths[i + 1] % size:
            return False
    data = take(r, lengths[n])
    if data == NULL:
        return False
    memcpy(a, data, lengths[n])
    for i in range(n - 1, -1, -1):
        if stages[i] != STAGE_CUT and stages[i] != STAGE_NUL:
            if not undo_stage(stages[i], sizes[i], a, lengths[i + 1], b, lengths[i]):
                return False
            a, b = b, a
    memcpy(out, a, block)
    return True


cdef int get_chain(Reader* r, int* stages) noexcept nogil:
    """Read the stages; return their number, or 0 if they are no chain."""
    cdef uint64_t stage
    cdef int i
    for i in range(MAX_STAGES + 1):
        stage = get_varint(r)
        stages[i] = <int>stage
        if not is_stage(stage):
            return chain_length(stages) if stage == STAGE_END else 0
    return 0


cdef Status decode_chain(Reader* r, const Words* x) noexcept nogil:
    cdef int stages[MAX_STAGES + 1]
    cdef int n = get_chain(r, stages)
    cdef size_t block = get_varint(r), total = x.count * x.size, start = 0
    if n == 0 or not MIN_CHAIN_BLOCK <= block <= MAX_CHAIN_BLOCK or block % x.size:
        return BAD_PAYLOAD
    cdef Pool pool
    memset(&pool, 0, sizeof(pool))
    cdef uint8_t* a = grab_stage_buffer(&pool, stage_limit(min(block, total)))
    cdef uint8_t* b = grab_stage_buffer(&pool, stage_limit(min(block, total)))
    cdef Status status = NO_MEMORY if pool.exhausted else OK
    while status == OK and start < total:
        if not get_chain_block(stages, n, x.size, r, x.data + start, min(block, total - start),
                               a, b):
            status = BAD_PAYLOAD
        start += block
    release(&pool, 0)
    return status
