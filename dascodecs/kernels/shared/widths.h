/* The nibbles that record the widths of at most 256 groups. */

static size_t unpack_widths(const uint8_t *in, int lowest, uint8_t *widths, size_t groups)
{
    const q8 index = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    q16 sums = {0};
    for (size_t g = 0; g < groups; g += 16) {
        const q8 bytes = (q8)(q64){*(const u64 *)(in + g / 2), 0};
        q8 x = (ZIP8(bytes, (q16)bytes >> 4, 0) & 15) + (uint8_t)lowest;
        if (groups - g < 16)
            x &= (q8)(index < (uint8_t)(groups - g));
        *(q8 *)(widths + g) = x;
        sums += ((q16)x & 255) + ((q16)x >> 8);
    }
    return 2 * ((((q64)sums)[0] + ((q64)sums)[1]) * 0x0001000100010001ull >> 48);
}
