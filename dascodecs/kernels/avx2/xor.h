/* shared/xor.h for words of 4 and 8 bytes, with the eight lanes in one register. */

INLINE vi leading_zeros(v32 x)
{
    /* Clearing the bits 8 below each set bit keeps the conversion from rounding up. */
    const __m256i exponent = (__m256i)((v32)to_float((vi)(x & ~(x >> 8))) >> 23);
    return min_i(_mm256_subs_epu16(_mm256_set1_epi32(158), exponent), (vi){0} + 32);
}

INLINE uint8_t *xor_pack_lanes(dc_lanes *lanes, const uint8_t *a, const uint8_t *b,
                               uint16_t *counts, uint8_t *out, size_t vectors, size_t size)
{
    /* Here a lane's bits are kept at the top. */
    vi held = *(vi *)lanes->counts;
    v32 bits = shift_left(*(v32 *)lanes->bits, 32 - held);
    const v32 lowest_bits = (v32)((v64){0} + (size == 4 ? 0x100000001 : 1));
    const uint8_t *ahead = a + 32 * vectors, *destination = lanes->destination;
    while (vectors--) {
        const v32 x = ((const v32 *)a)[vectors] ^ ((const v32 *)b)[vectors];
        vi zeros = leading_zeros(x | lowest_bits);
        __builtin_prefetch(ahead += 32); /* the next run, since this one goes backward */
        __builtin_prefetch(destination += 32, 1);
        if (size == 8) { /* a low half is whole unless its high half is empty */
            const vi high_halves = {0, -1, 0, -1, 0, -1, 0, -1};
            zeros &= (vi)_mm256_shuffle_epi32((__m256i)(zeros == 32), 0xf5) | high_halves;
            const __m256i sums = _mm256_hadd_epi32((__m256i)zeros, (__m256i)zeros);
            const __m256i words = _mm256_packus_epi32(sums, sums);
            *(u32 *)(counts + 4 * vectors) = (uint32_t)_mm256_extract_epi32(words, 0);
            *(u32 *)(counts + 4 * vectors + 2) = (uint32_t)_mm256_extract_epi32(words, 4);
        } else {
            *(q16 *)(counts + 8 * vectors) =
                (q16)_mm_packus_epi32(_mm256_castsi256_si128((__m256i)zeros),
                                      _mm256_extracti128_si256((__m256i)zeros, 1));
        }
        const vi excess = held - zeros, short_of_a_word = excess < 0;
        write_lanes(&out, bits | shift_right(x, excess), true_lanes(excess) ^ 255, 4);
        held = excess & 31;
        bits = (bits & (v32)short_of_a_word) | shift_left(x, 32 - held);
    }
    *(vi *)lanes->counts = held;
    *(v32 *)lanes->bits = shift_right(bits, 32 - held);
    return out;
}

/* Each word XORed with all before it, and with `carry`, which becomes the last. */
INLINE v32 running_xor(v32 x, v32 *carry, size_t size)
{
    if (size == 4)
        x ^= (v32)_mm256_slli_si256((__m256i)x, 4);
    x ^= (v32)_mm256_slli_si256((__m256i)x, 8);
    const __m256i last = size == 4 ? _mm256_shuffle_epi32((__m256i)x, 0xff)
                                   : _mm256_shuffle_epi32((__m256i)x, 0xee);
    const __m128i first_half = _mm256_castsi256_si128(last);
    const __m128i both = first_half ^ _mm256_extracti128_si256(last, 1);
    x ^= *carry ^ (v32)_mm256_set_m128i(first_half, _mm_setzero_si128());
    *carry ^= (v32)_mm256_set_m128i(both, both);
    return x;
}

INLINE const uint8_t *xor_unpack_lanes(dc_lanes *lanes, const uint16_t *counts, const uint8_t *in,
                                       const uint8_t *b, uint8_t *out, size_t vectors, size_t size,
                                       int adjacent)
{
    vi held = *(vi *)lanes->counts;
    v32 bits = *(v32 *)lanes->bits;
    v32 carry = (v32)((v64){0} + (size == 4 ? *(const u32 *)b * 0x100000001 : *(const u64 *)b));
    for (size_t i = 0; i < vectors; i++) {
        vi width;
        __builtin_prefetch(out + 32 * i + 1024, 1);
        if (size == 8) {
            const __m128i four = _mm_loadl_epi64((const __m128i *)(counts + 4 * i));
            const vi zeros = (vi)_mm256_cvtepu16_epi32(_mm_unpacklo_epi16(four, four));
            const vi ends = {64, 32, 64, 32, 64, 32, 64, 32};
            width = min_i(max_i(ends - zeros, (vi){0}), (vi){0} + 32);
        } else {
            width =
                32 - (vi)_mm256_cvtepu16_epi32(_mm_loadu_si128((const __m128i *)(counts + 8 * i)));
        }
        const vi left = held - width; /* negative if a word is needed */
        const v32 word = read_lanes(&in, left, 4);
        /* A word that was not needed lands above the mask. */
        const v32 x = (bits | shift_left(word, held)) & ~shift_left(~(v32){0}, width);
        bits =
            shift_right(blend_lanes(left, word, bits), blend_lanes(left, (v32)-left, (v32)width));
        held = left & 31;
        if (adjacent)
            ((v32 *)out)[i] = running_xor(x, &carry, size);
        else
            ((v32 *)out)[i] = x ^ ((const v32 *)b)[i];
    }
    *(vi *)lanes->counts = held;
    *(v32 *)lanes->bits = bits;
    return in;
}

/* The portable loops take the last few words, and neighbours too near for a vector. */
#define DEFINE_XOR(bits, size)                                                                     \
    static uint8_t *wide_xor_pack##bits(dc_lanes *lanes, const void *a, const void *b,             \
                                        uint16_t *counts, uint8_t *out, size_t n)                  \
    {                                                                                              \
        const size_t vectors = n * size / 32, done = vectors * 32 / size;                          \
        out = xor_pack##bits(lanes, (const v8 *)a + vectors, (const v8 *)b + vectors,              \
                             counts + done, out, n - done);                                        \
        return xor_pack_lanes(lanes, a, b, counts, out, vectors, size);                            \
    }                                                                                              \
    static const uint8_t *wide_xor_unpack##bits(dc_lanes *lanes, const uint16_t *counts,           \
                                                const uint8_t *in, const void *b, void *out,       \
                                                size_t n)                                          \
    {                                                                                              \
        const size_t gap = (uint8_t *)out - (const uint8_t *)b;                                    \
        const size_t vectors = gap == size || gap >= 32 ? n * size / 32 : 0;                       \
        const size_t done = vectors * 32 / size;                                                   \
        in = gap == size ? xor_unpack_lanes(lanes, counts, in, b, out, vectors, size, 1)           \
                         : xor_unpack_lanes(lanes, counts, in, b, out, vectors, size, 0);          \
        return xor_unpack##bits(lanes, counts + done, in, (const v8 *)b + vectors,                 \
                                (v8 *)out + vectors, n - done);                                    \
    }
DEFINE_XOR(32, 4)
DEFINE_XOR(64, 8)

static void install_xor(dc_kernels *k)
{
    k->word[2].xor_pack = wide_xor_pack32;
    k->word[2].xor_unpack = wide_xor_unpack32;
    k->word[3].xor_pack = wide_xor_pack64;
    k->word[3].xor_unpack = wide_xor_unpack64;
}
