/* CRC-32C by carry-less multiplies of whole vectors, for CPUs with VPCLMULQDQ. */
#include "shared/crc_power.h"

static uint64_t fold_256[2], fold_64[2];

/* In each quad, a value that is congruent to x followed by as many zeros as `powers` is for. */
INLINE __m512i crc_fold(__m512i x, const uint64_t powers[2])
{
    const __m512i k = in_each_quad(powers);
    return _mm512_clmulepi64_epi128(x, k, 0x00) ^ _mm512_clmulepi64_epi128(x, k, 0x11);
}

static uint32_t crc32c(uint32_t start, const uint8_t *data, size_t n)
{
    if (n < 512)
        return narrower->crc32c(start, data, n);
    __m512i x[4];
    UNROLL for (int i = 0; i < 4; i++)
        x[i] = load512(data + 64 * i);
    x[0] ^= _mm512_maskz_set1_epi32(1, (int)~start);
    for (data += 256, n -= 256; n >= 256; data += 256, n -= 256) {
        UNROLL for (int i = 0; i < 4; i++) {
            __builtin_prefetch(data + 2048 + 64 * i);
            x[i] = crc_fold(x[i], fold_256) ^ load512(data + 64 * i);
        }
    }
    __m512i folded = x[0];
    UNROLL for (int i = 1; i < 4; i++)
        folded = crc_fold(folded, fold_64) ^ x[i];
    return narrower->crc32c(narrower->crc32c(~0u, (const uint8_t *)&folded, 64), data, n);
}

static void install_crc32c(dc_kernels *k)
{
    for (int half = 0; half < 2; half++) {
        fold_256[half] = crc_power(256 * 8 + 31 - 64 * half);
        fold_64[half] = crc_power(64 * 8 + 31 - 64 * half);
    }
    k->crc32c = crc32c;
}
