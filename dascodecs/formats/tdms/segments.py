"""Walking the segments of a TDMS file: its objects, their properties, and where their values lie.

npTDMS does not tell where values lie, and fails on Silixa's segments that end inside a chunk.
"""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from dascodecs.archive.times import SECOND
from dascodecs.formats.fields import Fields

SIGNATURE = b"TDSm"
# A time stamp is two words of 8 bytes, which are read together.
STAMP = np.dtype("V16")
SECONDS_FROM_1904 = 2082844800

_LEAD_IN_BYTES = 28
_HAS_METADATA, _NEW_OBJECTS, _HAS_DATA, _INTERLEAVED, _BIG_ENDIAN = 2, 4, 8, 32, 64
_NO_DATA, _AS_BEFORE = 0xFFFFFFFF, 0
# NI's description gives 0x1369 for digital lines, and its programs write 0x126A.
_DAQMX_WORDS, _DAQMX_LINES = 0x1269, (0x126A, 0x1369)
_VOID, _STRING, _TIME = 0, 0x20, 0x44
_NUMBERS = {
    **dict(enumerate(["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"], start=1)),
    **{0x19: "f4", 0x1A: "f8", 0x21: "?", 0x08000C: "c8", 0x10000D: "c16"},
}
_DAQMX_NUMBERS = dict(enumerate(["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]))
_LARGEST_METADATA = 256 << 20


class Index(NamedTuple):
    """A channel's share of a chunk. `dtype` is None for values that are no samples.

    A DAQmx channel lies at byte `at` of each row of one of several `buffers`, given by width.
    """

    dtype: np.dtype[Any] | None
    rows: int
    size: int
    buffers: tuple[int, ...] = ()
    buffer: int = 0
    at: int = 0


class Slot(NamedTuple):
    """In each chunk, a channel has `rows` values from byte `at` on, `stride` bytes apart."""

    channel: str
    dtype: np.dtype[Any] | None
    rows: int
    at: int
    stride: int


@dataclass(frozen=True, eq=False)
class Layout:
    """The chunks of many segments. They share one, so it is known by its identity."""

    slots: tuple[Slot, ...]
    size: int
    big_endian: bool


class Chunks(NamedTuple):
    """`repeats` chunks, one after another."""

    offset: int
    repeats: int
    layout: Layout


@dataclass
class Contents:
    """All that a file says. `properties` are the last values, by object, in the file's order.

    `history` has every value that a property of time took, with the number of `chunks` before.
    """

    properties: dict[str, dict[str, Any]] = field(default_factory=dict)
    history: dict[tuple[str, str], list[tuple[int, Any]]] = field(default_factory=dict)
    chunks: list[Chunks] = field(default_factory=list)
    cut_short: bool = False


def read(stream: BinaryIO, size: int, watched: frozenset[str]) -> Contents:
    """Walk a file. The history of the `watched` properties is kept. Raises ValueError."""
    return _Walk(watched).through(stream, size)


class _Walk:
    def __init__(self, watched: frozenset[str]) -> None:
        self._watched, self._found = watched, Contents()
        self._indexes: dict[str, Index] = {}
        self._active: dict[str, bool] = {}
        self._layouts: dict[Any, Layout] = {}
        # By flags and rows, for as long as no metadata changes the channels.
        self._current: dict[tuple[int, int | None], Layout] = {}

    def through(self, stream: BinaryIO, size: int) -> Contents:
        position, found = 0, self._found
        while position < size and not found.cut_short:
            stream.seek(position)
            lead_in = stream.read(_LEAD_IN_BYTES)
            if len(lead_in) < _LEAD_IN_BYTES or not any(lead_in):
                found.cut_short = True
                break
            flags = int.from_bytes(lead_in[4:8], "little")
            order = ">" if flags & _BIG_ENDIAN else "<"
            length, metadata = struct.unpack_from(order + "QQ", lead_in, 12)
            if not lead_in.startswith(SIGNATURE) or metadata > length:
                raise ValueError(f"there is no TDMS segment at byte {position}")
            start, position = (position + _LEAD_IN_BYTES + offset for offset in (metadata, length))
            found.cut_short = position > size
            if start > size:
                break
            if metadata > _LARGEST_METADATA:
                raise ValueError("a segment's metadata is over the limit of 256 MiB")
            if flags & _HAS_METADATA:
                self._metadata(Fields(stream, order, start, "TDMS metadata"), flags)
            if flags & _HAS_DATA and start < min(position, size):
                found.chunks += self._chunks(start, min(position, size), flags)
        return found

    def _metadata(self, fields: Fields, flags: int) -> None:
        self._current = {}
        if flags & _NEW_OBJECTS:
            self._active = {}
        for _ in range(fields.number("I")):
            name, lead = _text(fields), fields.number("I")
            if lead not in (_NO_DATA, _AS_BEFORE):
                self._indexes[name] = _index(fields, lead)
            self._active[name] = lead != _NO_DATA and name in self._indexes
            properties = self._found.properties.setdefault(name, {})
            for _ in range(fields.number("I")):
                key, value = _text(fields), _value(fields)
                if key in self._watched and str(properties.get(key)) != str(value):
                    history = self._found.history.setdefault((name, key), [])
                    history.append((len(self._found.chunks), value))
                properties[key] = value

    def _chunks(self, start: int, end: int, flags: int) -> Iterator[Chunks]:
        layout = self._layout(flags, None)
        if not layout.size:
            raise ValueError(f"no channel claims the values at byte {start}")
        repeats, left_over = divmod(end - start, layout.size)
        if repeats:
            yield Chunks(start, repeats, layout)
        if not left_over:
            return
        # The last chunk may be shorter, by the same number of rows for every channel.
        lengths = {slot.rows for slot in layout.slots}
        even = len(lengths) == 1 and not layout.size % max(1, *lengths) and min(lengths) > 0
        rows, rest = divmod(left_over, layout.size // max(lengths)) if even else (0, left_over)
        if not self._found.cut_short and rest:
            raise ValueError(f"the segment that ends at byte {end} ends inside a row")
        # One that was cut off has whole rows only if its channels take turns.
        in_turns = all(slot.stride * slot.rows == layout.size for slot in layout.slots)
        if rows and (in_turns or not self._found.cut_short):
            yield Chunks(end - left_over, 1, self._layout(flags, rows))

    def _layout(self, flags: int, rows: int | None) -> Layout:
        flags &= _INTERLEAVED | _BIG_ENDIAN
        if (flags, rows) not in self._current:
            indexes = {name: self._indexes[name] for name, has in self._active.items() if has}
            indexes = {name: _shortened(i, rows) for name, i in indexes.items() if i.rows}
            if (key := (flags, *indexes.items())) not in self._layouts:
                slots, size = _slots(indexes, bool(flags & _INTERLEAVED))
                self._layouts[key] = Layout(tuple(slots), size, bool(flags & _BIG_ENDIAN))
            self._current[flags, rows] = self._layouts[key]
        return self._current[flags, rows]


def _shortened(index: Index, rows: int | None) -> Index:
    if rows is None:
        return index
    if index.dtype is None and not index.buffers:
        raise ValueError("a segment with a channel of text ends inside a chunk")
    return index._replace(rows=rows, size=index.size // index.rows * rows)


def _slots(indexes: dict[str, Index], interleaved: bool) -> tuple[list[Slot], int]:
    if any(index.buffers for index in indexes.values()):
        return _daqmx_slots(indexes)
    size, at, slots = sum(index.size for index in indexes.values()), 0, []
    interleaved &= len(indexes) > 1
    lengths = {None if index.dtype is None else index.rows for index in indexes.values()}
    if interleaved and (len(lengths) > 1 or None in lengths):
        raise ValueError("it interleaves channels of text, or of unequal length")
    for name, index in indexes.items():
        width = index.size // index.rows
        stride = size // index.rows if interleaved else width
        slots.append(Slot(name, index.dtype, index.rows, at, stride))
        at += width if interleaved else index.size
    return slots, size


def _daqmx_slots(indexes: dict[str, Index]) -> tuple[list[Slot], int]:
    """Each acquisition card has a buffer of interleaved rows, and the buffers take turns."""
    widths, *others = {index.buffers for index in indexes.values()}
    if others:
        raise ValueError("the channels of a DAQmx segment disagree about its buffers")
    lengths = [0] * len(widths)
    for index in indexes.values():
        lengths[index.buffer] = max(lengths[index.buffer], index.rows)
    starts = [0]
    for length, width in zip(lengths, widths, strict=True):
        starts.append(starts[-1] + length * width)
    slots = [
        Slot(name, i.dtype, i.rows, starts[i.buffer] + i.at, widths[i.buffer])
        for name, i in indexes.items()
    ]
    return slots, starts[-1]


def _index(fields: Fields, lead: int) -> Index:
    """`lead` is the index's length, which some writers get wrong, so its type decides."""
    kind, _, rows = fields.unpack("IIQ")
    if lead == _DAQMX_WORDS or lead in _DAQMX_LINES:
        return _daqmx_index(fields, rows, lead == _DAQMX_WORDS)
    if kind == _STRING:
        return Index(None, rows, fields.number("Q"))
    dtype = STAMP if kind == _TIME else _dtype(kind)
    return Index(dtype, rows, rows * dtype.itemsize)


def _daqmx_index(fields: Fields, rows: int, whole_words: bool) -> Index:
    layout = "5I" if whole_words else "IIIBI"
    scalers = [fields.unpack(layout) for _ in range(fields.number("I"))]
    buffers = tuple(fields.number("I") for _ in range(fields.number("I")))
    if not scalers or scalers[0][1] >= len(buffers):
        raise ValueError("a DAQmx channel is in none of its buffers")
    kind, buffer, at, *_ = scalers[0]
    if not whole_words or len(scalers) > 1 or kind not in _DAQMX_NUMBERS:
        return Index(None, rows, 0, buffers, buffer)
    dtype = np.dtype(_DAQMX_NUMBERS[kind])
    if at + dtype.itemsize > buffers[buffer]:
        raise ValueError("a DAQmx channel lies outside its buffer")
    return Index(dtype, rows, 0, buffers, buffer, at)


def _dtype(kind: int) -> np.dtype[Any]:
    if kind not in _NUMBERS:
        raise ValueError(f"it has values of the TDMS type {kind:#x}, which is not supported")
    return np.dtype(_NUMBERS[kind])


def _text(fields: Fields) -> str:
    return fields.take(fields.number("I")).decode(errors="backslashreplace")


def _value(fields: Fields) -> Any:
    kind = fields.number("I")
    if kind == _VOID:
        return None
    if kind == _STRING:
        return _text(fields)
    if kind == _TIME:
        halves = fields.unpack("qQ") if fields.order == ">" else fields.unpack("Qq")[::-1]
        time = (halves[0] - SECONDS_FROM_1904) * SECOND + (halves[1] * SECOND + (1 << 63) >> 64)
        return np.datetime64(time, "ns") if abs(time) < 1 << 63 else None
    return fields.values(_dtype(kind), 1)[0].item()
