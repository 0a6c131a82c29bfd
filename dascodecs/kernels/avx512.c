/* The kernels for x86-64 with AVX-512 F, BW, DQ and VL. The table is AVX2's, but for the kernels
 * that are at least 15% faster this way. Any that need more are installed if the CPU has it. */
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
#define COMMON "avx512f,avx512bw,avx512dq,avx512vl,bmi,bmi2,lzcnt,popcnt"

/* The AVX2 table, for what is too small for whole vectors. */
static const dc_kernels *narrower;

ALLOW(COMMON)
#define DC_AVX512 1
#include "vector.h"

#ifdef __SANITIZE_ADDRESS__ /* unrolled, these kernels take it long to compile */
#undef UNROLL
#define UNROLL
#endif

#include "shared/bits.h"
#include "shared/floats.h"
#include "shared/noise.h"
#include "shared/predict.h"

#include "shared/correlate.h"
#include "shared/fast_lpc/filters.h"
#include "shared/fast_lpc/least_squares.h"
#include "shared/fast_lpc/prefix_codes.h"
#include "shared/fast_lpc/words.h"
#include "shared/lattice.h"

#define BITS 32
#define F(name) PASTE(name, BITS)
#define T F(u)
#define SIGNED F(s)
#include "shared/grid.h"
#include "shared/words.h"

#include "avx512/lanes.h"

#include "avx512/down.h"
#include "avx512/fold.h"
#include "avx512/grid.h"
#include "avx512/pairs.h"
#include "avx512/rans_decode.h"
#include "avx512/rans_encode.h"
#include "avx512/residuals.h"
#include "avx512/sort.h"
#include "avx512/strips.h"
#include "avx512/transpose.h"
#include "avx512/weigh.h"

static void replace_lpc(dc_kernels *k)
{
    k->rans_decode = rans_decode;
    k->rans_encode = rans_encode;
    k->update_noise = update_noise;
    k->filter_line = filter_line;
    k->filter_two_strips = filter_two_strips;
    k->filter_rows = filter_rows;
    k->restore_pairs = restore_pairs;
    k->fits_int16 = fits_int16;
    k->correlate = correlate;
    k->correlate_precisely = correlate_precisely;
    k->correlate_rows = correlate_rows;
    k->weigh_rows = weigh_rows;
    k->scale_counts = scale_counts;
    k->count_steps = count_steps;
    k->sort_keys = sort_keys;
}

static void replace_fast_lpc(dc_fast_kernels *k)
{
    k->magnitude_bits = magnitude_bits;
    k->predict_across = predict_pairs_across;
    k->restore_across = restore_pairs_across;
    k->predict_down = predict_pairs_down;
    k->restore_down = restore_pairs_down;
    k->fold_line = fold_line;
    k->measure_across = measure_across;
    k->measure_down = measure_down;
}

static void replace_word32(dc_word_kernels *k)
{
    k->differing_bits = differing_bits32;
    k->get_limb = get_limb32;
    k->transpose = transpose32;
    k->fold = fold32;
    k->unfold_sum = unfold_sum32;
    k->split_floats = split_singles;
    k->join_floats = join_singles;
    k->mark_floats = mark_singles;
}
END_ALLOW

ALLOW(COMMON ",avx512vbmi,avx512vbmi2")
#include "avx512/fields.h"

#include "avx512/patched.h"
#include "avx512/prefix_blocks.h"
END_ALLOW

ALLOW(COMMON ",pclmul,vpclmulqdq")
#include "avx512/crc32c.h"
END_ALLOW

const dc_kernels *dc_avx512_kernels(const dc_kernels *avx2)
{
    static dc_kernels table;
    narrower = avx2;
    table = *avx2;
    table.name = "avx512";
    replace_lpc(&table);
    replace_fast_lpc(&table.fast);
    table.word[1].fold = fold16;
    table.word[1].unfold = unfold16;
    replace_word32(&table.word[2]);
    if (__builtin_cpu_supports("avx512vbmi") && __builtin_cpu_supports("avx512vbmi2")) {
        prepare_fields();
        install_patched(&table);
        install_blocks(&table.fast);
    }
    if (__builtin_cpu_supports("vpclmulqdq"))
        install_crc32c(&table);
    return &table;
}
#endif
