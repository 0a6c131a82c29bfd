"""Bytes as a source file of each format that our own code parses, and as parts of such files."""

import hashlib
import tempfile
from contextlib import suppress
from pathlib import Path

import numpy as np

from dascodecs.archive import records
from dascodecs.archive.kept import masks, runs, steim, walk
from dascodecs.archive.kept.runs import Coding, Run
from dascodecs.archive.kept.spans import to_table
from dascodecs.errors import SourceError
from dascodecs.formats import (
    cf,
    dates,
    matlab5,
    mseed,
    netcdf3,
    npy,
    run_samples,
    segy,
    sintela_protobuf,
    tdms,
    text_lines,
)
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File
from dascodecs.formats.span_samples import SpanSamples
from tests.common import signal
from tests.formats import binary_files, sintela_files, tdms_files, vendors
from tests.formats.binary_files import values_of, write
from tests.formats.tdms_files import BIG_ENDIAN, DAQMX, FRESH, INTERLEAVED, segment

READERS = {"tdms": tdms, "segy": segy, "mseed": mseed, "npy": npy, "matlab5": matlab5}
READERS |= {"netcdf3": netcdf3, "sintela": sintela_protobuf}
# Deflate's best; no other format's samples outnumber its bytes by as much.
MOST_SAMPLES_PER_BYTE = 1032
MASKED_BYTES = 1024
DATA = signal((12, 3))
OWNERS = [signal((2000, 4), dtype) for dtype in ("i4", "f4", "f8", "c8", "u1")]


def source_file(name, data):
    """A file is refused by our own error, or all of it can be read and kept."""
    with tempfile.TemporaryDirectory() as folder:
        file = File.at(write(Path(folder, "a"), data))
        try:
            with file.unchanged():
                source = READERS[name].read(file, Reading())
            for array in source.arrays:
                assert array.rows * array.channels <= MOST_SAMPLES_PER_BYTE * len(data)
                values_of(array)
        except SourceError:
            return
        assert len({array.name for array in source.arrays}) == len(source.arrays)
        for array in source.arrays:
            if array.times and array.rows:
                assert array.times.read(slice(0, array.rows))[0] == array.timing.first
                records.require_readable(array.timing)
        table = run_samples.table_of(file, source.arrays)
        list(run_samples.masked_bytes(file, source.arrays, table, hashlib.sha256()))
        plain = [array.samples for array in source.arrays if isinstance(array.samples, SpanSamples)]
        list(walk(to_table(span for it in plain for span in it.spans()), file.size, {}, 1 << 20))


def _made(*makers):
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{number}.npy") for number in range(len(makers))]
        for make, path in zip(makers, paths, strict=True):
            make(path)
        return [path.read_bytes() for path in paths]


def _tdms_seeds():
    cards = [(f"/'g'/'{i}'", tdms_files.daqmx_index(12, 3, i, 0, (4, 2)), {}) for i in range(2)]
    mixed = [("/'g'/'t'", (tdms_files.TIME, 2), {}), *tdms_files.channels(DATA[:2, :1])]
    stamped = (tdms_files.stamp(vendors.NOON, ">") + bytes(2)) * 2
    return [
        *_made(lambda p: tdms_files.waveforms(p, DATA), lambda p: vendors.tdms(p, DATA, DATA)),
        segment(cards, DATA.tobytes(), FRESH | DAQMX),
        segment(mixed, stamped, FRESH | INTERLEAVED | BIG_ENDIAN),
    ]


def _mseed_seeds():
    def channel(station, start=0, **options):
        samples, start = signal((150,)).astype("i4"), vendors.NOON + start
        return b"".join(binary_files.mseed_records(samples, station, start, length=256, **options))

    return [
        channel(0) + channel(1, 10**8, encoding=10) + channel(0, 10**9, encoding=3),
        channel(0, version=3),
    ]


SEEDS = {
    "tdms": _tdms_seeds,
    "segy": lambda: _made(
        lambda p: binary_files.ibm_segy(p, DATA.astype("f4")),
        lambda p: binary_files.segy(p, DATA, 7, "<", {3501: ("B", 2)}),
    ),
    "mseed": _mseed_seeds,
    "sintela": lambda: _made(lambda p: sintela_files.recording(p, signal((20, 3), "f4"))),
    "npy": lambda: _made(lambda p: np.save(p, DATA), lambda p: np.save(p, DATA.T.astype(">f4"))),
    "matlab5": lambda: _made(
        lambda p: binary_files.matlab5(p, DATA, fs=1.0, site="x", more=DATA / 2),
        lambda p: binary_files.matlab5(p, DATA, compressed=True),
    ),
    "netcdf3": lambda: _made(
        lambda p: binary_files.netcdf3(p, DATA), lambda p: binary_files.netcdf3(p, DATA, False, 2)
    ),
}


def runs_table(data):
    """A table is refused, or unmasks within its file. Its fields are 16 bits each here."""
    fields = len(Run._fields)
    table = np.frombuffer(data[: len(data) - len(data) % (2 * fields)], "<i2").astype(np.int64)
    table = table.reshape(-1, fields)

    def read(owner, box):
        if min(box[0].start, box[1].start) < 0 or box[0].stop > 2000 or box[1].stop > 4:
            raise LookupError
        return OWNERS[owner][box]

    try:
        masks.check(table, MASKED_BYTES, [samples.dtype for samples in OWNERS])
    except ValueError:
        return
    content = np.resize(np.frombuffer(data + b"\xaa", np.uint8), MASKED_BYTES)
    for start, _, found in masks.windows(table, MASKED_BYTES):
        try:
            masks.apply(content, start, found, read, undo=True)
        except LookupError as error:
            assert type(error) is LookupError


def runs_seeds():
    found = [
        Run(0, 1, 128, 0, 0, 5, 1, 1, 6, 4, 1, -1, 90),
        Run(128, 1, 64, 0, 0, 5, 2, 1, 5, 4, 0, 3, 9),
        Run(200, 3, 40, 8, 0, 0, 0, 1, 4, 4, 1),
        Run(400, 9, 6, 2, 0, 0, 0, 0, 0, 3, 0),
        Run(500, 2, 16, 4, 1, 0, 0, 0, 4, 4, 1),
        Run(600, 1, 40, 0, 2, 3, 0, 0, 7, 2, 0, 3, 4),
        Run(700, 2, 16, 0, 3, 0, 0, 1, 3, 8, 1),
    ]
    return [np.array(found, "<i2").tobytes()]


def steim_frames(data):
    """Any frames come back from their mask by any samples. Four bytes choose the run."""
    flags, skip, count, shift = data[:4].ljust(4, b"\0")
    width, coding = 64 << (flags >> 2 & 1), Coding.STEIM1 + (flags & 1)
    run = Run(0, 1, width, 0, 0, 0, 0, 1, coding, 4, flags >> 1 & 1, skip % 9 - 1, 2 + count % 100)
    body = data[4:].ljust(2 * width + 2 * run.samples, b"\0")
    frames = np.frombuffer(body, "<u4", width // 2).reshape(2, -1)
    steps = np.frombuffer(body, "i1", 2 * run.samples, 2 * width).astype("i4") << shift % 32 >> 4
    samples = list(steps.cumsum(dtype="i4").reshape(2, -1))
    masked = steim.mask([run, run], frames, samples, undo=False)
    assert np.array_equal(steim.mask([run, run], masked, samples, undo=True), frames)


def steim_seeds():
    return [bytes([flags, flags, 50, 4 * flags]) + bytes(range(256)) * 2 for flags in range(8)]


def text_fields(data):
    """Text as a date, as CF's units, and as samples on lines, which their runs must give back."""
    text = data.decode(errors="replace")
    assert isinstance(dates.parse(text), int | None)
    if origin := cf.Axis("time", None, {"units": text}).origin:
        with suppress(ValueError):
            assert dates.from_counts(np.array([0, 1]), *origin)[0] == origin[1]
    numbers = []
    for line in data.splitlines():
        with suppress(ValueError):
            numbers.append(float(line))
    values = np.reshape(numbers, (1, -1))
    found = text_lines.runs_of(data, values)
    masks.check(runs.to_table(found), len(data), [values.dtype])
    content = np.frombuffer(data, np.uint8).copy()
    masks.apply(content, 0, found, lambda _, box: values[box])
    assert not any(content[run.offset : run.end].any() for run in found)


def text_seeds():
    return [
        b"2024-05-01T12:00:00.123456789+02:00",
        b"20240501_120000 (UTC)",
        b"milliseconds since 1970-1-1 0:0:0 -6",
        b"head\r\n1.50\r\n-2.25\r\nnan\r\n",
    ]
