/* Bytes as codes of 2 or 4 bits, lowest first. The last code marks an escape. */

INLINE size_t shorten_by(const uint8_t *x, size_t n, const uint8_t *symbols, int bits,
                         uint8_t *codes, uint8_t *escapes)
{
    const unsigned last = (1u << bits) - 1, per_byte = 8 / bits;
    uint8_t code_of[256];
    size_t found = 0;
    memset(code_of, (int)last, 256);
    for (unsigned code = 0; code < last; code++)
        code_of[symbols[code]] = (uint8_t)code;
    for (size_t i = 0; i < n; i++) {
        unsigned byte = 0;
        UNROLL for (unsigned j = 0; j < per_byte; j++) {
            const uint8_t value = x[i * per_byte + j];
            const unsigned code = code_of[value];
            byte |= code << j * bits;
            escapes[found] = value;
            found += (code + 1) >> bits;
        }
        codes[i] = (uint8_t)byte;
    }
    return found;
}

static size_t shorten(const uint8_t *x, size_t n, const uint8_t *symbols, int bits, uint8_t *codes,
                      uint8_t *escapes)
{
    return bits == 2 ? shorten_by(x, n, symbols, 2, codes, escapes)
                     : shorten_by(x, n, symbols, 4, codes, escapes);
}

INLINE size_t lengthen_by(const uint8_t *codes, size_t n, const uint8_t *symbols, int bits,
                          const uint8_t *escapes, uint8_t *out)
{
    const unsigned last = (1u << bits) - 1, per_byte = 8 / bits;
    size_t used = 0;
    for (size_t i = 0; i < n; i++) {
        UNROLL for (unsigned j = 0; j < per_byte; j++) {
            const unsigned code = codes[i] >> j * bits & last;
            *out++ = *(code == last ? escapes + used : symbols + code);
            used += code == last;
        }
    }
    return used;
}

static size_t lengthen(const uint8_t *codes, size_t n, const uint8_t *symbols, int bits,
                       const uint8_t *escapes, uint8_t *out)
{
    return bits == 2 ? lengthen_by(codes, n, symbols, 2, escapes, out)
                     : lengthen_by(codes, n, symbols, 4, escapes, out);
}
