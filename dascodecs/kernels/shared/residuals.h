/* Differences between neighbours, and the two ways to remove their sign. */

typedef PASTE(PASTE(int, BITS), _t) F(signed_v) __attribute__((vector_size(VECTOR_BYTES)));

INLINE T F(zigzag)(T x)
{
    return (T)(x << 1) ^ (T)((SIGNED)x >> (BITS - 1));
}

INLINE T F(unzigzag)(T z)
{
    return (T)(z >> 1) ^ (T)-(z & 1);
}

static void F(subtract)(const void *a, const void *b, void *restrict out, size_t n)
{
    for (size_t i = 0; i < n; i++)
        ((T *)out)[i] = ((const T *)a)[i] - ((const T *)b)[i];
}

/* The running sums of x, continued from `carry`, whose lanes all hold the sum so far. */
INLINE Q F(running_sums)(Q x, Q *carry)
{
    if (BITS <= 8) x += (Q)SLIDE(x, 1);
    if (BITS <= 16) x += (Q)SLIDE(x, 2);
    if (BITS <= 32) x += (Q)SLIDE(x, 4);
    x += (Q)SLIDE(x, 8);
    Q sums = x + *carry;
    *carry += F(LAST)(x);
    return sums;
}

static void F(accumulate)(void *words, size_t lag, size_t n)
{
    T *x = words;
    const T *before = x - lag;
    size_t i = 0;
    if (lag == 1) {
        for (Q carry = (Q){0} + *before; i + Q_LANES <= n; i += Q_LANES)
            *(Q *)(x + i) = F(running_sums)(*(Q *)(x + i), &carry);
    } else if (lag >= V_LANES) {
        for (; i + V_LANES <= n; i += V_LANES)
            *(V *)(x + i) += *(const V *)(before + i);
    }
    for (; i < n; i++)
        x[i] += before[i];
}

static void F(fold)(const void *a, const void *b, int shift, void *restrict out, size_t n)
{
    const T *x = a, *y = b;
    size_t i = 0;
    for (; i + V_LANES <= n; i += V_LANES) {
        F(signed_v) d = (F(signed_v))(*(const V *)(x + i) - *(const V *)(y + i));
        if (shift) d >>= shift;
        *(V *)((T *)out + i) = ((V)d + (V)d) ^ (V)(d < 0);
    }
    for (; i < n; i++)
        ((T *)out)[i] = F(zigzag)((T)((SIGNED)(T)(x[i] - y[i]) >> shift));
}

INLINE V F(unfold_vector)(const T *in, int shift)
{
    V z = *(const V *)in;
    V d = (z >> 1) ^ -(z & 1);
    return shift ? d << shift : d;
}

static void F(unfold)(const void *in, int shift, uint64_t base, void *out, size_t n)
{
    size_t i = 0;
    for (; i + V_LANES <= n; i += V_LANES)
        *(V *)((T *)out + i) = F(unfold_vector)((const T *)in + i, shift) + (T)base;
    for (; i < n; i++)
        ((T *)out)[i] = (T)(((uint64_t)F(unzigzag)(((const T *)in)[i]) << shift) + base);
}

static uint64_t F(unfold_sum)(const void *in, int shift, uint64_t start, void *out, size_t n)
{
    Q carry = (Q){0} + (T)start;
    size_t i = 0;
    for (; i + Q_LANES <= n; i += Q_LANES) {
        Q z = *(const Q *)((const T *)in + i);
        Q d = (z >> 1) ^ -(z & 1);
        *(Q *)((T *)out + i) = F(running_sums)(shift ? d << shift : d, &carry);
    }
    T sum = carry[0];
    for (; i < n; i++)
        ((T *)out)[i] = sum += (T)((uint64_t)F(unzigzag)(((const T *)in)[i]) << shift);
    return sum;
}

static void F(unfold_groups)(void *words, int shift, size_t groups)
{
    T *x = words;
#if V_LANES <= 16
    V sum[16 / V_LANES];
    memcpy(sum, x - 16, sizeof sum);
    for (size_t g = 0; g < groups; g++)
        UNROLL for (int j = 0; j < 16 / V_LANES; j++, x += V_LANES)
            *(V *)x = sum[j] += F(unfold_vector)(x, shift);
#else
    F(unfold)(x, shift, 0, x, 16 * groups);
    for (size_t g = 0; g < groups; g++, x += 16)
        *(Q *)x += *(Q *)(x - 16);
#endif
}

/* The magnitude of the most negative value still fits in the unsigned word. */
static void F(split_signs)(void *words, uint8_t *signs, size_t n)
{
    T *x = words;
    uint8_t negative[256];
    for (size_t i = 0; i < n; i++) {
        negative[i] = x[i] & 1;
        x[i] = (x[i] >> 1) + (x[i] & 1);
    }
    for (size_t i = 0; i < n / 8; i++)
        signs[i] = flags_to_bits(negative + 8 * i);
}

static void F(join_signs)(void *words, const uint8_t *signs, size_t n)
{
    T *x = words;
    uint8_t negative[256];
    for (size_t i = 0; i < n / 8; i++)
        bits_to_flags(signs[i], negative + 8 * i);
    for (size_t i = 0; i < n / 8 * 8; i++)
        x[i] = (T)(x[i] << 1) - negative[i];
}

static void F(install_residuals)(dc_word_kernels *k)
{
    k->subtract = F(subtract);
    k->accumulate = F(accumulate);
    k->fold = F(fold);
    k->unfold = F(unfold);
    k->unfold_sum = F(unfold_sum);
    k->unfold_groups = F(unfold_groups);
    k->split_signs = F(split_signs);
    k->join_signs = F(join_signs);
}
