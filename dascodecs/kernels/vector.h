/* Vector types and the few primitives that GCC's and Clang's vector extensions lack. */
#include <string.h>
#if defined(__SSE2__)
#include <emmintrin.h>
#elif defined(__aarch64__)
#include <arm_neon.h>
#endif

#include "kernels.h"

#define INLINE static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 16")
#define PASTE_(a, b) a##b
#define PASTE(a, b) PASTE_(a, b)

/* Stops the compiler from loading a vector twice, or from reordering a sum. */
#if defined(__x86_64__)
#define IN_REGISTER(x) __asm__("" : "+v"(x))
#else
#define IN_REGISTER(x) (void)0
#endif

#if defined(DC_AVX512)
#define VECTOR_BYTES 64
#elif defined(DC_AVX2)
#define VECTOR_BYTES 32
#else
#define VECTOR_BYTES 16
#endif

/* For each element: uN (any alignment, any aliasing), qN (16 bytes) and vN (a full vector). */
#define ANYWHERE aligned(1), may_alias
#define DECLARE_TYPES(bits)                                                          \
    typedef uint##bits##_t u##bits __attribute__((ANYWHERE));                        \
    typedef int##bits##_t s##bits __attribute__((ANYWHERE));                         \
    typedef uint##bits##_t q##bits __attribute__((vector_size(16), ANYWHERE));       \
    typedef uint##bits##_t v##bits __attribute__((vector_size(VECTOR_BYTES), ANYWHERE));
DECLARE_TYPES(8)
DECLARE_TYPES(16)
DECLARE_TYPES(32)
DECLARE_TYPES(64)

#ifdef __clang__
#define SHUFFLE(type, a, b, ...) __builtin_shufflevector((type)(a), (type)(b), __VA_ARGS__)
#else
#define SHUFFLE(type, a, b, ...) __builtin_shuffle((type)(a), (type)(b), (type){__VA_ARGS__})
#endif

/* Interleave the first (h = 0) or second (h = half the lanes) halves of two 16-byte vectors. */
#define ZIP8(a, b, h)                                                                        \
    SHUFFLE(q8, a, b, h, h + 16, h + 1, h + 17, h + 2, h + 18, h + 3, h + 19, h + 4, h + 20, \
            h + 5, h + 21, h + 6, h + 22, h + 7, h + 23)
#define ZIP16(a, b, h) SHUFFLE(q16, a, b, h, h + 8, h + 1, h + 9, h + 2, h + 10, h + 3, h + 11)
#define ZIP32(a, b, h) SHUFFLE(q32, a, b, h, h + 4, h + 1, h + 5)
#define ZIP64(a, b, h) SHUFFLE(q64, a, b, h, h + 2)

/* The last lane, in every lane. */
#define LAST8(a) SHUFFLE(q8, a, a, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15, 15)
#define LAST16(a) SHUFFLE(q16, a, a, 7, 7, 7, 7, 7, 7, 7, 7)
#define LAST32(a) SHUFFLE(q32, a, a, 3, 3, 3, 3)
#define LAST64(a) SHUFFLE(q64, a, a, 1, 1)

/* Move bytes to higher addresses by n, shifting zeros in. */
#define SLIDE(a, n)                                                                           \
    SHUFFLE(q8, (q8){0}, a, 16 - n, 17 - n, 18 - n, 19 - n, 20 - n, 21 - n, 22 - n, 23 - n,   \
            24 - n, 25 - n, 26 - n, 27 - n, 28 - n, 29 - n, 30 - n, 31 - n)

INLINE int bit_length(uint64_t x)
{
    return x ? 64 - __builtin_clzll(x) : 0;
}

/* Where the i-th of some rows or columns goes if the middle two of every four are swapped. */
INLINE size_t middle_swapped(size_t i)
{
    return (i & ~(size_t)3) | (i & 1) << 1 | (i >> 1 & 1);
}

/* Eight bytes that are 0 or 1, as the bits of one byte; the first is bit 0. */
INLINE uint8_t flags_to_bits(const uint8_t *flags)
{
    return (uint8_t)((*(const u64 *)flags * 0x0102040810204080ull) >> 56);
}

/* One bit for each byte of a comparison's result. */
INLINE unsigned true_bytes(q8 mask)
{
#ifdef __SSE2__
    return (unsigned)_mm_movemask_epi8((__m128i)mask);
#else
    const q8 flags = mask & 1;
    return flags_to_bits((const uint8_t *)&flags) | flags_to_bits((const uint8_t *)&flags + 8) << 8;
#endif
}

INLINE void bits_to_flags(uint8_t bits, uint8_t *flags)
{
    uint64_t spread = (bits * 0x0101010101010101ull) & 0x8040201008040201ull;
    *(u64 *)flags = ((spread + 0x7f7f7f7f7f7f7f7full) >> 7) & 0x0101010101010101ull;
}

#if defined(DC_AVX2) || defined(DC_AVX512)
INLINE __m256i load256(const void *p)
{
    return _mm256_loadu_si256((const __m256i *)p);
}

INLINE void store256(void *p, __m256i x)
{
    _mm256_storeu_si256((__m256i *)p, x);
}

INLINE void store_halves(void *low, void *high, __m256i x)
{
    _mm_storeu_si128((__m128i *)low, _mm256_castsi256_si128(x));
    _mm_storeu_si128((__m128i *)high, _mm256_extracti128_si256(x, 1));
}

INLINE __m256i load_halves(const void *low, const void *high)
{
    return _mm256_inserti128_si256(_mm256_castsi128_si256(_mm_loadu_si128((const __m128i *)low)),
                                   _mm_loadu_si128((const __m128i *)high), 1);
}
#endif
