/* CRC-32C (Castagnoli), eight bytes at a time by table, or by instruction on ARMv8. */

static uint32_t crc_table[8][256];

static uint32_t crc32c(uint32_t crc, const uint8_t *data, size_t n)
{
    crc = ~crc;
    for (; n >= 8; n -= 8, data += 8) {
        uint64_t word = *(const u64 *)data ^ crc;
        crc = 0;
        UNROLL for (int i = 0; i < 8; i++)
            crc ^= crc_table[7 - i][(word >> 8 * i) & 0xff];
    }
    for (; n; n--)
        crc = crc >> 8 ^ crc_table[0][(crc ^ *data++) & 0xff];
    return ~crc;
}

#if defined(__aarch64__) && (defined(__ARM_FEATURE_CRC32) || defined(__linux__))
#define ARM_CRC32C
#ifdef __ARM_FEATURE_CRC32
#define HAS_ARM_CRC32C 1
#else
#include <sys/auxv.h>
#define HAS_ARM_CRC32C (getauxval(AT_HWCAP) & HWCAP_CRC32)
#endif

static uint32_t arm_crc32c(uint32_t crc, const uint8_t *data, size_t n)
{
    crc = ~crc;
    for (; n >= 8; n -= 8, data += 8)
        __asm__(".arch_extension crc\ncrc32cx %w0, %w0, %x1" : "+r"(crc) : "r"(*(const u64 *)data));
    return crc32c(~crc, data, n);
}
#endif

static void install_crc32c(dc_kernels *k)
{
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int slice = 0; slice < 8; slice++) {
            for (int bit = 0; bit < 8; bit++)
                crc = crc >> 1 ^ (crc & 1 ? 0x82f63b78 : 0);
            crc_table[slice][byte] = crc;
        }
    }
    k->crc32c = crc32c;
#ifdef ARM_CRC32C
    if (HAS_ARM_CRC32C)
        k->crc32c = arm_crc32c;
#endif
}
