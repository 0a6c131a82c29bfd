/* The kernels for x86-64 with AVX-512 F, BW, DQ and VL. The table is AVX2's, but for the kernels
 * that are at least 15% faster this way. Those that need more are installed where the CPU has it. */
#include "kernels.h"

#if defined(__x86_64__)
#include <immintrin.h>
#include <string.h>

#define PRAGMA(...) _Pragma(#__VA_ARGS__)
#if defined(__clang__)
#define ALLOW(features) \
    PRAGMA(clang attribute push(__attribute__((target(features))), apply_to = function))
#define END_ALLOW PRAGMA(clang attribute pop)
#else
#define ALLOW(features) PRAGMA(GCC push_options) PRAGMA(GCC target(features))
#define END_ALLOW PRAGMA(GCC pop_options)
#endif

/* The AVX2 table, for what is too small for whole vectors. */
static const dc_kernels *narrower;

ALLOW("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,lzcnt,popcnt")
#define DC_AVX512 1
#include "vector.h"

#include "shared/floats.h"

#include "shared/noise.h"
#include "shared/predict.h"
#include "shared/solve.h"

#include "shared/correlate.h"
#include "shared/fast_lpc/filters.h"
#include "shared/fast_lpc/least_squares.h"
#include "shared/fast_lpc/prefix_codes.h"
#include "shared/fast_lpc/words.h"
#include "shared/lattice.h"

#include "avx512/lanes.h"

#include "avx512/pairs.h"
#include "avx512/residuals.h"
#include "avx512/sort.h"
#include "avx512/weigh.h"
#include "avx512/rans_decode.h"
#include "avx512/rans_encode.h"
#include "avx512/strips.h"
#include "avx512/tiles.h"
#include "avx512/transpose.h"

#define F(name) PASTE(name, BITS)
#define T F(u)
#define SIGNED F(s)
#define BITS 16
#include "shared/words.h"
#undef BITS
#define BITS 32
#include "shared/words.h"
#include "shared/bits.h"
#include "shared/grid.h"
#include "avx512/grid.h"
END_ALLOW

ALLOW("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,lzcnt,popcnt,avx512vbmi,avx512vbmi2")
#include "avx512/prefix_blocks.h"
END_ALLOW

ALLOW("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,lzcnt,popcnt,pclmul,vpclmulqdq")
#include "avx512/crc32c.h"
END_ALLOW

ALLOW("avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,lzcnt,popcnt")
const dc_kernels *dc_avx512_kernels(const dc_kernels *avx2)
{
    static dc_kernels table;
    narrower = avx2;
    table = *avx2;
    table.name = "avx512";
    table.rans_decode = rans_decode;
    table.rans_encode = rans_encode;
    table.filter_line = filter_line;
    table.filter_two_strips = filter_two_strips;
    table.filter_rows = filter_rows;
    table.restore_pairs = restore_pairs;
    table.fits_int16 = fits_int16;
    table.update_noise = update_noise;
    install_correlate(&table);
    install_words16(&table.word[1]);
    install_words32(&table.word[2]);
    table.word[2].mark_floats = mark_singles;
    table.word[2].split_floats = split_singles;
    table.word[2].join_floats = join_singles;
    table.word[2].unfold_sum = unfold_sum32;
    table.word[2].fold = fold32;
    table.weigh_rows = weigh_rows;
    table.sort_keys = sort_keys;
    table.word[2].transpose = transpose32;
    table.scale_counts = scale_counts;
    table.count_steps = count_steps;
    dc_fast_kernels *k = &table.fast;
    k->magnitude_bits = magnitude_bits;
    k->split_words = split_words;
    k->join_words = join_words;
    k->load_pairs = load_pairs;
    k->store_pairs = store_pairs;
    k->predict_across = predict_pairs_across;
    k->restore_across = restore_pairs_across;
    k->predict_down = predict_pairs_down;
    k->restore_down = restore_pairs_down;
    k->fold_line = fold_line;
    k->measure_across = measure_across;
    k->measure_down = measure_down;
    k->pool_columns = pool_columns;
    k->factor = factor;
    if (__builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vbmi2"))
        install_blocks(&table.fast);
    if (__builtin_cpu_supports("vpclmulqdq"))
        install_crc32c(&table);
    return &table;
}
END_ALLOW
#endif
