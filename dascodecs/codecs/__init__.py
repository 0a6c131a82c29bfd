"""The codec classes, registered with numcodecs."""

from numcodecs.registry import register_codec

from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.bounded_error import BoundedError
from dascodecs.codecs.byte_stream_split import ByteStreamSplit
from dascodecs.codecs.chain import Chain
from dascodecs.codecs.fast_lpc import FastLPC
from dascodecs.codecs.lpc_entropy import LPCEntropy
from dascodecs.codecs.lpc_mark import LPCMark
from dascodecs.codecs.noise_bounded import NoiseBounded
from dascodecs.codecs.xor_leading_zero import XORLeadingZero
from dascodecs.codecs.zigzag_pfor import ZigZagPFor

__all__ = [
    "CODECS",
    "BoundedError",
    "ByteStreamSplit",
    "Chain",
    "FastLPC",
    "FrameCodec",
    "LPCEntropy",
    "LPCMark",
    "NoiseBounded",
    "XORLeadingZero",
    "ZigZagPFor",
]

CODECS: dict[str, type[FrameCodec]] = {
    codec.__name__: codec
    for codec in (
        BoundedError,
        ByteStreamSplit,
        Chain,
        FastLPC,
        LPCEntropy,
        LPCMark,
        NoiseBounded,
        XORLeadingZero,
        ZigZagPFor,
    )
}

# Entry points serve processes that never import dascodecs; this serves frozen applications.
for _codec in CODECS.values():
    register_codec(_codec)
