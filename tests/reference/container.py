"""format.md, "Container"."""

import json
import math
import re
from functools import partial

import numpy as np

from tests.reference import byte_stream_split, chain, lpc, xor_leading_zero, zigzag_pfor
from tests.reference.fields import Reader, require


def _crc_of_byte(value):
    for _ in range(8):
        value = value >> 1 ^ (0x82F63B78 if value & 1 else 0)
    return value


_CRC_TABLE = [_crc_of_byte(value) for value in range(256)]


def crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc = crc >> 8 ^ _CRC_TABLE[(crc ^ byte) & 255]
    return crc ^ 0xFFFFFFFF


_TYPE_STRING = r"[<>|]([biufcSUV]\d+|[mM]8(\[\w+\])?)"


def _dtype(description):
    if isinstance(description, str):
        require(re.fullmatch(_TYPE_STRING, description), "a type string has the stated form")
        return np.dtype(description)
    if isinstance(description, list):
        element, shape = description
        return np.dtype((_dtype(element), tuple(shape)))
    fields = description["fields"]
    return np.dtype(
        {
            "names": [field[0] for field in fields],
            "formats": [_dtype(field[1]) for field in fields],
            "offsets": [field[2] for field in fields],
            "titles": [field[3] if len(field) > 3 else None for field in fields],
            "itemsize": description["itemsize"],
        }
    )


def _bounded_error(reader, count, size):
    reader.float64()
    return lpc.decode(reader, count, size)


def _noise_bounded(reader, count, size):
    reader.float64()
    transposed = reader.u8()
    require(transposed < 2, "transposed is 0 or 1")
    words = lpc.decode_matrix(reader, count, size, lpc.GAIN_TAGS | {lpc.STEPS_TAG})
    return words.ravel("F" if transposed else "C")


# Each takes the reader, N and S, and returns N words.
_METHODS = {
    1: zigzag_pfor.decode,
    2: byte_stream_split.decode_bare,
    3: byte_stream_split.decode_compressed,
    4: xor_leading_zero.decode,
    5: lpc.decode,
    6: lpc.decode,
    7: _bounded_error,
    8: chain.decode,
    9: partial(lpc.decode, later_tags=lpc.GAIN_TAGS | {lpc.FAST_TAG}),
    10: partial(lpc.decode, later_tags=lpc.GAIN_TAGS),
    11: _noise_bounded,
    12: partial(lpc.decode, later_tags=lpc.GAIN_TAGS | {lpc.DECIMALS_TAG}),
}


def decode(frame):
    """The array that a frame holds, with its dtype, shape and memory order."""
    frame = bytes(frame)
    reader = Reader(frame[:-4])
    require(reader.bytes(4) == b"\x89DAS", "it starts with the magic")
    version, method = reader.u8(), reader.u8()
    require(reader.uint(6) == len(frame), "it has the length that it states")
    require(crc32c(frame[:-4]) == int.from_bytes(frame[-4:], "little"), "the checksum holds")
    require(version == 1 and method in (0, *_METHODS), "the version and method are known")

    flags = reader.u8()
    require(flags < 16, "the other flags are 0")
    size, fortran, big_endian = 1 << (flags & 3), flags & 4, flags & 8
    item_size = reader.varint()
    require(item_size % size == 0, "an item is whole words")
    text = reader.bytes(reader.varint()).decode()
    require(len(text) <= 2**20, "the dtype's text is at most 2^20 bytes")
    dtype = _dtype(json.loads(text) if text.startswith("{") else text)
    require(dtype.itemsize == item_size, "the dtype has the item size")
    shape = [reader.varint() for _ in range(reader.u8())]
    require(len(shape) <= 64, "there are at most 64 dimensions")
    length = item_size * math.prod(shape)
    require(length <= 2**32, "the array is at most 4 GiB")

    if method == 0:
        data = reader.bytes(length)
    else:
        require(length > 0, "an empty array has method 0")
        words = _METHODS[method](reader, length // size, size)
        data = words.astype(f">i{size}" if big_endian else f"<i{size}").tobytes()
    reader.finish()
    return np.ndarray(shape, dtype, data, order="F" if fortran else "C")
