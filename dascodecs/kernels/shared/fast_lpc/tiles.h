/* Moving a tile between its layouts. Every shuffle stays within a *quad* of 16 bytes; where a
 * vector has two quads, they are loaded or stored apart. */

#ifdef DC_AVX2
#define load_quads(p, step) ((v32)load_halves(p, (p) + (step)))
#define store_quads(p, step, x) store_halves(p, (p) + (step), (__m256i)(x))
#define zip_low(bits, a, b) ((v32)_mm256_unpacklo_epi##bits((__m256i)(a), (__m256i)(b)))
#define zip_high(bits, a, b) ((v32)_mm256_unpackhi_epi##bits((__m256i)(a), (__m256i)(b)))
#define swap_middle(x) ((v32)_mm256_shuffle_epi32((__m256i)(x), 0xd8))
#define add_quads(x) \
    ((q32)_mm256_castsi256_si128((__m256i)(x)) + (q32)_mm256_extracti128_si256((__m256i)(x), 1))
#else
#define load_quads(p, step) (*(const v32 *)(p))
#define store_quads(p, step, x) (*(v32 *)(p) = (x))
#define zip_low(bits, a, b) ((v32)ZIP##bits(a, b, 0))
#define zip_high(bits, a, b) ((v32)ZIP##bits(a, b, 64 / bits))
#define swap_middle(x) ((v32)SHUFFLE(q32, x, x, 0, 2, 1, 3))
#define add_quads(x) (x)
#endif

INLINE void transpose_quads(v32 x[4])
{
    const v32 a = zip_low(32, x[0], x[1]), b = zip_high(32, x[0], x[1]);
    const v32 c = zip_low(32, x[2], x[3]), d = zip_high(32, x[2], x[3]);
    x[0] = zip_low(64, a, c), x[1] = zip_high(64, a, c);
    x[2] = zip_low(64, b, d), x[3] = zip_high(64, b, d);
}

static void load_pairs(const void *matrix, size_t stride, size_t rows, uint32_t *pairs)
{
    const u16 *x = matrix;
    for (size_t r = 0; r < rows; r += LANES, x += LANES * stride) {
        UNROLL for (int line = 0; line < DC_STRIP / 2; line += 4) {
            v32 tile[4];
            UNROLL for (int i = 0; i < 4; i++)
                tile[i] = load_quads(x + middle_swapped(i) * stride + 2 * line, 4 * stride);
            transpose_quads(tile);
            UNROLL for (int i = 0; i < 4; i++)
                *(v32 *)(pairs + (line + i) * DC_PITCH + r) = tile[i];
        }
    }
}

static void store_pairs(const uint32_t *pairs, size_t rows, void *matrix, size_t stride)
{
    u16 *x = matrix;
    for (size_t r = 0; r < rows; r += 4, x += 4 * stride) {
        UNROLL for (int line = 0; line < DC_STRIP / 2; line += LANES) {
            v32 tile[4];
            UNROLL for (int i = 0; i < 4; i++)
                tile[i] = load_quads(pairs + (line + i) * DC_PITCH + r, 4 * DC_PITCH);
            transpose_quads(tile);
            UNROLL for (int i = 0; i < 4; i++)
                *(v32 *)(x + i * stride + 2 * line) = tile[i];
        }
    }
}

/* The stage down takes 8 rows of LANES columns at a time, as four *steps*. A step's lane holds two
 * rows of a column, the earlier in the low half, and the lanes' middle columns are swapped. */

INLINE void steps_from_lines(const uint16_t *lines, v32 steps[4])
{
    UNROLL for (int i = 0; i < 4; i++)
        steps[i] = load_quads(lines + middle_swapped(i) * DC_PITCH, 4 * DC_PITCH);
    transpose_quads(steps);
}

INLINE void steps_to_lines(v32 steps[4], uint16_t *lines)
{
    transpose_quads(steps);
    UNROLL for (int i = 0; i < 4; i++)
        store_quads(lines + middle_swapped(i) * DC_PITCH, 4 * DC_PITCH, steps[i]);
}

INLINE void steps_from_pairs(const uint32_t *pairs, v32 steps[4])
{
    UNROLL for (int i = 0; i < 4; i += 2, pairs += 4) {
        const v32 first = load_quads(pairs, 2 * DC_PITCH);
        const v32 second = load_quads(pairs + DC_PITCH, 2 * DC_PITCH);
        const v32 even = zip_low(16, first, second), odd = zip_high(16, first, second);
        steps[i] = zip_low(16, even, odd), steps[i + 1] = zip_high(16, even, odd);
    }
}

INLINE void steps_to_pairs(const v32 steps[4], uint32_t *pairs)
{
    UNROLL for (int i = 0; i < 4; i += 2, pairs += 4) {
        const v32 left = zip_low(32, steps[i], steps[i + 1]);
        const v32 right = zip_high(32, steps[i], steps[i + 1]);
        store_quads(pairs, 2 * DC_PITCH, zip_low(16, left, right));
        store_quads(pairs + DC_PITCH, 2 * DC_PITCH, zip_high(16, left, right));
    }
}
