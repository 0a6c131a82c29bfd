"""Our codecs and their peers, each on one thread."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Blosc, Zstd, blosc
from numpy.typing import NDArray
from pcodec import ChunkConfig, standalone

import dascodecs

blosc.set_nthreads(1)
blosc.use_threads = False


class Contender(NamedTuple):
    encode: Callable[[NDArray[Any]], Any]
    decode: Callable[[Any], Any]
    kinds: str = "iuf"  # the dtype kinds that it is meant for


def _of(codec: Any, kinds: str = "iuf") -> Contender:
    return Contender(codec.encode, codec.decode, kinds)


def _pcodec(x: NDArray[Any]) -> Any:
    return standalone.simple_compress(x.ravel(), ChunkConfig(enable_8_bit=True))


CONTENDERS = {
    "copy": Contender(np.copy, np.copy),
    "zstd-1": _of(Zstd(1)),
    "blosc-lz4-bitshuffle": _of(Blosc("lz4", 5, Blosc.BITSHUFFLE)),
    "blosc-lz4-shuffle": _of(Blosc("lz4", 5, Blosc.SHUFFLE)),
    "blosc-zstd-shuffle": _of(Blosc("zstd", 1, Blosc.SHUFFLE)),
    "pcodec": Contender(_pcodec, standalone.simple_decompress),
    "ZigZagPFor": _of(dascodecs.ZigZagPFor(), "iu"),
    "ZigZagPFor.published": _of(dascodecs.ZigZagPFor.published(), "iu"),
    "ByteStreamSplit": _of(dascodecs.ByteStreamSplit(), "f"),
    "ByteStreamSplit.published": _of(dascodecs.ByteStreamSplit.published(), "f"),
    "XORLeadingZero": _of(dascodecs.XORLeadingZero(), "f"),
    "LPCMark": _of(dascodecs.LPCMark(), "iu"),
    "LPCMark.published": _of(dascodecs.LPCMark.published(), "iu"),
    "FastLPC": _of(dascodecs.FastLPC()),
    "LPCEntropy": _of(dascodecs.LPCEntropy()),
}
