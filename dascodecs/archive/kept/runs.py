"""Where samples lie in a file that does not hold them plainly, and in what form.

A span's bytes are left out of a kept object. A run's bytes stay in it, masked by the samples, so
a run may have any coding, and may lie in the padding of another.
"""

import array
from collections.abc import Iterable, Iterator
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.spans import Span


class Coding(IntEnum):
    """How a file writes its samples. The numbers are part of the store format."""

    SIGNED = 0
    UNSIGNED = 1
    IEEE = 2
    COMPLEX = 3
    IBM = 4
    STEIM1 = 5
    STEIM2 = 6
    DECIMAL = 7


# The first four codings, as NumPy names them.
KINDS = "iufc"


class Run(NamedTuple):
    """The fields of a `Span`, whose samples are words of `word` bytes in a `coding`.

    A Steim run is the frames of one record. Its `samples` begin with the record's sample number
    `skip`, or at -1 with the one before the record. A decimal run is lines of text for `samples`
    channels of one row, with `skip` decimals and a line end of `word` bytes.
    """

    offset: int
    lines: int
    width: int
    pad: int
    owner: int
    row: int
    column: int
    channel_first: int
    coding: int
    word: int
    big_endian: int
    skip: int = 0
    samples: int = 0

    @classmethod
    def of(cls, span: Span, stored: np.dtype[Any]) -> "Run":
        """The run of a span whose words NumPy can read."""
        kind = "u" if stored.kind == "b" else stored.kind
        return cls(*span, KINDS.index(kind), stored.itemsize, int(stored.str[0] == ">"))

    @property
    def span(self) -> Span:
        return Span._make(self[: len(Span._fields)])

    @property
    def is_steim(self) -> bool:
        return self.coding in (Coding.STEIM1, Coding.STEIM2)

    @property
    def end(self) -> int:
        """The byte after its last word."""
        return self.offset + self.lines * (self.width + self.pad) - self.pad

    def region(self) -> tuple[slice, slice]:
        """The rows and channels of its samples."""
        if self.is_steim:
            return slice(self.row, self.row + self.samples), slice(self.column, self.column + 1)
        if self.coding == Coding.DECIMAL:
            return slice(self.row, self.row + 1), slice(self.column, self.column + self.samples)
        return self.span.region(self.word)

    def moved(self, span: Span) -> "Run":
        """Words of the same form, in another place."""
        return Run._make(span + self[len(span) :])

    def words(self, content: NDArray[np.uint8], start: int) -> NDArray[np.uint8]:
        """A (line, word, byte) view of it in `content`, which is the file from byte `start` on."""
        shape = self.lines, self.width // self.word, self.word
        strides = self.width + self.pad, self.word, 1
        return np.ndarray(shape, np.uint8, content, self.offset - start, strides)

    def within(self, start: int, stop: int) -> Iterator["Run"]:
        """Its words that lie wholly between two bytes of the file. Only fixed ones are parted."""
        if start <= self.offset and self.end <= stop:
            yield self
        elif self.coding <= Coding.IBM:
            stride = self.width + self.pad
            first = max(0, (start - self.offset) // stride)
            last = min(self.lines - 1, (stop - 1 - self.offset) // stride)
            if last - first > 1:
                yield self.moved(self.span.part(first + 1, last - first - 1))
            for line in sorted({first, last}) if first <= last else ():
                yield from self._line_within(line, start, stop)

    def _line_within(self, number: int, start: int, stop: int) -> Iterator["Run"]:
        line = self.span.part(number, 1)
        first = max(0, -((line.offset - start) // self.word))
        count = min(line.width, stop - line.offset) // self.word - first
        if count > 0:
            rows, channels = (first, 0) if line.channel_first else (0, first)
            yield self._replace(
                offset=line.offset + first * self.word,
                lines=1,
                width=count * self.word,
                row=line.row + rows,
                column=line.column + channels,
            )


def to_table(runs: Iterable[Run]) -> NDArray[np.int64]:
    """Runs as rows, by rising offset."""
    flat = array.array("q")
    for run in runs:
        if run.lines * run.width:
            flat.extend(run)
    table = np.array(flat, np.int64).reshape(-1, len(Run._fields))
    return table[np.argsort(table[:, 0], kind="stable")]


def from_table(table: NDArray[np.int64]) -> Iterator[Run]:
    """The inverse of `to_table`."""
    return (Run._make(row.tolist()) for row in table)
