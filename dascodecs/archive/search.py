"""Finding the rows of a span of time, from a few chunks of the time axis."""

from bisect import bisect_left

import numpy as np

from dascodecs.archive.grid import whole
from dascodecs.archive.reader import Reader

_SCAN_ROWS = 1 << 20


def rows_between(times: Reader, disorder: int, low: int | None, high: int | None) -> list[slice]:
    """The runs of rows whose times are from `low` to `high`, both included.

    No time is more than `disorder` before that of an earlier row. So one row that is earlier
    than ``low - disorder`` rules out all before it, and a bisection finds such a row even
    though the axis is not sorted. Only the rows near either end have to be looked at.
    """
    (everything,) = whole(times.grid.shape)
    count = everything.stop

    def first_from(time: int) -> int:
        return bisect_left(range(count), time, key=lambda i: int(times.read((slice(i, i + 1),))[0]))

    start, sure_start = (0, 0) if low is None else map(first_from, (low - disorder, low + disorder))
    sure_stop, stop = (
        (count, count)
        if high is None
        else map(first_from, (high + 1 - disorder, high + 1 + disorder))
    )
    if sure_start >= sure_stop:
        sure_start = sure_stop = stop

    runs: list[slice] = []

    def take(first: int, last: int) -> None:
        if runs and runs[-1].stop == first:
            first = runs.pop().start
        if first < last:
            runs.append(slice(first, last))

    def scan(first: int, last: int) -> None:
        for top in range(first, last, _SCAN_ROWS):
            values = times.read((slice(top, min(top + _SCAN_ROWS, last)),))
            inside = np.ones(len(values), bool) if low is None else values >= low
            if high is not None:
                inside &= values <= high
            edges = top + np.flatnonzero(np.diff(inside, prepend=False, append=False))
            for begin, end in edges.reshape(-1, 2).tolist():
                take(begin, end)

    scan(start, sure_start)
    take(sure_start, sure_stop)
    scan(sure_stop, stop)
    return runs
