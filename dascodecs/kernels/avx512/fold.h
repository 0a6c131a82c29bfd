/* shared/fast_lpc/fold.h. Masks take the place of writing zeros past the rows. */

static void fold_line(uint16_t *line, size_t rows, uint32_t *totals)
{
    typedef int16_t signed_words __attribute__((vector_size(VECTOR_BYTES)));
    v32 sums[DC_TALL / DC_PIECE] = {{0}};
    UNROLL for (size_t piece = 0; piece < DC_TALL / DC_PIECE; piece++) {
        const size_t start = piece * DC_PIECE;
        if (start >= rows)
            break;
        UNROLL for (int v = 0; v < 2; v++) {
            v16 *at = (v16 *)(line + start) + v, x = *at;
            if (rows - start < DC_PIECE)
                x = (v16)_mm512_maskz_mov_epi16((__mmask32)(first_lanes(rows - start) >> 32 * v),
                                                (__m512i)x);
            *at = x = (x + x) ^ (v16)((signed_words)x >> 15);
            sums[piece] += multiply_pairs(_mm512_min_epu16((__m512i)x, _mm512_set1_epi16(0x7fff)),
                                          (v32){0} + 0x10001);
        }
    }
    trade(sums, sums + 1, 4);
    trade(sums + 2, sums + 3, 4);
    sums[0] += sums[1], sums[2] += sums[3];
    trade(sums, sums + 2, 8);
    *(q32 *)totals = add_quads(sums[0] + sums[2]);
}
