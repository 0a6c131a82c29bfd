"""Reading samples that lie plainly among the bytes of a file."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.spans import Span, from_table, in_parts, to_table
from dascodecs.codecs.arrays import copy_into
from dascodecs.core import native
from dascodecs.formats.model import File

_READ_BYTES = 16 << 20
# Lines that are further apart are read one by one, and so many bytes of them stay in the cache.
_WORTH_SKIPPING, _GATHERED_BYTES = 4 << 10, 2 << 20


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
        return from_table(self._table())

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        size = self.dtype.itemsize
        with self.file.unchanged(), self.file.path.open("rb") as stream:
            for span in from_table(touching(self._table(), size, rows, channels)):
                for part, content in read_span(stream, clipped(span, size, rows, channels)):
                    place(out, at, part, part.samples(content, self.dtype), rows, channels)

    def _table(self) -> NDArray[np.int64]:
        flat = np.frombuffer(zlib.decompress(self.packed_table), np.int64)
        return flat.reshape(-1, len(Span._fields))


def clipped(span: Span, itemsize: int, *wanted: slice) -> Span:
    """The part of a span that is within some rows and channels; it may have no lines."""
    (top, bottom), (left, right) = (
        (max(a.start, b.start), min(a.stop, b.stop))
        for a, b in zip(span.region(itemsize), wanted, strict=True)
    )
    if top >= bottom or left >= right:
        return span._replace(lines=0)
    skip, shape = (top - span.row, left - span.column), (bottom - top, right - left)
    (line, item), (lines, items) = (p[::-1] if span.channel_first else p for p in (skip, shape))
    stride, width = span.width + span.pad, items * itemsize
    offset = span.offset + line * stride + item * itemsize
    return Span(offset, lines, width, stride - width, 0, top, left, span.channel_first)


def touching(table: NDArray[np.int64], itemsizes: Any, *wanted: slice) -> NDArray[np.int64]:
    """The rows of a table of spans, or of runs, that hold samples of some rows and channels."""
    _, lines, width, _, _, row, column, channel_first = table.T[: len(Span._fields)]
    items = width // itemsizes
    extents = np.where(channel_first, items, lines), np.where(channel_first, lines, items)
    for_each_axis = [
        (start < part.stop) & (start + extent > part.start)
        for start, extent, part in zip((row, column), extents, wanted, strict=True)
    ]
    found: NDArray[np.int64] = table[np.logical_and(*for_each_axis)]
    return found


def read_span(stream: BinaryIO, span: Span) -> Iterator[tuple[Span, NDArray[np.uint8]]]:
    """A span in parts of a handy size, each with its bytes up to the end of its last sample."""
    if span.pad <= _WORTH_SKIPPING:
        for part in in_parts(span, _READ_BYTES):
            yield part, read_bytes(stream, part.offset, part.size - part.pad)
        return
    # A few rows of long traces are a small share of the bytes that they stretch over.
    stride = span.width + span.pad
    for part in in_parts(span, _GATHERED_BYTES // max(1, span.width) * stride):
        lines = np.empty((part.lines, part.width), np.uint8)
        native.read_lines(stream.fileno(), part.offset, stride, lines)
        yield part._replace(pad=0), lines.reshape(-1)


def read_bytes(stream: BinaryIO, offset: int, count: int) -> NDArray[np.uint8]:
    """Exactly `count` bytes."""
    content = np.empty(count, np.uint8)
    stream.seek(offset)
    if stream.readinto(content.data) != count:  # type: ignore[attr-defined]
        raise OSError("it ends early")
    return content


def place(out: NDArray[Any], at: int, part: Span, values: NDArray[Any], *wanted: slice) -> None:
    """Put the (time, channel) values of a part where `Samples.read_into` has to."""
    top, left = at + part.row - wanted[0].start, part.column - wanted[1].start
    copy_into(out[top : top + len(values), left : left + values.shape[1]], values)
