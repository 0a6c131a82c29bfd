"""Files that no module here reads. DASCore reads them whole, and the samples are then located."""

import mmap
import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import Run, to_table
from dascodecs.archive.kept.spans import Span
from dascodecs.archive.times import Clock
from dascodecs.formats import contract, dates, remarks, text_lines, vendor
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Samples, Source, SourceArray, unreadable
from dascodecs.formats.remarks import Code
from dascodecs.formats.run_samples import Masking
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.notes import Note

# More than the header of any trace or packet.
_LARGEST_GAP = 1 << 16
# Of a packet of Sintela's version 3: the size of its header, its start, channels and rows.
_PACKET = struct.Struct("<4xI12xQII")
_TEXT_FORMATS = ("febus_g1_csv",)


@dataclass(frozen=True)
class DecodedSamples:
    """Samples that are not in the file as they are."""

    file: File
    known: vendor.Format
    number: int

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with self.file.unchanged():
            values = vendor.read_arrays(self.file.path, self.known)[self.number][0]
        values = values[rows, channels]
        out[at : at + len(values), : values.shape[1]] = values


@dataclass(frozen=True)
class TextSamples(DecodedSamples, Masking):
    """Samples that are written as text, which `restore` can write again."""

    lines: tuple[Run, ...]

    def runs(self) -> NDArray[np.int64]:
        return to_table(self.lines)


def read(file: File, reading: Reading) -> Source:
    """Describe a file that no module of ours has taken."""
    asks = not reading.plain and vendor.available()
    known = vendor.recognise(file.path) if asks else None
    if known is None:
        other = ", nor of a format that DASCore knows" if asks else ""
        hint = "" if reading.plain or asks else f"; {vendor.INSTALL_HINT}"
        raise unreadable(file.path, f"is not of a format that dascodecs reads{other}{hint}")
    headers, contents = vendor.headers(file.path, known), vendor.read_arrays(file.path, known)
    if not headers or len(headers) != len(contents):
        raise unreadable(file.path, "holds no array of dated samples along a fibre")
    arrays: list[SourceArray] = []
    notes: list[Note] = []
    for number, (header, (values, times)) in enumerate(zip(headers, contents, strict=True)):
        # Two arrays could be found in the same bytes, so only the first is looked for.
        located = None if number else _locate(file, values)
        samples: Samples = located or DecodedSamples(file, known, number)
        if not located and len(headers) == 1 and known[0].lower() in _TEXT_FORMATS:
            lines = tuple(text_lines.runs_of(file.path.read_bytes(), values))
            samples = TextSamples(file, known, number, lines) if lines else samples
        dtype = located.dtype if located else values.dtype
        array = SourceArray(f"array {number}", len(values), values.shape[1], dtype, samples)
        if header.step and array.rows > 1:
            array = header.time(array)
        else:
            array = contract.with_stamps(array, contract.ListedTimes.of(times))
        if known[0].lower() == "sintela_binary":
            array = _with_packet_stamps(file, array, notes)
        if not located and not isinstance(samples, TextSamples):
            notes.append(remarks.kept_whole(f"the samples of {known[0]} are not stored plainly"))
        arrays.append(header.describe(array))
    return Source(file, known[0], tuple(arrays), tuple(dict.fromkeys(notes)))


def _with_packet_stamps(file: File, array: SourceArray, notes: list[Note]) -> SourceArray:
    """Each of Sintela's packets has its own start, and DASCore reads only the first."""
    clock, starts = array.times, []
    if not isinstance(clock, Clock):
        return array
    with file.path.open("rb") as stream:
        while head := stream.read(_PACKET.size):
            head_bytes, start, channels, rows = _PACKET.unpack(head)
            if head_bytes < _PACKET.size or channels != array.channels:
                raise ValueError("its packets differ in their channels")
            starts.append((start, rows))
            stream.seek(head_bytes - _PACKET.size + rows * channels * array.dtype.itemsize, 1)
    if sum(rows for _, rows in starts) != array.rows:
        raise ValueError("its packets differ in their rows")
    if not all(dates.is_set(start) for start, _ in starts):
        notes.append(
            Note(
                Code.READ_AS, "some packets have no stamps, so the times follow the first packet's"
            )
        )
        return array
    times = np.concatenate([replace(clock, start=at).read(slice(0, rows)) for at, rows in starts])
    if np.abs(times - clock.read(slice(0, array.rows))).max() <= 1:
        return array
    return contract.with_stamps(array, contract.ListedTimes.of(times), times.__getitem__)


def _locate(file: File, values: NDArray[Any]) -> SpanSamples | None:
    with (
        file.path.open("rb") as stream,
        mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ) as content,
    ):
        for dtype in values.dtype.newbyteorder("<"), values.dtype.newbyteorder(">"):
            for channel_first in (False, True):
                try:
                    return SpanSamples.of(
                        file, dtype, _lines(content, values, dtype, channel_first)
                    )
                except LookupError:
                    continue
    return None


def _lines(
    content: mmap.mmap, values: NDArray[Any], dtype: np.dtype[Any], channel_first: bool
) -> Iterator[Span]:
    """Find each row or channel after the one before. Any bytes that equal it will do."""
    end = 0
    for number, line in enumerate(values.T if channel_first else values):
        wanted = line.astype(dtype).tobytes()
        start = content.find(wanted, end, end + _LARGEST_GAP + len(wanted) if end else len(content))
        if start < 0:
            raise LookupError
        row, column = (0, number) if channel_first else (number, 0)
        yield Span(start, 1, len(wanted), 0, 0, row, column, int(channel_first))
        end = start + len(wanted)
