/* shared/weigh.h, two rows at a time, so that each has its eight partial sums in half a vector. */

INLINE vf roughness(const float *x)
{
    return abs_f(*(const vf *)x - *(const vf *)(x - 1)) + 0.5f;
}

static void weigh_rows(float *x, size_t stride, size_t rows, size_t cols, float *scratch)
{
    const size_t padded = (cols + LANES - 1) / LANES * LANES;
    for (size_t c = 0; c < padded; c += LANES) {
        vi logs = {0};
        for (size_t r = 0; r < rows; r++)
            logs += (vi)roughness(x + r * stride + c) >> 8;
        *(vf *)(scratch + c) = 1.0f / (vf)(nearest(to_float(logs) / (float)rows) << 8);
    }
    scratch[0] = 0;
    memset(scratch + cols, 0, (padded - cols) * sizeof(float));
    for (size_t r = 0; r < rows; r += 2) {
        float *both[] = {x + r * stride, x + (r + 1 < rows ? r + 1 : r) * stride};
        vf sum = {0}, peak[2] = {{0}};
        for (size_t c = 0; c < padded; c += LANES) {
            v32 squares[2];
            UNROLL for (int v = 0; v < 2; v++) {
                const vf relative =
                    min_f(roughness(both[v] + c) * *(vf *)(scratch + c), splat(0x1p40f));
                squares[v] = (v32)(relative * relative);
                peak[v] = max_f(peak[v], relative);
            }
            trade(squares, squares + 1, 32);
            sum = sum + (vf)squares[0] + (vf)squares[1];
        }
        UNROLL for (size_t v = 0; v < 2; v++) {
            const float largest = _mm512_reduce_max_ps(peak[v]);
            float total = 0;
            UNROLL for (int i = 0; i < 8; i++)
                total += sum[8 * v + i];
            const float weight = 2 / __builtin_sqrtf(1 + total / cols + largest * largest / 64);
            for (size_t c = 0; c < (r + v < rows ? padded : 0); c += LANES)
                *(vf *)(both[v] + c) *= weight;
        }
    }
}
