"""format.md, "XORLeadingZero"."""

import numpy as np

from tests.reference.fields import ceil_div, cut, require, wrap


def decode(reader, count, size):
    lag = reader.varint()
    require(1 <= lag <= count, "the lag is from 1 to N")
    words = [reader.uint(size)]
    for run in [*cut(lag - 1, 4096), *cut(count - lag, 4096)]:
        for remainder in _run(reader, run, 8 * size):
            words.append(remainder ^ words[-1 if len(words) < lag else -lag])
    return wrap(np.array(words, "u8"), size)


class _Lane:
    def __init__(self, reader):
        first = reader.uint(4)
        require(first > 0, "a lane has its marker")
        self.reader, self.count = reader, first.bit_length() - 1
        self.held = first - (1 << self.count)

    def take(self, count):
        if self.count < count:
            self.held |= self.reader.uint(4) << self.count
            self.count += 32
        value = self.held & ((1 << count) - 1)
        self.held >>= count
        self.count -= count
        return value


def _run(reader, count, bits):
    zeros = reader.packed(ceil_div(count, 16) * 16, bits.bit_length() - 1)
    lanes = [_Lane(reader) for _ in range(8)]
    remainders = []
    for i, width in enumerate((bits - zeros[:count]).tolist()):
        if bits < 64:
            remainders.append(lanes[i % 8].take(width))
        else:
            low = lanes[2 * i % 8].take(min(width, 32))
            remainders.append(low | lanes[(2 * i + 1) % 8].take(max(width - 32, 0)) << 32)
    return remainders
