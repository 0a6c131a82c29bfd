"""The records of a miniSEED file, whose headers and samples pymseed reads."""

import array
import re
import sys
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept import runs, steim
from dascodecs.archive.kept.runs import Coding, Run
from dascodecs.archive.times import SECOND
from dascodecs.formats import piecewise
from dascodecs.formats.model import File
from dascodecs.formats.run_samples import Masking
from dascodecs.formats.span_samples import read_bytes

MOST_RECORDS = 1 << 22
# By encoding: the coding and the bytes of a word, for those that a kept object can mask.
MASKED = {
    1: (Coding.SIGNED, 2),
    3: (Coding.SIGNED, 4),
    4: (Coding.IEEE, 4),
    5: (Coding.IEEE, 8),
    10: (Coding.STEIM1, 4),
    11: (Coding.STEIM2, 4),
    32: (Coding.SIGNED, 2),
}
# By encoding: the dtype that libmseed decodes it to.
DTYPES = {
    **dict.fromkeys((1, 3, 10, 11, 16, 30, 32), "i4"),
    **dict.fromkeys((4, 12, 13, 14), "f4"),
    5: "f8",
}
_TEXT = 0
# More than the longest record that libmseed reads.
_SLAB_BYTES = 16 << 20
_SHORTEST_RECORD = 64
_HEADER = re.compile(rb"MS\x03|[\d \0]{6}[DRQM][ \0]")
# Loggers fill a file's unused room with records that have at most a number.
_BLANK = re.compile(rb"\d{0,6}[ \0]*")
_FRAME_BYTES = 4 * steim.FRAME_WORDS


class Record(NamedTuple):
    """`payload` is the length of its samples' bytes, which version 2 pads to the record's end."""

    offset: int
    length: int
    payload: int
    encoding: int
    big_endian: int
    start: int
    samples: int


class Stream(NamedTuple):
    """What the records of one channel share."""

    source: str
    step: Fraction
    dtype: str


@dataclass
class Listing:
    """`skipped` names the channels of text, or without a rate; `strays` are bytes of no record.

    `end` is the offset after the last record that has samples.
    """

    streams: dict[Stream, list[Record]] = field(default_factory=dict)
    skipped: set[str] = field(default_factory=set)
    version: int = 0
    count: int = 0
    strays: bool = False
    cut_short: bool = False
    end: int = 0

    def add(self, found: Any, offset: int) -> int:
        """Note one of pymseed's records, and return its length."""
        record, self.version = _record(found, offset), found.formatversion
        if record.samples and record.encoding != _TEXT and (step := _step(found.samprate_raw)):
            self.streams.setdefault(Stream(found.sourceid, step, _dtype(record)), []).append(record)
        elif record.samples:
            self.skipped.add(found.sourceid)
        self.count += 1
        if record.samples:
            self.end = offset + record.length
        if self.count > MOST_RECORDS:
            raise ValueError(f"it has over {MOST_RECORDS} records")
        return record.length


class Share(NamedTuple):
    """`samples` of a record, from its number `skip` on, go to `row` and `column` of an array."""

    row: int
    column: int
    skip: int
    samples: int


def _library() -> Any:
    try:
        import pymseed
    except ImportError:
        raise ValueError("miniSEED needs pymseed; install dascodecs[das]") from None
    return pymseed


def list_records(stream: BinaryIO, size: int) -> Listing:
    """Read the headers of all whole records. Raises ValueError."""
    listing, position = Listing(), 0
    while position < size and not listing.cut_short:
        stream.seek(position)
        # Twice over, so that a record which begins in the first half is whole.
        slab, at = memoryview(stream.read(min(2 * _SLAB_BYTES, size - position))), 0
        while at < min(len(slab), _SLAB_BYTES) and not listing.cut_short:
            if _HEADER.match(slab, at):
                at = _list_some(listing, slab, at, position)
            else:
                listing.strays |= not _BLANK.fullmatch(slab, at, at + _SHORTEST_RECORD)
                at += _SHORTEST_RECORD
        position += max(1, at)
    return listing


def _list_some(listing: Listing, slab: memoryview, at: int, start: int) -> int:
    """List the records that follow one another from `at` on, and return where they end."""
    pymseed = _library()
    try:
        for found in pymseed.MS3Record.from_buffer(slab[at:]):
            at += listing.add(found, start + at)
            if at >= _SLAB_BYTES or not _HEADER.match(slab, at):
                break
    except pymseed.PymseedError as error:
        # libmseed takes a stump of under 40 bytes for no record at all.
        ended = getattr(error, "status_code", 0) == pymseed.clibmseed.MS_ENDOFFILE
        if not (ended or len(slab) - at < _SHORTEST_RECORD) or len(slab) == 2 * _SLAB_BYTES:
            raise ValueError(
                f"libmseed refuses its record at byte {start + at}: {error}"
            ) from error
        listing.cut_short = True
    return at


@lru_cache
def _step(rate: float) -> Fraction | None:
    """A negative rate is a period in seconds."""
    return piecewise.step_from(1 / rate if rate > 0 else -rate, SECOND)


def _record(found: Any, offset: int) -> Record:
    swapped = found.swapflag_dict()["payload_swapped"]
    big_endian = int(swapped == (sys.byteorder == "little"))
    sizes = found.reclen, found.datalength
    return Record(offset, *sizes, found.encoding, big_endian, found.starttime, found.samplecnt)


def _dtype(record: Record) -> str:
    if record.encoding < 0:
        raise ValueError("a record has no blockette 1000, and so states no encoding")
    if record.encoding not in DTYPES:
        raise ValueError(
            f"it has miniSEED's encoding {record.encoding}, which libmseed cannot read"
        )
    coding, word = MASKED.get(record.encoding, (Coding.SIGNED, 2))
    most = record.payload // word * (steim.MOST_PER_WORD if coding >= Coding.STEIM1 else 1)
    if not (0 < record.samples <= most and record.payload < record.length):
        raise ValueError(f"the record at byte {record.offset} has no room for its samples")
    return DTYPES[record.encoding]


@dataclass(frozen=True)
class RecordSamples(Masking):
    """Samples that are decoded from records. Each row of the table is a Record and a Share."""

    file: File
    packed_table: bytes

    @classmethod
    def of(cls, file: File, shares: Iterator[tuple[Record, Share]]) -> "RecordSamples":
        flat = array.array("q")
        for record, share in shares:
            flat.extend(record + share)
        return cls(file, zlib.compress(flat.tobytes(), 1))

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        table = self._table()
        row, column, _, count = table.T[len(Record._fields) :]
        wanted = (row < rows.stop) & (row + count > rows.start)
        table = table[wanted & (column >= channels.start) & (column < channels.stop)]
        with self.file.unchanged(), self.file.path.open("rb") as stream:
            for share, whole in _decoded(stream, table):
                values = whole[share.skip : share.skip + share.samples]
                values = values[max(0, rows.start - share.row) : rows.stop - share.row]
                top = at + max(0, share.row - rows.start)
                out[top : top + len(values), share.column - channels.start] = values

    def runs(self) -> NDArray[np.int64]:
        return runs.to_table(self._runs())

    def _runs(self) -> Iterator[Run]:
        for record, share in _pairs(self._table()):
            # A record that two arrays share is masked by one of them at most.
            if record.encoding not in MASKED or 2 * share.samples <= record.samples:
                continue
            (coding, word), offset = (
                MASKED[record.encoding],
                record.offset + record.length - record.payload,
            )
            row, column, skip, count = share
            form = coding, word, record.big_endian
            if coding < Coding.STEIM1:
                yield Run(offset + skip * word, 1, count * word, 0, 0, row, column, 1, *form)
                continue
            # The first difference is from the sample before the record.
            if row and not skip:
                row, skip, count = row - 1, -1, count + 1
            width = record.payload - record.payload % _FRAME_BYTES
            if skip + count <= steim.MOST_PER_WORD * width // word:
                yield Run(offset, 1, width, 0, 0, row, column, 1, *form, skip, count)

    def _table(self) -> NDArray[np.int64]:
        flat = np.frombuffer(zlib.decompress(self.packed_table), np.int64)
        return flat.reshape(-1, len(Record._fields) + len(Share._fields))


def _pairs(table: NDArray[np.int64]) -> Iterator[tuple[Record, Share]]:
    for row in table:
        fields = row.tolist()
        yield (
            Record._make(fields[: len(Record._fields)]),
            Share._make(fields[len(Record._fields) :]),
        )


def _decoded(stream: BinaryIO, table: NDArray[np.int64]) -> Iterator[tuple[Share, NDArray[Any]]]:
    """The samples of each record, which are valid until the next are asked for."""
    pymseed, lengths = _library(), table[:, Record._fields.index("length")]
    count = max(1, _SLAB_BYTES // int(lengths.max(initial=1)))
    for top in range(0, len(table), count):
        pairs = list(_pairs(table[top : top + count]))
        contents = [read_bytes(stream, record.offset, record.length).data for record, _ in pairs]
        parsed = pymseed.MS3Record.from_buffer(b"".join(contents), unpack_data=True)
        for (record, share), content in zip(pairs, contents, strict=True):
            problem = f"the samples of its record at byte {record.offset} are damaged"
            try:
                found = next(parsed)
                values = np.frombuffer(found.datasamples, DTYPES[record.encoding])
            except (pymseed.PymseedError, StopIteration) as error:
                raise ValueError(f"{problem} ({error})") from error
            if len(values) != record.samples or not _ends_as_stated(record, content, values):
                raise ValueError(problem)
            yield share, values


def _ends_as_stated(record: Record, content: memoryview, values: NDArray[Any]) -> bool:
    """Steim frames state their last sample, as a check, whose failure libmseed only logs."""
    if record.encoding not in MASKED or MASKED[record.encoding][0] < Coding.STEIM1:
        return True
    stated = content[record.length - record.payload + 8 :][:4]
    last = int.from_bytes(stated, "big" if record.big_endian else "little", signed=True)
    # Some writers leave it at zero.
    return last in (0, values[-1])
