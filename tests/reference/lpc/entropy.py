"""format-lpc.md, "Entropy-coded residuals"."""

import numpy as np

from tests.reference.fields import Bits, Reader, require, wrap
from tests.reference.lpc.side_information import change, golomb

F = np.float32
CONTEXTS, SLOTS = 36, 2048


def residuals(tree, rows, columns):
    reader = tree.reader
    mode, step = reader.u8(), reader.u8()
    h, g, neighbours = mode & 7, mode >> 3 & 7, mode & 64
    require(h <= 6 and mode < 128, "the mode is known")
    require(4 <= step <= 148, "the first step is from 4 to 148")
    tables = _tables(reader)
    escapes = reader.varint()
    require(escapes <= rows * columns, "e <= n")
    coder = _Rans(tables, tree.node(4, escapes, 1).ravel().tolist(), reader)
    levels = _NoiseLevels(step, columns, g, neighbours)

    result, r = np.zeros((rows, columns), "i8"), 0
    while r < rows:
        k = min(2**h, max(r, 1), rows - r)
        steps, values = levels.steps() * k, []
        for start in range(0, len(steps), 32):
            values += coder.batch(steps[start : start + 32])
        result[r : r + k] = wrap(values, 4).reshape(k, columns)
        r += k
        levels.update(result[r - k : r], r)
    coder.finish()
    return result


class _NoiseLevels:
    def __init__(self, step, columns, g, neighbours):
        self.level = self.fast = np.full(columns, (step + 484) << 21, "i4").view(F)
        self.g, self.neighbours = g, neighbours

    def steps(self):
        return ((self.level.view("i4") >> 21) - 484).tolist()

    def update(self, block, r):
        k, total = len(block), F(0)
        for row in abs(block.astype(F)):
            total = total + row
        size = total * (F(1) / F(k)) + F(2**-5)
        s = F(k) / F(max(min(r + 1, 2**self.g), k))
        f = F(k) / F(max(4, k))
        slow = self.level * (F(1) - s) + size * s
        self.fast = self.fast * (F(1) - f) + size * f
        if self.neighbours:
            padded = np.concatenate([slow[:1], slow, slow[-1:]])
            slow = (padded[:-2] + padded[2:]) * F(0.25) + slow * F(0.5)
        self.level = np.maximum(np.minimum(slow, self.fast * F(4)), self.fast * F(0.375))


def _tables(reader):
    """For each context and slot: the code, its frequency and its first slot."""
    bits, tables = Bits(reader), []
    while len(tables) < CONTEXTS:
        sharing = golomb(bits, 0) + 1
        require(len(tables) + sharing <= CONTEXTS, "the tables serve 36 contexts")
        tables += [_table(bits)] * sharing
    return tables


def _table(bits):
    slots = []

    def add(code, frequency):
        require(code <= 255 and 0 <= frequency <= SLOTS - len(slots), "the codes share 2048 slots")
        slots.extend([(code, frequency, len(slots))] * frequency)

    add(0, golomb(bits, 0))
    if len(slots) < SLOTS:
        code, frequency = bits.take(8), 0
        require(code >= 1, "the first other code is from 1")
        while len(slots) < SLOTS:
            frequency = change(bits, 5 * (frequency.bit_length() + 1) >> 3, frequency)
            add(code, frequency)
            code += 1
    return slots


class _Rans:
    def __init__(self, tables, escapes, reader):
        self.tables, self.escapes = tables, escapes[::-1]
        self.states = [reader.uint(4) for _ in range(32)]
        require(min(self.states) >= 2**16, "each state is at least 2^16")
        self.stream = Reader(reader.bytes(reader.varint()))

    def batch(self, steps):
        values = [self._symbol(j, min(step, 32 + step % 4)) for j, step in enumerate(steps)]
        raw = [max(step - 28, 0) >> 2 for step in steps]
        for most in (5, 16, 32):
            for j, left in enumerate(raw):
                bits = min(left, most)
                x = self.states[j]
                values[j] = values[j] << bits | x % 2**bits
                x >>= bits
                self.states[j] = x if x >= 2**16 else x << 16 | self.stream.uint(2)
                raw[j] -= bits
            # With no bits left to take, the later steps change nothing.
            if not any(raw):
                break
        return values

    def _symbol(self, j, context):
        above, slot = divmod(self.states[j], SLOTS)
        code, frequency, first = self.tables[context][slot]
        self.states[j] = frequency * above + slot - first
        if code:
            return code - 128
        require(self.escapes, "there is an escape for each code 0")
        return self.escapes.pop()

    def finish(self):
        require(self.states == [2**16] * 32, "every state ends as 2^16")
        require(not self.escapes, "the escapes are used up")
        self.stream.finish()
