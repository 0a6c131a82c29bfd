"""A user's file as an earlier half to search on, and a later half to report on."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import CHUNK_BYTES, chunk_shape
from dascodecs.errors import OptionError, SourceError
from dascodecs.jobs.compare import Samples, is_npy, open_samples
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.sources import Weighted, some_chunks


@dataclass(frozen=True)
class Halves:
    """A file's samples, cut in two along time."""

    samples: Samples
    chunk_shape: tuple[int, ...]
    earlier: Sample
    later: list[NDArray[Any]]
    leftover: int  # bytes after the last whole record of a raw file


def read_array(path: Path, dataset: str | None, time_axis: int | None) -> Halves:
    """A recording in the chunks that an archive would have, or a .npy file in whole rows."""
    try:
        samples = open_samples(path, dataset, time_axis)
    except SourceError as error:
        if dataset is not None or time_axis is not None:
            raise
        raise SourceError(
            f"{error}; to read it as raw binary records, give --record-length, --dtype or both"
        ) from error
    if is_npy(path):
        return _halves(samples, _whole_rows(samples), 0)
    return _halves(samples, chunk_shape(samples.shape, samples.dtype.itemsize), 0)


def read_records(path: Path, dtype: str | None, record_length: int | None, skip: int) -> Halves:
    """A raw file: `skip` bytes, and then records of `record_length` bytes."""
    word = _word(dtype or "u1")
    length = record_length or word.itemsize
    if length % word.itemsize:
        raise OptionError(f"records of {length} bytes do not hold a whole number of {word} values")
    rows, leftover = divmod(max(0, path.stat().st_size - skip), length)
    if not rows:
        raise SourceError(f"{path}: holds no whole record of {length} bytes")
    shape = (rows, length // word.itemsize) if record_length else (rows,)
    array = np.memmap(path, word, "r", skip, shape)
    samples = Samples(str(path), word, shape, lambda place: np.array(array[place]))
    return _halves(samples, _whole_rows(samples), leftover)


def _word(text: str) -> np.dtype[Any]:
    try:
        dtype = np.dtype(text.strip())
    except (TypeError, ValueError, SyntaxError):
        dtype = None
    if dtype is None or dtype.kind not in "biufc":
        raise OptionError(f"{text!r} is not a NumPy number type, such as uint8, int16 or '>f4'")
    return dtype


def _whole_rows(samples: Samples) -> tuple[int, ...]:
    row = math.prod(samples.shape[1:]) * samples.dtype.itemsize
    return (max(2, CHUNK_BYTES // max(1, row)), *samples.shape[1:])


def _halves(samples: Samples, chunk: tuple[int, ...], leftover: int) -> Halves:
    rows, *others = samples.shape
    if rows < 2 or not math.prod(others):
        raise SourceError(f"{samples.name}: needs at least two rows, to search on and to report on")

    def chunks(start: int, stop: int) -> list[Weighted]:
        def read(place: tuple[slice, ...]) -> NDArray[Any]:
            return samples.read((slice(start + place[0].start, start + place[0].stop), *place[1:]))

        return list(some_chunks(read, (stop - start, *others), chunk))

    later = [array for array, _ in chunks(rows // 2, rows)]
    return Halves(samples, later[0].shape, Sample.of(chunks(0, rows // 2)), later, leftover)
