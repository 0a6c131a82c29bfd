"""format.md, "ZigZagPFor"."""

from typing import NamedTuple

import numpy as np

from tests.reference.fields import ceil_div, cut, require, unsigned, unzigzag, wrap

DOWN_COLUMNS, ALONG_ROWS, PATCHED = range(3)
ZIGZAG, BITMAP, NONE = range(3)


class Modes(NamedTuple):
    size: int
    grouping: int
    sign: int
    shift: int


def decode(reader, count, size):
    byte, shift, columns, base = reader.u8(), reader.u8(), reader.varint(), reader.word(size)
    grouping, above, left, sign = byte & 3, byte & 4, byte & 8, byte >> 4
    require(grouping <= PATCHED and sign <= NONE, "the grouping and sign are known")
    require(shift < 8 * size, "the shift is under B")
    require(columns > 0 and count % columns == 0, "C divides N")
    require(sign == ZIGZAG or grouping == PATCHED, "other signs need patched grouping")
    require(sign != NONE or not (above or left or shift or base), "sign none predicts nothing")
    modes = Modes(size, grouping, sign, shift)

    def differences(residuals, left, origin):
        return (residuals.cumsum(axis=-1) if left else residuals).ravel() + origin

    regions, rows, origin = [], count // columns, base
    if above:
        regions.append(differences(_sequence(reader, modes, columns), True, base))
        rows, origin = rows - 1, 0
    if grouping == DOWN_COLUMNS:
        for _ in range(rows // 16):
            regions.append(differences(_band(reader, modes, columns), left, origin))
        rows %= 16
    if rows:
        regions.append(differences(_sequence(reader, modes, rows * columns), left, origin))

    words = np.concatenate(regions)
    if above:
        words = words.reshape(-1, columns).cumsum(axis=0).ravel()
    return wrap(words, size)


def _band(reader, modes, columns):
    """The residuals of 16 rows."""
    runs = [_short_run(reader, modes.size, groups) for groups in cut(columns, 256)]
    return unzigzag(np.concatenate(runs).T) << modes.shift


def _sequence(reader, modes, count):
    """The residuals of `count` words."""
    parts = []
    for run in cut(count, 4096):
        if modes.grouping == PATCHED:
            parts += [_patched_group(reader, modes, n) for n in cut(run, 256)]
        else:
            parts.append(unzigzag(_short_run(reader, modes.size, ceil_div(run, 16)).ravel()[:run]))
    return np.concatenate(parts) << modes.shift


def _short_run(reader, size, groups):
    """A row of 16 codes for each group."""
    codes = np.zeros((groups, 16), "i8")
    for limb in range(max(size // 2, 1)):
        mode = reader.u8()
        require(mode <= 2, "a limb's mode is 0, 1 or 2")
        if mode:
            for group, width in enumerate(reader.packed(groups, 4) + mode - 1):
                codes[group] |= reader.packed(16, int(width)) << 16 * limb
    return unsigned(codes, size)


def _patched_group(reader, modes, count):
    """Residuals, before the shift is undone."""
    if modes.sign == BITMAP:
        negative = reader.packed(count, 1)
        magnitudes = _patched_values(reader, modes.size, count)
        return unzigzag(unsigned(2 * magnitudes - negative, modes.size))
    values = _patched_values(reader, modes.size, count)
    return unzigzag(values) if modes.sign == ZIGZAG else values


def _patched_values(reader, size, count):
    head = reader.u8()
    if head == 0x7F:
        return np.full(count, reader.uint(size), "u8").astype("i8")
    width = head & 0x7F
    require(width <= 8 * size, "a width is at most B")
    values = _fixed(reader, count, width)
    if head & 0x80:
        exceptions, high = reader.u8() + 1, reader.u8()
        require(1 <= high <= 8 * size - width, "1 <= h <= B - w")
        if exceptions <= 32:
            positions = reader.packed(exceptions, 8)
        else:
            positions = np.flatnonzero(reader.packed(256, 1))
        require(len(positions) == exceptions, "the bitmap has e bits set")
        require(positions.max() < count, "positions are under n")
        np.bitwise_or.at(values, positions, _fixed(reader, exceptions, high) << width)
    return values


def _fixed(reader, count, width):
    values = reader.packed(count, min(width, 16))
    if width > 16:
        values |= _fixed(reader, count, width - 16) << 16
    return values
