"""format.md, "ByteStreamSplit"."""

import lzma

import numcodecs
import numpy as np

from tests.reference.fields import ceil_div, cut, require, unpack

COMPRESSORS = [
    numcodecs.Zstd(),
    numcodecs.LZ4(),
    numcodecs.Blosc(),
    numcodecs.Zlib(),
    numcodecs.GZip(),
    numcodecs.BZ2(),
    numcodecs.LZMA(lzma.FORMAT_AUTO),
]


def _join(streams, size):
    """The words whose streams follow one another."""
    by_word = np.frombuffer(streams, "u1").reshape(size, -1).T
    return np.frombuffer(by_word.tobytes(), f"<i{size}").astype("i8")


def decode_bare(reader, count, size):
    return _join(reader.bytes(count * size), size)


def decode_compressed(reader, count, size):
    compressor, separate = reader.u8(), reader.u8()
    require(separate <= 1, "separate is 0 or 1")
    blocks = []
    for n in cut(count, 2**20):
        if separate:
            streams = b"".join(_coded_stream(reader, compressor, n) for _ in range(size))
        else:
            streams = _piece(reader, compressor, n * size)
        blocks.append(_join(streams, size))
    return np.concatenate(blocks)


def _piece(reader, compressor, length):
    stored = reader.uint(4)
    require(stored <= length, "a piece is no larger than its data")
    data = reader.bytes(stored)
    if stored < length:
        require(compressor < len(COMPRESSORS), "the compressor is known")
        data = bytes(COMPRESSORS[compressor].decode(data))
    require(len(data) == length, "a piece decompresses to its length")
    return data


def _coded_stream(reader, compressor, length):
    lag, bits = reader.varint(), reader.u8()
    require(lag < length, "the lag is under n")
    require(bits in (0, 2, 4, 8), "bits is 0, 2, 4 or 8")
    if bits == 0:
        data = reader.bytes(1) * length
    elif bits == 8:
        data = _piece(reader, compressor, length)
    else:
        data = _symbols(reader, compressor, length, bits)
    if lag:
        rows = np.frombuffer(data.ljust(ceil_div(length, lag) * lag, b"\0"), "u1").reshape(-1, lag)
        data = rows.cumsum(axis=0, dtype="u1").tobytes()[:length]
    return data


def _symbols(reader, compressor, length, bits):
    escape = 2**bits - 1
    symbols = reader.bytes(escape)
    rest = reader.bytes(length % (8 // bits))
    escapes = reader.varint()
    codes = unpack(_piece(reader, compressor, length * bits // 8), length - len(rest), bits)
    require(np.count_nonzero(codes == escape) == escapes, "all escapes are used")
    data = np.frombuffer(symbols + b"\0", "u1")[codes]
    data[codes == escape] = np.frombuffer(_piece(reader, compressor, escapes), "u1")
    return data.tobytes() + rest
