"""Time axes that are regular between the stamps of a file's records, traces or segments."""

import math
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.breaks import Timing, breaks_among
from dascodecs.archive.times import SECOND, Clock
from dascodecs.formats.contract import BREAKS_LISTED
from dascodecs.formats.model import SourceArray

# The years 1824 to 2116, within which the difference of any two times fits in 64 bits.
_FARTHEST = 1 << 62
_LONGEST_STEP = 10**6 * SECOND

# From a row on: the stamp, and the number of that row's sample, counted from the stamped one.
Piece = tuple[int, int, int]


@dataclass(frozen=True)
class Piecewise:
    """Rows tick as `clock` does, anew from each stamp."""

    clock: Clock
    packed_pieces: bytes

    @classmethod
    def of(cls, step: Fraction, pieces: Sequence[Piece]) -> "Piecewise":
        clock = replace(Clock.every(step, pieces[0][1]), first=pieces[0][2])
        return cls(clock, zlib.compress(np.array(pieces, np.int64).tobytes()))

    def read(self, rows: slice) -> NDArray[np.int64]:
        return self.at(np.arange(rows.start, rows.stop, dtype=np.int64))

    def at(self, rows: NDArray[np.int64]) -> NDArray[np.int64]:
        """The times of any rows."""
        pieces = np.frombuffer(zlib.decompress(self.packed_pieces), np.int64).reshape(-1, 3)
        top, stamp, first = pieces[np.searchsorted(pieces[:, 0], rows, "right") - 1].T
        ticks, denominator = rows - top + first, self.clock.denominator
        whole, part = divmod(self.clock.numerator, denominator)
        return np.asarray(stamp + ticks * whole + (ticks * part + denominator // 2) // denominator)


def step_from(interval: float, unit: int) -> Fraction | None:
    """The nanoseconds in a stated interval of `unit` nanoseconds; None if it can be no step."""
    if not (math.isfinite(interval) and 1 <= interval * unit <= _LONGEST_STEP):
        return None
    # Through its digits: 0.1 means a tenth, not the float nearest to it.
    clock = Clock.every(Fraction(str(interval)) * unit, 0)
    return Fraction(clock.numerator, clock.denominator)


def with_times(array: SourceArray, step: Fraction, pieces: Sequence[Piece]) -> SourceArray:
    """Give an array the times of its `pieces`, which begin at row 0 and rise. Raises ValueError."""
    reach = (array.rows + max(first for _, _, first in pieces)) * math.ceil(step)
    if max(abs(stamp) for _, stamp, _ in pieces) + reach >= _FARTHEST:
        raise ValueError("its times are not all between the years 1824 and 2116")
    times, tops = Piecewise.of(step, pieces), np.array([row for row, _, _ in pieces], np.int64)
    clock, regular = times.clock, Piecewise.of(step, pieces[:1])
    firsts, lasts = times.at(tops), times.at(np.r_[tops[1:], max(1, array.rows)] - 1)
    if np.array_equal(firsts, regular.at(tops)):
        return replace(array, times=clock, timing=Timing.of(clock, array.rows))
    late = firsts[1:] - lasts[:-1] - clock.step
    timing = Timing(
        int(firsts[0]),
        int(firsts.min()),
        int(lasts.max()),
        clock.step,
        disorder=int((np.maximum.accumulate(lasts)[:-1] - firsts[1:]).max(initial=0)),
        breaks=tuple(breaks_among(tops[1:], firsts[1:], late, clock.step, BREAKS_LISTED)),
    )
    return replace(array, times=times, timing=timing)
