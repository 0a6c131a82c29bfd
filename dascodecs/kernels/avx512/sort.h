/* A bitonic sort, eight keys to a vector. Every comparison puts the lesser key first, so padding
 * with the greatest key stays at the end, and vectors that would hold only that can be left out. */

INLINE __m512i swap_lanes(__m512i x, int flipped_bits)
{
    return _mm512_permutexvar_epi64(_mm512_setr_epi64(0, 1, 2, 3, 4, 5, 6, 7) ^ flipped_bits, x);
}

/* Order each lane with the one whose number differs in these bits. */
INLINE __m512i order_lanes(__m512i x, int flipped_bits)
{
    const __mmask8 later = flipped_bits & 4 ? 0xf0 : flipped_bits & 2 ? 0xcc : 0xaa;
    const __m512i other = swap_lanes(x, flipped_bits);
    return _mm512_mask_max_epi64(_mm512_min_epi64(x, other), later, x, other);
}

INLINE void order_vectors(v64 *first, v64 *second, int mirrored)
{
    const __m512i a = (__m512i)*first;
    const __m512i b = mirrored ? swap_lanes((__m512i)*second, 7) : (__m512i)*second;
    *first = (v64)_mm512_min_epi64(a, b);
    *second = (v64)(mirrored ? swap_lanes(_mm512_max_epi64(a, b), 7) : _mm512_max_epi64(a, b));
}

static void sort_keys(int64_t *keys, int64_t *spare, size_t n)
{
    const size_t vectors = (n + 7) / 8;
    v64 *x = (v64 *)spare;
    for (size_t i = 0; i < vectors; i++) {
        const __mmask8 present = n - 8 * i < 8 ? (__mmask8)first_lanes(n - 8 * i) : 0xff;
        __m512i y = _mm512_mask_loadu_epi64(_mm512_set1_epi64(INT64_MAX), present, keys + 8 * i);
        y = order_lanes(order_lanes(order_lanes(y, 1), 3), 1);
        x[i] = (v64)order_lanes(order_lanes(order_lanes(y, 7), 2), 1);
    }
    for (size_t run = 1; run < vectors; run *= 2) {
        for (size_t i = run; i < vectors; i = (i + 1) | run)
            order_vectors(x + (i ^ (2 * run - 1)), x + i, 1);
        for (size_t apart = run / 2; apart; apart /= 2)
            for (size_t i = apart; i < vectors; i = (i + 1) | apart)
                order_vectors(x + i - apart, x + i, 0);
        for (size_t i = 0; i < vectors; i++)
            x[i] = (v64)order_lanes(order_lanes(order_lanes((__m512i)x[i], 4), 2), 1);
    }
    memcpy(keys, spare, n * sizeof *keys);
}
