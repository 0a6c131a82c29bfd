"""Tiny source files, each with the rows that were written into it. No code of ours reads them."""

import io
import tempfile
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import h5py
import numpy as np

from tests.formats import layouts, vendors
from tests.formats.vendors import NOON, SECOND

RATE = 16
STEP = SECOND // RATE
# In the order of their times, which is that of their names. Two have the same last name.
STEMS = ["f0", "f1", "f2", "later/f1", "later/f3"]
LOGS = ["a.log", "later/a.log"]

# "long" is "short" when it has grown. "late" and "early" are other recordings of that name.
SOUND_KINDS = ("short", "long", "late", "early")
# Copies of "long" that have stopped part of the way: one is cut short, one has zeros for the rest.
HALF_COPIED_KINDS = ("cut", "zeroed")

_SHORT_ROWS, _COPIED_ROWS, _LONG_ROWS = 12, 16, 20
_BLOCK_ROWS = 4
_ROWS_BEFORE_GAP = 8
_SHIFT_SECONDS = {"late": 100, "early": -100}


@dataclass(frozen=True)
class Format:
    """`clock` is "stamps" (with a gap inside each file), "header", "user" or "stream"."""

    name: str
    suffix: str
    clock: str
    dtype: str
    first_distance: float
    spacing: float
    is_gzip: bool = False

    def names(self):
        return [stem + self.suffix for stem in STEMS]


PRODML = Format("prodml", ".h5", "stamps", "<f4", 6, 2)
PRODML_GZIP = Format("prodml", ".h5", "stamps", "<i2", 6, 2, is_gzip=True)
FEBUS = Format("febus", ".h5", "stamps", "<f4", 10, 2)
FEBUS_GZIP = Format("febus", ".h5", "stamps", "<i2", 10, 2, is_gzip=True)
TDMS = Format("tdms", ".tdms", "header", "<i2", 10, 2)
NPY = Format("npy", ".npy", "user", "<i4", 0, 1)
STREAM = Format("stream", "", "stream", "<i2", 5, 3)


@dataclass(frozen=True)
class Rows:
    """Samples as (time, channel), with nanoseconds for each row and a distance for each channel.

    `times` is None for a file that states none.
    """

    samples: np.ndarray
    times: np.ndarray | None
    distances: np.ndarray

    def __len__(self):
        return len(self.samples)

    def __getitem__(self, rows):
        times = None if self.times is None else self.times[rows]
        return Rows(self.samples[rows], times, self.distances)


@dataclass(frozen=True, eq=False)
class File:
    """One content of a source file.

    `recording` is the same for all states of one recording, and sorts as they were recorded.
    `readings` are the rows that it may add to `data`; a damaged file or a log has none.
    """

    name: str
    kind: str
    content: bytes
    recording: tuple = ()
    readings: tuple[Rows, ...] = ()

    def __repr__(self):
        return f"{self.name} ({self.kind})"


@cache
def log(name, kind):
    contents = {"short": "started\n", "long": "started\nstopped\n", "late": "x", "decayed": "?"}
    return File(name, kind, contents.get(kind, "").encode())


@cache
def recording(form, number, kind):
    """Besides the kinds above: "wide" has more channels, and "garbled" is damaged.

    "decayed" is "short" with a flipped bit, and "foreign" was recorded by someone else.
    """
    is_long = kind == "long" or kind in HALF_COPIED_KINDS
    rows = _rows(form, number, kind)[: _LONG_ROWS if is_long else _SHORT_ROWS]
    if kind == "decayed":
        rows.samples.view("u1")[-1, -rows.samples.itemsize] ^= 1
    content, readings = _encode(form, rows), (rows,)
    if kind == "garbled":
        content, readings = _garbled(form, content), ()
    elif kind in HALF_COPIED_KINDS:
        content, readings = _half_copied(form, content, rows, kind)
    if form.clock == "user":
        readings = tuple(Rows(rows.samples, None, rows.distances) for rows in readings)
    shift = 0 if form.clock == "user" else _SHIFT_SECONDS.get(kind, 0)
    family = kind if kind in ("late", "early", "wide", "foreign") else ""
    name = STEMS[number % len(STEMS)] + form.suffix
    return File(name, kind, content, (shift, number, family), readings)


def _rows(form, number, kind):
    variant = {"late": 1, "early": 2, "wide": 3, "foreign": 4}.get(kind, 0)
    channels = 9 if kind == "wide" else 7
    samples = np.random.default_rng([number, variant]).integers(1, 3000, (_LONG_ROWS, channels))
    ticks = np.arange(_LONG_ROWS)
    if form.clock == "stamps":
        ticks[_ROWS_BEFORE_GAP:] += _BLOCK_ROWS
    # A long file ends just where the next begins.
    ticks += number * (ticks[-1] + 1)
    times = NOON + _SHIFT_SECONDS.get(kind, 0) * SECOND + ticks * STEP
    distances = form.first_distance + form.spacing * np.arange(channels, dtype="f8")
    return Rows(samples.astype(form.dtype), times, distances)


def _encode(form, rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "file" + form.suffix)
        if form.name == "prodml":
            gzip = {"compression": "gzip", "chunks": (_BLOCK_ROWS, rows.samples.shape[1])}
            options = gzip if form.is_gzip else {}
            vendors.prodml(path, rows.samples, times=rows.times, locus=3, **options)
        elif form.name == "febus":
            _write_febus(path, rows, form.is_gzip)
        elif form.name == "tdms":
            _write_tdms(path, rows)
        else:
            with path.open("wb") as file:
                np.save(file, rows.samples)
        return path.read_bytes()


def _write_febus(path, rows, is_gzip):
    starts = (rows.times[::_BLOCK_ROWS] - NOON) / SECOND
    layouts.febus(path, rows.samples, starts, _BLOCK_ROWS, Spacing=[2.0, 1000 / RATE, 1.0])
    if is_gzip:
        with h5py.File(path, "a") as file:
            zone = file["fa1/Source1/Zone1"]
            blocks = zone.pop("StrainRate")[...]
            chunks = (1, *blocks.shape[1:])
            zone.create_dataset("StrainRate", data=blocks, chunks=chunks, compression="gzip")


def _write_tdms(path, rows):
    vendors.tdms(path, rows.samples, rate=float(RATE), chunk_rows=_BLOCK_ROWS)
    path.write_bytes(path.read_bytes().replace(_tdms_stamp(NOON), _tdms_stamp(rows.times[0])))


def _tdms_stamp(time):
    seconds, nanoseconds = divmod(int(time), SECOND)
    since_1904 = seconds + 2082844800
    return ((since_1904 << 64) + (nanoseconds << 64) // SECOND).to_bytes(16, "little")


def _with_zeroed_chunk(content, number):
    """A gzip file whose header is sound, so that the damage shows only as samples are read."""
    with h5py.File(io.BytesIO(content)) as file:
        dataset = file.get("Acquisition/Raw[0]/RawData") or file["fa1/Source1/Zone1/StrainRate"]
        chunk = dataset.id.get_chunk_info(number)
    return _with_zeros(content, chunk.byte_offset, chunk.size)


def _with_zeros(content, start, size):
    return content[:start] + bytes(size) + content[start + size :]


def _garbled(form, content):
    return _with_zeroed_chunk(content, 1) if form.is_gzip else _with_zeros(content, 0, 64)


def _half_copied(form, content, rows, kind):
    copied = rows[:_COPIED_ROWS]
    if form.is_gzip:
        if kind == "cut":
            return content[:-100], ()
        return _with_zeroed_chunk(content, _COPIED_ROWS // _BLOCK_ROWS), ()
    rest = rows.samples[_COPIED_ROWS:].tobytes()
    start = content.rindex(rest)
    if kind == "cut":
        return content[: start + 3], (copied,)
    rows.samples[_COPIED_ROWS:] = 0
    return _with_zeros(content, start, len(rest)), (rows, copied)


@cache
def hdf5_values(content):
    """All that an HDF5 file says, whatever its bytes: what is promised of a compressed source."""
    values = []

    def note(name, node):
        attributes = {key: np.asarray(value).tolist() for key, value in node.attrs.items()}
        values.append((name, repr(attributes)))
        if isinstance(node, h5py.Dataset):
            values.append((node.dtype.str, node.shape, node.compression, node[...].tobytes()))

    try:
        with h5py.File(io.BytesIO(content)) as file:
            note("/", file)
            file.visititems(note)
    except OSError:
        return content
    return tuple(values)
