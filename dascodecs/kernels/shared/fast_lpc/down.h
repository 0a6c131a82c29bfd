/* The stage down, compiled for a few depths. Uses filter_down_at. */

INLINE void filter_down(const dc_strip_taps *taps, uint32_t *history, uint32_t *pairs,
                        uint16_t *lines, size_t rows, int restore)
{
    if (taps->order == 0)
        filter_down_at(taps, history, pairs, lines, rows, 0, restore);
    else if (taps->order <= 4)
        filter_down_at(taps, history, pairs, lines, rows, 2, restore);
    else if (taps->order <= 8)
        filter_down_at(taps, history, pairs, lines, rows, 4, restore);
    else
        filter_down_at(taps, history, pairs, lines, rows, 8, restore);
}

static void predict_pairs_down(const dc_strip_taps *taps, uint32_t *history, const uint32_t *pairs,
                               uint16_t *lines, size_t rows)
{
    filter_down(taps, history, (uint32_t *)pairs, lines, rows, 0);
}

static void restore_pairs_down(const dc_strip_taps *taps, uint32_t *history, const uint16_t *lines,
                               uint32_t *pairs, size_t rows)
{
    filter_down(taps, history, pairs, (uint16_t *)lines, rows, 1);
}
