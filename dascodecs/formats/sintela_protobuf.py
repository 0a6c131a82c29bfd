"""Sintela's recordings in Protocol Buffers.

The file is a row of records: "PBUF", a tag of four letters, a length, and a message. A packet of a
time series has a header with its own stamp, and a few rows of float32. The numbers of the fields
and the meaning of the codes are those by which DASCore reads the format.
"""

import struct
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np

from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Span
from dascodecs.archive.times import SECOND
from dascodecs.formats import attributes, contract, dates, piecewise, remarks
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.protobuf import Message
from dascodecs.formats.remarks import Code
from dascodecs.formats.run_samples import located
from dascodecs.notes import Note

_SIGNATURE = b"PBUF"
_ENVELOPE = struct.Struct("<4s4sI")
_TIME_SERIES, _METADATA = (b"TS05", b"RF01"), b"META"
_DTYPE = np.dtype("<f4")
# The type and the units of the samples, by their code.
_MEANINGS = {
    0: ("phase", "radians"),
    1: ("phase", "radians"),
    2: ("phase_difference", "radians"),
    3: ("phase_rate", "radians/s"),
    4: ("strain", "microstrain"),
    5: ("strain_rate", "microstrain/s"),
}


@dataclass(frozen=True)
class _Settings:
    """What all the packets of a file must share. Lengths are in metres."""

    channels: int
    sample_rate: float
    channel_spacing: float
    gauge_length: float
    start_channel: int
    channel_step: int
    fiber_flipped: bool
    timeseries_data_type: int
    demod_data_type: int


@dataclass(frozen=True)
class _Packet:
    """`samples` are its bytes in the file, and `start` is in nanoseconds since 1970."""

    samples: range
    rows: int
    start: int
    has_dropped_samples: bool


@dataclass
class _Contents:
    settings: _Settings | None = None
    packets: list[_Packet] = field(default_factory=list)
    instrument: dict[str, str] = field(default_factory=dict)
    other_tags: set[str] = field(default_factory=set)
    cut_short: bool = False


def read(file: File, reading: Reading) -> Source:
    """Describe a recording. Of a truncated one, the packets that are whole are taken."""
    with file.path.open("rb") as stream:
        contents = _contents(stream, file.size)
    settings, others = contents.settings, ", ".join(sorted(contents.other_tags)[:3])
    if settings is None:
        only = f", only records tagged {others}" if others else ""
        raise ValueError(f"it holds no whole packet of a Sintela time series{only}")
    notes = [remarks.cut_short("packets")] if contents.cut_short else []
    if others:
        notes.append(remarks.left_out(f"the records tagged {others}"))

    runs, pieces, rows = [], [], 0
    for packet in contents.packets:
        width = settings.channels * _DTYPE.itemsize
        runs.append(Run.of(Span(packet.samples.start, packet.rows, width, 0, 0, rows), _DTYPE))
        pieces.append((rows, packet.start, 0))
        rows += packet.rows
    (samples,) = located(file, [(_DTYPE, runs)])
    about = attributes.pack(attributes.to_json(contents.instrument | vars(settings)), {})
    array = SourceArray("time series", rows, settings.channels, _DTYPE, samples, attributes=about)
    if not reading.plain:
        array = _with_times(array, settings, pieces, notes)
        array = _with_channels(array, settings, notes)
        array = contract.with_meaning(array, instrument_id=contents.instrument.get("serial_number"))
    if any(packet.has_dropped_samples for packet in contents.packets):
        template = "the instrument dropped samples; each packet's rows follow its own stamp"
        notes.append(Note(Code.READ_AS, template))
    return Source(file, "Sintela_Protobuf", (array,), tuple(notes))


def _contents(stream: BinaryIO, size: int) -> _Contents:
    contents, position = _Contents(), 0
    while position < size:
        stream.seek(position)
        envelope = stream.read(_ENVELOPE.size)
        if position and (len(envelope) < _ENVELOPE.size or not any(envelope)):
            return replace(contents, cut_short=True)
        signature, tag, length = _ENVELOPE.unpack(envelope.ljust(_ENVELOPE.size, b"\0"))
        if signature != _SIGNATURE:
            raise ValueError(f"there is no record of Sintela's at byte {position}")
        place = range(position + _ENVELOPE.size, position + _ENVELOPE.size + length)
        if place.stop > size:
            return replace(contents, cut_short=True)
        if tag in _TIME_SERIES:
            _add_packet(contents, Message.at(stream, place), position)
        elif tag == _METADATA:
            identity = Message.at(stream, place).child(3)
            names = {1: "manufacturer", 3: "model", 4: "serial_number"}
            contents.instrument = {name: identity.text(number) for number, name in names.items()}
        else:
            contents.other_tags.add(attributes.as_text(tag.rstrip(b"\0")))
        position = place.stop
    return contents


def _add_packet(contents: _Contents, message: Message, position: int) -> None:
    header = message.child(1)
    common = header.child(1)
    stamp = common.child(1)
    packet = _Packet(
        samples=message.places.get(3, range(0)),
        rows=header.integer(3),
        start=stamp.integer(1) * SECOND + stamp.integer(2),
        has_dropped_samples=bool(common.integer(10)),
    )
    if not (packet.rows or packet.samples):
        return
    settings = _Settings(
        channels=common.integer(2),
        sample_rate=common.real(3),
        channel_spacing=common.real(4),
        gauge_length=common.real(5),
        start_channel=common.integer(6),
        channel_step=header.integer(4) or 1,
        fiber_flipped=bool(common.integer(8)),
        timeseries_data_type=common.integer(11),
        demod_data_type=common.integer(12),
    )
    stated_bytes = packet.rows * settings.channels * _DTYPE.itemsize
    if min(packet.rows, settings.channels) < 1 or stated_bytes != len(packet.samples):
        raise ValueError(f"its packet at byte {position} lacks the float32 samples that it states")
    if contents.settings not in (None, settings):
        raise ValueError(f"its channels, rate or units change at byte {position}")
    contents.settings = settings
    contents.packets.append(packet)
    contract.require_few_pieces(len(contents.packets))


def _with_times(
    array: SourceArray, settings: _Settings, pieces: list[piecewise.Piece], notes: list[Note]
) -> SourceArray:
    step = contract.step_at(settings.sample_rate)
    are_dated = [dates.is_set(start) for _, start, _ in pieces]
    if not any(are_dated):
        notes.append(remarks.undated(step))
        return array
    if not all(are_dated):
        raise ValueError("only some of its packets have a date")
    return piecewise.with_times(array, step, pieces)


def _with_channels(array: SourceArray, settings: _Settings, notes: list[Note]) -> SourceArray:
    if 0 < settings.channel_spacing < np.inf:
        numbers = settings.start_channel + settings.channel_step * np.arange(float(array.channels))
        array = contract.with_distances(array, numbers * settings.channel_spacing)
    if settings.fiber_flipped:
        template = "fiber_flipped is set; the distances count up from start_channel all the same"
        notes.append(Note(Code.READ_AS, template))
    data_type, units = _MEANINGS.get(settings.timeseries_data_type, (None, None))
    return contract.with_meaning(
        array,
        data_category="DAS",
        data_type=data_type,
        data_units=units,
        gauge_length=settings.gauge_length or None,
    )
