/* Matrix transpose in register tiles. Zipping row i with row i + n/2, log2(n) times over,
 * transposes an n x n tile. */

INLINE void F(transpose_tile)(const T *in, size_t in_stride, T *out, size_t out_stride)
{
    Q x[Q_LANES], y[Q_LANES];
    UNROLL for (int i = 0; i < Q_LANES; i++)
        x[i] = *(const Q *)(in + i * in_stride);
    UNROLL for (int round = 1; round < Q_LANES; round *= 2) {
        UNROLL for (int i = 0; i < Q_LANES / 2; i++) {
            y[2 * i] = F(ZIP)(x[i], x[i + Q_LANES / 2], 0);
            y[2 * i + 1] = F(ZIP)(x[i], x[i + Q_LANES / 2], Q_LANES / 2);
        }
        UNROLL for (int i = 0; i < Q_LANES; i++)
            x[i] = y[i];
    }
    UNROLL for (int i = 0; i < Q_LANES; i++)
        *(Q *)(out + i * out_stride) = x[i];
}

#ifdef DC_AVX2
/* Two tiles, one above the other, in the two halves of the registers. */
INLINE void F(transpose_tall_tile)(const T *in, size_t in_stride, T *out, size_t out_stride)
{
    __m256i x[Q_LANES], y[Q_LANES];
    UNROLL for (int i = 0; i < Q_LANES; i++)
        x[i] = load_halves(in + i * in_stride, in + (i + Q_LANES) * in_stride);
    UNROLL for (int round = 1; round < Q_LANES; round *= 2) {
        UNROLL for (int i = 0; i < Q_LANES / 2; i++) {
            y[2 * i] = F(_mm256_unpacklo_epi)(x[i], x[i + Q_LANES / 2]);
            y[2 * i + 1] = F(_mm256_unpackhi_epi)(x[i], x[i + Q_LANES / 2]);
        }
        UNROLL for (int i = 0; i < Q_LANES; i++)
            x[i] = y[i];
    }
    UNROLL for (int i = 0; i < Q_LANES; i++)
        store256(out + i * out_stride, x[i]);
}
#endif

/* The last tile in each direction overlaps the one before it, so there is no scalar edge. */
#define EACH_TILE(tile, height)                                              \
    for (size_t i = 0; i < rows; i += height) {                              \
        size_t r = i + height <= rows ? i : rows - height;                   \
        for (size_t j = 0; j < cols; j += Q_LANES) {                         \
            size_t c = j + Q_LANES <= cols ? j : cols - Q_LANES;             \
            tile(in + r * in_stride + c, in_stride, out + c * out_stride + r, out_stride); \
        }                                                                    \
    }

static void F(transpose)(const void *from, size_t in_stride, void *to, size_t out_stride,
                         size_t rows, size_t cols)
{
    const T *in = from;
    T *out = to;
    if (rows < Q_LANES) {
        for (size_t r = 0; r < rows; r++)
            for (size_t c = 0; c < cols; c++)
                out[c * out_stride + r] = in[r * in_stride + c];
    } else if (cols < Q_LANES) {
        for (size_t c = 0; c < cols; c++)
            for (size_t r = 0; r < rows; r++)
                out[c * out_stride + r] = in[r * in_stride + c];
#ifdef DC_AVX2
    } else if (rows >= V_LANES) {
        EACH_TILE(F(transpose_tall_tile), V_LANES)
#endif
    } else {
        EACH_TILE(F(transpose_tile), Q_LANES)
    }
}
