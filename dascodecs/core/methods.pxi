# The payload methods, by the number that a frame records.

cdef enum Method:
    RAW
    ZIGZAG_PFOR
    BARE_STREAMS
    SPLIT_BLOCKS
    XOR_LEADING_ZERO
    LPC_MARK
    LPC_ENTROPY
    BOUNDED_ERROR
    CHAIN
    FAST_LPC
    LPC_GAINS
    NOISE_BOUNDED
    LPC_DECIMALS
    METHOD_COUNT


cdef enum:
    MAX_OPTIONS = MAX_STAGES + 1


cdef inline bint is_lpc(int method) noexcept nogil:
    return LPC_MARK <= method < METHOD_COUNT and method != CHAIN


cdef size_t smallest_payload(int method, size_t count) noexcept nogil:
    """Fewer bytes than this cannot hold `count` words, so nothing need be allocated to see it."""
    if method == SPLIT_BLOCKS:
        return count // SPLIT_BLOCK
    if is_lpc(method):
        return count // SLAB_LIMIT
    if method == CHAIN:
        return count // MAX_CHAIN_BLOCK
    return count // RUN


cdef Status encode_payload(
    int method, const Words* x, const int* options, const Compressor* compressor, Writer* w
) noexcept nogil:
    if method == ZIGZAG_PFOR:
        return encode_zigzag_pfor(x, options, w)
    if method == BARE_STREAMS:
        return encode_bare_streams(x, w)
    if method == SPLIT_BLOCKS and compressor:
        return encode_split_blocks(x, options, compressor, w)
    if method == XOR_LEADING_ZERO:
        return encode_xor(x, options, w)
    if method == LPC_MARK:
        return encode_lpc_mark(x, options, w)
    if method == LPC_ENTROPY:
        return encode_lpc_entropy(x, options, w)
    if method == BOUNDED_ERROR:
        return encode_bounded_error(x, options, w)
    if method == CHAIN:
        return encode_chain(x, options, w)
    if method == FAST_LPC:
        return encode_fast_lpc(x, w)
    if method == NOISE_BOUNDED:
        return encode_noise_bounded(x, options, w)
    return NO_GAIN


cdef Status decode_payload(
    int method, Reader* r, const Words* x, const Compressor* compressor
) noexcept nogil:
    if method == ZIGZAG_PFOR:
        return decode_zigzag_pfor(r, x)
    if method == BARE_STREAMS:
        return decode_bare_streams(r, x)
    if method == SPLIT_BLOCKS and compressor:
        return decode_split_blocks(r, x, compressor)
    if method == XOR_LEADING_ZERO:
        return decode_xor(r, x)
    if method == CHAIN:
        return decode_chain(r, x)
    if method == BOUNDED_ERROR:
        take(r, 8)  # the bound is only a record
    if method == NOISE_BOUNDED:
        return decode_noise_bounded(r, x)
    if method == FAST_LPC:
        return decode_lpc(r, x, FAST_LEAF | GAINS_NODES)
    if method == LPC_GAINS:
        return decode_lpc(r, x, GAINS_NODES)
    if method == LPC_DECIMALS:
        return decode_lpc(r, x, GAINS_NODES | DECIMALS_NODE)
    if is_lpc(method):
        return decode_lpc(r, x, 0)
    return NEW_METHOD
