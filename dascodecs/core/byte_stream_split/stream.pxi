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
    uint8_t symbols[16]  # commonest first; the last that the code can name marks an escape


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


cdef inline size_t shorten(
    const uint8_t* x, size_t n, const uint8_t* code_of, const int bits, uint8_t* codes,
    uint8_t* escapes
) noexcept nogil:
    """Pack codes for `n` bytes, rounded down to whole bytes of codes; return the escapes."""
    cdef size_t i, found = 0
    cdef unsigned int j, code, byte, value, per_byte = 8 // bits
    for i in range(n // per_byte):
        byte = 0
        for j in range(per_byte):
            value = x[i * per_byte + j]
            code = code_of[value]
            byte |= code << (j * bits)
            escapes[found] = value
            found += (code + 1) >> bits
        codes[i] = byte
    return found


cdef Status put_stream(
    const Compressor* c, Writer* w, const StreamPlan* plan, uint8_t* x, size_t n, uint8_t* spare
) noexcept nogil:
    """Write the stream `x`, destroying it and `n` bytes of `spare`."""
    cdef uint8_t code_of[256]
    cdef int bits = plan.code_bits, code, last = (1 << bits) - 1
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
    memset(code_of, last, 256)
    for code in range(last):
        code_of[plan.symbols[code]] = code
    # Escapes overwrite the front of x, which is never ahead of the byte being read.
    coded = n * bits // 8
    if bits == 2:
        escapes = shorten(x, n, code_of, 2, spare, x)
    else:
        escapes = shorten(x, n, code_of, 4, spare, x)
    put_bytes(w, plan.symbols, last + 1)
    put_bytes(w, x + coded * 8 // bits, n - coded * 8 // bits)
    put_varint(w, escapes)
    status = put_piece(c, w, spare, coded, True)
    return put_piece(c, w, x, escapes, True) if status == OK else status


cdef void lengthen(
    const uint8_t* codes, size_t n, const uint8_t* symbols, int bits, uint8_t* out
) noexcept nogil:
    cdef uint32_t expansion[256]
    cdef size_t i, j
    for i in range(256):
        expansion[i] = 0
        for j in range(8 // bits):
            expansion[i] |= <uint32_t>symbols[i >> (j * bits) & ((1 << bits) - 1)] << (8 * j)
    if bits == 2:
        for i in range(n):
            memcpy(out + 4 * i, &expansion[codes[i]], 4)
    else:
        for i in range(n):
            memcpy(out + 2 * i, &expansion[codes[i]], 2)


cdef bint get_short_codes(
    const Compressor* c, int name, Reader* r, int bits, uint8_t* out, size_t n, uint8_t* spare
) noexcept nogil:
    cdef size_t coded = n * bits // 8, whole = coded * 8 // bits
    cdef const uint8_t* symbols = take(r, 1 << bits)
    cdef const uint8_t* rest = take(r, n - whole)
    cdef size_t escapes = get_varint(r)
    cdef const uint8_t* data = get_piece(c, name, r, spare, coded)
    if data == NULL or escapes > whole:
        return False
    lengthen(data, coded, symbols, bits, out)
    memcpy(out + whole, rest, n - whole)
    data = get_piece(c, name, r, spare, escapes)
    if data == NULL:
        return False
    # In `spare`, a stream with more marks than escapes still reads within bounds.
    if data != spare:
        memcpy(spare, data, escapes)
    return kernels.replace_marked(out, whole, symbols[(1 << bits) - 1], spare) == escapes


cdef const uint8_t* get_stream(
    const Compressor* c, int name, Reader* r, uint8_t* out, size_t n, uint8_t* spare
) noexcept nogil:
    """The stream's `n` bytes, in the frame or in `out`; or NULL."""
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
