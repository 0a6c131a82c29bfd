/* FastLPC's kernels. Only the coding of blocks differs between AVX2 and the portable ones. */

#ifdef DC_AVX2
#define at_most(x, most) ((v16)_mm256_min_epu16((__m256i)(x), _mm256_set1_epi16(most)))
#else
#define at_most(x, most) ((x) - (((x) - (most)) & (v16)((x) > (most))))
#endif

/* Unrolled, these loops take the sanitizers a third as long to compile as all the other kernels. */
#pragma push_macro("UNROLL")
#ifdef __SANITIZE_ADDRESS__
#undef UNROLL
#define UNROLL
#endif

#include "tiles.h"

#include "filters.h"
#include "tiles_down.h"

#include "down.h"
#include "fold.h"
#include "least_squares.h"
#include "prefix_codes.h"
#include "words.h"

#ifdef DC_AVX2
#include "avx2/prefix_blocks.h"
#else
#include "portable/prefix_blocks.h"
#endif

#pragma pop_macro("UNROLL")

static void install_fast_lpc(dc_fast_kernels *k)
{
    for (int i = 0; i < DC_PREFIX_CODES; i++)
        prepare_prefix_code(&prefix_codes[i], CODE_LENGTHS[i]);
    prepare_blocks();
    install_words(k);
    install_least_squares(k);
    k->load_pairs = load_pairs;
    k->store_pairs = store_pairs;
    k->predict_across = predict_pairs_across;
    k->restore_across = restore_pairs_across;
    k->predict_down = predict_pairs_down;
    k->restore_down = restore_pairs_down;
    k->fold_line = fold_line;
    k->split_block = split_block;
    k->push_block = push_block;
    k->pull_block = pull_block;
}
