"""Where samples lie among the bytes of a file."""

import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

Item = TypeVar("Item")

_ROWS_AT_ONCE = 4096


class Span(NamedTuple):
    """From `offset` on, `lines` times over: `width` bytes of samples, then `pad` other bytes.

    A line is a row, or with `channel_first` a channel. The first sample is at `row` and
    `column` of the array that `owner` numbers.
    """

    offset: int
    lines: int
    width: int
    pad: int
    owner: int = 0
    row: int = 0
    column: int = 0
    channel_first: int = 0

    @property
    def size(self) -> int:
        return self.lines * (self.width + self.pad)

    def region(self, itemsize: int) -> tuple[slice, slice]:
        """The rows and channels of its samples."""
        items = self.width // itemsize
        rows, channels = (items, self.lines) if self.channel_first else (self.lines, items)
        return slice(self.row, self.row + rows), slice(self.column, self.column + channels)

    def part(self, line: int, lines: int) -> "Span":
        """Some of its lines."""
        rows, channels = (0, line) if self.channel_first else (line, 0)
        offset = self.offset + line * (self.width + self.pad)
        return self._replace(
            offset=offset, lines=lines, row=self.row + rows, column=self.column + channels
        )

    def samples(self, content: NDArray[np.uint8], dtype: np.dtype[Any]) -> NDArray[Any]:
        """A (time, channel) view of the samples in its bytes."""
        shape, strides = (self.lines, self.width // dtype.itemsize), self.width + self.pad
        lines = np.ndarray(shape, dtype, content, strides=(strides, dtype.itemsize))
        return lines.T if self.channel_first else lines


def to_table(spans: Iterable[Span]) -> NDArray[np.int64]:
    """Spans as rows in the order of the file, each joined to the one that it continues."""
    flat, last = array.array("q"), None
    for span in spans:
        if last is not None and last.part(last.lines, span.lines) == span:
            last = last._replace(lines=last.lines + span.lines)
        elif span.size:
            flat.extend(last or ())
            last = span
    flat.extend(last or ())
    table = np.array(flat, np.int64).reshape(-1, len(Span._fields))
    return table[np.argsort(table[:, 0], kind="stable")]


def from_table(table: NDArray[np.int64]) -> Iterator[Span]:
    """The inverse of `to_table`."""
    for top in range(0, len(table), _ROWS_AT_ONCE):
        yield from map(Span._make, table[top : top + _ROWS_AT_ONCE].tolist())


def in_parts(span: Span, limit: int) -> Iterator[Span]:
    """Cut a span between its lines, into parts of at most `limit` bytes or one line."""
    count = max(1, limit // (span.width + span.pad))
    return (span.part(i, min(count, span.lines - i)) for i in range(0, span.lines, count))


@dataclass(frozen=True)
class Folding:
    """How a dataset becomes a (time, channel) array.

    It is (time,), (time, channel), (channel, time) or (block, time, channel). Of each block,
    `count` rows from row `first` on are samples; the rest are overlap, or were never recorded.
    """

    shape: tuple[int, ...]
    channel_first: bool
    first: int
    count: int

    @classmethod
    def plain(cls, shape: tuple[int, ...], channel_first: bool = False) -> "Folding":
        """The folding that takes every row."""
        return cls(shape, channel_first, 0, shape[1 if channel_first or len(shape) == 3 else 0])

    def order(self, axes: tuple[Item, ...], absent: Item) -> tuple[Item, ...]:
        """Put one value for each of the dataset's axes in the order (block, time, channel)."""
        if len(axes) == 3:
            return axes
        return (absent, *(axes[::-1] if self.channel_first else axes), absent)[:3]

    def view(self, values: NDArray[Any]) -> NDArray[Any]:
        """A part of the dataset as (block, time, channel)."""
        return (
            values.T[np.newaxis]
            if self.channel_first
            else values.reshape(self.order(values.shape, 1))
        )

    @property
    def rows(self) -> int:
        return self.order(self.shape, 1)[0] * self.count

    @property
    def channels(self) -> int:
        return self.order(self.shape, 1)[2]
