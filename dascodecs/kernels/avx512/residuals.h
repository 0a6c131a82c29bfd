/* shared/residuals.h's zigzag codes and running sums. */

static uint64_t unfold_sum32(const void *in, int shift, uint64_t start, void *out, size_t n)
{
    v32 carry = (v32){0} + (uint32_t)start;
    size_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        const v32 z = *(const v32 *)((const u32 *)in + i);
        const v32 sums = running_sums(((z >> 1) ^ -(z & 1)) << shift);
        *(v32 *)((u32 *)out + i) = sums + carry;
        carry += (v32)_mm512_permutexvar_epi32(_mm512_set1_epi32(LANES - 1), (__m512i)sums);
    }
    return narrower->word[2].unfold_sum((const u32 *)in + i, shift, carry[0], (u32 *)out + i,
                                        n - i);
}

static void fold32(const void *a, const void *b, int shift, void *out, size_t n)
{
    const u32 *x = a, *y = b;
    size_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        const vi d = (vi)(*(const v32 *)(x + i) - *(const v32 *)(y + i)) >> shift;
        *(v32 *)((u32 *)out + i) = (v32)d << 1 ^ (v32)(d >> 31);
    }
    narrower->word[2].fold(x + i, y + i, shift, (u32 *)out + i, n - i);
}

static void fold16(const void *a, const void *b, int shift, void *out, size_t n)
{
    const u16 *x = a, *y = b;
    size_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        const __m512i d = _mm512_sra_epi16(_mm512_sub_epi16(load512(x + i), load512(y + i)),
                                           _mm_cvtsi32_si128(shift));
        store512((u16 *)out + i, _mm512_add_epi16(d, d) ^ _mm512_srai_epi16(d, 15));
    }
    narrower->word[1].fold(x + i, y + i, shift, (u16 *)out + i, n - i);
}

static void unfold16(const void *in, int shift, uint64_t base, void *out, size_t n)
{
    const uint16_t scale = (uint16_t)(1 << shift);
    size_t i = 0;
    for (; i + 2 * LANES <= n; i += 2 * LANES) {
        const v16 z = *(const v16 *)((const u16 *)in + i);
        *(v16 *)((u16 *)out + i) = ((z >> 1) ^ -(z & 1)) * scale + (uint16_t)base;
    }
    narrower->word[1].unfold((const u16 *)in + i, shift, base, (u16 *)out + i, n - i);
}
