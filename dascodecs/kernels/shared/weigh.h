/* Weighing rows by how quiet they are, before they are correlated. */

INLINE vf roughness(const float *x)
{
    return abs_f(*(const vf *)x - *(const vf *)(x - 1)) + 0.5f;
}

/* A column's usual roughness is a geometric mean, which no spike can move far. */
static void weigh_rows(float *x, size_t stride, size_t rows, size_t cols, float *scratch)
{
    const size_t padded = (cols + 7) / 8 * 8;
    for (size_t c = 0; c < padded; c += LANES) {
        vi logs = {0};
        for (size_t r = 0; r < rows; r++)
            logs += (vi)roughness(x + r * stride + c) >> 8;
        *(vf *)(scratch + c) = 1.0f / (vf)(nearest(to_float(logs) / (float)rows) << 8);
    }
    scratch[0] = 0; /* the first column has no neighbour */
    memset(scratch + cols, 0, (padded - cols) * sizeof(float));
    for (size_t r = 0; r < rows; r++, x += stride) {
        /* Eight partial sums on every CPU, so that all encode alike. */
        vf sum[8 / LANES] = {{0}}, peak = {0};
        for (size_t c = 0; c < padded; c += 8) {
            UNROLL for (int v = 0; v < 8 / LANES; v++) {
                vf relative = roughness(x + c + v * LANES) * ((vf *)(scratch + c))[v];
                relative = min_f(relative, splat(0x1p40f));
                sum[v] += relative * relative;
                peak = max_f(peak, relative);
            }
        }
        float total = 0, largest = 0;
        UNROLL for (int i = 0; i < 8; i++) {
            total += sum[i / LANES][i % LANES];
            largest = peak[i % LANES] > largest ? peak[i % LANES] : largest;
        }
        const float weight = 2 / __builtin_sqrtf(1 + total / cols + largest * largest / 64);
        for (size_t c = 0; c < padded; c += LANES)
            *(vf *)(x + c) *= weight;
    }
}
