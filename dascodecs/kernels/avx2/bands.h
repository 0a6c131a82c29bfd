/* Many bands of a narrow matrix of 16-bit words in one call, with any prediction: there the calls
 * for one band would take longer than its work. Tiles are 8 columns wide, and the last runs over
 * the end of its rows. Uses columns.h and patched.h. */

INLINE uint8_t *pack_band(const dc_bands *b, const uint16_t *in, uint8_t *out, int above)
{
    const size_t cols = b->cols;
    const __m128i shift = _mm_cvtsi32_si128(b->shift);
    v16 codes[DC_BAND_COLS], left = (v16){0} + b->origin;
    uint8_t widths[DC_BAND_COLS + 1];
    unsigned any = 0;
    for (size_t col = 0; col < cols; col += 8) {
        __m256i x[8];
        UNROLL for (int r = 0; r < 8; r++) {
            const uint16_t *row = in + r * cols + col;
            x[r] = load_halves(row, row + 8 * cols);
            if (above)
                x[r] = _mm256_sub_epi16(x[r], load_halves(row - cols, row + 7 * cols));
        }
        transpose_halves(x);
        UNROLL for (size_t i = 0; i < 8; i++) {
            if (col + i == cols)
                break;
            const v16 d = (v16)_mm256_sra_epi16((__m256i)((v16)x[i] - left), shift);
            codes[col + i] = (d + d) ^ (v16)_mm256_srai_epi16((__m256i)d, 15);
            any |= widths[col + i] = 32 - _lzcnt_u32(or_lanes(codes[col + i]));
            if (b->left)
                left = (v16)x[i];
        }
    }
    const unsigned lowest = any >> 4;
    *out++ = any ? 1 + lowest : 0;
    if (!any)
        return out;
    uint8_t *packed = out + (cols + 1) / 2;
    for (size_t col = 0, pair = 0; col < cols; col++) {
        const size_t width = widths[col] > lowest ? widths[col] : lowest;
        out[col / 2] = (uint8_t)(pair = col & 1 ? pair | (width - lowest) << 4 : width - lowest);
        pack_group((__m256i)codes[col], width, packed);
        packed += 2 * width;
    }
    return packed;
}

static uint8_t *pack_bands(const dc_bands *shared, const uint16_t *in, size_t bands, uint8_t *out)
{
    const dc_bands b = *shared;
    for (; bands--; in += 16 * b.cols)
        out = b.above ? pack_band(&b, in, out, 1) : pack_band(&b, in, out, 0);
    return out;
}

/* Right to left and top down, so that what runs past a row's end is overwritten. */
INLINE void store_band(const v16 *columns, size_t cols, q16 *last, uint16_t *out, int above)
{
    for (size_t tile = (cols + 7) / 8; tile--;) {
        __m256i x[8];
        UNROLL for (int i = 0; i < 8; i++)
            x[i] = (__m256i)columns[8 * tile + i];
        transpose_halves(x);
        q16 row = last[tile];
        UNROLL for (int r = 0; r < 16; r++) {
            const q16 own = (q16)(r < 8 ? _mm256_castsi256_si128(x[r % 8])
                                        : _mm256_extracti128_si256(x[r % 8], 1));
            *(q16 *)(out + r * cols + 8 * tile) = row = (row & (uint16_t)-above) + own;
        }
        last[tile] = row;
    }
}

static size_t unpack_bands(const dc_bands *shared, const uint8_t **at, const uint8_t *limit,
                           size_t bands, uint16_t *out)
{
    const dc_bands b = *shared;
    const __m128i shift = _mm_cvtsi32_si128(b.shift);
    const uint8_t *in = *at;
    v16 columns[DC_BAND_COLS];
    q16 last[DC_BAND_COLS / 8] = {{0}};
    size_t done = 0;
    memset(columns + b.cols, 0, -b.cols % 8 * sizeof(v16));
    for (size_t col = 0; b.above && col < b.cols; col += 8)
        last[col / 8] = *(const q16 *)(out - b.cols + col);
    for (; done < bands && in <= limit && *in <= 2; done++, out += 16 * b.cols) {
        const unsigned mode = *in++, nibble = mode ? 15 : 0, lowest = mode >> 1;
        const uint8_t *nibbles = in;
        v16 left = (v16){0} + b.origin;
        in += mode ? (b.cols + 1) / 2 : 0;
        for (size_t col = 0; col < b.cols; col++) {
            const size_t width = (nibbles[col / 2] >> col % 2 * 4 & nibble) + lowest;
            const v16 z = unpack_group(in, width);
            const v16 column = left + (v16)_mm256_sll_epi16((__m256i)((z >> 1) ^ -(z & 1)), shift);
            columns[col] = column;
            if (b.left)
                left = column;
            in += 2 * width;
        }
        if (b.above)
            store_band(columns, b.cols, last, out, 1);
        else
            store_band(columns, b.cols, last, out, 0);
    }
    *at = in;
    return done;
}

static void install_bands(dc_kernels *k)
{
    k->pack_bands = pack_bands;
    k->unpack_bands = unpack_bands;
}
