"""Finding and reading the sample array of an HDF5 file."""

import importlib
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import SourceError
from dascodecs.jobs.archive.source import Source

# PRODML, the Geothermal Data Repository, and converters that follow xarray, in that order.
_AXIS_NAME_ATTRIBUTES = ("Dimensions", "DasDimensions", "_ARRAY_DIMENSIONS", "dims")
_LARGEST_ITEM = {"i": 8, "u": 8, "f": 8, "c": 16}
# Calibration tables are far smaller than this share of the samples; a second recording is not.
_NOTABLE_SHARE = 0.25


@dataclass(frozen=True)
class Hdf5Source(Source):
    """A dataset that is (time,), (time, channel), (channel, time) or (block, time, channel)."""

    dataset: str
    shape: tuple[int, ...]
    channel_first: bool
    modified_ns: int

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        place = np.s_[at : at + rows.stop - rows.start, : channels.stop - channels.start]
        with _opened(self.path) as file:
            array = file[self.dataset]
            _load_filters(array)
            if len(self.shape) == 1:
                out[place] = array[rows][:, np.newaxis]
            elif len(self.shape) == 3:
                _read_blocks(array, rows, channels, out[place])
            elif self.channel_first:
                out[place] = array[channels, rows].T
            elif out.dtype == self.dtype:
                array.read_direct(out, (rows, channels), place)
            else:
                # NumPy only swaps the bytes; HDF5's float conversions may rewrite a NaN.
                out[place] = array[rows, channels]
            status = self.path.stat()
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified_ns):
            raise SourceError(f"{self.path}: changed while it was being repacked")

    def origin(self) -> dict[str, Any]:
        return {
            "format": "hdf5",
            "dataset": self.dataset,
            "shape": list(self.shape),
            "channel_first": self.channel_first,
        }


def scan(path: Path, dataset: str | None = None, time_axis: int | None = None) -> Hdf5Source:
    """Describe the samples in `path`: `dataset`, or else its largest numeric array."""
    with _opened(path) as file:
        status = path.stat()
        array, notes = (
            _largest(path, file) if dataset is None else (_named(path, file, dataset), [])
        )
        if array.is_virtual:
            raise SourceError(
                f"{path}: {array.name} is a virtual dataset, which reads as zeros where a file "
                "behind it is missing; repack those files instead"
            )
        if time_axis == 1 and array.ndim != 2:
            raise SourceError(f"{path}: time axis 1 needs a 2-D array, not {_describe(array)}")
        channel_first = _time_is_second(array) if time_axis is None else time_axis == 1
        shape = array.shape[::-1] if channel_first else array.shape
        if array.ndim == 1:
            shape = (*shape, 1)
        if channel_first:
            notes.append(f"{array.name} is stored channel first, and was transposed")
        if array.ndim == 3:
            notes.append(
                f"{array.name} was read as blocks of (time, channel), laid end to end; "
                "any overlap between blocks is kept"
            )
        if array.size:
            # A missing filter or a lost tail should show now, before anything is written.
            _load_filters(array)
            array[(0,) * array.ndim]
            array[(-1,) * array.ndim]
        return Hdf5Source(
            path=path,
            size=status.st_size,
            rows=math.prod(shape[:-1]),
            channels=shape[-1],
            dtype=np.dtype(array.dtype.str),
            notes=tuple(notes),
            dataset=array.name,
            shape=array.shape,
            channel_first=channel_first,
            modified_ns=status.st_mtime_ns,
        )


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """Open for reading, and put the file's name on whatever goes wrong while it is open."""
    try:
        if not path.stat().st_size:
            raise SourceError(f"{path}: the file is empty")
        with h5py.File(path, "r") as file:
            yield file
    except SourceError:
        raise
    # h5py turns the library's errors about a damaged file into any of these.
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        reason = str(error)
        if "signature not found" in reason:
            reason = "it is not an HDF5 file"
        elif isinstance(error, FileNotFoundError | PermissionError) and error.errno:
            reason = os.strerror(error.errno)
        raise SourceError(f"{path}: cannot be read: {reason}") from error


def _sample_arrays(file: h5py.File) -> list[h5py.Dataset]:
    """List the arrays that could hold samples, the likeliest first."""
    found = []
    file.visititems(lambda _, item: found.append(item) if _holds_samples(item) else None)
    return sorted(found, key=lambda array: (array.ndim == 1, -array.size))


def _holds_samples(item: object) -> bool:
    return (
        isinstance(item, h5py.Dataset)
        and 1 <= item.ndim <= 3
        and item.dtype.itemsize <= _LARGEST_ITEM.get(item.dtype.kind, 0)
    )


def _largest(path: Path, file: h5py.File) -> tuple[h5py.Dataset, list[str]]:
    arrays = _sample_arrays(file)
    if not arrays:
        raise SourceError(f"{path}: holds no numeric array of 1 to 3 dimensions")
    best, *others = arrays
    # One channel's samples may lie beside a small 2-D table, or beside their own time stamps.
    rivals = [other.name for other in others if other.size > _NOTABLE_SHARE * best.size]
    notes = [f"{best.name} was taken, and not {', '.join(rivals[:5])}"] if rivals else []
    return best, notes


def _named(path: Path, file: h5py.File, dataset: str) -> h5py.Dataset:
    array = file.get(dataset)
    if _holds_samples(array):
        return array
    problem = "is not there" if array is None else "is not a numeric array of 1 to 3 dimensions"
    offer = "; ".join(map(_describe, _sample_arrays(file)[:3])) or "none"
    raise SourceError(f"{path}: {dataset} {problem} (the largest arrays: {offer})")


def _describe(array: h5py.Dataset) -> str:
    return f"{array.name}, {array.dtype} {array.shape}"


def _time_is_second(array: h5py.Dataset) -> bool:
    """Trust only names: a short file has more channels than rows, so the shape tells nothing."""
    if array.ndim != 2:
        return False
    for key in _AXIS_NAME_ATTRIBUTES:
        if key in array.attrs:
            names = [str(name) for name in np.ravel(array.attrs[key])]
            names = names[0].split(",") if len(names) == 1 else names
            break
    else:
        names = [" ".join([axis.label, *(s.name for s in axis.values())]) for axis in array.dims]
    return ["time" in name.lower() for name in names] == [False, True]


def _load_filters(array: h5py.Dataset) -> None:
    """Register hdf5plugin's filters if the array needs more than h5py has, and it is installed."""
    properties = array.id.get_create_plist()
    filters = [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]
    if not all(map(h5py.h5z.filter_avail, filters)):
        with suppress(ImportError):
            importlib.import_module("hdf5plugin")


def _read_blocks(array: h5py.Dataset, rows: slice, channels: slice, out: NDArray[Any]) -> None:
    length = array.shape[1]
    row = rows.start
    while row < rows.stop:
        block, first = divmod(row, length)
        count = min(length - first, rows.stop - row)
        at = row - rows.start
        out[at : at + count] = array[block, first : first + count, channels]
        row += count
