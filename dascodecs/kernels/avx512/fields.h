/* Packing and unpacking 32 fields of one width, for CPUs with VBMI. Both move a whole vector. */

#define WIDEST_PACKED 14

/* By width. Each 64 bits of a vector hold a *four* of fields, from bit 0, or from bit 4 if that is
 * where they start in a byte. */
static struct {
    uint8_t spread[64], starts[64];      /* unpacking: each four's bytes, and each byte's bit */
    uint8_t from_even[64], from_odd[64]; /* packing: each byte's part from even and odd fours */
    uint64_t nibbles[8];
} fields[17] __attribute__((aligned(64)));

static void prepare_fields(void)
{
    for (int width = 0; width <= 16; width++) {
        /* Up to WIDEST_PACKED, the last byte of a four is zero. */
        memset(fields[width].from_even, 7, 64);
        memset(fields[width].from_odd, 7, 64);
        for (int i = 0; i < 64; i++) {
            const int four = i / 8, byte = i % 8, first = 4 * width * four;
            uint8_t *from = four % 2 ? fields[width].from_odd : fields[width].from_even;
            fields[width].spread[i] = (uint8_t)(first / 8 + byte);
            fields[width].starts[i] = (uint8_t)(first % 8 + byte / 2 * width + byte % 2 * 8);
            fields[width].nibbles[four] = first % 8;
            if (8 * byte < first % 8 + 4 * width)
                from[first / 8 + byte] = (uint8_t)i;
        }
    }
}

/* The low `width` bits of each word. */
INLINE void pack_fields(v16 x, size_t width, uint8_t *restrict out)
{
    const uint64_t first_two = (UINT64_C(1) << 2 * width) - 1;
    const v32 factors = (v32){0} + (1 + (1u << (16 + width)));
    const v64 twos = (v64)multiply_pairs(x & (uint16_t)((1 << width) - 1), factors);
    const v64 fours = (twos & first_two) | (twos >> (32 - 2 * width) & ~first_two);
    const __m512i placed = (__m512i)(fours << *(const v64 *)fields[width].nibbles);
    store512(out, _mm512_permutexvar_epi8(load512(fields[width].from_even), placed) |
                      _mm512_permutexvar_epi8(load512(fields[width].from_odd), placed));
}

INLINE v16 unpack_fields(const uint8_t *in, size_t width)
{
    const __m512i fours = _mm512_permutexvar_epi8(load512(fields[width].spread), load512(in));
    return (v16)_mm512_multishift_epi64_epi8(load512(fields[width].starts), fours) &
           (uint16_t)((1 << width) - 1);
}

INLINE __m512i low_bytes_of(__m512i first, __m512i second)
{
    const v32 even = (v32)lane_numbers() * 0x08080808 + 0x06040200;
    return _mm512_permutex2var_epi8(first, (__m512i)even, second);
}
