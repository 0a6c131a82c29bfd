/* The constants with which carry-less multiplies fold a CRC-32C. */

/* x to the n, modulo the polynomial, bit-reflected. */
static uint32_t crc_power(int n)
{
    uint32_t x = 0x80000000;
    while (n--)
        x = x >> 1 ^ (x & 1 ? 0x82f63b78 : 0);
    return x;
}
