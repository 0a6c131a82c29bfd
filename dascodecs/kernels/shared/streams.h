/* Byte streams: byte k of every word goes to stream k. A round of zips rotates the bits of each
 * byte's index in a tile of 16 words by one, so both directions are a few such rounds. */

INLINE void F(zip_bytes)(q8 *x, int rounds)
{
    enum { N = BITS / 8 };
    q8 y[N];
    if (N == 1)
        return;
    UNROLL for (int round = 0; round < rounds; round++) {
        UNROLL for (int i = 0; i < N / 2; i++) {
            y[2 * i] = ZIP8(x[i], x[i + N / 2], 0);
            y[2 * i + 1] = ZIP8(x[i], x[i + N / 2], 8);
        }
        UNROLL for (int i = 0; i < N; i++)
            x[i] = y[i];
    }
}

static void F(split_streams)(const uint8_t *in, uint8_t *out, size_t n)
{
    enum { N = BITS / 8 };
    size_t i = 0;
    for (; i + 16 <= n; i += 16) {
        q8 x[N];
        UNROLL for (int k = 0; k < N; k++)
            x[k] = *(const q8 *)(in + i * N + 16 * k);
        __builtin_prefetch(in + i * N + 1024);
        __builtin_prefetch(in + i * N + 1024 + 8 * N);
        F(zip_bytes)(x, 4);
        UNROLL for (int k = 0; k < N; k++)
            *(q8 *)(out + k * n + i) = x[k];
    }
    for (; i < n; i++)
        for (int k = 0; k < N; k++)
            out[k * n + i] = in[i * N + k];
}

static void F(join_streams)(const uint8_t *const *streams, uint8_t *out, size_t n)
{
    enum { N = BITS / 8 };
    const uint8_t *in[N];
    size_t i = 0;
    memcpy(in, streams, sizeof in);
    for (; i + 16 <= n; i += 16) {
        q8 x[N];
        UNROLL for (int k = 0; k < N; k++)
            x[k] = *(const q8 *)(in[k] + i);
        __builtin_prefetch(out + i * N + 1024, 1);
        __builtin_prefetch(out + i * N + 1024 + 8 * N, 1);
        __builtin_prefetch(in[i / 16 % N] + i + 512);
        F(zip_bytes)(x, __builtin_ctz(N));
        UNROLL for (int k = 0; k < N; k++)
            *(q8 *)(out + i * N + 16 * k) = x[k];
    }
    for (; i < n; i++)
        for (int k = 0; k < N; k++)
            out[i * N + k] = in[k][i];
}
