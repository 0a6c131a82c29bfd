/* avx2/patched.h, for CPUs with VBMI and VBMI2. */

#define PATCHED_VECTORS 8
#define BITMAP_BYTES 32 /* more exceptions than this use a bitmap */

static uint16_t survey_patched(const uint16_t *in, uint16_t *wider)
{
    const v16 *x = (const v16 *)in;
    v16 differing = {0};
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i++)
        differing |= x[i] ^ *(const u16 *)in;
    uint64_t bits = (uint64_t)_mm512_reduce_or_epi64((__m512i)differing);
    bits |= bits >> 32;
    bits = (uint16_t)(bits | bits >> 16);
    const int full = bit_length(bits | *(const u16 *)in);
    const __m128i shift = _mm_cvtsi32_si128(full > 4 ? full - 4 : 0);
    uint64_t counts = 0;
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i += 2) {
        const __m512i top = _mm512_packus_epi16(_mm512_srl_epi16((__m512i)x[i], shift),
                                                _mm512_srl_epi16((__m512i)x[i + 1], shift));
        UNROLL for (int k = 0; k < 4; k++)
            counts += count_lanes(_mm512_cmpge_epu8_mask(top, _mm512_set1_epi8(8 >> k))) << 16 * k;
    }
    *(u64 *)wider = counts >> 16 * (full > 4 ? 0 : full ? 4 - full : 0);
    return (uint16_t)bits;
}

static size_t count_wider16(const void *in, int width, size_t n)
{
    const __m512i high = _mm512_set1_epi16((short)(~0u << width));
    size_t wider = 0, i = 0;
    for (; i + 32 <= n; i += 32)
        wider += count_lanes(_mm512_test_epi16_mask(load512((const u16 *)in + i), high));
    return wider + (i < n ? narrower->word[1].count_wider((const u16 *)in + i, width, n - i) : 0);
}

static uint8_t *pack_patched(const uint16_t *in, size_t width, size_t count, size_t high_width,
                             uint8_t *restrict out)
{
    if (width > WIDEST_PACKED)
        return narrower->pack_patched(in, width, count, high_width, out);
    const v16 *x = (const v16 *)in;
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i++, out += 4 * width)
        pack_fields(x[i], width, out);
    if (!count)
        return out;
    *out++ = (uint8_t)(count - 1);
    *out++ = (uint8_t)high_width;
    uint8_t highs[32 * PATCHED_VECTORS + 64] __attribute__((aligned(64)));
    const v8 numbers = (v8)((v32)lane_numbers() * 0x04040404 + 0x03020100);
    const __m128i shift = _mm_cvtsi32_si128((int)width);
    UNROLL for (size_t i = 0, found = 0; i < PATCHED_VECTORS / 2; i++) {
        const __m512i top = low_bytes_of(_mm512_srl_epi16((__m512i)x[2 * i], shift),
                                         _mm512_srl_epi16((__m512i)x[2 * i + 1], shift));
        const __mmask64 wide = _mm512_test_epi8_mask(top, top);
        const __m512i positions = (__m512i)(numbers + (uint8_t)(64 * i));
        store512(highs + found, _mm512_maskz_compress_epi8(wide, top));
        if (count <= BITMAP_BYTES)
            store256(out + found, half_of((v32)_mm512_maskz_compress_epi8(wide, positions), 0));
        else
            ((u64 *)out)[i] = wide;
        found += count_lanes(wide);
    }
    store256(highs + count, _mm256_setzero_si256());
    out += count < BITMAP_BYTES ? count : BITMAP_BYTES;
    for (size_t i = 0; i < count; i += 32)
        pack_fields((v16)_mm512_cvtepu8_epi16(load256(highs + i)), high_width,
                    out + i / 8 * high_width);
    return out + (count * high_width + 7) / 8;
}

static int unpack_patched(const uint8_t *in, size_t width, size_t count, size_t high_width,
                          uint16_t *restrict out)
{
    const uint8_t *positions = in + 32 * width + 2;
    const uint8_t *packed = positions + (count < BITMAP_BYTES ? count : BITMAP_BYTES);
    uint16_t highs[32 * PATCHED_VECTORS + 32] __attribute__((aligned(64)));
    for (size_t i = 0; i < count; i += 32)
        *(v16 *)(highs + i) = unpack_fields(packed + i / 8 * high_width, high_width) *
                              (uint16_t)(1 << width);
    if (count <= BITMAP_BYTES) {
        UNROLL for (int i = 0; i < PATCHED_VECTORS; i++)
            ((v16 *)out)[i] = unpack_fields(in + 4 * i * width, width);
        for (size_t i = 0; i < count; i++)
            out[positions[i]] |= highs[i];
        return 1;
    }
    size_t found = 0;
    UNROLL for (int i = 0; i < PATCHED_VECTORS; i++) {
        const __mmask32 wide = ((const u32 *)positions)[i];
        __m512i next = load512(highs + found);
        IN_REGISTER(next); /* expanding from memory is slow on AMD */
        ((v16 *)out)[i] =
            unpack_fields(in + 4 * i * width, width) | (v16)_mm512_maskz_expand_epi16(wide, next);
        found += count_lanes(wide);
    }
    return found == count;
}

static void install_patched(dc_kernels *k)
{
    k->survey_patched = survey_patched;
    k->word[1].count_wider = count_wider16;
    k->pack_patched = pack_patched;
    k->unpack_patched = unpack_patched;
}
