"""Where samples lie among the bytes of a file."""

import array
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dascodecs.jobs.sources.model import File

_READ_BYTES = 16 << 20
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
class SpanSamples:
    """Samples that are read straight from the bytes of a file."""

    file: File
    dtype: np.dtype[Any]
    packed_table: bytes

    @classmethod
    def of(cls, file: File, dtype: np.dtype[Any], spans: Iterable[Span]) -> "SpanSamples":
        return cls(file, dtype, zlib.compress(to_table(spans).tobytes()))

    def spans(self) -> Iterator[Span]:
        table = np.frombuffer(zlib.decompress(self.packed_table), np.int64)
        return from_table(table.reshape(-1, len(Span._fields)))

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with self.file.unchanged(), self.file.path.open("rb") as stream:
            for span in self.spans():
                for part in in_parts(self._clipped(span, rows, channels), _READ_BYTES):
                    content = np.empty(part.size - part.pad, np.uint8)
                    stream.seek(part.offset)
                    if stream.readinto(content.data) != content.size:
                        raise OSError("it ends early")
                    top, left = at + part.row - rows.start, part.column - channels.start
                    values = part.samples(content, self.dtype)
                    out[top : top + len(values), left : left + values.shape[1]] = values

    def _clipped(self, span: Span, *wanted: slice) -> Span:
        (top, bottom), (left, right) = (
            (max(a.start, b.start), min(a.stop, b.stop))
            for a, b in zip(span.region(self.dtype.itemsize), wanted, strict=True)
        )
        if top >= bottom or left >= right:
            return span._replace(lines=0)
        skip, shape = (top - span.row, left - span.column), (bottom - top, right - left)
        (line, item), (lines, items) = (p[::-1] if span.channel_first else p for p in (skip, shape))
        stride, width = span.width + span.pad, items * self.dtype.itemsize
        offset = span.offset + line * stride + item * self.dtype.itemsize
        return Span(offset, lines, width, stride - width, 0, top, left, span.channel_first)
