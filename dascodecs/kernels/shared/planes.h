/* Bit planes of 128 values, 16 bytes each, and the commonest byte of a plane. */

static void transpose_bits(uint8_t *planes)
{
    static const uint16_t masks[] = {0x5555, 0x3333, 0x0f0f};
    q16 x[8];
    UNROLL for (int i = 0; i < 8; i++)
        x[i] = ((q16 *)planes)[i];
    UNROLL for (int round = 0; round < 3; round++) {
        const int step = 1 << round;
        UNROLL for (int i = 0; i < 8; i++) {
            if (i & step)
                continue;
            const q16 swapped = (x[i] >> step ^ x[i + step]) & masks[round];
            x[i + step] ^= swapped;
            x[i] ^= swapped << step;
        }
    }
    UNROLL for (int i = 0; i < 8; i++)
        ((q16 *)planes)[i] = x[i];
}

static size_t commonest_byte(const uint8_t *plane, size_t n, uint8_t *value, uint32_t *places)
{
    /* A score is 16 * (matches - 1) + 15 - position: the first of the commonest wins. */
    const q8 x = *(const q8 *)plane;
    q8 score = (q8){15, 14, 13, 12, 11, 10, 9, 8, 7, 6, 5, 4, 3, 2, 1, 0} - 16;
    q8 matches = {0};
    uint8_t best = 0;
    for (size_t i = 0; i < n; i++)
        matches -= (q8)(x == plane[i]);
    score = (score + (q8)((q16)matches << 4 & 0xf0f0)) & (q8)(matches != 0);
    for (int i = 0; i < 16; i++)
        best = score[i] > best ? score[i] : best;
    *value = plane[15 - best % 16];
    *places = true_bytes((q8)(x == *value)) & ((1u << n) - 1);
    return best / 16 + 1;
}
