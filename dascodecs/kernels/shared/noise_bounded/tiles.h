/* Between an array's words and tiles. */

typedef double wide_doubles __attribute__((vector_size(VECTOR_BYTES), ANYWHERE));
typedef int64_t wide_mask __attribute__((vector_size(VECTOR_BYTES), ANYWHERE));
#define WIDE_LANES (VECTOR_BYTES / 8)
#define WIDE_PARTS (DC_STRIP / WIDE_LANES)
#define ROWS_AHEAD 24 /* how far down a strip is prefetched */

/* Both give `b` if either is NaN. */
#if defined(DC_AVX2)
#define min_wide _mm256_min_pd
#define max_wide _mm256_max_pd
#elif defined(__SSE2__)
#define min_wide _mm_min_pd
#define max_wide _mm_max_pd
#else
#define min_wide(a, b) pick_wide((wide_mask)((a) < (b)), a, b)
#define max_wide(a, b) pick_wide((wide_mask)((a) > (b)), a, b)
#endif

INLINE wide_doubles pick_wide(wide_mask mask, wide_doubles yes, wide_doubles no)
{
    return (wide_doubles)((mask & (wide_mask)yes) | (~mask & (wide_mask)no));
}

INLINE wide_doubles abs_wide(wide_doubles x)
{
    return (wide_doubles)((wide_mask)x & INT64_MAX);
}

#if defined(DC_AVX2)
#define widen_u8(p) _mm256_cvtepi32_pd(_mm_cvtepu8_epi32(_mm_cvtsi32_si128(*(const s32 *)(p))))
#define widen_s8(p) _mm256_cvtepi32_pd(_mm_cvtepi8_epi32(_mm_cvtsi32_si128(*(const s32 *)(p))))
#define widen_u16(p) _mm256_cvtepi32_pd(_mm_cvtepu16_epi32(_mm_cvtsi64_si128(*(const s64 *)(p))))
#define widen_s16(p) _mm256_cvtepi32_pd(_mm_cvtepi16_epi32(_mm_cvtsi64_si128(*(const s64 *)(p))))
#define widen_s32(p) _mm256_cvtepi32_pd(_mm_loadu_si128((const __m128i *)(p)))
#define widen_u32(p) ((wide_doubles){(p)[0], (p)[1], (p)[2], (p)[3]})
#define widen_f32(p) _mm256_cvtps_pd(_mm_loadu_ps((const float *)(p)))
#define widen_f64(p) (*(const wide_doubles *)(p))
#define WIDEN(word, p) widen_##word(p)
#else
#define WIDEN(word, p) ((wide_doubles){(p)[0], (p)[1]})
#endif

/* Past a narrow strip's end lie the next rows, so all but the last can be read whole. */
#define LOAD_TILE(word)                                               \
    for (size_t r = 0; r < rows; r++, tile += DC_STRIP) {             \
        const word *row = (const word *)x + r * stride;               \
        __builtin_prefetch(row + ROWS_AHEAD * stride + DC_STRIP - 1); \
        if ((rows - 1 - r) * stride + width >= DC_STRIP) {            \
            UNROLL for (int c = 0; c < DC_STRIP; c += WIDE_LANES)     \
                *(wide_doubles *)(tile + c) = WIDEN(word, row + c);   \
        } else {                                                      \
            for (size_t c = 0; c < DC_STRIP; c++)                     \
                tile[c] = c < width ? row[c] : 0;                     \
        }                                                             \
    }                                                                 \
    break

static void load_tile(const void *restrict x, int type, size_t stride, size_t rows, size_t width,
                      double *restrict tile)
{
    switch (type) {
    case DC_U8: LOAD_TILE(u8);
    case DC_I8: LOAD_TILE(s8);
    case DC_U16: LOAD_TILE(u16);
    case DC_I16: LOAD_TILE(s16);
    case DC_U32: LOAD_TILE(u32);
    case DC_I32: LOAD_TILE(s32);
    case DC_F32: LOAD_TILE(f32);
    case DC_F64: LOAD_TILE(f64);
    }
}

static void tile_range(const double *tile, size_t rows, double limit, double *low, double *high)
{
    wide_doubles lows[WIDE_PARTS], highs[WIDE_PARTS];
    for (int p = 0; p < WIDE_PARTS; p++) {
        lows[p] = (wide_doubles){0} + __builtin_inf();
        highs[p] = -lows[p];
    }
    for (size_t r = 0; r < rows; r++) {
        UNROLL for (int p = 0; p < WIDE_PARTS; p++) {
            wide_doubles x = ((const wide_doubles *)(tile + r * DC_STRIP))[p];
            x = (wide_doubles)((wide_mask)x | (wide_mask)(abs_wide(x) >= limit)); /* NaN */
            lows[p] = min_wide(x, lows[p]);
            highs[p] = max_wide(x, highs[p]);
        }
    }
    for (int p = 1; p < WIDE_PARTS; p++) {
        lows[0] = min_wide(lows[p], lows[0]);
        highs[0] = max_wide(highs[p], highs[0]);
    }
    *low = lows[0][0];
    *high = highs[0][0];
    for (int lane = 1; lane < WIDE_LANES; lane++) {
        *low = lows[0][lane] < *low ? lows[0][lane] : *low;
        *high = highs[0][lane] > *high ? highs[0][lane] : *high;
    }
}

static void centre_tile(const double *restrict tile, const double *restrict centre, double scale,
                        float *restrict out)
{
    for (size_t r = 0; r < DC_HOP; r++, tile += DC_STRIP, out += DC_STRIP) {
        _Pragma("GCC unroll 1") for (int c = 0; c < DC_STRIP; c++)
            out[c] = (float)((tile[c] - centre[c]) * scale);
    }
}

#define STORE_COUNTS(word)                                             \
    for (size_t r = 0; r < rows; r++, counts += DC_STRIP) {            \
        word *row = (word *)out + r * stride;                          \
        __builtin_prefetch(row + ROWS_AHEAD * stride + DC_STRIP - 1);  \
        if (width == DC_STRIP) {                                       \
            _Pragma("GCC unroll 1") for (int c = 0; c < DC_STRIP; c++) \
                row[c] = (word)counts[c];                              \
        } else {                                                       \
            for (size_t c = 0; c < width; c++)                         \
                row[c] = (word)counts[c];                              \
        }                                                              \
    }                                                                  \
    break

static void store_counts(const int32_t *restrict counts, size_t rows, size_t width,
                         void *restrict out, size_t size, size_t stride)
{
    switch (size) {
    case 1: STORE_COUNTS(u8);
    case 2: STORE_COUNTS(u16);
    case 4: STORE_COUNTS(u32);
    }
}

/* `product` need only hold the word's bits and the 8 below them. */
#define APPLY_STEPS(word, product)                                                        \
    for (word *row = x; row < (word *)x + rows * cols; row += cols) {                     \
        for (size_t c = 0; c < cols; c++)                                                 \
            row[c] = (word)(base + (uint32_t)(((product)row[c] * (product)steps[c] + 128) >> 8)); \
    }                                                                                     \
    break

static void apply_steps(void *restrict x, size_t size, size_t rows, size_t cols,
                        const int32_t *restrict steps, uint32_t base)
{
    switch (size) {
    case 1: APPLY_STEPS(s8, uint32_t);
    case 2: APPLY_STEPS(s16, uint32_t);
    case 4: APPLY_STEPS(s32, uint64_t);
    }
}
