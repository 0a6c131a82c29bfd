"""What every format's module does, and the steps that they share.

A format is a module with one function, ``read(file: File, reading: Reading) -> Source``, and one
line in `scan.FORMATS`. `read` looks at headers and stamps only; samples are read later, in slabs,
through `SourceArray.samples`. It keeps these rules, which ``tests/formats/test_contract.py`` holds
every format to:

- Samples are (time, channel), as stored: never scaled. What they mean goes in `with_meaning`.
- The file's own word wins: stamps (`with_stamps`) beat header arithmetic (`with_clock`). Nothing
  is evened out, and where two statements disagree, a note says so.
- A note does not name the file or its times, so that one that holds for many files shows once.
- A half-copied file gives an error, only whole samples, or a note; see `zero_tail`.
- Under `Reading.plain`, a vendor's header is not interpreted.
- A bad file raises ValueError with the cause, and `scan` puts the file's name on it.
- All of the `Source` can be pickled, and holds no open file.
"""

import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dascodecs.archive.breaks import Break, Timing, find_breaks, usual_step
from dascodecs.archive.times import SECOND, Clock
from dascodecs.errors import OptionError
from dascodecs.formats import dates
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import File, Source, SourceArray, Times
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note

_SLAB_ROWS = 1 << 21
_PAGE_ROWS = 1 << 18
BREAKS_LISTED = 1000
# Each has its place in a table, which is held whole.
MOST_PIECES = 1 << 22
# A rate measured from stamps wanders with the clock that wrote them: Terra15's by 0.06%.
_RATE_SLACK = 0.002
_STAMP_ROUNDING = 1000


@dataclass(frozen=True)
class Reading:
    """What a user has said about the files; see `repack`."""

    dataset: str | None = None
    time_axis: int | None = None
    plain: bool = False

    def __post_init__(self) -> None:
        if self.time_axis not in (None, 0, 1):
            raise OptionError(f"time_axis must be 0 or 1, not {self.time_axis!r}")


class Reader(Protocol):
    """A format's module."""

    def read(self, file: File, reading: Reading) -> Source:
        """Describe the arrays in a file, the main one first."""


@dataclass(frozen=True)
class ListedTimes:
    """Times that were worked out row by row. Their steps are held, which compress to little."""

    pages: tuple[bytes, ...] = field(repr=False)

    @classmethod
    def of(cls, times: NDArray[np.int64]) -> "ListedTimes":
        pages = (times[top : top + _PAGE_ROWS] for top in range(0, len(times), _PAGE_ROWS))
        steps = (np.diff(page, prepend=0).astype(np.int64) for page in pages)
        return cls(tuple(zlib.compress(page.tobytes(), 1) for page in steps))

    def read(self, rows: slice) -> NDArray[np.int64]:
        first, skipped = divmod(rows.start, _PAGE_ROWS)
        pages = self.pages[first : rows.stop // _PAGE_ROWS + 1] or [zlib.compress(b"")]
        times = [np.cumsum(np.frombuffer(zlib.decompress(page), np.int64)) for page in pages]
        return np.concatenate(times)[skipped : skipped + rows.stop - rows.start]


def exact(number: Any) -> Fraction:
    """A stated number, through its digits: 0.1 means a tenth, not the float nearest to it."""
    if not math.isfinite(float(number)):
        raise ValueError(f"its header has {number} in place of a number")
    return Fraction(str(number))


def step_at(rate: Any) -> Fraction:
    """The nanoseconds between rows at a stated rate in hertz."""
    if not 0 < float(rate) <= SECOND:
        raise ValueError(f"it states a sample rate of {rate} Hz")
    return SECOND / exact(rate)


def with_clock(array: SourceArray, start: int, step: Fraction) -> SourceArray:
    """Give an array a row every `step` nanoseconds, from `start` nanoseconds after 1970."""
    if step < 1:
        raise ValueError(f"it states a time step of {float(step) / SECOND:g} s")
    clock = Clock.every(step, start)
    if max(abs(start), abs(clock.at(array.rows))) >= 1 << 63:
        raise ValueError("its times are not within the years 1678 to 2261")
    return replace(array, times=clock, timing=Timing.of(clock, array.rows))


def with_stamps(
    array: SourceArray, times: Times, read: Callable[[slice], NDArray[np.int64]] | None = None
) -> SourceArray:
    """Give an array a time of its own for each row. `read` is a quicker `times.read`."""
    if not array.rows:
        return array
    read = read or times.read
    breaks: list[Break] = []
    step, disorder = None, 0
    first = earliest = latest = int(read(slice(0, 1))[0])
    for top in range(0, array.rows, _SLAB_ROWS):
        start = max(0, top - 1)
        slab = read(slice(start, min(top + _SLAB_ROWS, array.rows)))
        step = step or usual_step(slab)
        if step:
            breaks += find_breaks(slab, step, start, max(0, BREAKS_LISTED - len(breaks)))
        peaks = np.maximum(np.maximum.accumulate(slab), latest)
        disorder = max(disorder, int((peaks - slab).max()))
        earliest, latest = min(earliest, int(slab.min())), int(peaks[-1])
    slack = _RATE_SLACK + _STAMP_ROUNDING / max(1, latest - earliest)
    timing = Timing(first, earliest, latest, step, slack, disorder, tuple(breaks))
    return replace(array, times=times, timing=timing)


def better_clock(gps: int | None, computer: int | None, notes: list[Note]) -> int | None:
    """Of the two starts that a header states, that of GPS if it had a fix."""
    if not dates.is_set(gps):
        if not dates.is_set(computer):
            return None
        notes.append(
            Note(Code.READ_AS, "GPSTimeStamp has no fix, so the times are from CPUTimeStamp")
        )
        return computer
    if gps and computer and dates.is_set(computer) and abs(gps - computer) > SECOND:
        notes.append(
            Note(
                Code.DISAGREEMENT,
                "CPUTimeStamp disagrees by over 1 s with GPSTimeStamp, which was taken",
            )
        )
    return gps


def with_distances(array: SourceArray, distances: ArrayLike, units: str = "m") -> SourceArray:
    """Give each channel its distance along the fibre."""
    values = np.asarray(distances, "<f8")
    if values.shape != (array.channels,):
        raise ValueError(f"it states {values.size} distances for {array.channels} channels")
    return replace(array, distances=values.tobytes(), distance_units=units)


def with_meaning(array: SourceArray, **stated: Any) -> SourceArray:
    """Add physical attributes, under DASCore's names. None, NaN and "" mean "not stated".

    Arrays are joined only if they agree in `gauge_length` (metres), `data_type`, `data_units`,
    `data_scale` and `data_offset`. A sample times the scale, plus the offset, is in the units.
    """
    found = {key: value for key, value in to_json(stated).items() if value not in ("", "NaN", None)}
    return replace(array, metadata=array.metadata | found)


def require_few_pieces(count: int) -> None:
    """Refuse an array that is scattered over its file."""
    if count > MOST_PIECES:
        raise ValueError(f"its samples lie in over {MOST_PIECES} pieces")
