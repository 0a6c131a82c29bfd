"""Reading samples that lie plainly among the bytes of a file."""

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.formats.model import File
from dascodecs.store.spans import Span, from_table, in_parts, to_table

_READ_BYTES = 16 << 20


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
