/* shared/short_codes.h, 16 bytes at a time. */

/* Byte shuffles between eight bytes and those of them that a mask selects. */
static uint64_t spread_bytes[256], gather_bytes[256];

INLINE size_t wide_shorten_by(const uint8_t *x, size_t n, const uint8_t *symbols, int bits,
                              uint8_t *codes, uint8_t *escapes)
{
    const int last = (1 << bits) - 1;
    uint8_t *next = escapes;
    v8 named[15];
    size_t i = 0;
    for (int code = 0; code < last; code++)
        named[code] = (v8){0} + symbols[code];
    for (; i + 4 * bits <= n; i += 4 * bits, x += 32) {
        const v8 values = *(const v8 *)x;
        v8 code = (v8){0} + (uint8_t)last;
        UNROLL for (int c = 0; c < last; c++)
            code ^= (v8)(values == named[c]) & (uint8_t)(c ^ last);
        const uint32_t escaped = (uint32_t)_mm256_movemask_epi8((__m256i)(code == (uint8_t)last));
        /* Each store ends within the bytes just read, so `escapes` may be `x`. */
        for (int part = 0; part < 4 && escaped; part++) {
            const unsigned mask = escaped >> 8 * part & 255;
            const __m128i eight = _mm_loadl_epi64((const __m128i *)(x + 8 * part));
            *(u64 *)next = _mm_shuffle_epi8(eight, _mm_cvtsi64_si128(gather_bytes[mask]))[0];
            next += __builtin_popcount(mask);
        }
        __m256i merged = _mm256_maddubs_epi16((__m256i)code, _mm256_set1_epi16(1 | 256 << bits));
        __m128i packed = _mm_packus_epi16(_mm256_castsi256_si128(merged),
                                          _mm256_extracti128_si256(merged, 1));
        if (bits == 2) {
            packed = _mm_maddubs_epi16(packed, _mm_set1_epi16(1 | 256 << 4));
            packed = _mm_packus_epi16(packed, packed);
        }
        memcpy(codes + i, &packed, 4 * bits);
    }
    return next - escapes + shorten(x, n - i, symbols, bits, codes + i, next);
}

static size_t wide_shorten(const uint8_t *x, size_t n, const uint8_t *symbols, int bits,
                           uint8_t *codes, uint8_t *escapes)
{
    return bits == 2 ? wide_shorten_by(x, n, symbols, 2, codes, escapes)
                     : wide_shorten_by(x, n, symbols, 4, codes, escapes);
}

INLINE const uint8_t *name_codes(q8 code, __m128i names, int last, const uint8_t *escapes,
                                 uint8_t *out)
{
    const unsigned escaped = true_bytes((q8)(code == (uint8_t)last)), low = escaped & 255;
    const __m128i spread = _mm_set_epi64x(spread_bytes[escaped >> 8] + 0x0808080808080808,
                                          spread_bytes[low]);
    const __m128i values =
        _mm_set_epi64x(*(const u64 *)(escapes + __builtin_popcount(low)), *(const u64 *)escapes);
    *(q8 *)out = (q8)(_mm_shuffle_epi8(names, (__m128i)code) | _mm_shuffle_epi8(values, spread));
    return escapes + __builtin_popcount(escaped);
}

static size_t wide_lengthen(const uint8_t *codes, size_t n, const uint8_t *symbols, int bits,
                            const uint8_t *escapes, uint8_t *out)
{
    const uint8_t *next = escapes;
    __m128i names = {0};
    size_t i = 0;
    memcpy(&names, symbols, (1 << bits) - 1);
    for (; i + 8 <= n; i += 8) {
        const q8 bytes = (q8)_mm_loadl_epi64((const __m128i *)(codes + i));
        const q8 nibbles = ZIP8(bytes, (q16)bytes >> 4, 0) & 15;
        if (bits == 4) {
            next = name_codes(nibbles, names, 15, next, out + 2 * i);
        } else {
            const q8 low = nibbles & 3, high = (q8)((q16)nibbles >> 2) & 3;
            next = name_codes(ZIP8(low, high, 0), names, 3, next, out + 4 * i);
            next = name_codes(ZIP8(low, high, 8), names, 3, next, out + 4 * i + 16);
        }
    }
    return next - escapes + lengthen(codes + i, n - i, symbols, bits, next, out + i * 8 / bits);
}

static void install_short_codes(dc_kernels *k)
{
    for (int mask = 0; mask < 256; mask++) {
        for (uint64_t byte = 0, at = 0; byte < 8; byte++) {
            const int selected = mask >> byte & 1;
            spread_bytes[mask] |= (selected ? at : 0x80) << 8 * byte;
            gather_bytes[mask] |= selected ? byte << 8 * at++ : 0;
        }
    }
    k->shorten = wide_shorten;
    k->lengthen = wide_lengthen;
}
