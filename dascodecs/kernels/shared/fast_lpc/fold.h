/* Between residuals and their zigzag codes. */

static void fold_line(uint16_t *line, size_t rows, uint32_t *totals)
{
    typedef int16_t signed_words __attribute__((vector_size(VECTOR_BYTES)));
    v32 sums[DC_TALL / DC_PIECE] = {{0}};
    if (rows % DC_PIECE)
        memset(line + rows, 0, 2 * (DC_PIECE - rows % DC_PIECE));
    UNROLL for (size_t piece = 0; piece < DC_TALL / DC_PIECE; piece++) {
        v16 *x = (v16 *)(line + piece * DC_PIECE);
        if (piece * DC_PIECE >= rows)
            break;
        UNROLL for (int v = 0; v < DC_PIECE / 2 / LANES; v++) {
            x[v] = (x[v] + x[v]) ^ (v16)((signed_words)x[v] >> 15);
            sums[piece] += multiply_pairs((v32)at_most(x[v], 0x7fff), (v32){0} + 0x10001);
        }
    }
    transpose_quads(sums);
    const v32 all = sums[0] + sums[1] + sums[2] + sums[3];
    *(q32 *)totals = add_quads(all);
}

INLINE v16 unfold_words(v16 code)
{
    return (code >> 1) ^ -(code & 1);
}
