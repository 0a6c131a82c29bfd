"""Finding the samples of a TDMS file whose channels are all alike, as Silixa's are.

DASCore and npTDMS both fail on Silixa's files of several segments, because a segment may end
partway through a chunk. So the segments are walked here, and DASCore sees only the header.
"""

import io
import struct
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, BinaryIO

import numpy as np

from dascodecs.formats import attributes, silixa
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import CUT_SHORT, File, Source, SourceArray
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.store.spans import Span
from dascodecs.store.times import SECOND

SIGNATURE = b"TDSm"
_LEAD_IN = struct.Struct("<4sIIQQ")
_HAS_METADATA, _NEW_OBJECTS, _HAS_DATA, _INTERLEAVED, _BIG_ENDIAN, _DAQMX = 2, 4, 8, 32, 64, 128
_NO_DATA, _AS_BEFORE = 0xFFFFFFFF, 0
_STRING, _BOOLEAN, _TIME = 0x20, 0x21, 0x44
_NUMBERS = {
    **dict(enumerate(["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"], start=1)),
    **{0x19: "f4", 0x1A: "f8", _BOOLEAN: "?", 0x08000C: "c8", 0x10000D: "c16"},
}
_SECONDS_FROM_1904 = 2082844800
_LARGEST_METADATA = 256 << 20


@dataclass
class _State:
    """What the segments so far have said. An index is a channel's type and rows per chunk."""

    indexes: dict[bytes, tuple[int, int]] = field(default_factory=dict)
    active: dict[bytes, bool] = field(default_factory=dict)
    properties: dict[str, Any] = field(default_factory=dict)
    channels: tuple[bytes, ...] = ()
    dtype: np.dtype[Any] | None = None
    rows: int = 0
    header_bytes: int = 0
    notes: dict[str, None] = field(default_factory=dict)


def read(file: File, reading: Reading) -> Source:
    """Describe a TDMS file. Of a truncated one, the rows that are whole are taken."""
    state = _State()
    with file.unchanged(), file.path.open("rb") as stream:
        try:
            spans = list(_segments(stream, file.size, state))
        except (struct.error, OverflowError) as error:
            raise ValueError("its TDMS metadata is cut short or damaged") from error
        if state.dtype is None:
            raise ValueError("it holds no samples")
    channels = len(state.channels)
    array = SourceArray(
        "TDMS channels",
        state.rows,
        channels,
        state.dtype,
        SpanSamples.of(file, state.dtype, spans),
        attributes=attributes.pack(attributes.to_json(state.properties), {}),
    )
    notes = list(state.notes)
    if not reading.plain and silixa.recognises(state.properties):
        array = silixa.describe(array, state.properties, notes)
    return Source(file, "TDMS", (array,), tuple(notes))


def _segments(stream: BinaryIO, size: int, state: _State) -> Iterator[Span]:
    cut_short = f"{CUT_SHORT}: only its whole rows are in data"
    position = 0
    while position < size:
        stream.seek(position)
        lead_in = stream.read(_LEAD_IN.size)
        if position and (len(lead_in) < _LEAD_IN.size or not any(lead_in)):
            state.notes[cut_short] = None
            return
        signature, flags, _, length, metadata = _LEAD_IN.unpack(lead_in)
        if signature != SIGNATURE or metadata > min(length, _LARGEST_METADATA):
            raise ValueError(f"there is no TDMS segment at byte {position}")
        if flags & (_BIG_ENDIAN | _DAQMX):
            raise ValueError("big-endian and DAQmx TDMS files are not supported")
        start, end = (position + _LEAD_IN.size + offset for offset in (metadata, length))
        if end > size:
            state.notes[cut_short] = None
        if start > size:
            return
        if flags & _HAS_METADATA:
            _read_metadata(io.BytesIO(stream.read(metadata)), bool(flags & _NEW_OBJECTS), state)
        state.header_bytes = state.header_bytes or start
        if flags & _HAS_DATA and start < min(end, size):
            yield from _spans(start, min(end, size), end > size, bool(flags & _INTERLEAVED), state)
        position = end


def _spans(start: int, end: int, cut: bool, interleaved: bool, state: _State) -> Iterator[Span]:
    channels = tuple(name for name, has_data in state.active.items() if has_data)
    indexes = {state.indexes[name] for name in channels}
    if len(indexes) != 1 or (index := indexes.pop())[0] not in _NUMBERS or not index[1]:
        raise ValueError("its channels are not numbers of one type and length")
    dtype, chunk_rows = np.dtype("<" + _NUMBERS[index[0]]), index[1]
    if state.dtype is not None and (state.channels, state.dtype) != (channels, dtype):
        raise ValueError(f"its channels change in the segment whose samples start at byte {start}")
    state.channels, state.dtype = channels, dtype
    row_bytes = len(channels) * dtype.itemsize
    rows, left_over = divmod(end - start, row_bytes)
    if left_over and not cut:
        raise ValueError(f"the segment that ends at byte {end} ends inside a row")
    if interleaved:
        yield Span(start, rows, row_bytes, 0, row=state.rows)
    else:
        # A chunk holds one channel after another, so one that is cut short has no whole row.
        rows -= rows % chunk_rows if cut else 0
        for top in range(0, rows, chunk_rows):
            width = min(chunk_rows, rows - top) * dtype.itemsize
            yield Span(start + top * row_bytes, len(channels), width, 0, 0, state.rows + top, 0, 1)
    state.rows += rows


def _read_metadata(stream: BinaryIO, new_objects: bool, state: _State) -> None:
    def number() -> int:
        return int(struct.unpack("<I", stream.read(4))[0])

    def text() -> bytes:
        return stream.read(number())

    def value(kind: int) -> Any:
        if kind == _STRING:
            return text()
        if kind == _TIME:
            fraction, seconds = struct.unpack("<Qq", stream.read(16))
            whole = (seconds - _SECONDS_FROM_1904) * SECOND + (fraction * SECOND >> 64)
            return np.datetime64(whole, "ns") if abs(whole) < 1 << 63 else None
        if kind not in _NUMBERS:
            raise ValueError(f"it has a TDMS property of the unknown type {kind:#x}")
        dtype = np.dtype("<" + _NUMBERS[kind])
        return np.frombuffer(stream.read(dtype.itemsize), dtype, 1)[0]

    if new_objects:
        state.active = {}
    for _ in range(number()):
        name, index_bytes = text(), number()
        if index_bytes not in (_NO_DATA, _AS_BEFORE):
            kind, _, rows = struct.unpack_from("<IIQ", stream.read(index_bytes - 4))
            state.indexes[name] = kind, rows
        state.active[name] = index_bytes != _NO_DATA and name in state.indexes
        for _ in range(number()):
            key, found = text().decode(errors="backslashreplace"), value(number())
            changed = name == b"/" and str(state.properties.setdefault(key, found)) != str(found)
            if changed and key in ("GPSTimeStamp", "SamplingFrequency[Hz]"):
                raise ValueError(f"its {key} changes between segments")
