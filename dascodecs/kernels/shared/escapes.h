/* Filling in the bytes that a short code could not name. */

static size_t replace_marked(uint8_t *x, size_t n, uint8_t marker, const uint8_t *values)
{
    const uint8_t *next = values;
    size_t i = 0;
    for (; i + 64 <= n; i += 64) {
        uint64_t marked = 0;
        UNROLL for (int j = 0; j < 64; j += 16)
            marked |= (uint64_t)true_bytes((q8)(*(q8 *)(x + i + j) == marker)) << j;
        for (; marked; marked &= marked - 1)
            x[i + __builtin_ctzll(marked)] = *next++;
    }
    for (; i < n; i++)
        if (x[i] == marker)
            x[i] = *next++;
    return next - values;
}
