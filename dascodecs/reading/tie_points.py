"""A time axis as tie points: the rows between which it is a straight line."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.breaks import rounding
from dascodecs.reading.selection import Selection
from dascodecs.reading.stretches import stretches

_SLAB_ROWS = 1 << 20


def tie_points(selection: Selection) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """Rows of the selection and their times, two at each gap. Lines miss only by rounding."""
    ties, top = list[tuple[int, int]](), 0
    for stretch in stretches(selection):
        piece, slack = stretch.piece, rounding(stretch.step or 0)
        found = [(0, stretch.first)]
        for start in range(0, piece.shape[0] - 1, _SLAB_ROWS):
            first = piece.rows.start + start
            times = piece.part.times(slice(first, min(first + _SLAB_ROWS + 1, piece.rows.stop)))
            for row in _corners(times, slack):
                _extend(found, (start + row, int(times[row])))
        for row, time in found:
            _extend(ties, (top + row, time))
        top += piece.shape[0]
    rows, times = np.array(ties, np.int64).reshape(-1, 2).T.copy()
    return rows, times


def _corners(times: NDArray[np.int64], slack: float) -> Iterator[int]:
    """Rising rows after the first, such that lines between them stay within `slack`."""
    start, stops = 0, [len(times) - 1]
    while stops:
        since = times[start : stops[-1] + 1] - times[start]
        off = np.abs(since - np.linspace(0, since[-1], len(since)))
        if off[worst := int(off.argmax())] <= slack:
            yield (start := stops.pop())
        else:
            stops.append(start + worst)


def _extend(ties: list[tuple[int, int]], new: tuple[int, int]) -> None:
    """Add a tie, in place of the last one if that lies exactly on the way to it."""
    if len(ties) > 1:
        (row, time), (middle_row, middle_time) = ties[-2:]
        if (middle_time - time) * (new[0] - row) == (new[1] - time) * (middle_row - row):
            ties.pop()
    ties.append(new)
