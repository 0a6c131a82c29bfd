/* Between int32 words and the 16 bits of them that are predicted. */

static uint32_t magnitude_bits(const void *words, size_t n)
{
    const s32 *x = words;
    uint32_t used = 0;
    for (size_t i = 0; i < n; i++)
        used |= (uint32_t)(x[i] ^ x[i] >> 31);
    return used;
}

static void split_words(const void *words, size_t n, int dropped, void *restrict top,
                        uint16_t *restrict low)
{
    const s32 *x = words;
    for (size_t i = 0; i < n; i++)
        ((u16 *)top)[i] = (uint16_t)(x[i] >> dropped);
    for (size_t i = 0; i < (dropped ? n : 0); i++)
        low[i] = (uint16_t)(x[i] & ((1 << dropped) - 1));
}

/* Each step reads before it writes, and stops short of the next step's input. */
static void join_words(const void *top, const uint16_t *low, size_t n, int dropped, void *words)
{
    const s16 *high = top;
    u32 *x = words;
    size_t i = 0;
    for (; i + LANES <= n; i += LANES) {
        v32 word = (v32)load_widened(high + i);
        if (dropped)
            word = word << dropped | ((v32)load_widened((const int16_t *)low + i) & 0xffff);
        *(v32 *)(x + i) = word;
    }
    for (; i < n; i++)
        x[i] = (uint32_t)high[i] << dropped | (dropped ? low[i] : 0);
}

INLINE void install_words(dc_fast_kernels *k)
{
    k->magnitude_bits = magnitude_bits;
    k->split_words = split_words;
    k->join_words = join_words;
}
