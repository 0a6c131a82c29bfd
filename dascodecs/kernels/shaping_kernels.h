/* NoiseBounded's leaf loops: a part of the table in kernels.h, under the same rules.
 *
 * They work on tiles: rows of DC_STRIP lanes, each lane a channel. A table of *powers* has a row
 * for each octave, lowest first. The row holds a strip of channels, and then a strip of the
 * differences between each channel and the lane before it. */

#define DC_SEGMENT 256 /* rows in a segment of Welch's method */
#define DC_HOP 128     /* rows from one segment to the next */
#define DC_OCTAVES 6   /* octave k has 2 << k bins, from bin 2 << k */
#define DC_SERIES (2 * DC_STRIP)
#define DC_FEEDBACK_TAPS 4

enum { DC_U8, DC_I8, DC_U16, DC_I16, DC_U32, DC_I32, DC_F32, DC_F64 };

/* The mean power of a bin, such that white noise gives its variance. */
typedef struct {
    float at[DC_OCTAVES][DC_SERIES];
} dc_powers;

/* Rounds a strip of channels to multiples of their steps, and feeds the errors back. */
typedef struct {
    int type;
    size_t width;
    double scale; /* of the errors that it gives */
    double step[DC_STRIP], inverse[DC_STRIP], offset[DC_STRIP];
    double lowest[DC_STRIP], highest[DC_STRIP]; /* counts */
    double taps[DC_FEEDBACK_TAPS][DC_STRIP];    /* for the oldest error first */
    int32_t used[DC_STRIP]; /* all ones, or 0 for a lane that has no error whatever it holds */
    /* These carry over from one tile to the next. */
    double past[DC_FEEDBACK_TAPS][DC_STRIP]; /* rounding errors, in steps */
    double latest[DC_STRIP];                 /* the last sample that was present */
    float peak[DC_STRIP];                    /* the largest error, scaled */
} dc_quantiser;

typedef struct {
    /* `stride` is in words. Lanes past `width` may get any of the words. */
    void (*load_tile)(const void *x, int type, size_t stride, size_t rows, size_t width,
                      double *tile);
    /* Of the samples whose magnitude is under `limit`. With none, `low` is above `high`. */
    void (*tile_range)(const double *tile, size_t rows, double limit, double *low, double *high);
    /* out = (tile - centre) * scale, for DC_HOP rows. */
    void (*centre_tile)(const double *tile, const double *centre, double scale, float *out);
    /* The powers of the two segments in three hops. `edge` has 2 * DC_SEGMENT floats: it comes with
     * the spectrum of the lane before the first, and leaves with that of the last lane. Power that
     * float32's rounding could explain is left out. */
    void (*segment_powers)(const float *tile, size_t width, float *edge, dc_powers *out);
    /* Over the segments that count: `counts` has DC_SERIES words a segment, all ones or 0. The
     * quiet powers leave out the louder segments too. A series without segments gets NaN. */
    void (*mean_powers)(const dc_powers *segments, const int32_t *counts, size_t n, dc_powers *out);
    void (*quiet_powers)(const dc_powers *segments, const int32_t *counts, size_t n,
                         int32_t *spare, dc_powers *out);
    /* `allowed` has a strip for each octave, all above 0. Sets the taps that let the variance of
     * the rounding error be largest, and that variance. */
    void (*design_feedback)(const double *allowed, double *taps, double *variance);
    /* For up to DC_HOP rows. `errors` gets the decoded samples minus the tile's. With `has_gaps`
     * a NaN is an absent sample: it repeats the last count, and has no error. */
    void (*quantise)(dc_quantiser *q, const double *tile, size_t rows, int has_gaps,
                     int32_t *counts, float *errors);
    /* From a tile of counts to words of `size` bytes, at most 4. */
    void (*store_counts)(const int32_t *counts, size_t rows, size_t width, void *out, size_t size,
                         size_t stride);
    /* The steps node: x = base + (x * step + 128 >> 8), for rows of words of at most 4 bytes. */
    void (*apply_steps)(void *x, size_t size, size_t rows, size_t cols, const int32_t *steps,
                        uint32_t base);
} dc_shaping_kernels;
