# The whole core as one compilation unit, free of Python objects, lowest stage first.
from libc.stdint cimport int32_t, int64_t, uint8_t, uint16_t, uint32_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcmp, memcpy, memset

from dascodecs.core.kernels cimport (
    BAND,
    BATCH,
    MAX_ORDER,
    PRECISION,
    SLACK,
    STRIP,
    Grid,
    Lanes,
    Noise,
    Rans,
    Ring,
    WordKernels,
    kernels,
)

include "numbers.pxi"
include "stream.pxi"
include "words.pxi"
include "zigzag_pfor/short_groups.pxi"
include "zigzag_pfor/patched_groups.pxi"
include "zigzag_pfor/layout.pxi"
include "zigzag_pfor/choose.pxi"
include "byte_stream_split/stream.pxi"
include "byte_stream_split/choose.pxi"
include "byte_stream_split/blocks.pxi"
include "xor_leading_zero.pxi"
include "methods.pxi"
include "frame.pxi"
