/* A merge sort without branches; qsort takes many times as long. */

/* Two halves of `in`, the second no shorter and at most one longer. Each step waits for the loads
 * of the one before, so both ends advance at once; neither can run out before they meet. */
INLINE void merge_halves(const int64_t *in, int64_t *restrict out, size_t n)
{
    const size_t half = n / 2;
    size_t left = 0, right = half, left_end = half, right_end = n;
    for (size_t i = 0; i < half; i++) {
        const int64_t a = in[left], b = in[right], y = in[left_end - 1], z = in[right_end - 1];
        out[i] = b < a ? b : a;
        right += b < a, left += b >= a;
        out[n - 1 - i] = z < y ? y : z;
        left_end -= z < y, right_end -= z >= y;
    }
    if (n % 2)
        out[half] = in[left < left_end ? left : right];
}

INLINE void order_two(int64_t *x, int i, int j)
{
    const int64_t a = x[i], b = x[j], swap = (a ^ b) & -(int64_t)(b < a);
    x[i] = a ^ swap, x[j] = b ^ swap;
}

/* Both arrays start with the same keys. */
static void sort_into(int64_t *from, int64_t *to, size_t n)
{
    if (n > 4) {
        sort_into(to, from, n / 2);
        sort_into(to + n / 2, from + n / 2, n - n / 2);
        merge_halves(from, to, n);
    } else if (n == 4) {
        order_two(to, 0, 1), order_two(to, 2, 3);
        order_two(to, 0, 2), order_two(to, 1, 3);
        order_two(to, 1, 2);
    } else if (n == 3) {
        order_two(to, 0, 1), order_two(to, 1, 2), order_two(to, 0, 1);
    } else if (n == 2) {
        order_two(to, 0, 1);
    }
}

static void sort_keys(int64_t *keys, int64_t *spare, size_t n)
{
    memcpy(spare, keys, n * sizeof *keys);
    sort_into(spare, keys, n);
}
