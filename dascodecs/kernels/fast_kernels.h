/* FastLPC's leaf loops: a part of the table in kernels.h, under the same rules.
 *
 * They work on a tile: a strip of DC_STRIP columns, in a band of up to DC_TALL rows. A tile has two
 * layouts. As *lines*, each column is a line of 16-bit words. As *pairs*, each two columns are a
 * line of 32-bit words, with the left one in the low half, so that one multiply-add serves two
 * taps. Lines start DC_PITCH words apart, and kernels may rewrite them up to a multiple of 64
 * rows. */

#define DC_TALL 256
#define DC_PITCH (DC_TALL + 16) /* no power of two, so that lines do not share cache sets */
#define DC_PIECE 64              /* rows; a block whose noise changes is cut into pieces */
#define DC_FAST_ORDER 16
#define DC_STATES 128
#define DC_PREFIX_CODES 8
#define DC_MAX_SHIFT 12

/* One stage's filters for a strip. With a[i] a column's tap i, from 1, in units of
 * 2^-DC_TAP_SHIFT, pairs[i][column] is a[i + 1] in the low half and a[i] in the high half. */
typedef struct {
    uint32_t pairs[DC_FAST_ORDER + 1][DC_STRIP];
    size_t order;
} dc_strip_taps;

/* A block is one column of a tile, or a piece of one. Its head is 0 if all its residuals are, and
 * otherwise 1 + DC_PREFIX_CODES * shift + the number of its prefix code. */
typedef struct {
    int head;
    uint64_t escapes[DC_TALL / 64]; /* a bit for each row whose symbol is its code's last */
} dc_block;

/* For each column of a strip, the sums of products of the samples i and j steps back, i <= j, start
 * at `at + i * i_stride + j * j_stride`. Step 0 is the sample to predict. */
typedef struct {
    float *at;
    ptrdiff_t i_stride, j_stride;
} dc_covariances;

/* The normal equations of each column after elimination. Row i is for tap i + 1. */
typedef struct {
    float upper[DC_FAST_ORDER][DC_FAST_ORDER][DC_STRIP];
    float right[DC_FAST_ORDER][DC_STRIP];
    float inverse_pivots[DC_FAST_ORDER][DC_STRIP]; /* 0 where a tap is of no use */
    float errors[DC_FAST_ORDER + 1][DC_STRIP];     /* by the number of taps that are solved for */
} dc_factors;

typedef struct {
    /* For int32 words: the OR of them all, with the negative ones inverted. */
    uint32_t (*magnitude_bits)(const void *x, size_t n);
    /* Between int32 words, and their `dropped` low bits and the 16 above those. `low` is not used
     * if there are none. The `top` of an array that is joined may be its second half. */
    void (*split_words)(const void *x, size_t n, int dropped, void *top, uint16_t *low);
    void (*join_words)(const void *top, const uint16_t *low, size_t n, int dropped, void *x);

    /* Between whole strips of a matrix, in a multiple of 8 rows, and pairs. Loading swaps the
     * middle two of every four rows, and predict_down swaps them back. */
    void (*load_pairs)(const void *x, size_t stride, size_t rows, uint32_t *pairs);
    void (*store_pairs)(const uint32_t *pairs, size_t rows, void *x, size_t stride);

    /* The stage across, from pairs to pairs. `left` is the tile before, as samples. */
    void (*predict_across)(const dc_strip_taps *taps, const uint32_t *left, const uint32_t *x,
                           uint32_t *out, size_t rows, size_t width);
    void (*restore_across)(const dc_strip_taps *taps, const uint32_t *left, uint32_t *x,
                           size_t rows, size_t width);
    /* The stage down, from pairs to lines and back. `history` is the strip's own: DC_FAST_ORDER / 2
     * rows of DC_STRIP that start as zeros. */
    void (*predict_down)(const dc_strip_taps *taps, uint32_t *history, const uint32_t *pairs,
                         uint16_t *lines, size_t rows);
    void (*restore_down)(const dc_strip_taps *taps, uint32_t *history, const uint16_t *lines,
                         uint32_t *pairs, size_t rows);

    /* Turn a line into zigzag codes, with zeros up to a whole piece, and sum each of the four
     * pieces. No code counts for more than 2^15. */
    void (*fold_line)(uint16_t *line, size_t rows, uint32_t *totals);
    /* Choose the head for codes whose `total` is not 0, and split them into symbols and packed low
     * bits. `symbols` has room for a multiple of 32. */
    void (*split_block)(dc_block *block, const uint16_t *line, size_t rows, uint32_t total,
                        uint8_t *symbols, uint8_t *low_bits);
    /* Code what split_block left in `symbols`, backward from `out`: at most a byte a row, and 8
     * more are overwritten. Both return the new place in the stream. */
    uint8_t *(*push_block)(int head, const uint8_t *symbols, size_t rows, uint16_t *states,
                           uint8_t *out);
    /* The residuals, but for what their escapes add. It reads up to DC_TALL bytes of `in`. */
    const uint8_t *(*pull_block)(dc_block *block, const uint8_t *in, const uint8_t *low_bits,
                                 uint16_t *states, uint16_t *line, size_t rows);

    /* band[lag][c] += the sum over rows of x[c] * x[c - lag], for lags to DC_FAST_ORDER + 1. `cols`
     * is whole strips, and rows of both have a strip of zeros on either side. */
    void (*measure_across)(const float *x, size_t stride, size_t rows, size_t cols, float *band);
    /* Add the covariances of a window of at most 64 rows of a strip, weighted by how quiet each
     * column is in it. Its rows are in the order of load_pairs. */
    void (*measure_down)(const int16_t *window, size_t rows, size_t order, dc_covariances sums);
    /* Add the weighted sum over the columns to every column of `sums`. */
    void (*pool_columns)(dc_covariances each, const float *weights, size_t order,
                         dc_covariances sums);
    /* Eliminate the equations for corrections to the first `solved` taps of a filter, `base`. The
     * errors get `floor` added. Only the first `width` columns are needed. */
    void (*factor)(dc_covariances sums, const float *base, size_t base_order, size_t solved,
                   float floor, size_t width, dc_factors *out);
} dc_fast_kernels;
