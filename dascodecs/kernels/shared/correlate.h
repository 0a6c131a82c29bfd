/* The sums from which encoders fit their predictors. */

static void correlate(const float *x, size_t stride, size_t rows, size_t lag_stride, size_t lags,
                      float *out)
{
    for (size_t lag = 0; lag < lags; lag += 4) {
        for (int c = 0; c < DC_STRIP; c += 2 * LANES) {
            vf sum[4][2] = {{{0}}};
            for (size_t r = 0; r < rows; r++) {
                const float *now = x + r * stride + c, *past = now - lag * lag_stride;
                UNROLL for (int k = 0; k < 4; k++, past -= lag_stride)
                    UNROLL for (int v = 0; v < 2; v++)
                        sum[k][v] += ((const vf *)now)[v] * ((const vf *)past)[v];
            }
            UNROLL for (int k = 0; k < 4; k++)
                UNROLL for (int v = 0; v < 2; v++)
                    ((vf *)(out + (lag + k) * DC_STRIP + c))[v] += sum[k][v];
        }
    }
}

static void window_strip(const int32_t *x, size_t stride, size_t rows, const float *window,
                         float *out)
{
    for (size_t r = 0; r < rows; r++, x += stride, out += DC_STRIP)
        UNROLL for (int c = 0; c < DC_STRIP; c += LANES)
            *(vf *)(out + c) = to_float(*(const vi *)(x + c)) * window[r];
}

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

/* Four doubles on every CPU: these loops run a little past their ends, and all must do so alike. */
typedef double four_doubles __attribute__((vector_size(32), ANYWHERE));

static void add_triangle(double *sum, size_t stride, const double *const *rows, size_t side,
                         double weight)
{
    for (size_t i = 0; i < side; i++, sum += stride)
        for (size_t k = 0; k < side - i; k += 4)
            *(four_doubles *)(sum + k) += *(const four_doubles *)(rows[i] + k) * weight;
}

static void eliminate_below(double *system, size_t stride, size_t pivot, size_t order,
                            double inverse)
{
    const double *source = system + pivot * stride;
    for (size_t j = pivot + 1; j < order; j++) {
        const double factor = source[j] * inverse;
        for (size_t k = j & ~(size_t)3; k <= order; k += 4)
            *(four_doubles *)(system + j * stride + k) -=
                *(const four_doubles *)(source + k) * factor;
    }
}

static void install_correlate(dc_kernels *k)
{
    k->correlate = correlate;
    k->window_strip = window_strip;
    k->add_triangle = add_triangle;
    k->eliminate_below = eliminate_below;
    k->weigh_rows = weigh_rows;
}
