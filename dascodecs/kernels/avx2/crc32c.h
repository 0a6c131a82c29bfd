/* CRC-32C on two execution units at once. Each step folds 64 bytes by carry-less multiply and
 * feeds the 48 before them to the CRC instruction, whose result is XORed into their start. */
#include "shared/crc_power.h"

static uint32_t fold_step[2], fold_16[2];

/* A value that is congruent to x followed by as many zeros as `powers` was made for. */
INLINE __m128i crc_fold(__m128i x, const uint32_t powers[2])
{
    const __m128i k = _mm_set_epi64x(powers[1], powers[0]);
    return _mm_clmulepi64_si128(x, k, 0x00) ^ _mm_clmulepi64_si128(x, k, 0x11);
}

static uint32_t crc32c(uint32_t start, const uint8_t *data, size_t n)
{
    uint64_t crc = (uint32_t)~start;
    if (n >= 64) {
        __m128i x[4];
        memcpy(x, data, 64);
        x[0] ^= _mm_cvtsi32_si128((int)crc);
        for (data += 64, n -= 64; n >= 112; data += 112, n -= 112) {
            __builtin_prefetch(data + 1024);
            __builtin_prefetch(data + 1088);
            crc = 0;
            UNROLL for (int i = 0; i < 48; i += 8)
                crc = _mm_crc32_u64(crc, *(const u64 *)(data + i));
            UNROLL for (int i = 0; i < 4; i++)
                x[i] = crc_fold(x[i], fold_step) ^ _mm_loadu_si128((const __m128i *)data + 3 + i);
            x[0] ^= _mm_cvtsi32_si128((int)crc);
        }
        for (int i = 1; i < 4; i++)
            x[0] = crc_fold(x[0], fold_16) ^ x[i];
        crc = _mm_crc32_u64(_mm_crc32_u64(0, x[0][0]), x[0][1]);
    }
    for (; n >= 8; n -= 8, data += 8)
        crc = _mm_crc32_u64(crc, *(const u64 *)data);
    for (; n; n--)
        crc = _mm_crc32_u8((uint32_t)crc, *data++);
    return ~(uint32_t)crc;
}

static void install_crc32c(dc_kernels *k)
{
    for (int half = 0; half < 2; half++) {
        fold_step[half] = crc_power(112 * 8 + 31 - 64 * half);
        fold_16[half] = crc_power(16 * 8 + 31 - 64 * half);
    }
    k->crc32c = crc32c;
}
