"""MATLAB's files of versions 5 to 7. Those of version 7.3 are HDF5.

SciPy reads a variable only whole, and does not tell where it lies.
"""

import io
import math
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Span, in_parts
from dascodecs.formats import attributes, choice, dense, remarks
from dascodecs.formats.contract import Reading
from dascodecs.formats.fields import Fields
from dascodecs.formats.model import File, Samples, Source, SourceArray
from dascodecs.formats.run_samples import located
from dascodecs.formats.span_samples import clipped, place

_HEADER_BYTES, _TAG_BYTES = 128, 8
_MATRIX, _COMPRESSED = 14, 15
_COMPLEX = 0x800
# MATLAB writes a variable's values in the smallest type that holds them, whatever its class.
_TYPES = {
    1: "i1",
    2: "u1",
    3: "i2",
    4: "u2",
    5: "i4",
    6: "u4",
    7: "f4",
    9: "f8",
    12: "i8",
    13: "u8",
}
_CLASSES = dict(enumerate(["f8", "f4", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8"], start=6))
_OPAQUE = 17
_HEAD_BYTES, _READ_BYTES = 4096, 1 << 20
# No deflate stream grows more than this when it is inflated.
_MOST_INFLATION = 1032


@dataclass(frozen=True)
class _Variable:
    """A real matrix. `offset` counts in the file, or in what inflates from byte `packed_at` on."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    stored: np.dtype[Any]
    offset: int
    packed_at: int | None
    scalar: Any

    @property
    def size(self) -> int:
        return math.prod(self.shape)


@dataclass(frozen=True)
class InflatedSamples:
    """Samples in a zlib stream, which is inflated from its start for each read."""

    file: File
    packed_at: int
    stored: np.dtype[Any]
    span: Span

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        wanted = clipped(self.span, self.stored.itemsize, rows, channels)
        with self.file.unchanged(), self.file.path.open("rb") as stream:
            inflated = _Inflater(stream, self.packed_at)
            for part in in_parts(wanted, _READ_BYTES):
                content = inflated.take(part.offset, part.size - part.pad)
                values = part.samples(np.frombuffer(content, np.uint8), self.stored)
                place(out, at, part, values, rows, channels)
            last_row, last_channel = (part.stop for part in self.span.region(self.stored.itemsize))
            if rows.stop >= last_row and channels.stop >= last_channel:
                inflated.finish()


class _Inflater:
    """Reads forward in a zlib stream, in bounded memory."""

    def __init__(self, stream: BinaryIO, offset: int) -> None:
        stream.seek(offset)
        self._stream, self._zlib, self._position = stream, zlib.decompressobj(), 0

    def take(self, offset: int, count: int) -> bytes:
        while self._position < offset and self.read(min(_READ_BYTES, offset - self._position)):
            pass
        if len(content := self.read(count)) < count:
            raise ValueError("a compressed variable ends early")
        return content

    def finish(self) -> None:
        """Pass the padding, after which zlib compares its checksum."""
        self.read(_HEAD_BYTES)
        if not self._zlib.eof:
            raise ValueError("a compressed variable does not end with its values")

    def read(self, count: int) -> bytes:
        parts = []
        while count and not self._zlib.eof:
            packed = self._zlib.unconsumed_tail or self._stream.read(1 << 16)
            try:
                parts.append(self._zlib.decompress(packed, count))
            except zlib.error as error:
                raise ValueError(f"a compressed variable is damaged ({error})") from error
            if not packed and not parts[-1]:
                break
            count -= len(parts[-1])
            self._position += len(parts[-1])
        return b"".join(parts)


def read(file: File, reading: Reading) -> Source:
    """Describe a MAT-file. Its rows are time, as MATLAB shows them, unless the user says not."""
    others: dict[str, str] = {}
    with file.path.open("rb") as stream:
        variables = list(_variables(stream, file.size, others))
    if reading.dataset in others:
        raise ValueError(f"{reading.dataset} is {others[reading.dataset]}, which cannot be stored")
    only_scalars = others and not reading.dataset and all(item.size == 1 for item in variables)
    if not variables or only_scalars:
        what = "".join(f"; {name} is {kind}" for name, kind in list(others.items())[:3])
        raise ValueError(f"it holds no real matrix{what}")
    # A vector is taken only where there is no matrix: it may be the times of one.
    matrices = [item for item in variables if len(item.shape) > 1 and not reading.dataset]
    wanted = choice.chosen(matrices or variables, reading)[: None if matrices else 1]
    notes = [
        remarks.left_out(f"{name}, which is {kind}") for name, kind in list(others.items())[:3]
    ]
    foldings = [
        dense.fold(item.name, item.shape, reading.time_axis if item.shape[1:] else None, notes)
        for item in wanted
    ]
    runs = [
        list(dense.runs(item.offset, item.stored, folding, fortran=True))
        for item, folding in zip(wanted, foldings, strict=True)
    ]
    if any(item.packed_at is not None for item in wanted):
        notes.append(remarks.kept_whole("no deflater is sure to give its bytes again"))
    scalars = {item.name: item.scalar for item in variables if item.scalar is not None}
    about = attributes.pack(attributes.to_json(scalars), {})
    arrays = (
        SourceArray(item.name, folding.rows, folding.channels, item.dtype, samples)
        for item, folding, samples in zip(
            wanted, foldings, _readers(file, wanted, runs), strict=True
        )
    )
    return Source(file, "MATLAB 5", tuple(replace(a, attributes=about) for a in arrays), (*notes,))


def _readers(file: File, variables: list[_Variable], runs: list[list[Run]]) -> Iterator[Samples]:
    pairs = list(zip(variables, runs, strict=True))
    plain = iter(located(file, [(v.dtype, some) for v, some in pairs if v.packed_at is None]))
    for item, (run,) in pairs:
        if item.packed_at is None:
            yield next(plain)
        else:
            yield InflatedSamples(file, item.packed_at, item.stored, run.span)


def _variables(stream: BinaryIO, size: int, others: dict[str, str]) -> Iterator[_Variable]:
    """The real matrices that are not empty. What the large `others` are is noted by name."""
    order = {b"IM": "<", b"MI": ">"}.get(stream.read(_HEADER_BYTES)[_HEADER_BYTES - 2 :])
    if order is None:
        raise ValueError("it has not the header of a MAT-file of version 5 to 7.3")
    position = _HEADER_BYTES
    while position < size:
        stream.seek(position)
        kind, length = Fields(stream, order, size, "last variable").unpack("II")
        start, end = position + _TAG_BYTES, position + _TAG_BYTES + length
        if end > size:
            raise ValueError(f"it is cut short: a variable ends at byte {end}, of {size}")
        if kind == _COMPRESSED:
            head, room = _Inflater(stream, start).read(_HEAD_BYTES), length * _MOST_INFLATION
        elif kind == _MATRIX:
            stream.seek(position)
            head, room = stream.read(min(_HEAD_BYTES, end - position)), end - position
        else:
            raise ValueError(f"there is no MATLAB variable at byte {position}")
        name, found = _matrix(head, order, room) if length else ("", None)
        if isinstance(found, _Variable) and kind == _COMPRESSED:
            yield replace(found, packed_at=start)
        elif isinstance(found, _Variable):
            yield replace(found, offset=position + found.offset)
        elif found and name and (length > _HEAD_BYTES or 2 * length > size - _HEADER_BYTES):
            others[name] = found
        position = end


def _matrix(head: bytes, order: str, room: int) -> tuple[str, _Variable | str | None]:
    """A variable's name, and the variable, or what it is instead; None if it is empty."""
    fields = Fields(io.BytesIO(head), order, len(head), "header of a variable")
    fields.take(_TAG_BYTES)
    flags = int.from_bytes(_element(fields)[:4], "big" if order == ">" else "little")
    if flags & 0xFF == _OPAQUE:
        return _element(fields).decode(errors="backslashreplace"), "an object"
    extents = np.frombuffer(_element(fields), order + "i4").tolist()
    name = _element(fields).decode(errors="backslashreplace")
    if flags & 0xFF not in _CLASSES:
        return name, "a struct, a cell array, text or a sparse matrix"
    if flags & _COMPLEX or len(extents) > 2:
        return name, "complex" if flags & _COMPLEX else f"of {len(extents)} dimensions"
    kind, length, _ = _tag(fields)
    # The variable without a name is MATLAB's own bookkeeping.
    if not name or not math.prod(extents):
        return name, None
    stored = np.dtype(order + _TYPES.get(kind, "V1"))
    sound = kind in _TYPES and len(extents) == 2 and min(extents) > 0
    if not sound or not math.prod(extents) * stored.itemsize == length <= room - fields.position:
        raise ValueError(f"the values of {name} do not fit its shape")
    shape = tuple(extents) if min(extents) > 1 else (max(extents),)
    dtype, offset = np.dtype(order + _CLASSES[flags & 0xFF]), fields.position
    if stored.kind == "f" and not np.can_cast(stored, dtype):
        dtype = stored
    scalar = fields.values(stored, 1)[0] if shape == (1,) else None
    return name, _Variable(name, shape, dtype, stored, offset, None, scalar)


def _tag(fields: Fields) -> tuple[int, int, int]:
    """An element's type, length and padding. One of up to 4 bytes shares 8 with its tag."""
    length, kind = divmod(fields.number("I"), 1 << 16)
    if length:
        return kind, length, -length % 4
    length = fields.number("I")
    return kind, length, -length % 8


def _element(fields: Fields) -> bytes:
    _, length, padding = _tag(fields)
    return fields.take(length + padding)[:length]
