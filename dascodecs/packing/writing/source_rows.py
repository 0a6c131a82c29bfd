"""Which rows of which source go to the rows of a stored array."""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.formats.model import File, Samples, Times

# The channels of an array that has only one axis.
ONE_COLUMN = slice(0, 1)


@dataclass(frozen=True)
class TimesAsColumn:
    """Lets times be read as an array of one channel."""

    times: Times

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        out[at : at + rows.stop - rows.start, 0] = self.times.read(rows)


@dataclass(frozen=True)
class BytesAsColumn:
    """Lets numbers that are already in memory be read as an array of one channel."""

    content: bytes

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        out[at : at + rows.stop - rows.start, 0] = np.frombuffer(self.content, out.dtype)[rows]


@dataclass(frozen=True)
class SourceRows:
    """Rows of a source's array, and their place in a stored array."""

    samples: Samples
    rows: slice
    # The row of the stored array to which the first of them goes.
    at: int
    # The file that states them. It is part of a task's identity even where `samples` lacks it.
    file: File | None = None

    @property
    def stop(self) -> int:
        """The row of the stored array after the last of them."""
        return self.at + int(self.rows.stop - self.rows.start)

    def read_into(self, out: NDArray[Any], top: int, channels: slice) -> None:
        """Copy the rows into `out`, whose first row is row `top` of the stored array."""
        self.samples.read_into(out, self.at - top, self.rows, channels)


def within(sources: Sequence[SourceRows], rows: slice) -> tuple[SourceRows, ...]:
    """The parts of some sources, which are in order, that go to a range of the stored rows."""
    parts = []
    first = bisect_right(sources, rows.start, key=lambda source: source.stop)
    for number in range(first, len(sources)):
        source = sources[number]
        if source.at >= rows.stop:
            break
        start, stop = max(rows.start, source.at), min(rows.stop, source.stop)
        offset = source.rows.start - source.at
        taken = slice(start + offset, stop + offset)
        parts.append(SourceRows(source.samples, taken, start, source.file))
    return tuple(parts)
