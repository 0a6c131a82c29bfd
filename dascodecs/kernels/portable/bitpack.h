/* Bit packing of groups of 16 values, lowest bit first. Values must fit their width. */

static void group_widths(const uint16_t *in, uint8_t *widths, size_t groups)
{
    for (size_t g = 0; g < groups; g++, in += 16) {
        q64 both = *(const q64 *)in | *(const q64 *)(in + 8);
        uint64_t bits = both[0] | both[1];
        bits |= bits >> 32;
        widths[g] = (uint8_t)bit_length((uint16_t)(bits | bits >> 16));
    }
}

/* Eight values fill `width` whole bytes: merge them in pairs, then in fours. */
static void pack_groups(const uint16_t *in, const uint8_t *widths, uint8_t *out, size_t groups)
{
    for (size_t half = 0; half < 2 * groups; half++, in += 8) {
        const int width = widths[half / 2];
        q32 values = *(const q32 *)in;
        q64 pairs = (q64)((values & 0xffff) | (values >> 16) << width);
        q64 fours = (pairs & 0xffffffff) | (pairs >> 32) << (2 * width);
        /* With an odd width the second four start in the middle of a byte. */
        uint64_t shared = width & 1 ? fours[0] >> (4 * width - 4) : 0;
        *(u64 *)out = fours[0];
        *(u64 *)(out + width / 2) = fours[1] << (width & 1) * 4 | shared;
        out += width;
    }
}

static void unpack_groups(const uint8_t *in, const uint8_t *widths, uint16_t *out, size_t groups)
{
    for (size_t half = 0; half < 2 * groups; half++, out += 8) {
        const int width = widths[half / 2];
        q64 fours = {*(const u64 *)in, *(const u64 *)(in + width / 2) >> (width & 1) * 4};
        q32 pairs = (q32)((fours & 0xffffffff) | (fours >> (2 * width)) << 32);
        q16 values = (q16)((pairs & 0xffff) | (pairs >> width) << 16);
        *(q16 *)out = values & (uint16_t)((1u << width) - 1);
        in += width;
    }
}

static void install_bitpack(dc_kernels *k)
{
    k->group_widths = group_widths;
    k->pack_groups = pack_groups;
    k->unpack_groups = unpack_groups;
}
