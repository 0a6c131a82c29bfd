"""Classic NetCDF: its first format, the one with 64-bit offsets, and CDF-5.

SciPy does not tell where a variable lies, and reads neither CDF-5 nor a file that is cut short.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Folding
from dascodecs.formats import attributes, cf, choice, dense, remarks
from dascodecs.formats.contract import Reading
from dascodecs.formats.fields import Fields
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.run_samples import RunSamples, located
from dascodecs.notes import Note

_TYPES = dict(
    enumerate(["i1", "S1", "i2", "i4", "f4", "f8", "u1", "u2", "u4", "i8", "u8"], start=1)
)
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_LARGEST_HEADER = 64 << 20
_MOST_DIMENSIONS = 1024


@dataclass(frozen=True)
class _Variable:
    """A record variable has one item of its first axis in each record, `stride` bytes apart."""

    name: str
    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    attributes: dict[str, Any]
    offset: int
    in_records: bool
    stride: int = 0

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def item_bytes(self) -> int:
        return math.prod(self.shape[1:]) * self.dtype.itemsize

    def whole_items(self, file_size: int) -> int:
        """How many items of its first axis a file of that size has room for."""
        stride = self.stride or self.item_bytes
        return max(0, (file_size - self.offset - self.item_bytes) // stride + 1)

    def runs(self, folding: Folding) -> list[Run]:
        return list(dense.runs(self.offset, self.dtype, folding, stride=self.stride))


def read(file: File, reading: Reading) -> Source:
    """Describe a NetCDF 3 file. Of a truncated one, the records that are whole are taken."""
    with file.path.open("rb") as stream:
        header = _Header(stream, file.size)
    variables, notes = _with_records(header, file.size)
    numeric = [v for v in variables if v.dtype.kind != "S" and 1 <= len(v.shape) <= 3]
    if not numeric:
        raise ValueError("it holds no numeric NetCDF variable of 1 to 3 dimensions")
    arrays = [v for v in numeric if len(v.shape) > 1 and not reading.dataset]
    series = [v for v in numeric if v.dimensions != (v.name,) and not reading.dataset]
    wanted = choice.chosen(arrays or series or numeric, reading)[: None if arrays else 1]
    coordinates = {v.name: v for v in numeric if v.dimensions == (v.name,)}

    axes = [[_axis(file, name, coordinates.get(name)) for name in v.dimensions] for v in wanted]
    foldings = []
    for item, own in zip(wanted, axes, strict=True):
        _require_whole(item, file)
        stated = cf.time_axis(own) if len(own) == 2 else None
        if stated is None and len(own) == 2:
            along = [[axis, *_auxiliary(file, item, axis.name, numeric)] for axis in own]
            stated = cf.time_axis([cf.best_times(some) for some in along])
        follows_user = reading.time_axis is not None and (len(own) == 2 or item is wanted[0])
        time_axis = reading.time_axis if follows_user else stated
        foldings.append(dense.fold(item.name, item.shape, time_axis, notes))
    readers = located(file, [(v.dtype, v.runs(f)) for v, f in zip(wanted, foldings, strict=True)])
    found = []
    for item, own, folding, samples in zip(wanted, axes, foldings, readers, strict=True):
        about = attributes.pack(*attributes.to_json([header.attributes, item.attributes]))
        array = SourceArray(item.name, folding.rows, folding.channels, item.dtype, samples)
        array = cf.with_meaning(replace(array, attributes=about), item.attributes)
        # As for NetCDF 4, coordinates are no vendor's header, and are read under --plain too.
        along = [[axis, *_auxiliary(file, item, axis.name, numeric)] for axis in own]
        _, times, across = folding.order(tuple(along), [cf.Axis("")])
        if len(own) < 3:
            array = cf.with_times(array, cf.best_times(times), notes)
        found.append(cf.with_distances(array, cf.best_distances(across)))
    return Source(file, "NetCDF 3", tuple(found), tuple(dict.fromkeys(notes)))


def _auxiliary(file: File, item: _Variable, name: str, others: list[_Variable]) -> list[cf.Axis]:
    """The variables along one dimension that an array lists as its "coordinates"."""
    listed = str(attributes.to_json(item.attributes.get("coordinates", ""))).split()
    return [_axis(file, v.name, v) for v in others if v.name in listed and v.dimensions == (name,)]


def _axis(file: File, name: str, coordinate: _Variable | None) -> cf.Axis:
    if coordinate is None:
        return cf.Axis(name)
    _require_whole(coordinate, file)
    values = np.empty((coordinate.size, 1), coordinate.dtype.newbyteorder("="))
    samples = RunSamples.of(file, coordinate.runs(Folding.plain(coordinate.shape)))
    samples.read_into(values, 0, slice(0, len(values)), slice(0, 1))
    return cf.Axis(name, values[:, 0], coordinate.attributes)


def _require_whole(variable: _Variable, file: File) -> None:
    if variable.whole_items(file.size) < variable.shape[0]:
        raise ValueError(f"it is cut short, before the end of its NetCDF variable {variable.name}")


def _with_records(header: "_Header", size: int) -> tuple[list[_Variable], list[Note]]:
    """Give the record variables their stride, and the number of records that the file has."""
    sizes = [v.item_bytes for v in header.variables if v.in_records]
    # Items are padded to 4 bytes, unless there is only one in a record.
    stride = sum(n + -n % 4 for n in sizes) if len(sizes) > 1 else sum(sizes)
    variables = [replace(v, stride=stride) if v.in_records else v for v in header.variables]
    whole = min((v.whole_items(size) for v in variables if v.in_records), default=None)
    if whole is None:
        return variables, []
    notes, stated = [], whole if header.records is None else header.records
    if whole < stated:
        notes.append(remarks.cut_short("records"))
    elif whole > stated:
        notes.append(remarks.left_out("records beyond the number that its header states"))
    count = min(whole, stated)
    return [
        replace(v, shape=(count, *v.shape[1:])) if v.in_records else v for v in variables
    ], notes


class _Header:
    """`records` is None where a writer that streams has left their number open."""

    def __init__(self, stream: BinaryIO, size: int) -> None:
        self._fields = Fields(stream, ">", size, "NetCDF header", _LARGEST_HEADER)
        signature, version = self._fields.unpack("3sB")
        if signature != b"CDF" or version not in (1, 2, 5):
            raise ValueError("it is not a classic NetCDF file")
        self._counts, self._offsets = "q" if version == 5 else "i", "I" if version == 1 else "Q"
        stated = self._fields.number(self._counts)
        self.records = stated if stated >= 0 else None
        self._dimensions = [(self._name(), self._count()) for _ in self._list(_DIMENSIONS)]
        self.attributes = self._attributes()
        self.variables = [self._variable() for _ in self._list(_VARIABLES)]

    def _variable(self) -> _Variable:
        name = self._name()
        numbers = [self._count() for _ in range(self._count())]
        if len(numbers) > _MOST_DIMENSIONS or max(numbers, default=-1) >= len(self._dimensions):
            raise ValueError(f"its NetCDF variable {name} has dimensions that the file has not")
        names = tuple(self._dimensions[number][0] for number in numbers)
        shape = tuple(self._dimensions[number][1] for number in numbers)
        if 0 in shape[1:] or math.prod(filter(None, shape)) >= 1 << 56:
            raise ValueError(f"its NetCDF variable {name} has the shape {shape}")
        about, dtype = self._attributes(), self._dtype()
        if dtype.kind == "i" and attributes.to_json(about.get("_Unsigned")) in ("true", "True"):
            dtype = np.dtype(dtype.str.replace("i", "u"))
            for key in {"_FillValue", "missing_value"} & about.keys():
                if np.asarray(about[key]).dtype.kind == "i":
                    about[key] = np.asarray(about[key]).astype(dtype)
        _, offset = self._fields.unpack(self._counts + self._offsets)
        return _Variable(name, names, shape, dtype, about, offset, shape[:1] == (0,))

    def _attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self._list(_ATTRIBUTES):
            name, values = self._name(), self._values(self._dtype())
            if values.dtype.kind == "S":
                found[name] = values.tobytes().rstrip(b"\0")
            else:
                found[name] = values[0] if len(values) == 1 else values
        return found

    def _list(self, tag: int) -> Iterator[int]:
        found, count = self._fields.number("I"), self._count()
        if count and found != tag:
            raise ValueError(f"its NetCDF header has no list at byte {self._fields.position}")
        return iter(range(count))

    def _count(self) -> int:
        return self._fields.number(self._counts.upper())

    def _dtype(self) -> np.dtype[Any]:
        if (kind := self._fields.number("I")) not in _TYPES:
            raise ValueError(f"its NetCDF header names the unknown type {kind}")
        return np.dtype(">" + _TYPES[kind])

    def _values(self, dtype: np.dtype[Any]) -> NDArray[Any]:
        values = self._fields.values(dtype, self._count())
        self._fields.take(-values.nbytes % 4)
        return values

    def _name(self) -> str:
        return self._values(np.dtype("u1")).tobytes().decode(errors="backslashreplace")
