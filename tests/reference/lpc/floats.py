"""format-lpc.md, "Lattice", "Gains" and "Grid": the nodes that turn counts into floats."""

import math

import numpy as np

from tests.reference.fields import Bits, require, wrap

MANTISSA_BITS = {2: 10, 4: 23, 8: 52}


def _ordered(words, size):
    return np.where(words < 0, words ^ (2 ** (8 * size - 1) - 1), words)


def lattice(tree, size, rows, columns):
    flags, scale, offset = tree.reader.u8(), tree.reader.float64(), tree.reader.float64()
    require(size >= 4 and flags < 8, "a lattice has S of 4 or 8, and known flags")
    require(0 < scale < math.inf and math.isfinite(offset), "the scale and offset are in range")
    return _scaled(tree, size, rows, columns, flags, scale, offset)


def gains(tree, size, rows, columns):
    flags = tree.reader.u8()
    require(size >= 4 and flags < 16, "a gains node has S of 4 or 8, and known flags")
    scales, offsets = (tree.node(8, 1, columns).view("f8") for _ in range(2))
    in_range = (scales > 0) & np.isfinite(scales) & np.isfinite(offsets)
    require(in_range.all(), "the scales and offsets are in range")
    return _scaled(tree, size, rows, columns, flags, scales, offsets)


def _scaled(tree, size, rows, columns, flags, scale, offset):
    counts = tree.node(8 if flags & 8 else 4, rows, columns).astype("f8")
    with np.errstate(over="ignore", under="ignore"):
        y = counts / scale if flags & 1 else counts * scale
        if flags & 2:
            y = y.astype("f4").astype("f8")
        y = np.where(offset != 0, y + offset, y)
        words = y.astype(f"f{size}").view(f"i{size}").astype("i8")
    if flags & 4:
        corrected = _ordered(words, size) + tree.node(size, rows, columns)
        words = _ordered(wrap(corrected, size), size)
    return words


def grid(tree, size, rows, columns):
    require(size >= 2, "a grid has S >= 2")
    zeros, kept, exponent = tree.reader.u8(), tree.reader.u8(), tree.reader.varint()
    sign_bit, mantissa = 8 * size - 1, MANTISSA_BITS[size] - zeros
    require(kept <= min(mantissa, 30), "K <= min(M, 30)")
    require(1 <= exponent < 2 ** (sign_bit - MANTISSA_BITS[size]), "E is a biased exponent")
    words = []
    for i, count in enumerate(tree.node(4, rows, columns).ravel().tolist()):
        if i % 4096 == 0:
            tails = Bits(tree.reader)
        c = ~count if count < 0 else count
        if c == 0:
            m = tails.take(sign_bit - zeros) if tails.take(1) else 0
        else:
            b = max(kept + 1 - c.bit_length(), 0)
            d = mantissa - kept + b
            m = ((exponent - 1 - b) << mantissa) + (c << d) + tails.take(d)
        words.append((count < 0) << sign_bit | (m << zeros) % 2 ** (8 * size))
    return np.array(words, "u8")


def decimals(tree, size, rows, columns):
    single, length, knee = tree.reader.u8(), tree.reader.u8(), tree.reader.u8() - 64
    total = tree.reader.varint()
    require(size >= 4 and single < 2 and 1 <= length <= 15, "S, single and D are in range")
    require(total <= 15 * rows * columns, "T is at most 15 n")
    counts, triples = tree.node(4, rows, columns).ravel(), tree.node(2, total, 1).ravel()
    require(((triples >= 0) & (triples <= 999)).all(), "each word is three digits")
    digits = [int(digit) for triple in triples for digit in f"{triple:03}"][::-1]
    least, values = 10 ** (min(length, 8) - 1), []
    for count in counts.tolist():
        number, exponent = ~count if count < 0 else count, knee
        while number >= 10 * least and exponent < 1000:
            number, exponent = number - 9 * least, exponent + 1
        while number < 10 ** (length - 1):
            require(digits, "there are digits enough")
            number, exponent = 10 * number + digits.pop(), exponent - 1
        require(-22 <= exponent <= 22, "-22 <= e <= 22")
        value = float(f"{number}e{exponent}")
        values.append(-value if count < 0 else value)
    require(len(digits) <= 2, "at most two digits are left")
    return np.array(values, "f4" if single else "f8").astype(f"f{size}").view(f"i{size}")
