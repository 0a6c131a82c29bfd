"""Our codecs and their peers, each on one thread."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Blosc, Zstd, blosc
from numpy.typing import NDArray
from pcodec import ChunkConfig, standalone

import dascodecs as dc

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
    "ZigZagPFor": _of(dc.ZigZagPFor(), "iu"),
    "ZigZagPFor.published": _of(dc.ZigZagPFor.published(), "iu"),
    "ByteStreamSplit": _of(dc.ByteStreamSplit(), "f"),
    "ByteStreamSplit.published": _of(dc.ByteStreamSplit.published(), "f"),
    "XORLeadingZero": _of(dc.XORLeadingZero(), "f"),
    "LPCMark": _of(dc.LPCMark(), "iu"),
    "LPCMark.published": _of(dc.LPCMark.published(), "iu"),
    "FastLPC": _of(dc.FastLPC()),
    "LPCEntropy": _of(dc.LPCEntropy()),
}
