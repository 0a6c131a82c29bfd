/* The kernels for x86-64 with AVX2, BMI2 and PCLMULQDQ. Only this file may use them.
 * PDEP, PEXT and gathers are avoided: AMD before Zen 3 runs them in microcode. */
#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>
#include <string.h>

#if defined(__clang__)
#pragma clang attribute push(__attribute__((target("avx2,bmi,bmi2,lzcnt,pclmul,popcnt"))), \
                             apply_to = function)
#else
#pragma GCC target("avx2,bmi,bmi2,lzcnt,pclmul,popcnt")
#endif

#define DC_AVX2 1
#include "vector.h"

#include "shared/bits.h"
#include "shared/floats.h"
#include "shared/noise.h"

#include "avx2/bitpack.h"
#include "avx2/crc32c.h"
#include "avx2/rans.h"

#include "table.h"

const dc_kernels *dc_avx2_kernels(void)
{
    return build_table("avx2");
}

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
