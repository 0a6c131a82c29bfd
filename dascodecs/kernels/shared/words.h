/* Plain loops that move and inspect words. */

static void F(fill)(void *out, uint64_t value, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((T *)out)[i] = (T)value;
}

static void F(swap_bytes)(const void *in, void *out, size_t n)
{
    for (size_t i = 0; i < n; i++) {
#if BITS == 8
        ((T *)out)[i] = ((const T *)in)[i];
#else
        ((T *)out)[i] = F(__builtin_bswap)(((const T *)in)[i]);
#endif
    }
}

static uint64_t F(differing_bits)(const void *in, uint64_t reference, size_t n)
{
    T bits = 0;
    for (size_t i = 0; i < n; i++)
        bits |= ((const T *)in)[i] ^ (T)reference;
    return bits;
}

static void F(get_limb)(const void *in, int limb, uint16_t mask, uint16_t *restrict out, size_t n)
{
    int shift = BITS > 16 ? 16 * limb : 0;
    for (size_t i = 0; i < n; i++)
        out[i] = (uint16_t)(((const T *)in)[i] >> shift) & mask;
}

static void F(put_limb)(const uint16_t *restrict in, int limb, void *out, size_t n)
{
    if (limb == 0) {
        for (size_t i = 0; i < n; i++)
            ((T *)out)[i] = (T)in[i];
    } else {
        for (size_t i = 0; i < n; i++)
            ((T *)out)[i] |= (T)((T)in[i] << (16 * limb));
    }
}

static size_t F(count_wider)(const void *in, int width, size_t n)
{
    const T high = (T)(~0ull << width);
#if BITS == 8
    uint16_t narrow = 0;
#else
    T narrow = 0; /* as wide as the values, so that the loop needs no widening */
#endif
    for (size_t i = 0; i < n; i++)
        narrow += (T)(((const T *)in)[i] & high) == 0;
    return n - narrow;
}

static size_t F(find_wider)(const void *in, int width, uint8_t *positions, void *highs, size_t n)
{
    const T *x = in;
    const T high = (T)(~0ull << width);
    uint8_t wide[256];
    size_t found = 0;
    for (size_t i = 0; i < n; i++)
        wide[i] = (T)(x[i] & high) ? 0xff : 0;
    memset(wide + n, 0, -n & 63);
    for (size_t start = 0; start < n; start += 64) {
        uint64_t bits = 0;
        UNROLL for (int j = 0; j < 64; j += 16)
            bits |= (uint64_t)true_bytes(*(q8 *)(wide + start + j)) << j;
        for (; bits; bits &= bits - 1) {
            size_t i = start + __builtin_ctzll(bits);
            positions[found] = (uint8_t)i;
            ((T *)highs)[found++] = x[i] >> width;
        }
    }
    return found;
}

static size_t F(patch)(void *x, int width, const uint8_t *positions, const void *highs, size_t n)
{
    uint8_t last = 0;
    for (size_t i = 0; i < n; i++) {
        ((T *)x)[positions[i]] |= (T)((uint64_t)((const T *)highs)[i] << width);
        last = positions[i] > last ? positions[i] : last;
    }
    return last;
}

static void F(to_int32)(const void *in, int32_t *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        out[i] = (int32_t)((const SIGNED *)in)[i];
}

static void F(from_int32)(const int32_t *in, void *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((T *)out)[i] = (T)((const s32 *)in)[i];
}

static void F(narrow_strip)(const int32_t *in, size_t in_stride, void *out, size_t out_stride,
                            size_t rows, size_t cols)
{
    for (size_t r = 0; r < rows; r++) {
        if (cols == DC_STRIP) /* a constant length unrolls */
            F(from_int32)(in + r * in_stride, (T *)out + r * out_stride, DC_STRIP);
        else
            F(from_int32)(in + r * in_stride, (T *)out + r * out_stride, cols);
    }
}

static void F(to_int64)(const void *in, int64_t *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        out[i] = ((const SIGNED *)in)[i];
}

static void F(from_int64)(const int64_t *in, void *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((T *)out)[i] = (T)in[i];
}

static void F(to_floats)(const void *in, float *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        out[i] = (float)((const SIGNED *)in)[i];
}

static void F(add_scaled)(const void *in, float scale, float *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        out[i] += scale * (float)((const SIGNED *)in)[i];
}

static void F(add)(void *restrict x, const void *b, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((T *)x)[i] += ((const T *)b)[i];
}

static void F(multiply_add)(void *restrict x, const void *a, const void *b, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((T *)x)[i] = (T)(1u * ((T *)x)[i] * ((const T *)a)[i] + ((const T *)b)[i]);
}

INLINE void F(install_words)(dc_word_kernels *k)
{
    k->fill = F(fill);
    k->swap_bytes = F(swap_bytes);
    k->differing_bits = F(differing_bits);
    k->get_limb = F(get_limb);
    k->put_limb = F(put_limb);
    k->count_wider = F(count_wider);
    k->find_wider = F(find_wider);
    k->patch = F(patch);
    k->to_int32 = F(to_int32);
    k->from_int32 = F(from_int32);
    k->narrow_strip = F(narrow_strip);
    k->to_int64 = F(to_int64);
    k->from_int64 = F(from_int64);
    k->to_floats = F(to_floats);
    k->add_scaled = F(add_scaled);
    k->add = F(add);
    k->multiply_add = F(multiply_add);
}
