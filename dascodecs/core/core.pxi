# The whole core as one compilation unit, free of Python objects, lowest stage first.
from libc.float cimport DBL_MAX
from libc.stddef cimport ptrdiff_t
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memchr, memcmp, memcpy, memset

from dascodecs.core.fast_kernels cimport (
    FAST_ORDER,
    MAX_SHIFT,
    PIECE_ROWS,
    PITCH,
    PREFIX_CODES,
    STATES,
    TALL,
    CodedBlock,
    Covariances,
    Factors,
    StripTaps,
)
from dascodecs.core.kernels cimport (
    BAND,
    BAND_COLS,
    BATCH,
    CONTEXTS,
    FIRST_ROWS,
    MAX_ORDER,
    NARROW,
    PATCHED_HIGH_WIDTH,
    PRECISION,
    RESTORE,
    SLACK,
    STRIP,
    TAIL,
    TAP_SHIFT,
    Bands,
    Contexts,
    FourLines,
    Grid,
    Lanes,
    Noise,
    Rans,
    Ring,
    Rows,
    Systems,
    WordKernels,
    kernels,
)
from dascodecs.core.shaping_kernels cimport (
    FEEDBACK_TAPS,
    HOP,
    OCTAVES,
    SEGMENT,
    SERIES,
    TILE_LANES,
    TYPE_F32,
    TYPE_F64,
    TYPE_U8,
    Powers,
    Quantiser,
)

include "numbers.pxi"
include "stream.pxi"
include "golomb.pxi"
include "pool.pxi"
include "words.pxi"
include "zigzag_pfor/short_groups.pxi"
include "zigzag_pfor/patched_groups.pxi"
include "zigzag_pfor/layout.pxi"
include "zigzag_pfor/narrow_bands.pxi"
include "zigzag_pfor/choose.pxi"
include "byte_stream_split/stream.pxi"
include "byte_stream_split/choose.pxi"
include "byte_stream_split/blocks.pxi"
include "xor_leading_zero.pxi"
include "predictor/filters.pxi"
include "predictor/solve.pxi"
include "predictor/fit.pxi"
include "predictor/lanes.pxi"
include "predictor/cascade.pxi"
include "predictor/residuals.pxi"
include "predictor/whitening.pxi"
include "lpc/nodes.pxi"
include "lpc/marks.pxi"
include "lpc/frequencies.pxi"
include "lpc/noise.pxi"
include "lpc/entropy.pxi"
include "fast_lpc/taps.pxi"
include "fast_lpc/solve.pxi"
include "fast_lpc/tiles.pxi"
include "fast_lpc/measure.pxi"
include "fast_lpc/encode.pxi"
include "fast_lpc/decode.pxi"
include "fast_lpc/leaf.pxi"
include "lpc/leaf.pxi"
include "lpc/baseline.pxi"
include "lpc/orientation.pxi"
include "lpc/segments.pxi"
include "lpc/planes.pxi"
include "lpc/sample.pxi"
include "lpc/table.pxi"
include "lpc/integers.pxi"
include "lpc/exact.pxi"
include "lpc/mask.pxi"
include "lpc/lattice.pxi"
include "lpc/split_lattice.pxi"
include "lpc/points.pxi"
include "lpc/find_lattice.pxi"
include "lpc/find_gains.pxi"
include "lpc/factors.pxi"
include "lpc/grid.pxi"
include "lpc/echoes.pxi"
include "lpc/decimals.pxi"
include "lpc/floats.pxi"
include "lpc/bounded.pxi"
include "lpc/payload.pxi"
include "noise_bounded/recording.pxi"
include "noise_bounded/spectra.pxi"
include "noise_bounded/rounding.pxi"
include "noise_bounded/slabs.pxi"
include "noise_bounded/payload.pxi"
include "chain/values.pxi"
include "chain/shufflers.pxi"
include "chain/runs.pxi"
include "chain/matches.pxi"
include "chain/stages.pxi"
include "chain/payload.pxi"
include "chain/survey.pxi"
include "chain/trials.pxi"
include "methods.pxi"
include "frame.pxi"
include "hdf5_filter.pxi"
