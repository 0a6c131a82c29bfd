"""A summary of some times, and the places where they do not advance by one step."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import Clock

# Vendors round their stamps to a microsecond, and a difference has two of them.
_ROUNDING = 2000


@dataclass(frozen=True)
class Break:
    """A row whose time is `nanoseconds` later than the rows before it led one to expect.

    `kind` is "gap", "overlap", "duplicate" or, for under half a step, "jitter".
    """

    kind: str
    row: int
    time: int
    nanoseconds: int


def rounding(step: float) -> float:
    """The most by which a vendor's rounding of its stamps moves a step."""
    return min(_ROUNDING, step / 4)


def classify(late: float, step: float) -> str | None:
    """Name a departure from the expected time; None if rounding explains it."""
    if abs(late) <= rounding(step):
        return None
    if abs(late) < step / 2:
        return "jitter"
    return "gap" if late > 0 else "overlap"


def find_breaks(times: NDArray[np.int64], step: float, first_row: int, limit: int) -> list[Break]:
    """Up to `limit` gaps and overlaps in `times`, and then its worst jitter."""
    rows = range(first_row + 1, first_row + len(times))
    return breaks_among(rows, times[1:], np.diff(times) - step, step, limit)


def breaks_among(
    rows: range | NDArray[np.int64],
    times: NDArray[np.int64],
    late: NDArray[np.float64],
    step: float,
    limit: int,
) -> list[Break]:
    """As `find_breaks`, for some rows whose times are `late` by so much."""
    large = np.abs(late) >= step / 2
    places = np.flatnonzero(large)[:limit].tolist()
    if not large.all():
        places.append(int(np.argmax(np.where(large, -1, np.abs(late)))))
    return [
        Break(kind, int(rows[i]), int(times[i]), round(late[i]))
        for i in places
        if (kind := classify(late[i], step))
    ]


def usual_step(times: NDArray[np.int64]) -> float | None:
    """The mean step between times, gaps aside; None if they do not advance."""
    steps = np.diff(times)
    if not (steps := steps[steps > 0]).size:
        return None
    median = np.partition(steps, (steps.size - 1) // 2)[(steps.size - 1) // 2]
    return float(steps[np.abs(steps - median) <= median / 2].mean())


@dataclass(frozen=True)
class Timing:
    """A summary of an array's times, in nanoseconds.

    `step` is None if the times do not advance, and may be off by the share `slack` of itself.
    `disorder` is the most by which a time is earlier than one before it.
    """

    first: int
    earliest: int
    latest: int
    step: float | None
    slack: float = 0.0
    disorder: int = 0
    breaks: tuple[Break, ...] = ()

    @classmethod
    def of(cls, clock: Clock, rows: int) -> "Timing":
        return cls(clock.at(0), clock.at(0), clock.at(max(0, rows - 1)), clock.step)
