/* The leaf loops, as one table of function pointers per instruction set.
 *
 * Every table computes the same bits. No pointer needs alignment. Kernels check nothing:
 * the core validates sizes and widths, and leaves DC_SLACK bytes after any packed stream. */
#ifndef DC_KERNELS_H
#define DC_KERNELS_H

#include <stddef.h>
#include <stdint.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "dascodecs needs a little-endian CPU"
#endif

/* How far a kernel may read or write past the end of a packed stream. */
#define DC_SLACK 64

/* Loops over words of one size. Arithmetic wraps; counts, lags and strides are in words. */
typedef struct {
    void (*fill)(void *out, uint64_t value, size_t n);
    void (*swap_bytes)(const void *in, void *out, size_t n);
    /* The OR of in[i] ^ reference. */
    uint64_t (*differing_bits)(const void *in, uint64_t reference, size_t n);
    void (*transpose)(const void *in, size_t in_stride, void *out, size_t out_stride,
                      size_t rows, size_t cols);
    void (*subtract)(const void *a, const void *b, void *out, size_t n);
    /* x[i] += x[i - lag], for i from 0 upward. */
    void (*accumulate)(void *x, size_t lag, size_t n);
    /* out = zigzag((a - b) >> shift). */
    void (*fold)(const void *a, const void *b, int shift, void *out, size_t n);
    /* out = (unzigzag(in) << shift) + base; in may be out. */
    void (*unfold)(const void *in, int shift, uint64_t base, void *out, size_t n);
    /* Running sums of unzigzag(in) << shift that start from `sum`; returns the last. */
    uint64_t (*unfold_sum)(const void *in, int shift, uint64_t sum, void *out, size_t n);
    /* In place, for groups of 16: (unzigzag(x) << shift) + the group before, restored. */
    void (*unfold_groups)(void *x, int shift, size_t groups);
    /* Between zigzag codes and magnitudes with a bitmap of signs; n is a multiple of 8. */
    void (*split_signs)(void *x, uint8_t *signs, size_t n);
    void (*join_signs)(void *x, const uint8_t *signs, size_t n);
    /* A limb is 16 bits of a word. Limb 0 replaces the word, higher ones are ORed in. */
    void (*get_limb)(const void *in, int limb, uint16_t mask, uint16_t *out, size_t n);
    void (*put_limb)(const uint16_t *in, int limb, void *out, size_t n);
    /* How many of at most 256 values need more than `width` bits, and which. */
    size_t (*count_wider)(const void *in, int width, size_t n);
    size_t (*find_wider)(const void *in, int width, uint8_t *positions, void *highs, size_t n);
    /* The inverse, for 256 words of room; returns the largest position. */
    size_t (*patch)(void *x, int width, const uint8_t *positions, const void *highs, size_t n);
} dc_word_kernels;

typedef struct {
    const char *name;
    uint32_t (*crc32c)(uint32_t crc, const uint8_t *data, size_t n);

    /* A group is 16 values of up to 16 bits; packed, it takes 2 * width bytes. */
    void (*group_widths)(const uint16_t *in, uint8_t *widths, size_t groups);
    void (*pack_groups)(const uint16_t *in, const uint8_t *widths, uint8_t *out, size_t groups);
    void (*unpack_groups)(const uint8_t *in, const uint8_t *widths, uint16_t *out, size_t groups);
    /* Widths from nibbles, plus `lowest`, written in whole 16s. Returns the packed size. */
    size_t (*unpack_widths)(const uint8_t *in, int lowest, uint8_t *widths, size_t groups);
    /* unpack_groups, unfold_groups without a shift and transpose in one pass, for 16-bit words
     * and at least 8 groups. `left` is the column before, and becomes the last. May be NULL. */
    void (*unpack_columns)(const uint8_t *in, const uint8_t *widths, uint16_t *left,
                           uint16_t *out, size_t stride, size_t groups);

    /* Indexed by the log2 of the word's size in bytes. */
    dc_word_kernels word[4];
} dc_kernels;

/* The table in use; NULL until dc_select has succeeded. */
extern const dc_kernels *dc_active;

/* The i-th table that this CPU can run, fastest first, or NULL past the last. */
const dc_kernels *dc_available(int i);

/* Use the named table; NULL or "" means the fastest. Returns 0 if this CPU has no such table.
 * The first call builds lookup tables and must not race with another. */
int dc_select(const char *name);

#endif
