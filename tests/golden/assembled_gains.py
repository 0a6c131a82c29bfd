"""Gains, factors and steps nodes put together field by field, with every flag and wrapping sums."""

import numpy as np

from tests.common import build_frame, varint
from tests.golden.assembled import random_words, stored

ROWS, COLUMNS = 7, 5
# Products that overflow and that underflow to -0.0, which an offset of 0 must leave as it is.
SCALES = [0.1, 3.0, 1e300, 5e-324, 1e-60]
OFFSETS = [0.0, 273.15, -1e305, 0.0, -0.0]


def cases():
    """(name, frame) for each."""
    for size in (4, 8):
        for flags in (0, 1, 2, 4, 8, 15):
            yield f"assembled-gains-f{size}-flags-{flags}", frame(f"<f{size}", gains(size, flags))
    for size in (1, 2, 4, 8):
        yield f"assembled-factors-i{size}", frame(f"<i{size}", factors(size))
    for size in (1, 2, 4):
        yield f"assembled-steps-i{size}", noise_bounded(f"<i{size}", steps(size))
    yield "assembled-steps-transposed", noise_bounded("<i2", steps(2), transposed=1)


def frame(dtype, node, method=10):
    return build_frame(method, dtype, (ROWS, COLUMNS), varint(COLUMNS) + varint(ROWS) + node)


def noise_bounded(dtype, node, transposed=0):
    payload = np.array(30, "<f8").tobytes() + bytes([transposed]) + varint(COLUMNS) + varint(ROWS)
    return build_frame(11, dtype, (ROWS, COLUMNS), payload + node)


def steps(size):
    base = bytes(range(200, 200 + size))
    return (
        bytes([18]) + base + random_words(COLUMNS, 4, seed=1) + random_words(ROWS * COLUMNS, size)
    )


def gains(size, flags, scales=SCALES, offsets=OFFSETS):
    node = bytes([16, flags])
    node += b"".join(stored(np.array(row, "<f8").view("<i8"), 8) for row in (scales, offsets))
    node += random_words(ROWS * COLUMNS, 8 if flags & 8 else 4)
    return node + (random_words(ROWS * COLUMNS, size, seed=1) if flags & 4 else b"")


def factors(size):
    rows = random_words(COLUMNS, size, seed=1) + random_words(COLUMNS, size, seed=2)
    return bytes([17]) + rows + random_words(ROWS * COLUMNS, size)
