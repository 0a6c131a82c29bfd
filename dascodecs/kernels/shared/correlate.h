/* The sums from which encoders fit their predictors. */

#define SIDE_BY_SIDE (LANES < DC_STRIP ? 2 : 1) /* vectors */

static void correlate(const float *x, size_t stride, size_t rows, size_t lag_stride, size_t lags,
                      float *out)
{
    for (size_t lag = 0; lag < lags; lag += 4) {
        for (int c = 0; c < DC_STRIP; c += SIDE_BY_SIDE * LANES) {
            vf sum[4][2] = {{{0}}};
            for (size_t r = 0; r < rows; r++) {
                const float *now = x + r * stride + c, *past = now - lag * lag_stride;
                UNROLL for (int k = 0; k < 4; k++, past -= lag_stride)
                    UNROLL for (int v = 0; v < SIDE_BY_SIDE; v++)
                        sum[k][v] += ((const vf *)now)[v] * ((const vf *)past)[v];
            }
            UNROLL for (int k = 0; k < 4; k++)
                UNROLL for (int v = 0; v < SIDE_BY_SIDE; v++)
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

/* Half a strip at a time, so that its rows stay in the cache. */
static void correlate_precisely(const int32_t *x, size_t stride, size_t rows, const float *window,
                                double *scratch, size_t lags, double *out)
{
    typedef double vd __attribute__((vector_size(VECTOR_BYTES), ANYWHERE));
    enum { HALF = DC_STRIP / 2, IN_ROW = 8 * HALF / VECTOR_BYTES };
    for (int first = 0; first < DC_STRIP; first += HALF) {
        for (size_t r = 0; r < rows; r++)
            for (int c = 0; c < HALF; c++)
                scratch[r * HALF + c] = x[r * stride + first + c] * (double)window[r];
        for (size_t lag = 0; lag < lags; lag += 4) {
            vd sum[4][IN_ROW] = {{{0}}};
            for (size_t r = 0; r < rows; r++) {
                const vd *now = (vd *)scratch + r * IN_ROW, *past = now - lag * IN_ROW;
                /* Hide that the next round loads the same rows: keeping them spills the sums. */
                __asm__("" : "+r"(past));
                UNROLL for (int k = 0; k < 4; k++)
                    UNROLL for (int v = 0; v < IN_ROW; v++)
                        sum[k][v] += now[v] * past[v - k * IN_ROW];
            }
            UNROLL for (int k = 0; k < 4; k++)
                UNROLL for (int v = 0; v < IN_ROW; v++)
                    ((vd *)(out + (lag + k) * DC_STRIP + first))[v] = sum[k][v];
        }
    }
}

/* Loads are the limit, so each of the past serves two lags: the odd one for the next column. */
static void correlate_rows(const float *x, size_t stride, size_t rows, size_t cols, size_t lags,
                           double *out, size_t out_stride)
{
    typedef double doubles __attribute__((vector_size(2 * VECTOR_BYTES), ANYWHERE));
    for (size_t c = 0; c < cols; c += LANES) {
        for (size_t lag = 0; lag < lags; lag += 8) {
            vf sum[8] = {{0}};
            for (size_t r = 0; r < rows; r++) {
                const float *at = x + r * stride + c;
                const vf now = *(const vf *)at, next = *(const vf *)(at + 1);
                UNROLL for (int k = 0; k < 8; k += 2) {
                    const vf past = *(const vf *)(at - lag - k);
                    sum[k] += now * past;
                    sum[k + 1] += next * past;
                }
            }
            UNROLL for (int k = 0; k < 8; k++)
                *(doubles *)(out + (lag + k) * out_stride + c + k % 2) +=
                    __builtin_convertvector(sum[k], doubles);
        }
    }
}

INLINE void install_correlate(dc_kernels *k)
{
    k->correlate = correlate;
    k->window_strip = window_strip;
    k->correlate_rows = correlate_rows;
    k->correlate_precisely = correlate_precisely;
}
