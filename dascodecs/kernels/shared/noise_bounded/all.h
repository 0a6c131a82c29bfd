/* NoiseBounded's kernels. */
#include "tiles.h"

#include "spectra.h"

#include "feedback.h"

static void install_shaping(dc_shaping_kernels *k)
{
    prepare_spectra();
    prepare_feedback();
    k->load_tile = load_tile;
    k->tile_range = tile_range;
    k->centre_tile = centre_tile;
    k->segment_powers = segment_powers;
    k->mean_powers = mean_powers;
    k->quiet_powers = quiet_powers;
    k->design_feedback = design_feedback;
    k->quantise = quantise;
    k->store_counts = store_counts;
    k->apply_steps = apply_steps;
}
