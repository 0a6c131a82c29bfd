"""format-chain.md. Values are unsigned, in arrays whose dtype has `w` bits."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from tests.reference.fields import Reader, ceil_div, cut, require

CUT, NUL, BIT, ROT, DIM, SWP, LVS, LVX, ZE, RLE, LZA, LZB, LZC = range(1, 14)
_LARGEST_N = {ROT: 7, DIM: 2**22, LZA: 7, LZB: 7, LZC: 7}


class Stage(NamedTuple):
    component: int
    n: int
    size: int


def decode(reader, count, size):
    stages = _stages(reader, size)
    block = reader.varint()
    require(2**12 <= block <= 2**20 and block % size == 0, "K is whole words, 2^12 to 2^20 bytes")
    data = b"".join(_block(reader, stages, length) for length in cut(count * size, block))
    return np.frombuffer(data, f"<i{size}").astype("i8")


def _stages(reader, size):
    stages = []
    while value := reader.varint():
        n, component = divmod(value, 16)
        require(CUT <= component <= LZC, "the component is known")
        require(1 <= n <= _LARGEST_N[component] if component in _LARGEST_N else n == 0, "n fits")
        if component == CUT:
            size = 1
        stages.append(Stage(component, n, size))
    require(len(stages) <= 17, "there are at most 17 stages")
    others = [stage for stage in stages if stage.component != CUT]
    require(len(others) == len(stages) - 1, "there is exactly one cut")
    require(others and others[-1].component >= ZE, "the last stage is a reducer")
    return others


def _block(reader, stages, length):
    if reader.data[reader.at : reader.at + 1] == b"\0":
        return reader.bytes(1 + length)[1:]
    inputs, written = [], length
    for stage in stages:
        inputs.append(written)
        if stage.component >= ZE:
            written = reader.varint()
            require(1 <= written <= 2 * length, "a reducer writes from 1 to 2 k bytes")
            require(written % stage.size == 0, "a reducer writes whole values")
    data = reader.bytes(written)
    for stage, wanted in zip(stages[::-1], inputs[::-1], strict=True):
        dtype = f"<u{stage.size}"
        if stage.component >= ZE:
            source = Reader(data)
            values = _expand(stage, source, wanted // stage.size)
            source.finish()
        else:
            values = _unshuffle(stage, np.frombuffer(data, dtype))
        data = np.asarray(values, dtype).tobytes()
    return data


def _unshuffle(stage, y):
    x, w = y.copy(), 8 * stage.size
    if stage.component == BIT:
        whole = len(y) // w * w
        # Big-endian bytes put bit w - 1 - j in column j, which leaves a plain transpose.
        bits = np.unpackbits(y[:whole].byteswap().view("u1")).reshape(-1, w, w)
        x[:whole] = np.packbits(bits.transpose(0, 2, 1).ravel()).view(y.dtype).byteswap()
    elif stage.component == ROT:
        bits = stage.n * w // 8
        x = y >> y.dtype.type(bits) | y << y.dtype.type(w - bits)
    elif stage.component == DIM:
        x[np.argsort(np.arange(len(y)) % stage.n, kind="stable")] = y
    elif stage.component == SWP:
        x[1::2] = y[1::2].byteswap()
    elif stage.component == LVS:
        x = y.cumsum(dtype=y.dtype)
    elif stage.component == LVX:
        x = np.bitwise_xor.accumulate(y)
    return x


def _expand(stage, source, count):
    if stage.component == ZE:
        return _zeros(source, stage.size, count)
    if stage.component == RLE:
        return _runs(source, stage.size, count)
    return [value for n in cut(count, 65536) for value in _stretch(source, stage, n)]


def _zeros(source, size, count):
    w = 8 * size
    bitmap = source.packed(ceil_div(count, w) * w, 1)
    require(not bitmap[count:].any(), "bits past m are clear")
    return [source.uint(size) if bit else 0 for bit in bitmap[:count].tolist()]


def _runs(source, size, count):
    x = []
    while len(x) < count:
        repeats, literals = divmod(source.uint(size), 1 << 4 * size)
        require(len(x) + repeats + 1 + literals <= count, "the runs cover m values")
        x += [source.uint(size)] * (repeats + 1)
        x += [source.uint(size) for _ in range(literals)]
    return x


def _stretch(source, stage, count):
    log_places, n = stage.component - LZA, stage.n
    x, places = [], defaultdict(list)

    def places_like(value):
        if stage.size == 1:
            return places[value]
        return places[value * 0x9E3779B97F4A7C15 % 2**64 >> 64 - (13 - log_places)]

    def append(value):
        places_like(value).append(len(x))
        x.append(value)

    while len(x) < count:
        i, value = len(x), source.uint(stage.size)
        candidates = places_like(value)[-(1 << log_places) :]
        append(value)
        for p in reversed(candidates):
            if p >= n and x[p - n : p + 1] == x[i - n : i + 1]:
                length = source.uint(stage.size)
                require(len(x) + length <= count, "a match ends within its stretch")
                for j in range(1, length + 1):
                    append(x[p + j])
                break
    return x
