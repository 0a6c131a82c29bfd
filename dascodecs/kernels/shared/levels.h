/* The RMS and the peak of each column, about its mean. */

#define LEVEL_STRIP 512
#define LEVEL_RUN 128
#define LEVEL_MIN(a, b) ((a) < (b) ? (a) : (b))
#define LEVEL_MAX(a, b) ((a) > (b) ? (a) : (b))

/* Sums are of differences from a central sample, so that an offset costs no precision, and pass
 * to doubles every LEVEL_RUN rows. Each column is summed in one order, whatever the vectors.
 *
 * Samples of type S are summed as R. A column whose range is neither 0 nor from `least` to
 * `most` would overflow or vanish, and gets NaN. */
#define LEVEL_KERNEL(name, S, R, least, most)                                                  \
    typedef S name##_sample __attribute__((aligned(1)));                                       \
    typedef struct {                                                                           \
        S centre[LEVEL_STRIP], low[LEVEL_STRIP], high[LEVEL_STRIP];                            \
        R sum[LEVEL_STRIP], squares[LEVEL_STRIP];                                              \
    } name##_strip;                                                                            \
                                                                                               \
    INLINE void name##_add(name##_strip *restrict s, const name##_sample *restrict x,          \
                           size_t stride, size_t cols, const int rows)                         \
    {                                                                                          \
        for (size_t c = 0; c < cols; c++) {                                                    \
            S low = s->low[c], high = s->high[c];                                              \
            R sum = s->sum[c], squares = s->squares[c];                                        \
            UNROLL for (int r = 0; r < rows; r++) {                                            \
                S value = x[r * stride + c];                                                   \
                R d = (R)(S)(value - s->centre[c]);                                            \
                low = LEVEL_MIN(value, low), high = LEVEL_MAX(value, high);                    \
                sum += d, squares += d * d;                                                    \
            }                                                                                  \
            s->low[c] = low, s->high[c] = high, s->sum[c] = sum, s->squares[c] = squares;      \
        }                                                                                      \
    }                                                                                          \
                                                                                               \
    static void name(const void *from, size_t stride, size_t rows, size_t width, double *rms,  \
                     double *peak)                                                             \
    {                                                                                          \
        for (size_t left = 0; left < width; left += LEVEL_STRIP) {                             \
            const name##_sample *x = (const name##_sample *)from + left;                       \
            size_t cols = LEVEL_MIN(width - left, LEVEL_STRIP);                                \
            double sum[LEVEL_STRIP], squares[LEVEL_STRIP];                                     \
            name##_strip s;                                                                    \
            for (size_t c = 0; c < cols; c++) {                                                \
                S a = x[c], b = x[rows / 2 * stride + c], z = x[(rows - 1) * stride + c];      \
                S median = LEVEL_MAX(LEVEL_MIN(a, b), LEVEL_MIN(LEVEL_MAX(a, b), z));          \
                s.centre[c] = s.low[c] = s.high[c] = median;                                   \
                sum[c] = squares[c] = s.sum[c] = s.squares[c] = 0;                             \
            }                                                                                  \
            for (size_t r = 0; r < rows;) {                                                    \
                size_t end = LEVEL_MIN(rows, r + LEVEL_RUN);                                   \
                for (; r + 4 <= end; r += 4)                                                   \
                    name##_add(&s, x + r * stride, stride, cols, 4);                           \
                for (; r < end; r++)                                                           \
                    name##_add(&s, x + r * stride, stride, cols, 1);                           \
                for (size_t c = 0; c < cols; c++) {                                            \
                    sum[c] += s.sum[c], squares[c] += s.squares[c];                            \
                    s.sum[c] = s.squares[c] = 0;                                               \
                }                                                                              \
            }                                                                                  \
            for (size_t c = 0; c < cols; c++) {                                                \
                double mean = sum[c] / rows, variance = squares[c] / rows - mean * mean;       \
                double up = (double)s.high[c] - s.centre[c];                                   \
                double down = (double)s.centre[c] - s.low[c], range = up + down;               \
                int fits = range == 0 || (range >= least && range <= most);                    \
                rms[left + c] = fits ? __builtin_sqrt(variance) : __builtin_nan("");           \
                peak[left + c] = LEVEL_MAX(up - mean, down + mean);                            \
            }                                                                                  \
        }                                                                                      \
    }

LEVEL_KERNEL(levels_int32, int32_t, float, 0, INT32_MAX)
LEVEL_KERNEL(levels_float, float, float, 1e-16, 1e17)
LEVEL_KERNEL(levels_double, double, double, 1e-140, 1e140)

/* Sums of 16-bit samples are exact, so need no centre and may be taken in any order. */
typedef int16_t loose_int16 __attribute__((aligned(1)));
typedef struct {
    int16_t low[LEVEL_STRIP], high[LEVEL_STRIP];
    int64_t sum[LEVEL_STRIP], squares[LEVEL_STRIP];
} exact_strip;

#ifdef DC_AVX2
#define LEVEL_TALL 8
/* The most rows whose sums fit the lanes below. */
#define LEVEL_LONGEST 32768

/* Of 16 columns. Each sum is in two vectors, ordered as unpacking leaves them. The squares'
 * total is `wrapped` modulo 2^32, and less than 2^32 above `upper` << 16. */
typedef struct {
    __m256i low, high, sum[2], wrapped[2], upper[2];
} level_lanes;

INLINE void add_tall_tile(level_lanes *lanes, const loose_int16 *x, size_t stride)
{
    level_lanes s = *lanes;
    UNROLL for (int r = 0; r < LEVEL_TALL; r += 2) {
        __m256i a = _mm256_loadu_si256((const void *)(x + r * stride));
        __m256i b = _mm256_loadu_si256((const void *)(x + (r + 1) * stride));
        s.low = _mm256_min_epi16(s.low, _mm256_min_epi16(a, b));
        s.high = _mm256_max_epi16(s.high, _mm256_max_epi16(a, b));
        UNROLL for (int h = 0; h < 2; h++) {
            __m256i pair = h ? _mm256_unpackhi_epi16(a, b) : _mm256_unpacklo_epi16(a, b);
            __m256i squares = _mm256_madd_epi16(pair, pair);
            s.sum[h] = _mm256_add_epi32(s.sum[h], _mm256_madd_epi16(pair, _mm256_set1_epi16(1)));
            s.wrapped[h] = _mm256_add_epi32(s.wrapped[h], squares);
            s.upper[h] = _mm256_add_epi32(s.upper[h], _mm256_srli_epi32(squares, 16));
        }
    }
    *lanes = s;
}

/* Takes at least 16 columns, and returns how many rows it has added. The last tile overlaps
 * the one before it, and leaves it the columns that they share. */
static size_t add_tiles(exact_strip *s, const loose_int16 *x, size_t stride, size_t rows,
                        size_t cols)
{
    level_lanes lanes[LEVEL_STRIP / 16];
    size_t tiles = (cols + 15) / 16;
    rows = LEVEL_MIN(rows - rows % LEVEL_TALL, LEVEL_LONGEST);
    memset(lanes, 0, tiles * sizeof *lanes);
    for (size_t t = 0; t < tiles; t++)
        lanes[t].low = lanes[t].high =
            _mm256_loadu_si256((const void *)(x + LEVEL_MIN(16 * t, cols - 16)));
    for (size_t r = 0; r < rows; r += LEVEL_TALL)
        for (size_t t = 0; t < tiles; t++)
            add_tall_tile(&lanes[t], x + r * stride + LEVEL_MIN(16 * t, cols - 16), stride);
    for (size_t c = 0; c < cols; c++) {
        const level_lanes *tile = &lanes[c / 16];
        size_t i = c - LEVEL_MIN(c / 16 * 16, cols - 16), at = i / 4 % 2 * 8 + i / 8 * 4 + i % 4;
        uint64_t upper = (uint64_t)((const uint32_t *)tile->upper)[at] << 16;
        s->low[c] = LEVEL_MIN(s->low[c], ((const int16_t *)&tile->low)[i]);
        s->high[c] = LEVEL_MAX(s->high[c], ((const int16_t *)&tile->high)[i]);
        s->sum[c] += ((const int32_t *)tile->sum)[at];
        s->squares[c] += upper + (uint32_t)(((const uint32_t *)tile->wrapped)[at] - upper);
    }
    return rows;
}
#endif

static void levels_int16(const void *from, size_t stride, size_t rows, size_t width, double *rms,
                         double *peak)
{
    for (size_t left = 0; left < width; left += LEVEL_STRIP) {
        const loose_int16 *x = (const loose_int16 *)from + left;
        size_t cols = LEVEL_MIN(width - left, LEVEL_STRIP), r = 0;
        exact_strip s;
        for (size_t c = 0; c < cols; c++)
            s.low[c] = s.high[c] = x[c], s.sum[c] = s.squares[c] = 0;
#ifdef DC_AVX2
        while (cols >= 16 && rows - r >= LEVEL_TALL)
            r += add_tiles(&s, x + r * stride, stride, rows - r, cols);
#endif
        for (; r < rows; r++)
            for (size_t c = 0; c < cols; c++) {
                int16_t value = x[r * stride + c];
                s.low[c] = LEVEL_MIN(value, s.low[c]), s.high[c] = LEVEL_MAX(value, s.high[c]);
                s.sum[c] += value, s.squares[c] += value * value;
            }
        for (size_t c = 0; c < cols; c++) {
            double mean = (double)s.sum[c] / rows;
            double variance = (double)s.squares[c] / rows - mean * mean;
            rms[left + c] = __builtin_sqrt(LEVEL_MAX(variance, 0));
            peak[left + c] = LEVEL_MAX(s.high[c] - mean, mean - s.low[c]);
        }
    }
}

static void install_levels(dc_kernels *table)
{
    table->levels[0] = levels_int16;
    table->levels[1] = levels_int32;
    table->levels[2] = levels_float;
    table->levels[3] = levels_double;
}
