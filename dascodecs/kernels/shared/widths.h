/* The nibbles that record the widths of at most 256 groups. */

INLINE q8 first_bytes(q8 x, size_t n)
{
    const q8 index = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    if (n < 16)
        x &= (q8)(index < (uint8_t)n);
    return x;
}

INLINE q16 add_bytes(q16 sums, q8 x)
{
    return sums + ((q16)x & 255) + ((q16)x >> 8);
}

INLINE size_t packed_size(q16 sums)
{
    return 2 * ((((q64)sums)[0] + ((q64)sums)[1]) * 0x0001000100010001ull >> 48);
}

static size_t pack_widths(uint8_t *widths, size_t groups, uint8_t *out, int *lowest)
{
    q8 any = {0};
    q16 sums = {0};
    for (size_t g = 0; g < groups; g += 16)
        any |= first_bytes(*(q8 *)(widths + g), groups - g);
    const uint8_t least = *lowest = ((((q64)any)[0] | ((q64)any)[1]) & 0x1010101010101010) != 0;
    for (size_t g = 0; g < groups; g += 16) {
        q8 x = *(q8 *)(widths + g);
        *(q8 *)(widths + g) = x = first_bytes(x | ((q8)(x == 0) & least), groups - g);
        sums = add_bytes(sums, x);
        const q16 pairs = (q16)first_bytes(x - least, groups - g);
        typedef uint8_t eight_bytes __attribute__((vector_size(8), ANYWHERE));
        *(eight_bytes *)(out + g / 2) = __builtin_convertvector(pairs | pairs >> 4, eight_bytes);
    }
    return packed_size(sums);
}

static size_t unpack_widths(const uint8_t *in, int lowest, uint8_t *widths, size_t groups)
{
    q16 sums = {0};
    for (size_t g = 0; g < groups; g += 16) {
        const q8 bytes = (q8)(q64){*(const u64 *)(in + g / 2), 0};
        const q8 x = (ZIP8(bytes, (q16)bytes >> 4, 0) & 15) + (uint8_t)lowest;
        sums = add_bytes(sums, *(q8 *)(widths + g) = first_bytes(x, groups - g));
    }
    return packed_size(sums);
}
