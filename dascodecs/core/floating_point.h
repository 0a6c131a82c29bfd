/* Decoders must round alike everywhere, but any library in the process can change the rounding
 * mode or flush denormals. The methods that use floats set the default mode, and then restore
 * the old one. */
#include <stdint.h>

#if defined(__x86_64__)
#include <xmmintrin.h>
#define DC_DEFAULT_FLOAT_MODE 0x1f80

static inline uint64_t dc_set_float_mode(uint64_t mode)
{
    uint64_t before = _mm_getcsr();
    _mm_setcsr((unsigned)mode);
    return before;
}
#elif defined(__aarch64__)
#define DC_DEFAULT_FLOAT_MODE 0

static inline uint64_t dc_set_float_mode(uint64_t mode)
{
    uint64_t before;
    __asm__ volatile("mrs %0, fpcr\nmsr fpcr, %1" : "=&r"(before) : "r"(mode) : "memory");
    return before;
}
#else
#include <fenv.h>
#include <float.h>
#if FLT_EVAL_METHOD != 0
#error "dascodecs needs floats that are evaluated at their own precision"
#endif
#define DC_DEFAULT_FLOAT_MODE FE_TONEAREST

static inline uint64_t dc_set_float_mode(uint64_t mode)
{
    uint64_t before = (uint64_t)fegetround();
    fesetround((int)mode);
    return before;
}
#endif
