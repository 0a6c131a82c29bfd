/* portable/bitpack.h, one group to a register. Multiplies stand in for per-lane shifts. */

static struct {
    uint16_t pair_factor[16];
    uint64_t up[4], down[4];
    uint8_t second_four[32];
} packing[16] __attribute__((aligned(64)));

static struct {
    uint8_t first_byte[32], next_bytes[32];
    uint16_t factor[16], mask[16];
} unpacking[17] __attribute__((aligned(64)));

/* For 16-bit values: the exponent of the value as a float, where zero saturates to 0. */
INLINE __m256i bit_lengths(v32 x)
{
    return _mm256_subs_epu16((__m256i)((v32)to_float((vi)x) >> 23), _mm256_set1_epi32(126));
}

/* The OR of each of four groups' quarters, in the four 64-bit lanes. */
INLINE __m256i or_quarters(const uint16_t *in)
{
    __m256i ac = load_halves(in, in + 32) | load_halves(in + 8, in + 40);
    __m256i bd = load_halves(in + 16, in + 48) | load_halves(in + 24, in + 56);
    return _mm256_unpacklo_epi64(ac, bd) | _mm256_unpackhi_epi64(ac, bd);
}

static void group_widths(const uint16_t *in, uint8_t *widths, size_t groups)
{
    size_t g = 0;
    for (; g + 8 <= groups; g += 8, in += 128) {
        __m256 a = (__m256)or_quarters(in), b = (__m256)or_quarters(in + 64);
        v32 bits = (v32)_mm256_shuffle_ps(a, b, 0x88) | (v32)_mm256_shuffle_ps(a, b, 0xdd);
        bits = (bits | bits >> 16) & 0xffff;
        const __m256i length = bit_lengths(bits);
        __m128i low = _mm256_castsi256_si128(length), high = _mm256_extracti128_si256(length, 1);
        __m128i words = _mm_shuffle_epi32(_mm_packus_epi32(low, high), 0xd8);
        _mm_storel_epi64((__m128i *)(widths + g), _mm_packus_epi16(words, words));
    }
    for (; g < groups; g++, in += 16) {
        q64 both = *(const q64 *)in | *(const q64 *)(in + 8);
        uint64_t bits = both[0] | both[1];
        bits |= bits >> 32;
        widths[g] = (uint8_t)bit_length((uint16_t)(bits | bits >> 16));
    }
}

INLINE void pack_group(__m256i x, size_t width, uint8_t *out)
{
    const __m256i first_four = _mm256_set_epi64x(0, -1, 0, -1);
    if (width < 15) {
        /* The first pair moves up to meet the second, and then both move down. With an odd width
         * the second four stop half a byte short. */
        x = _mm256_madd_epi16(x, load256(packing[width].pair_factor));
        x = _mm256_sllv_epi32(x, load256(packing[width].up));
        x = _mm256_srlv_epi64(x, load256(packing[width].down));
        x = (x & first_four) | _mm256_shuffle_epi8(x, load256(packing[width].second_four));
    } else if (width == 15) { /* its factors do not fit */
        const v64 pairs = (v64)(((v32)x & 0xffff) | (v32)x >> 16 << 15);
        const v64 fours = (pairs & 0xffffffff) | pairs >> 32 << 30;
        x = ((__m256i)fours & first_four) |
            _mm256_shuffle_epi8((__m256i)(fours << 4), load256(packing[15].second_four));
    }
    store_halves(out, out + width, x);
}

static void pack_groups(const uint16_t *in, const uint8_t *widths, uint8_t *out, size_t groups)
{
    for (size_t g = 0; g < groups; g++, in += 16) {
        const size_t width = widths[g];
        pack_group(load256(in), width, out);
        out += 2 * width;
    }
}

INLINE v16 unpack_group(const uint8_t *in, size_t width)
{
    const __m256i factor = load256(unpacking[width].factor);
    __m256i bytes = load_halves(in, in + width);
    __m256i low = _mm256_shuffle_epi8(bytes, load256(unpacking[width].first_byte));
    __m256i high = _mm256_shuffle_epi8(bytes, load256(unpacking[width].next_bytes));
    __m256i x = _mm256_mulhi_epu16(low, factor) | _mm256_mullo_epi16(high, factor);
    return (v16)(x & load256(unpacking[width].mask));
}

static void unpack_groups(const uint8_t *in, const uint8_t *widths, uint16_t *out, size_t groups)
{
    for (size_t g = 0; g < groups; g++, out += 16) {
        const size_t width = widths[g];
        *(v16 *)out = unpack_group(in, width);
        in += 2 * width;
    }
}

static void install_bitpack(dc_kernels *k)
{
    for (int width = 0; width <= 16; width++) {
        for (int i = 0; i < 16; i++) {
            const int bit = i % 8 * width, from = i - width / 2, nibble = (i / 4 & width & 1) * 4;
            unpacking[width].first_byte[2 * i] = 0x80;
            unpacking[width].first_byte[2 * i + 1] = (uint8_t)(bit / 8);
            unpacking[width].next_bytes[2 * i] = (uint8_t)(bit / 8 + 1);
            unpacking[width].next_bytes[2 * i + 1] = (uint8_t)(bit / 8 + 2);
            unpacking[width].factor[i] = (uint16_t)(256 >> bit % 8);
            unpacking[width].mask[i] = (uint16_t)((1u << width) - 1);
            if (width == 16)
                continue;
            packing[width].pair_factor[i] = (uint16_t)(i & 1 ? 1 << width : 1);
            packing[width].up[i / 4] = 32 - 2 * width;
            packing[width].down[i / 4] = 32 - 2 * width - nibble;
            packing[width].second_four[i] = packing[width].second_four[i + 16] =
                (uint8_t)(from >= 0 && from < 8 ? 8 + from : 0x80);
        }
    }
    k->group_widths = group_widths;
    k->pack_groups = pack_groups;
    k->unpack_groups = unpack_groups;
}
