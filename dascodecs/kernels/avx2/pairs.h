/* The decoder's stage across for 16-bit words in narrow arithmetic. Only the low half of each value
 * matters there, so two columns share a lane from the residuals to the result. */

INLINE void transpose_dwords(__m256i *x)
{
    __m256i y[8];
    UNROLL for (int i = 0; i < 8; i += 2) {
        y[i] = _mm256_unpacklo_epi32(x[i], x[i + 1]);
        y[i + 1] = _mm256_unpackhi_epi32(x[i], x[i + 1]);
    }
    UNROLL for (int i = 0; i < 4; i++) {
        const int from = i / 2 * 4 + i % 2;
        x[2 * i] = _mm256_unpacklo_epi64(y[from], y[from + 2]);
        x[2 * i + 1] = _mm256_unpackhi_epi64(y[from], y[from + 2]);
    }
}

#define PAIR_LINE(lines, i) ((__m256i *)((lines) + ((i) & (DC_MAX_ORDER - 1)) * DC_BAND))

/* Eight rows of a strip, into eight lines of pairs. */
INLINE void rows_to_lines(const int32_t *x, size_t stride, size_t rows, __m256i *lines)
{
    const __m256i low = _mm256_set1_epi32(0xffff);
    __m256i y[8];
    UNROLL for (size_t r = 0; r < 8; r++) {
        const int32_t *row = x + (r < rows ? r : 0) * stride;
        y[r] = _mm256_packus_epi32(load256(row) & low, load256(row + 8) & low);
    }
    transpose_dwords(y);
    /* Packing left pairs 0, 1, 4 and 5 in the low halves. */
    UNROLL for (int i = 0; i < 4; i++) {
        __m256i *line = lines + (i / 2 * 4 + i % 2) * (DC_BAND / 8);
        store256(line, _mm256_permute2x128_si256(y[i], y[i + 4], 0x20));
        store256(line + 2 * (DC_BAND / 8), _mm256_permute2x128_si256(y[i], y[i + 4], 0x31));
    }
}

/* Up to a strip, in two moves that overlap. */
INLINE void copy_words(uint16_t *to, const uint16_t *from, size_t n)
{
    UNROLL for (size_t part = 8; part; part /= 2) {
        if (n >= part) {
            memcpy(to, from, 2 * part);
            memcpy(to + n - part, from + n - part, 2 * part);
            return;
        }
    }
}

/* Eight rows of eight lines of pairs, into rows of words. */
INLINE void lines_to_rows(const __m256i *lines, uint16_t *out, size_t stride)
{
    __m256i y[8];
    UNROLL for (int i = 0; i < 8; i++)
        y[i] = load256(lines + i * (DC_BAND / 8));
    transpose_dwords(y);
    UNROLL for (int r = 0; r < 4; r++) {
        store256(out + r * stride, _mm256_permute2x128_si256(y[r], y[r + 4], 0x20));
        store256(out + (r + 4) * stride, _mm256_permute2x128_si256(y[r], y[r + 4], 0x31));
    }
}

/* Four vectors of one line, from the lines before it. */
INLINE void restore_pair(uint32_t *lines, size_t line, size_t first, const uint32_t *taps, int depth)
{
    __m256i even[4], odd[4], *now = PAIR_LINE(lines, line) + first;
    UNROLL for (int v = 0; v < 4; v++)
        even[v] = odd[v] = _mm256_set1_epi32(1 << (DC_TAP_SHIFT - 1));
    for (int k = depth - 1; k > 0; k--) {
        const __m256i *past = PAIR_LINE(lines, line - k) + first;
        const __m256i even_taps = _mm256_set1_epi32(taps[k * DC_STRIP]);
        const __m256i odd_taps = _mm256_set1_epi32(taps[k * DC_STRIP + DC_STRIP / 2]);
        UNROLL for (int v = 0; v < 4; v++) {
            const __m256i pair = load256(past + v);
            even[v] = _mm256_add_epi32(even[v], _mm256_madd_epi16(pair, even_taps));
            odd[v] = _mm256_add_epi32(odd[v], _mm256_madd_epi16(pair, odd_taps));
        }
    }
    const __m256i first_tap = _mm256_set1_epi32(taps[DC_STRIP / 2]);
    UNROLL for (int v = 0; v < 4; v++) {
        const __m256i given = load256(now + v);
        const __m256i left = _mm256_add_epi16(given, _mm256_srli_epi32(even[v], DC_TAP_SHIFT));
        const __m256i sum = _mm256_add_epi32(odd[v], _mm256_madd_epi16(left, first_tap));
        const __m256i right = _mm256_add_epi16(given, _mm256_slli_epi32(sum, 16 - DC_TAP_SHIFT));
        store256(now + v, _mm256_blend_epi16(left, right, 0xaa));
    }
}

static void restore_pairs(const int32_t *x, size_t stride, size_t rows, size_t width, dc_ring ring,
                          const uint32_t *taps, const uint8_t *depths, uint16_t *out,
                          size_t out_stride)
{
    uint32_t *lines = ring.lines;
    const size_t line = ring.line, whole = rows / 8;
    __m256i *own = PAIR_LINE(lines, line);
    for (size_t v = 0; v < whole; v++)
        rows_to_lines(x + 8 * v * stride, stride, 8, own + v);
    if (rows % 8)
        rows_to_lines(x + 8 * whole * stride, stride, rows % 8, own + whole);
    for (size_t i = 0; 2 * i < width; i++) {
        restore_pair(lines, line + i, 0, taps + i, depths[i]);
        if (rows > 32)
            restore_pair(lines, line + i, 4, taps + i, depths[i]);
    }
    for (size_t top = 0; top < rows; top += 8) {
        uint16_t edge[8][DC_STRIP];
        if (width == DC_STRIP && top + 8 <= rows) {
            lines_to_rows(own + top / 8, out + top * out_stride, out_stride);
            continue;
        }
        lines_to_rows(own + top / 8, edge[0], DC_STRIP);
        for (size_t r = top; r < rows && r < top + 8; r++)
            copy_words(out + r * out_stride, edge[r - top], width);
    }
}
