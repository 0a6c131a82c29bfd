/* shared/residuals.h's running sums, for 32-bit words. */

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
    return narrower->word[2].unfold_sum((const u32 *)in + i, shift, carry[0], (u32 *)out + i, n - i);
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
