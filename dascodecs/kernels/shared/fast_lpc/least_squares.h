/* Sums and elimination for fitting a filter to each column, with a column in each lane. */

INLINE vf *covariance(dc_covariances sums, size_t i, size_t j, size_t c)
{
    return (vf *)(sums.at + (ptrdiff_t)i * sums.i_stride + (ptrdiff_t)j * sums.j_stride + c);
}

/* Three shifts of a row times three others give nine lags from six loads. The columns that a shift
 * leaves out have only zeros that far to their left. */
static void measure_across(const float *x, size_t stride, size_t rows, size_t cols, float *band)
{
    for (size_t c = 0; c < cols; c += LANES) {
        for (int lag = 0; lag <= DC_FAST_ORDER; lag += 9) {
            vf sum[3][3] = {{{0}}};
            for (const float *row = x + c; row < x + rows * stride; row += stride) {
                vf now[3];
                UNROLL for (int a = 0; a < 3; a++) {
                    now[a] = *(const vf *)(row + a);
                    IN_REGISTER(now[a]);
                }
                UNROLL for (int b = 0; b < 3; b++) {
                    vf past = *(const vf *)(row - lag - 3 * b);
                    IN_REGISTER(past);
                    UNROLL for (int a = 0; a < 3; a++)
                        sum[b][a] += now[a] * past;
                }
            }
            UNROLL for (int b = 0; b < 3; b++)
                UNROLL for (int a = 0; a < 3; a++)
                    *(vf *)(band + (lag + 3 * b + a) * stride + c + a) += sum[b][a];
        }
    }
}

/* `order` is a multiple of 4. */
static void measure_down(const int16_t *window, size_t rows, size_t order, dc_covariances sums)
{
    for (size_t c = 0; c < DC_STRIP; c += LANES) {
        vf y[64], lags[DC_FAST_ORDER + 1], energy = {0};
        for (size_t r = 0; r < rows; r++)
            y[middle_swapped(r)] = to_float(load_widened(window + r * DC_STRIP + c));
        for (size_t r = order; r < rows; r++)
            energy += y[r] * y[r];
        lags[0] = energy;
        for (size_t lag = 1; lag <= order; lag += 4) {
            vf sum[4] = {{0}};
            for (size_t r = order; r < rows; r++)
                UNROLL for (int k = 0; k < 4; k++)
                    sum[k] += y[r] * y[r - lag - k];
            UNROLL for (int k = 0; k < 4; k++)
                lags[lag + k] = sum[k];
        }
        /* The inverse of what is left after prediction of order 1. */
        const vf floor = energy * 1e-5f + 0.05f * (float)rows;
        const vf earlier = energy + y[order - 1] * y[order - 1] - y[rows - 1] * y[rows - 1];
        const vf left = energy - lags[1] * lags[1] / (abs_f(earlier) + floor);
        const vf weight = 1.0f / (abs_f(left) + floor);
        /* Each step along a diagonal moves the window up by a row. */
        for (size_t lag = 0; lag <= order; lag++) {
            vf sum = lags[lag];
            *covariance(sums, 0, lag, c) += weight * sum;
            for (size_t i = 1; i + lag <= order; i++) {
                sum += y[order - i] * y[order - i - lag] - y[rows - i] * y[rows - i - lag];
                *covariance(sums, i, i + lag, c) += weight * sum;
            }
        }
    }
}

/* Four floats on every CPU, so that all add in the same order. */
typedef float four_floats __attribute__((vector_size(16), ANYWHERE));

static void pool_columns(dc_covariances each, const float *weights, size_t order,
                         dc_covariances sums)
{
    four_floats w[4];
    memcpy(w, weights, sizeof w);
    for (size_t i = 0; i <= order; i++) {
        for (size_t j = i; j <= order; j++) {
            const four_floats *x = (const four_floats *)covariance(each, i, j, 0);
            const four_floats sum = (x[0] * w[0] + x[2] * w[2]) + (x[1] * w[1] + x[3] * w[3]);
            const vf total = *covariance(sums, i, j, 0) + ((sum[0] + sum[2]) + (sum[1] + sum[3]));
            UNROLL for (int c = 0; c < DC_STRIP; c += LANES)
                *covariance(sums, i, j, c) = total;
        }
    }
}

/* The covariance of step i with what the base filter leaves. */
INLINE vf with_residual(dc_covariances sums, size_t i, size_t c, const float *base, size_t order)
{
    vf sum = *covariance(sums, 0, i, c);
    for (size_t j = 1; j <= order; j++)
        sum -= *covariance(sums, j < i ? j : i, j < i ? i : j, c) * base[j - 1];
    return sum;
}

/* Sums in float32 cannot tell a share smaller than this from zero. */
#define RESOLUTION 4e-7f

static void factor(dc_covariances sums, const float *base, size_t base_order, size_t solved,
                   float floor, size_t width, dc_factors *out)
{
#define LANE(row) (*(vf *)((row) + c))
    for (size_t c = 0; c < width; c += LANES) {
        const vf least = *covariance(sums, 0, 0, c) * RESOLUTION + floor;
        vf error = with_residual(sums, 0, c, base, base_order), scaled[DC_FAST_ORDER];
        for (size_t i = 0; i < solved || i < base_order; i++) {
            LANE(out->right[i]) = with_residual(sums, i + 1, c, base, base_order);
            if (i < base_order)
                error -= LANE(out->right[i]) * base[i];
        }
        LANE(out->errors[0]) = max_f(error, splat(0)) + least;
        for (size_t i = 0; i < solved; i++) {
            const vf variance = *covariance(sums, i + 1, i + 1, c);
            vf right = LANE(out->right[i]);
            for (size_t k = 0; k < i; k++) {
                scaled[k] = LANE(out->upper[k][i]) * LANE(out->inverse_pivots[k]);
                right -= scaled[k] * LANE(out->right[k]);
            }
            /* In whole fours, of which those left of the diagonal or past the last are not used. */
            for (size_t j = i & ~(size_t)3; j < solved; j += 4) {
                vf sum[4];
                UNROLL for (size_t n = 0; n < 4; n++)
                    sum[n] = j + n >= i && j + n < solved ? *covariance(sums, i + 1, j + n + 1, c)
                                                          : splat(0);
                for (size_t k = 0; k < i; k++)
                    UNROLL for (size_t n = 0; n < 4; n++)
                        sum[n] -= scaled[k] * LANE(out->upper[k][j + n]);
                UNROLL for (size_t n = 0; n < 4; n++)
                    LANE(out->upper[i][j + n]) = sum[n];
            }
            /* A dead, missing or repeated neighbour gets no tap. */
            const vf noise = variance * RESOLUTION + floor * 0x1p-10f;
            const vf pivot = LANE(out->upper[i][i]) + noise;
            const vf inverse = (vf)((pivot > noise + noise) & (vi)(1.0f / pivot));
            LANE(out->upper[i][i]) = pivot;
            LANE(out->inverse_pivots[i]) = inverse;
            LANE(out->right[i]) = right;
            error -= right * inverse * right;
            LANE(out->errors[i + 1]) = max_f(error, splat(0)) + least;
        }
    }
#undef LANE
}

INLINE void install_least_squares(dc_fast_kernels *k)
{
    k->measure_across = measure_across;
    k->measure_down = measure_down;
    k->pool_columns = pool_columns;
    k->factor = factor;
}
