/* A float as a count on a grid and the mantissa bits that the grid drops. Below the knee the
 * grid is even, like denormals; above it, it follows the float's own spacing. */

INLINE void F(split_stretch)(const dc_grid *shared, const void *in, int32_t *counts, bit_writer *w,
                             size_t n)
{
    const dc_grid g = *shared;
    for (size_t i = 0; i < n; i++) {
        const T x = ((const T *)in)[i];
        const uint64_t size = (T)(x << 1) >> 1 >> g.zeros;
        const int exponent = (int)(size >> g.mantissa);
        const int below = exponent < g.knee ? g.knee - exponent : 0;
        uint32_t count = 0;
        if (__builtin_expect(below <= g.kept && exponent, 1)) {
            const uint64_t scaled = size - ((uint64_t)(g.knee - 1 - below) << g.mantissa);
            const unsigned dropped = g.mantissa - g.kept + below;
            count = (uint32_t)(scaled >> dropped);
            put_bits(w, low_bits(scaled, dropped), dropped);
        } else {
            put_long_bits(w, size << 1 | (size != 0), size ? BITS - g.zeros : 1);
        }
        counts[i] = (int32_t)(count ^ -(uint32_t)(x >> (BITS - 1)));
    }
}

INLINE size_t F(join_stretch)(const dc_grid *shared, const int32_t *counts, const uint8_t *tails,
                              size_t position, void *out, size_t n)
{
    const dc_grid g = *shared;
    for (size_t i = 0; i < n; i++) {
        const int32_t signed_count = ((const s32 *)counts)[i];
        const uint32_t count = (uint32_t)(signed_count ^ signed_count >> 31);
        uint64_t size = 0;
        if (__builtin_expect(count != 0, 1)) {
            const int missing = g.kept - 31 + __builtin_clz(count);
            const int below = missing > 0 ? missing : 0;
            const unsigned dropped = g.mantissa - g.kept + below;
            size = ((uint64_t)(g.knee - 1 - below) << g.mantissa) + ((uint64_t)count << dropped) +
                   bits_at(tails, position, dropped);
            position += dropped;
        } else if (bits_at(tails, position++, 1)) {
            size = long_bits_at(tails, position, BITS - 1 - g.zeros);
            position += BITS - 1 - g.zeros;
        }
        ((T *)out)[i] = (T)(size << g.zeros | (uint64_t)(signed_count < 0) << (BITS - 1));
    }
    return position;
}

static size_t F(split_floats)(const dc_grid *grid, const void *in, int32_t *counts, uint8_t *tails,
                              size_t n)
{
    bit_writer w = {tails, 0, 0};
    F(split_stretch)(grid, in, counts, &w, n);
    return w.at - tails + (w.count > 0);
}

static size_t F(join_floats)(const dc_grid *grid, const int32_t *counts, const uint8_t *tails,
                             void *out, size_t n)
{
    return (F(join_stretch)(grid, counts, tails, 0, out, n) + 7) / 8;
}

static size_t F(mark_floats)(const void *in, uint64_t limit, const int64_t *fills,
                             uint8_t *restrict marks, size_t n)
{
    const T first = (T)fills[0], second = (T)fills[1];
    size_t total = 0;
    for (size_t start = 0; start < n; start += 128) {
        const T *x = (const T *)in + start;
        const size_t length = n - start < 128 ? n - start : 128;
        uint8_t marked = 0;
        for (size_t i = 0; i < length; i++)
            marked += marks[start + i] = ((SIGNED)((T)(x[i] << 1) >> 1) >= (SIGNED)limit) |
                                         (x[i] == first) | (x[i] == second);
        total += marked;
    }
    return total;
}

INLINE void F(install_grid)(dc_word_kernels *k)
{
    k->split_floats = F(split_floats);
    k->join_floats = F(join_floats);
    k->mark_floats = F(mark_floats);
}
