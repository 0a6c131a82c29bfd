# One byte stream: optional differences, optional short codes, then the general compressor.
#
# A general compressor is slow on bytes that take few values, because it finds a short match
# everywhere. Packing them as 2- or 4-bit codes first makes it several times faster, and smaller.

cdef enum:
    CODE_CONSTANT = 0
    CODE_BYTES = 8


cdef struct Compressor:
    # The general compressor, which lives outside the core. Both return False on an error.
    void* context
    # Sets `size` to that of the result, which is copied to `out` only if it is under `room`.
    bint (*compress)(void* context, const uint8_t* data, size_t n, uint8_t* out, size_t room,
                     size_t* size) noexcept nogil
    bint (*decompress)(void* context, int name, const uint8_t* data, size_t size, uint8_t* out,
                       size_t n) noexcept nogil


cdef struct StreamPlan:
    size_t lag  # 0 for no differences
    int code_bits
    bint compress
    uint8_t symbols[15]  # commonest first


cdef Status put_piece(
    const Compressor* c, Writer* w, const uint8_t* data, size_t n, bint compress
) noexcept nogil:
    """Bytes, compressed if that makes them fewer."""
    cdef size_t size = n
    cdef uint32_t recorded
    if w.at + 4 >= w.limit:
        return NO_GAIN
    cdef size_t room = w.limit - w.at - 4
    if compress and n and not c.compress(c.context, data, n, w.at + 4, min(room, n), &size):
        return COMPRESSOR_FAILED
    recorded = min(size, n)
    if recorded >= room:
        return NO_GAIN
    put_bytes(w, &recorded, 4)
    if recorded == n:
        memcpy(w.at, data, n)
    w.at += recorded
    return OK


cdef const uint8_t* get_piece(
    const Compressor* c, int name, Reader* r, uint8_t* spare, size_t n
) noexcept nogil:
    """The piece's `n` bytes, in the frame or in `spare`; or NULL."""
    cdef const uint8_t* data = take(r, 4)
    cdef size_t size = load_le(data, 4) if data else 0
    data = take(r, size)
    if data == NULL or size > n:
        return NULL
    if size == n:
        return data
    return spare if c.decompress(c.context, name, data, size, spare, n) else NULL


cdef Status put_stream(
    const Compressor* c, Writer* w, const StreamPlan* plan, uint8_t* x, size_t n, uint8_t* spare
) noexcept nogil:
    """Write the stream `x`, destroying it and `n` bytes of `spare`."""
    cdef int bits = plan.code_bits
    cdef size_t escapes, coded
    cdef Status status
    put_varint(w, plan.lag)
    put_byte(w, bits)
    if bits == CODE_CONSTANT:
        put_byte(w, x[0])
        return OK
    if plan.lag:
        memcpy(spare, x, plan.lag)
        kernels.word[0].subtract(x + plan.lag, x, spare + plan.lag, n - plan.lag)
        x, spare = spare, x
    if bits == CODE_BYTES:
        return put_piece(c, w, x, n, plan.compress)
    coded = n * bits // 8
    escapes = kernels.shorten(x, coded, plan.symbols, bits, spare, x)
    put_bytes(w, plan.symbols, (1 << bits) - 1)
    put_bytes(w, x + coded * 8 // bits, n - coded * 8 // bits)
    put_varint(w, escapes)
    status = put_piece(c, w, spare, coded, True)
    # A few escapes cannot repay the cost of one more call.
    return put_piece(c, w, x, escapes, escapes > n // 128) if status == OK else status


cdef bint get_short_codes(
    const Compressor* c, int name, Reader* r, int bits, uint8_t* out, size_t n, uint8_t* spare
) noexcept nogil:
    cdef size_t coded = n * bits // 8, whole = coded * 8 // bits
    cdef const uint8_t* symbols = take(r, (1 << bits) - 1)
    cdef const uint8_t* rest = take(r, n - whole)
    cdef size_t count = get_varint(r)
    cdef const uint8_t* codes = get_piece(c, name, r, spare + n, coded)
    if codes == NULL or count > whole:
        return False
    cdef const uint8_t* escapes = get_piece(c, name, r, spare, count)
    if escapes == NULL:
        return False
    # In `spare`, codes that call for more escapes than there are still read within bounds.
    if escapes != spare:
        memcpy(spare, escapes, count)
    memcpy(out + whole, rest, n - whole)
    return kernels.lengthen(codes, coded, symbols, bits, spare, out) == count


cdef const uint8_t* get_stream(
    const Compressor* c, int name, Reader* r, uint8_t* out, size_t n, uint8_t* spare
) noexcept nogil:
    """The stream's `n` bytes, in the frame or in `out`; or NULL. `spare` holds 2 n + SLACK."""
    cdef size_t lag = get_varint(r)
    cdef int bits = get_byte(r)
    cdef const uint8_t* data = out
    if bits == CODE_CONSTANT:
        memset(out, get_byte(r), n)
    elif bits == CODE_BYTES:
        data = get_piece(c, name, r, out, n)
    elif bits not in (2, 4) or not get_short_codes(c, name, r, bits, out, n, spare):
        return NULL
    if data == NULL or r.failed or lag >= n:
        return NULL
    if lag == 0:
        return data
    if data != out:
        memcpy(out, data, n)
    kernels.word[0].accumulate(out + lag, lag, n - lag)
    return out
