"""format-lpc.md, "Mark-coded residuals"."""

import numpy as np

from tests.reference.fields import ceil_div, cut, require, unpack, unzigzag


def residuals(reader, rows, columns):
    bands = [[_block(reader, height) for _ in range(columns)] for height in cut(rows, 128)]
    return unzigzag(np.concatenate(bands, axis=1).T)


def _block(reader, rows):
    width = reader.u8()
    require(width <= 32, "a block has at most 32 planes")
    codes, length = np.zeros(rows, "i8"), ceil_div(rows, 8)
    for marked in reader.packed(width, 1):
        if marked:
            common = reader.bytes(1)
            plane = b"".join(common if bit else reader.bytes(1) for bit in reader.packed(length, 1))
        else:
            plane = reader.bytes(length)
        codes = codes << 1 | unpack(plane, rows, 1)
    return codes
