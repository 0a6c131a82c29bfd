/* The leaf loops, as one table of function pointers per instruction set.
 *
 * Every table computes the same bits. No pointer needs alignment. Kernels check nothing:
 * the core validates sizes and widths, and leaves DC_SLACK bytes after any packed stream. */
#ifndef DC_KERNELS_H
#define DC_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "dascodecs needs a little-endian CPU"
#endif

/* How far a kernel may read or write past the end of a packed stream. */
#define DC_SLACK 64

/* The predictor works on bands of rows, a strip of columns at a time. */
#define DC_BAND 64
#define DC_STRIP 16
#define DC_MAX_ORDER 32
#define DC_TAP_SHIFT 11 /* taps are multiples of 2 to the minus this */

enum { DC_RESTORE = 1, DC_NARROW = 2, DC_FIRST_ROWS = 4 };

/* The entropy coder's lanes, and the bits in its probabilities. */
#define DC_BATCH 32
#define DC_PRECISION 11
#define DC_ESCAPE (-128)
#define DC_CONTEXTS 36 /* and one more, for padding */
#define DC_TAIL 256    /* more than a batch reads */

#include "fast_kernels.h"
#include "shaping_kernels.h"

/* The widest exceptions that pack_patched takes. */
#define DC_PATCHED_HIGH_WIDTH 7

/* How ZigZagPFor predicts a matrix of 16-bit words that has at most so many columns. */
#define DC_BAND_COLS 64
typedef struct {
    size_t cols;
    int above, left, shift;
    uint16_t origin;
} dc_bands;

/* Eight streams of bits, each holding fewer than 32. */
typedef struct {
    uint32_t bits[8], counts[8];
    const uint8_t *destination; /* where packed bits will be copied to, for prefetching */
} dc_lanes;

/* The latest lines: line i starts at lines[i % DC_MAX_ORDER * stride]. */
typedef struct {
    uint32_t *lines;
    size_t stride, line;
} dc_ring;

/* A few rows, with DC_MAX_ORDER finite items before them and a strip after. `past` is int16 in
 * narrow arithmetic. Otherwise it is float, beside `samples`. */
typedef struct {
    const void *past;
    const int32_t *samples;
    size_t rows, cols;
} dc_rows;

/* For four lines side by side, at[i * step + k * lag] is the covariance of the samples i and
 * i + k steps back. */
typedef struct {
    double *at;
    ptrdiff_t step, lag;
} dc_four_lines;

/* The normal equations of four filters, factored. The last index is the filter's. */
typedef struct {
    double upper[DC_MAX_ORDER][DC_MAX_ORDER + 5][4]; /* the right-hand side is column `order` */
    double pivots[DC_MAX_ORDER][4], inverse_pivots[DC_MAX_ORDER][4]; /* 0 for a useless tap */
    double errors[DC_MAX_ORDER + 1][4];                              /* at each order */
    double taps[DC_MAX_ORDER][4], excess[4]; /* and the error that their limit added */
    size_t order;
} dc_systems;

/* One value a column, with room for a vector before and after. */
typedef struct {
    size_t cols;
    float *level, *slow, *fast;
    float per_row, slow_rate, fast_rate;
    int neighbours;
} dc_noise;

/* One value a column, then repeated for a batch more, with room for a vector after that. */
typedef struct {
    size_t cols;
    int32_t *first_slot, *raw_bits;
} dc_contexts;

typedef struct {
    uint32_t states[DC_BATCH];
    /* Decoding, by context and slot: symbol << 24 | frequency << 12 | slot within the symbol.
     * Encoding, by code: escaped << 31 | frequency << 16 | the symbol's first slot. */
    const uint32_t *table;
    /* The encoder writes both the stream and the escapes backward. */
    uint8_t *at;
    int32_t *escapes, *escapes_end;
    /* The stream's last DC_TAIL bytes start at `limit`; `tail` is a copy, with as many after. */
    uint8_t *limit, *tail;
    int overrun;
} dc_rans;

typedef struct {
    int zeros;    /* low bits that are zero in every float */
    int mantissa; /* the mantissa bits above those */
    int kept;     /* how many of them a count holds */
    int knee;     /* a biased exponent, from 1 */
} dc_grid;

/* Loops over words of one size. Arithmetic wraps; counts, lags and strides are in words. */
typedef struct {
    void (*fill)(void *out, uint64_t value, size_t n);
    void (*swap_bytes)(const void *in, void *out, size_t n);
    /* The OR of in[i] ^ reference. */
    uint64_t (*differing_bits)(const void *in, uint64_t reference, size_t n);
    void (*transpose)(const void *in, size_t in_stride, void *out, size_t out_stride,
                      size_t rows, size_t cols);
    void (*subtract)(const void *a, const void *b, void *out, size_t n);
    /* x[i] += x[i - lag], for i from 0 upward. */
    void (*accumulate)(void *x, size_t lag, size_t n);
    /* out = zigzag((a - b) >> shift). */
    void (*fold)(const void *a, const void *b, int shift, void *out, size_t n);
    /* out = (unzigzag(in) << shift) + base; in may be out. */
    void (*unfold)(const void *in, int shift, uint64_t base, void *out, size_t n);
    /* Running sums of unzigzag(in) << shift that start from `sum`; returns the last. */
    uint64_t (*unfold_sum)(const void *in, int shift, uint64_t sum, void *out, size_t n);
    /* In place, for groups of 16: (unzigzag(x) << shift) + the group before, restored. */
    void (*unfold_groups)(void *x, int shift, size_t groups);
    /* Between zigzag codes and magnitudes with a bitmap of signs; n is a multiple of 8. */
    void (*split_signs)(void *x, uint8_t *signs, size_t n);
    void (*join_signs)(void *x, const uint8_t *signs, size_t n);
    /* A limb is 16 bits of a word. Limb 0 replaces the word, higher ones are ORed in. */
    void (*get_limb)(const void *in, int limb, uint16_t mask, uint16_t *out, size_t n);
    void (*put_limb)(const uint16_t *in, int limb, void *out, size_t n);
    /* How many of at most 256 values need more than `width` bits, and which. */
    size_t (*count_wider)(const void *in, int width, size_t n);
    size_t (*find_wider)(const void *in, int width, uint8_t *positions, void *highs, size_t n);
    /* The inverse, for 256 words of room; returns the largest position. */
    size_t (*patch)(void *x, int width, const uint8_t *positions, const void *highs, size_t n);

    void (*split_streams)(const uint8_t *in, uint8_t *out, size_t n);
    void (*join_streams)(const uint8_t *const *streams, uint8_t *out, size_t n);

    /* The leading zeros of a ^ b, and the bits after them, written backward from `out`. */
    uint8_t *(*xor_pack)(dc_lanes *lanes, const void *a, const void *b, uint16_t *counts,
                         uint8_t *out, size_t n);
    /* The inverse; b may trail `out`. Both return the new place in the stream. */
    const uint8_t *(*xor_unpack)(dc_lanes *lanes, const uint16_t *counts, const uint8_t *in,
                                 const void *b, void *out, size_t n);

    /* Sign-extending and truncating copies. */
    void (*to_int32)(const void *in, int32_t *out, size_t n);
    void (*from_int32)(const int32_t *in, void *out, size_t n);
    void (*narrow_strip)(const int32_t *in, size_t in_stride, void *out, size_t out_stride,
                         size_t rows, size_t cols);
    void (*to_int64)(const void *in, int64_t *out, size_t n);
    void (*from_int64)(const int64_t *in, void *out, size_t n);
    void (*to_floats)(const void *in, float *out, size_t n);
    void (*add_scaled)(const void *in, float scale, float *out, size_t n);
    void (*add)(void *x, const void *b, size_t n);
    /* x = x * a + b. */
    void (*multiply_add)(void *x, const void *a, const void *b, size_t n);

    /* Both return the bytes of tails, at most 8 a float. `counts` may be `out`. */
    size_t (*split_floats)(const dc_grid *grid, const void *in, int32_t *counts, uint8_t *tails,
                           size_t n);
    size_t (*join_floats)(const dc_grid *grid, const int32_t *counts, const uint8_t *tails,
                          void *out, size_t n);
    /* Mark with 1 the floats whose magnitude's bits reach `limit`, or that equal a fill. */
    size_t (*mark_floats)(const void *in, uint64_t limit, const int64_t *fills, uint8_t *marks,
                          size_t n);
} dc_word_kernels;

typedef struct {
    const char *name;
    uint32_t (*crc32c)(uint32_t crc, const uint8_t *data, size_t n);

    /* A group is 16 values of up to 16 bits; packed, it takes 2 * width bytes. */
    void (*group_widths)(const uint16_t *in, uint8_t *widths, size_t groups);
    void (*pack_groups)(const uint16_t *in, const uint8_t *widths, uint8_t *out, size_t groups);
    void (*unpack_groups)(const uint8_t *in, const uint8_t *widths, uint16_t *out, size_t groups);
    /* Between widths, in whole 16s, and nibbles that count from `lowest`. Packing sets that to 1,
     * and raises widths to it, if one is 16. Both return the groups' packed size. */
    size_t (*pack_widths)(uint8_t *widths, size_t groups, uint8_t *out, int *lowest);
    size_t (*unpack_widths)(const uint8_t *in, int lowest, uint8_t *widths, size_t groups);

    /* Shortcuts for 16 rows of 16-bit words that are predicted from the left, without a shift; they
     * may be NULL. Both prefetch 32 bytes a group from `ahead`.
     * transpose, fold and group_widths, for at least 16 groups. `base` lies left of the first; if
     * it is NULL the column before does. */
    void (*fold_columns)(const uint16_t *in, size_t stride, const uint16_t *base, uint16_t *codes,
                         uint8_t *widths, size_t groups, const char *ahead);
    /* unpack_groups, unfold_groups and transpose, for at least 8 groups. `left` is the column
     * before, and becomes the last. */
    void (*unpack_columns)(const uint8_t *in, const uint8_t *widths, uint16_t *left,
                           uint16_t *out, size_t stride, size_t groups, const char *ahead);

    /* Shortcuts for whole bands, each a short run; they may be NULL. Another band follows the last.
     * Unpacking stops at a bad mode, or at a band that starts past `limit`; it returns the bands
     * done, and moves `in` past them. */
    uint8_t *(*pack_bands)(const dc_bands *b, const uint16_t *in, size_t bands, uint8_t *out);
    size_t (*unpack_bands)(const dc_bands *b, const uint8_t **in, const uint8_t *limit,
                           size_t bands, uint16_t *out);

    /* Shortcuts for a patched group of 256 16-bit words; they may be NULL.
     * differing_bits from the first word, and count_wider at up to four widths below the full one. */
    uint16_t (*survey_patched)(const uint16_t *in, uint16_t *wider);
    /* All that follows the head, with twice the slack. Packing returns the end, and unpacking
     * whether a bitmap has `count` bits. */
    uint8_t *(*pack_patched)(const uint16_t *in, size_t width, size_t count, size_t high_width,
                             uint8_t *out);
    int (*unpack_patched)(const uint8_t *in, size_t width, size_t count, size_t high_width,
                          uint16_t *out);

    /* Between bytes and n bytes of codes for them; both return the number of escapes.
     * `escapes` may be `x`. */
    size_t (*shorten)(const uint8_t *x, size_t n, const uint8_t *symbols, int bits, uint8_t *codes,
                      uint8_t *escapes);
    size_t (*lengthen)(const uint8_t *codes, size_t n, const uint8_t *symbols, int bits,
                       const uint8_t *escapes, uint8_t *out);

    /* Subtract from a line its prediction from the lines before, or with DC_RESTORE add it back,
     * and append the line to the ring. n is a multiple of 32. Taps come newest first, as floats
     * or with DC_NARROW as int16. */
    void (*filter_line)(int32_t *x, size_t n, dc_ring *ring, const void *taps, size_t order,
                        int mode);
    /* The same down each of a strip's columns, for up to a band of rows. `history` is `depth` rows
     * of DC_STRIP, at least 3 and odd if narrow; `taps` has a row for each tap or pair of them.
     * Columns past `width` may be rewritten, so their taps must be zero. */
    void (*filter_strip)(int32_t *x, size_t stride, size_t rows, size_t width, uint32_t *history,
                         const uint32_t *taps, int depth, int mode);
    /* A shortcut, which may be NULL: filter_strip for two strips side by side. The second's history
     * and taps are `most` rows after the first's. */
    void (*filter_two_strips)(int32_t *x, size_t stride, size_t rows, uint32_t *history,
                              const uint32_t *taps, size_t most, const uint8_t *depths, int mode);
    /* Subtract from each sample its prediction from the items before it; `out` has a strip of room.
     * A strip has `most` rows of taps, and uses its depth of them. Wide, row k is each column's tap
     * k + 1. Narrow, it is a pair for each even column and then for each odd one, which multiplies
     * the pair of columns k to the left. */
    void (*filter_rows)(const dc_rows *in, const uint32_t *taps, size_t most, const uint8_t *depths,
                        int32_t *out, int mode);
    /* A shortcut, which may be NULL: the inverse of narrow filter_rows for up to a band of one
     * strip, as 16-bit words. There is a depth for each pair of columns, and the ring has pairs. */
    void (*restore_pairs)(const int32_t *x, size_t stride, size_t rows, size_t width, dc_ring ring,
                          const uint32_t *taps, const uint8_t *depths, uint16_t *out,
                          size_t out_stride);
    int (*fits_int16)(const void *x, size_t n);

    /* out[lag][c] += the sum over rows of x[c] * x[c - lag * lag_stride], for a strip. `lags` is
     * a multiple of 4. */
    void (*correlate)(const float *x, size_t stride, size_t rows, size_t lag_stride, size_t lags,
                      float *out);
    void (*window_strip)(const int32_t *x, size_t stride, size_t rows, const float *window,
                         float *out);
    /* Scale each of up to 256 rows by how rough it is. Rows and `scratch` are whole strips. */
    void (*weigh_rows)(float *x, size_t stride, size_t rows, size_t cols, float *scratch);
    /* window_strip and correlate in float64, which sets `out`. Zeros come before `scratch`. */
    void (*correlate_precisely)(const int32_t *x, size_t stride, size_t rows, const float *window,
                                double *scratch, size_t lags, double *out);
    /* out[lag][c] += the sum over rows of x[c] * x[c - lag], for a multiple of 8 lags. Rows have
     * zeros on both sides, and those of `out` a strip of room. */
    void (*correlate_rows)(const float *x, size_t stride, size_t rows, size_t cols, size_t lags,
                           double *out, size_t out_stride);

    /* `floor` is added to the error at order 0, and `ridge` is the covariances' relative error. */
    void (*factor_systems)(dc_systems *s, dc_four_lines c, size_t order, double floor,
                           double ridge);
    /* Set the taps to multiples of 1 / scale, under `limit`; or if that is 0, under 2^23 of them. */
    void (*round_taps)(dc_systems *s, const double *orders, const double *scales, double limit);
    /* The weighted sum of four lines' covariances, for i + k < side, into one lane of `to`. */
    void (*pool_lanes)(dc_four_lines from, const double *weights, size_t side, dc_four_lines to);

    /* Between int32 counts and float32 values, by way of a product in float64. A count is the low
     * bits of the nearest integer. */
    void (*scale_counts)(const void *counts, double scale, void *out, size_t n);
    void (*count_steps)(const void *in, double inverse, void *counts, size_t n);
    /* count * scale + offset, with each count's own, as floats of `size` bytes. */
    void (*scale_columns)(const void *counts, const double *scales, const double *offsets,
                          void *out, size_t size, size_t n);

    /* In ascending order. `spare` has room for the keys, up to a multiple of 8. */
    void (*sort_keys)(int64_t *keys, int64_t *spare, size_t n);

    /* In 8 rows of 16 bytes, swap bit i of row j with bit j of row i. */
    void (*transpose_bits)(uint8_t *planes);
    /* How often the commonest of the first n of 16 bytes occurs, and a mask of where. */
    size_t (*commonest_byte)(const uint8_t *plane, size_t n, uint8_t *value, uint32_t *places);

    /* These take a block of whole rows, with a batch of room after it. */
    void (*update_noise)(const dc_noise *noise, const int32_t *x, size_t rows, int32_t *steps);
    void (*set_contexts)(const dc_contexts *contexts, const int32_t *steps);
    /* A code is context << 8 | symbol + 128, where symbols out of range count as -128.
     * Returns the number of raw bits. */
    uint64_t (*count_codes)(const dc_contexts *contexts, const int32_t *x, size_t n,
                            uint32_t *counts);
    /* Coding moves at most 6 bytes a sample. */
    void (*rans_encode)(dc_rans *rans, const dc_contexts *contexts, const int32_t *x, size_t n);
    void (*rans_decode)(dc_rans *rans, const dc_contexts *contexts, int32_t *out, size_t n);

    dc_fast_kernels fast;
    dc_shaping_kernels shaping;

    /* Indexed by the log2 of the word's size in bytes. */
    dc_word_kernels word[4];

    /* For int16, int32, float and double: each column's RMS and peak about its mean, over at
     * least one row. The RMS is NaN where they are not to be had in the kernel's arithmetic. */
    void (*levels[4])(const void *x, size_t stride, size_t rows, size_t cols, double *rms,
                      double *peak);
} dc_kernels;

/* The table in use; NULL until dc_select has succeeded. */
extern const dc_kernels *dc_active;

/* The i-th table that this CPU can run, fastest first, or NULL past the last. */
const dc_kernels *dc_available(int i);

/* Use the named table; NULL or "" means the fastest. Returns 0 if this CPU has no such table.
 * The first call builds lookup tables and must not race with another. */
int dc_select(const char *name);

#endif
