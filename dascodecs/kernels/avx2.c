/* The kernels for x86-64 with AVX2, BMI2 and PCLMULQDQ. Only this file and avx512.c use them.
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
#include "avx2/columns.h"
#include "avx2/crc32c.h"
#include "avx2/lanes.h"
#include "avx2/pairs.h"
#include "avx2/patched.h"
#include "avx2/rans.h"

#include "avx2/bands.h"

#include "table.h"

/* These replace shared kernels, and leave their last few values to them. */
#include "avx2/grid.h"
#include "avx2/short_codes.h"
#include "avx2/xor.h"

const dc_kernels *dc_avx2_kernels(void)
{
    dc_kernels *table = build_table("avx2");
    prepare_lanes();
    install_columns(table);
    install_patched(table);
    install_bands(table);
    install_grid(table);
    table->restore_pairs = restore_pairs;
    install_short_codes(table);
    install_xor(table);
    return table;
}

#if defined(__clang__)
#pragma clang attribute pop
#endif
#endif
