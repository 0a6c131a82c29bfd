"""format-fast-lpc.md."""

import numpy as np

from tests.reference.fields import Reader, ceil_div, cut, require, unsigned, unzigzag, wrap
from tests.reference.lpc.side_information import read_filters

LENGTHS = [
    "1 2 3 4 5 7 7 7 7",
    "1 2 3 4 6 7 7 7 7 7 7",
    "2 2 2 3 4 5 7 7 7 7",
    "2 2 2 4 4 5 5 6 6 7 7 7 7",
    "2 2 3 3 3 4 5 7 7 7 7",
    "2 2 3 3 3 5 5 6 6 7 7 7 7",
    "2 3 3 3 3 4 4 5 5 6 6 7 7 7 7",
    "2 3 3 3 3 4 4 5 5 6 7 7 7 7 7 7",
]


def _prefix_code(lengths):
    """Each symbol's length, and its bits as they stand in a state."""
    code, fraction = [], 0.0
    for length in map(int, lengths.split()):
        digits = f"{int(fraction * 2**length):0{length}b}"
        code.append((length, int(digits[::-1], 2)))
        fraction += 2.0**-length
    return code


PREFIX_CODES = [_prefix_code(lengths) for lengths in LENGTHS]


def node(tree, size, rows, columns):
    reader = tree.reader
    require(size <= 4 and columns <= 2**17, "a fast node has S <= 4 and C <= 2^17")
    dropped = reader.u8()
    require(dropped <= (16 if size == 4 else 0), "d is at most 16, and 0 unless S = 4")
    low = reader.packed(rows * columns, dropped).reshape(rows, columns)
    across, down = _stage(reader, columns), _stage(reader, columns)
    blocks = Blocks(reader)
    heads = unsigned(tree.node(1, ceil_div(rows, 256), columns), 1).tolist()
    bands = [
        np.transpose([blocks.column(head, height) for head in band])
        for band, height in zip(heads, cut(rows, 256), strict=True)
    ]
    blocks.finish()
    y = _restore(np.concatenate(bands), lambda row: down)
    x = _restore(y.T, lambda column: across[:, [column]]).T
    return (x << dropped) + low


def _stage(reader, columns):
    """`taps[i - 1, column]` is `t[i]`."""
    filters = read_filters(reader, ceil_div(columns, 16))
    return np.hstack([_strip(reader, shared) for shared in filters])[:, :columns]


def _strip(reader, shared):
    require(len(shared.q) <= 16, "an order is at most 16")
    taps = np.zeros((16, 16), "i8")
    for i, q in enumerate(shared.q):
        require(-16 <= q / 2**shared.shift < 16, "taps are in [-16, 16)")
        taps[i] = q << 11 - shared.shift
    first = reader.u8()
    require(first & 127 <= 16, "p <= 16")
    mask = reader.packed(16, first >> 7)
    for i, byte in enumerate(reader.bytes(first & 127)):
        taps[i] += unzigzag(reader.packed(16, byte & 15)) << (byte >> 4)
    return wrap(taps, 2) * (1 - mask)


def _restore(residuals, taps_for):
    """Along the first axis."""
    x = np.concatenate([np.zeros((16, residuals.shape[1]), "i8"), residuals])
    for i in range(len(residuals)):
        total = (taps_for(i) * x[i : i + 16][::-1]).sum(axis=0)
        x[i + 16] = wrap(x[i + 16] + (1024 + total >> 11), 2)
    return x[16:]


class Blocks:
    def __init__(self, reader):
        self.side = Reader(reader.bytes(reader.uint(4)))
        self.codes = Reader(reader.bytes(reader.varint()))
        self.states = [reader.uint(2) for _ in range(128)]
        require(min(self.states) >= 256, "each state is at least 256")

    def column(self, head, height):
        if head != 105:
            return self.block(head, 0, height)
        pieces = enumerate(cut(height, 64))
        return np.concatenate([self.block(self.side.u8(), 64 * i, rows) for i, rows in pieces])

    def block(self, head, top, height):
        require(head <= 104, "a head is at most 104, or stands for pieces")
        if head == 0:
            return np.zeros(height, "i8")
        shift, code = head - 1 >> 3, PREFIX_CODES[(head - 1) % 8]
        low = self.side.packed(height, shift).tolist()
        symbols = [self.symbol(code, row % 128) for row in range(top, top + height)]
        symbols = [s + self.side.varint() if s == len(code) - 1 else s for s in symbols]
        return unzigzag(
            [((s << shift) + bits) % 2**16 for s, bits in zip(symbols, low, strict=True)]
        )

    def symbol(self, code, lane):
        state = self.states[lane]
        symbol = next(s for s, (length, bits) in enumerate(code) if state % 2**length == bits)
        state >>= code[symbol][0]
        self.states[lane] = state if state >= 256 else state << 8 | self.codes.u8()
        return symbol

    def finish(self):
        require(set(self.states) == {256}, "every state ends as 256")
        self.side.finish()
        self.codes.finish()
