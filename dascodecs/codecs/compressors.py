"""The general compressors that ByteStreamSplit can use, and their bounded decompression.

A frame records only a position in this list, never a codec id or its configuration, so it
cannot make a reader run anything else.
"""

import bz2
import lzma
import struct
import zlib
from collections.abc import Callable
from typing import Any

import numcodecs

from dascodecs.errors import CorruptFrameError, TooNewError

_ZSTD = numcodecs.Zstd()
_LZMA_MEMORY_LIMIT = 1 << 27  # preset 9 needs 65 MiB


def _require(condition: bool) -> None:
    if not condition:
        raise ValueError("it does not decode to the expected size")


def _zstd(data: memoryview, out: memoryview) -> None:
    # RFC 8878, 3.1.1.1: the descriptor says where the content size lies and how long it is.
    _require(bytes(data[:4]) == b"\x28\xb5\x2f\xfd")
    single_segment = data[4] >> 5 & 1
    length = (single_segment, 2, 4, 8)[data[4] >> 6]
    start = 6 - single_segment + (0, 1, 2, 4)[data[4] & 3]
    size = int.from_bytes(data[start : start + length], "little") + (256 if length == 2 else 0)
    _require(size == len(out))
    _ZSTD.decode(data, out)


def _lz4(data: memoryview, out: memoryview) -> None:
    _require(struct.unpack_from("<I", data) == (len(out),))
    numcodecs.LZ4().decode(data, out)


def _blosc(data: memoryview, out: memoryview) -> None:
    # Blosc believes the sizes in its header.
    _require(struct.unpack_from("<4xI4xI", data) == (len(out), len(data)))
    numcodecs.Blosc().decode(data, out)


def _streaming(decompressor: Callable[[], Any]) -> Callable[[memoryview, memoryview], None]:
    def decompress(data: memoryview, out: memoryview) -> None:
        state = decompressor()
        result = state.decompress(data, len(out) + 1)
        _require(len(result) == len(out) and state.eof and not state.unused_data)
        out[:] = result

    return decompress


_DECOMPRESSORS = {
    "zstd": _zstd,
    "lz4": _lz4,
    "blosc": _blosc,
    "zlib": _streaming(zlib.decompressobj),
    "gzip": _streaming(lambda: zlib.decompressobj(16 + zlib.MAX_WBITS)),
    "bz2": _streaming(bz2.BZ2Decompressor),
    "lzma": _streaming(lambda: lzma.LZMADecompressor(memlimit=_LZMA_MEMORY_LIMIT)),
}

COMPRESSORS = tuple(_DECOMPRESSORS)
"""numcodecs ids, in the order that frames number them."""


def decompress(number: int, data: memoryview, out: memoryview) -> None:
    """Fill `out` exactly, from data that may be hostile."""
    if number >= len(COMPRESSORS):
        raise TooNewError(f"frame uses the unknown compressor {number}: upgrade dascodecs")
    name = COMPRESSORS[number]
    try:
        _DECOMPRESSORS[name](data, out)
    except MemoryError:
        raise
    except Exception as error:  # each library has its own
        raise CorruptFrameError(f"frame is corrupt: bad {name} stream: {error}") from None
