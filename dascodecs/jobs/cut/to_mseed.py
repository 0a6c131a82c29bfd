"""A cut as miniSEED 2, with a trace for each channel, and what that cannot hold in JSON."""

import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND
from dascodecs.errors import OptionError
from dascodecs.jobs.cut.excerpt import Excerpt
from dascodecs.reading.stretches import Stretch, stretches

# A station's code has five characters.
_MOST_CHANNELS = 100_000
_HIGHEST_RATE = 1e6
# SEED's letters for broadband instruments, after the least rate of each.
_BANDS = ((1000, "F"), (250, "C"), (80, "H"), (10, "B"), (1.01, "M"), (0.5, "L"), (0, "V"))
_SHORT_TRACE = 8192
# By the code of libmseed's sample types.
_TYPES = {"i": "i4", "f": "f4", "d": "f8"}


def write(excerpt: Excerpt, path: Path, beside: Path) -> list[str]:
    """`beside` gets each trace's distance, and the attributes. Returns notes for the user."""
    try:
        import pymseed
    except ImportError as error:
        raise OptionError("miniSEED needs pymseed: install dascodecs[das]") from error
    runs, first = stretches(excerpt.selection), excerpt.selection.first
    if not excerpt.part.timed or not all(run.step for run in runs):
        raise OptionError("miniSEED needs times and a sample rate, and this store has none")
    if first.columns[-1] >= _MOST_CHANNELS:
        raise OptionError(f"miniSEED cannot name channels from {_MOST_CHANNELS} on")
    for step in {run.step or 0 for run in runs}:
        _require_rate(pymseed, SECOND / step)
    code, encoding = _sample_type(excerpt.dtype)
    band = next(letter for least, letter in _BANDS if SECOND / (runs[0].step or 1) >= least)
    record = pymseed.MS3Record()
    record.formatversion, record.encoding = 2, pymseed.DataEncoding[encoding]
    with path.open("wb") as file:
        for channel, start, step, samples in _traces(excerpt, runs):
            record.sourceid = f"FDSN:XX_{channel:05}__{band}_S_F"
            record.samprate, record.starttime = SECOND / step, round(start, -3)
            record.reclen = 512 if samples.nbytes < _SHORT_TRACE else 4096
            file.writelines(record.generate(np.ascontiguousarray(samples, _TYPES[code]), code))
    ids = (f"XX.{channel:05}..{band}SF" for channel in first.columns)
    about = {
        "attributes": excerpt.group_attributes,
        "data_attributes": excerpt.data_attributes,
        "distance_units": excerpt.part.distance_units,
        "distances": dict(zip(ids, first.distances.tolist(), strict=True)),
    }
    beside.write_text(json.dumps(about, indent=1))
    notes = ["miniSEED has a record's start to a microsecond, and neither distances nor attributes"]
    if uneven := excerpt.unevenness(runs):
        notes.append(f"{uneven}, which miniSEED evens out; a .zarr or .nc cut keeps them")
    return notes


def _require_rate(pymseed: Any, rate: float) -> None:
    """Its times are in microseconds, and libmseed takes only whole rates above 32767 Hz."""
    record = pymseed.MS3Record(reclen=512, encoding=pymseed.DataEncoding.INT32)
    record.sourceid, record.formatversion = "FDSN:XX_0__F_S_F", 2
    record.samprate, record.starttime = rate, 0
    with suppress(pymseed.PymseedError):
        if rate <= _HIGHEST_RATE and list(record.generate(np.zeros(1, "i4"), "i")):
            return
    raise OptionError(f"miniSEED 2 cannot hold a rate of {rate:.12g} Hz; cut to .nc or .zarr")


def _sample_type(dtype: np.dtype[Any]) -> tuple[str, str]:
    """The type and encoding that hold every value. Steim's differences have only 30 bits."""
    if dtype.kind in "biu" and np.can_cast(dtype, np.int32):
        return "i", "STEIM2" if dtype.itemsize <= 2 else "INT32"
    if dtype.kind == "f" or dtype == np.uint32:
        return ("f", "FLOAT32") if np.can_cast(dtype, np.float32) else ("d", "FLOAT64")
    raise OptionError(f"miniSEED has no {dtype}; cut to .zarr")


def _traces(excerpt: Excerpt, runs: list[Stretch]) -> Iterator[tuple[int, int, float, Any]]:
    """Channel, start, step and samples. Each channel first appears in its order."""
    columns, width = excerpt.selection.first.columns, excerpt.part.data.chunks[1]
    for band in np.split(columns, np.flatnonzero(np.diff(columns // width)) + 1):
        for run in runs:
            piece, step = replace(run.piece, columns=band), run.step or 0
            for rows in excerpt.ranges(piece):
                values, times = excerpt.read(piece, rows).T, piece.part.times(rows)
                edges = list(_on_one_clock(times, step))
                for channel, samples in zip(band.tolist(), values, strict=True):
                    for start, stop in pairwise(edges):
                        yield channel, int(times[start]), step, samples[start:stop]


def _on_one_clock(times: NDArray[np.int64], step: float) -> Iterator[int]:
    """The edges of ranges in which counting steps puts no row off by over a quarter of one."""
    late, start = times - times[0] - np.arange(len(times)) * step, 0
    while start < len(times):
        yield start
        astray = np.abs(late[start : start + (1 << 16)] - late[start]) > step / 4
        start += int(astray.argmax()) or len(astray)
    yield len(times)
