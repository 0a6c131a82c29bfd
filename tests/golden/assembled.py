"""Golden frames put together field by field, for what the format allows and no encoder writes."""

import itertools
import struct

import numpy as np

from tests.common import build_frame, noise, packed, varint, zigzag

SIZES = [1, 2, 4, 8]


def cases():
    """(name, frame) for each."""
    for group in (structure, lattices, grids, predictors, noise_levels, raw_bits, chain_blocks):
        for name, frame in group():
            yield f"assembled-{name}".replace(" ", "-"), frame


def lpc_frame(dtype, shape, nodes, height=None):
    payload = varint(shape[1]) + varint(height or shape[0]) + nodes
    return build_frame(6, f"<{dtype}", shape, payload)


def stored(values, size=4):
    return b"\1" + np.asarray(values).astype(f"<i{size}").tobytes()


def random_words(count, size, seed=0):
    return stored(noise((count,), f"i{size}", seed), size)


def golomb(value, k):
    """Bits as text, the first one first."""
    digits = f"{value + 2**k:b}"
    return "0" * (len(digits) - 1 - k) + "1" + digits[:0:-1]


def change(difference, k):
    return golomb(int(zigzag(np.array(difference))), k)


def padded(bits):
    return packed([int(bit) for bit in bits], 1)


def filters(*each):
    """Each filter is its lines, its shift, and its taps' differences from those expected."""
    bits, u, before = "", [0] * 33, (0, 0, 0)
    for lines, shift, differences in each:
        bits += change(lines - before[0], 0) + change(len(differences) - before[1], 1)
        if differences:
            bits += change(shift - before[2], 0)
        before = (lines, len(differences), shift if differences else before[2])
        u[0] = u[1]
        for i, code in enumerate(zigzag(np.array(differences)).tolist(), 1):
            bits += golomb(code, ((u[i - 1] + u[i]) >> 2).bit_length())
            u[i] = code
    return padded(bits)


def structure():
    """Every integer node at every word size, one to a slab of 4 x 3, with sums that wrap."""
    for size in SIZES:
        word, row, whole = (random_words(count, size, count) for count in (1, 3, 12))
        slabs = [
            b"\0" + word[1:],
            *(
                bytes([5, s]) + varint(2**63 + 77) + word[1:] + random_words(12, s)
                for s in SIZES
                if s <= size
            ),
            b"\7" + row + whole,
            b"\x08" + row + random_words(9, size),
            b"\x09\2\4" + random_words(16, size),
            b"\x0b\6\2\0" + stored([0, 1, 4, 1]) + random_words(4, size) + whole,
            b"\x0b\x0c\2\3" + stored([2, 3, 7, 0]) + row + random_words(9, size),
            b"\x0b\1\1\1" + stored([0, 1]) + whole,
            b"\x0c\3" + row + stored(np.arange(12) ** 3 % 3),
        ]
        if size == 8:
            slabs += [bytes([6, shift]) + whole + random_words(12, 4) for shift in (0, 20, 63)]
        else:
            slabs.append(
                b"\x0a\1" + filters((4, 2, [7, -3])) + random_words(3, 4) + stored(range(9))
            )
        shape = (4 * len(slabs) + 1, 3)
        yield f"nodes i{size}", lpc_frame(f"i{size}", shape, b"".join(slabs) + b"\x08" + row, 4)


def lattices():
    """Every flag, with results that round twice, underflow and overflow."""
    counts = stored([0, 1, -1, 3, -1234567, 2**24 + 1, 2**31 - 1, -(2**31)])
    grids = [(0.1, 0.0), (0.1, 273.15), (1e-44, -0.0), (3e-310, 0.0), (1e300, -1.0)]
    for size in (4, 8):
        corrections = stored([-1, 1, 2, -3, 0, 2**30, 2**31 - 1, -5], size)
        slabs = [
            struct.pack("<BBdd", 13, flags, *grid) + counts + corrections * (flags >> 2)
            for flags in range(8)
            for grid in (grids if flags < 4 else grids[:2])
        ]
        yield f"lattices f{size}", lpc_frame(f"f{size}", (len(slabs), 8), b"".join(slabs), 1)


def grids():
    """Counts of every length, and both meanings of 0, with and without tails."""
    rng = np.random.default_rng(0)
    for size, mantissa, exponent in [(2, 10, 15), (4, 23, 127), (8, 52, 1023)]:
        slabs = []
        for zeros, kept in [(0, 6), (3, 0), (3, 7), (mantissa, 0)]:
            counts, tails = [0, -1, 0, -1, 1, -2, 2, 5, -12, 31, 63, -65], ""
            counts = [count if abs(count) < 8 << kept else count % 8 for count in counts]
            for i, count in enumerate(counts):
                c = max(count, ~count)
                if c:
                    width = mantissa - zeros - kept + max(kept + 1 - c.bit_length(), 0)
                else:
                    tails += "01"[i >= 2]
                    width = (8 * size - 1 - zeros) * (i >= 2)
                tails += "".join(map(str, rng.integers(0, 2, width)))
            slabs.append(
                bytes([14, zeros, kept]) + varint(exponent) + stored(counts) + padded(tails)
            )
        yield f"grids f{size}", lpc_frame(f"f{size}", (len(slabs), 12), b"".join(slabs), 1)
    # 4096 tails of 1 bit and one of 6, so that there is padding before the last few floats.
    counts = b"\x0b" + varint(4100) + b"\1\1" + stored([1, 4099]) + b"\0" + bytes(4) + stored([20])
    tails = padded("101101" + "0" * 4095) + padded("01" + "110" * 5 + "00")
    yield "grid padding", lpc_frame("f2", (1, 4100), bytes([14, 0, 4, 15]) + counts + tails)


def unmarked(residuals):
    """Mark-coded residuals of up to 128 rows, with all 32 planes and no marks."""
    return b"".join(
        b"\x20" + bytes(4) + b"".join(packed(codes >> j & 1, 1) for j in range(31, -1, -1))
        for codes in zigzag(residuals).T
    )


def predictors():
    """Each arithmetic in each stage, on values that it cannot hold exactly."""
    residuals = noise((8, 6), "i4") >> np.arange(26, 2, -4)
    modest = filters((2, 3, [9, -5]), (1, 0, []), (2, 11, [-32768, 32767, 5]), (1, 1, [3, -7]))
    for flags in range(4):
        node = bytes([4, flags]) + modest + modest + unmarked(residuals)
        yield f"arithmetic {flags}", lpc_frame("i4", (8, 6), node)
    # The stages see whole int32s, even where the words are shorter.
    for size, flags in itertools.product((1, 2), (0, 3)):
        node = bytes([4, flags]) + modest + modest + unmarked(residuals >> 8)
        yield f"arithmetic {flags} i{size}", lpc_frame(f"i{size}", (8, 6), node)
    # The second filter expects a first tap of 2^23 or more, and the third rounds toward zero.
    huge = filters((2, 0, [2**23 - 1, -3]), (2, 11, [700, 1]), (2, 2, [1, 0]))
    node = b"\4\0" + huge + huge + unmarked(residuals >> 12)
    yield "huge taps", lpc_frame("i4", (8, 6), node)
    # The second filter expects taps of exactly 2^23, and just under it.
    limit = filters((3, 0, [4096, -4095]), (3, 11, [5, 5]))
    node = b"\4\0" + limit + filters((6, 0, [])) + unmarked(np.eye(8, 6, dtype="i4"))
    yield "largest expected taps", lpc_frame("i4", (8, 6), node)
    # Sums on each side of a half, with the smallest tap there is.
    near = np.array([[1023, 1024, 1025, -1023, -1024, -1025], [0] * 6])
    for flags in (0, 2):
        node = bytes([4, flags]) + filters((6, 0, [])) + filters((6, 11, [1])) + unmarked(near)
        yield f"rounding {flags}", lpc_frame("i4", (2, 6), node)
    halves = filters((6, 1, [1]))
    node = b"\4\0" + halves + halves + unmarked(noise((8, 6), "i4") >> np.arange(8, 32, 4))
    yield "halves", lpc_frame("i4", (8, 6), node)


def noise_levels():
    """Every `h` and `g`. Each table has one code, so the residuals spell out the contexts."""
    tables = "".join(
        golomb(0, 0) + golomb(0, 0) + f"{128 + context * 5 % 7 - 3:08b}"[::-1] + change(2048, 0)
        for context in range(36)
    )
    states = struct.pack("<I", 2**16) * 32
    predictor = b"\0" + filters((3, 0, [])) * 2
    slabs = [
        b"\3" + predictor + bytes([mode, 4 + 3 * g]) + padded(tables) + b"\0" + states + b"\0"
        for g, h in enumerate([6, 4, 0, 3, 5, 1, 2, 6])
        for mode in [h | g << 3 | g % 2 << 6]
    ]
    yield "noise levels", lpc_frame("i1", (200 * len(slabs), 3), b"".join(slabs), 200)


def raw_bits():
    """The highest step, whose 30 raw bits come in three parts, and a table of only the escape."""
    predictor = b"\0" + filters((1, 0, [])) * 2
    table = padded(golomb(35, 0) + golomb(2048, 0))
    states = struct.pack("<32I", 0x4000_BEF5, *[2**16] * 31)
    stream = b"\2" + struct.pack("<H", 0x01A7)
    node = b"\3" + predictor + bytes([0, 148]) + table + b"\1" + stored([-2]) + states + stream
    yield "raw bits", lpc_frame("i4", (1, 1), node)


def chain_blocks():
    """The smallest blocks, the last left as it is; and the largest, with two stretches."""
    run = struct.pack("<2I", 1023 << 16, 123456789)
    payload = (
        b"\x0a\1\0" + varint(4096) + varint(len(run)) + run + b"\0" + noise((9,), "i4").tobytes()
    )
    yield "chain blocks", build_frame(8, "<i4", (1033,), payload)
    matches = struct.pack("<8H", 7, 7, 7, 65533, 7, 7, 7, 9)
    payload = b"\x1b\1\0" + varint(2**20) + varint(len(matches)) + matches
    yield "chain stretches", build_frame(8, "<u2", (65548,), payload)
