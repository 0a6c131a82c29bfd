/* shared/transpose.h for 32-bit words, in tiles of 16 rows and 8 columns. */

static void transpose32(const void *from, size_t in_stride, void *to, size_t out_stride,
                        size_t rows, size_t cols)
{
    if (rows < LANES || cols < 8) {
        narrower->word[2].transpose(from, in_stride, to, out_stride, rows, cols);
        return;
    }
    for (size_t i = 0; i < rows; i += LANES) {
        const size_t r = i + LANES <= rows ? i : rows - LANES;
        for (size_t j = 0; j < cols; j += 8) {
            const size_t c = j + 8 <= cols ? j : cols - 8;
            const u32 *in = (const u32 *)from + r * in_stride + c;
            v32 tile[8];
            UNROLL for (int k = 0; k < 8; k++)
                tile[k] = load_apart(in + k * in_stride, in + (k + 8) * in_stride);
            transpose_eight(tile, 4);
            UNROLL for (int k = 0; k < 8; k++)
                *(v32 *)((u32 *)to + (c + k) * out_stride + r) = tile[k];
        }
    }
}
