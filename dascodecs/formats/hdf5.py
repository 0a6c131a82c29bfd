"""Finding and reading the sample arrays of an HDF5 file."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import SourceError
from dascodecs.formats import attributes
from dascodecs.formats.model import File, SourceArray
from dascodecs.store.spans import Folding

# PRODML, the Geothermal Data Repository, and converters that follow xarray, in that order.
_AXIS_NAME_ATTRIBUTES = ("Dimensions", "DasDimensions", "_ARRAY_DIMENSIONS", "dims")
_LARGEST_ITEM = {"i": 8, "u": 8, "f": 8, "c": 16}


@dataclass(frozen=True)
class Hdf5Samples:
    """Reads a dataset through its folding."""

    file: File
    dataset: str
    folding: Folding

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with opened(self.file) as handle:
            self.read_from(handle, out, at, rows, channels)

    def read_from(
        self, handle: h5py.File, out: NDArray[Any], at: int, rows: slice, channels: slice
    ) -> None:
        array, folding = handle[self.dataset], self.folding
        load_filters(array)
        row = rows.start
        while row < rows.stop:
            block, inside = divmod(row, folding.count)
            count = min(folding.count - inside, rows.stop - row)
            times = slice(folding.first + inside, folding.first + inside + count)
            place = np.s_[at : at + count, : channels.stop - channels.start]
            key = (block, times, channels)[3 - array.ndim :]
            if array.ndim == 1:
                out[place] = array[times][:, np.newaxis]
            elif folding.channel_first:
                out[place] = array[channels, times].T
            elif out.dtype == array.dtype:
                array.read_direct(out, key, place)
            else:
                # NumPy only swaps the bytes; HDF5's float conversions may rewrite a NaN.
                out[place] = array[key]
            row, at = row + count, at + count


@contextmanager
def opened(file: File) -> Iterator[h5py.File]:
    """Open for reading."""
    with file.unchanged(), h5py.File(file.path, "r") as handle:
        yield handle


def numeric_datasets(handle: h5py.File) -> list[h5py.Dataset]:
    """List the datasets that could hold samples, in the order of their names."""
    found = []

    def visit(name: bytes, about: Any) -> None:
        if about.type == h5py.h5o.TYPE_DATASET:
            identifier = h5py.h5d.open(handle.id, name)
            if 1 <= identifier.rank <= 3 and _holds_samples(item := h5py.Dataset(identifier)):
                found.append(item)

    h5py.h5o.visit(handle.id, visit, info=True)
    return found


def likeliest_first(datasets: list[h5py.Dataset]) -> list[h5py.Dataset]:
    """A series is taken only where there is no array: it may be the time stamps of one."""
    return sorted(datasets, key=lambda array: (array.ndim == 1, -array.size))


def named(path: Path, handle: h5py.File, dataset: str) -> h5py.Dataset:
    """The dataset that a user asked for."""
    array = handle.get(dataset)
    if _holds_samples(array):
        if array.file != handle:
            raise SourceError(f"{path}: {dataset} is in {array.file.filename}; repack that file")
        return array
    problem = "is not there" if array is None else "is not a numeric array of 1 to 3 dimensions"
    offer = "; ".join(map(_describe, likeliest_first(numeric_datasets(handle))[:3])) or "none"
    raise SourceError(f"{path}: {dataset} {problem} (the largest arrays: {offer})")


def fold(path: Path, array: h5py.Dataset, time_axis: int | None) -> Folding:
    """Fold a dataset by `time_axis`, or else by the names of its axes."""
    if time_axis == 1 and array.ndim != 2:
        raise SourceError(f"{path}: time axis 1 needs a 2-D array, not {_describe(array)}")
    return Folding.plain(
        array.shape, _time_is_second(array) if time_axis is None else time_axis == 1
    )


def source_array(file: File, array: h5py.Dataset, folding: Folding) -> SourceArray:
    """Describe a dataset, without coordinates."""
    if array.is_virtual or array.external:
        kind = "a virtual" if array.is_virtual else "an external"
        raise SourceError(
            f"{file.path}: {array.name} is {kind} dataset: its samples are in other files, and "
            "read as zeros where those are missing; repack those files instead"
        )
    if array.size:
        # A missing filter or a lost tail should show now, before anything is written.
        load_filters(array)
        array[(0,) * array.ndim]
        array[(-1,) * array.ndim]
    return SourceArray(
        array.name,
        folding.rows,
        folding.channels,
        np.dtype(array.dtype.str),
        Hdf5Samples(file, array.name, folding),
        attributes=attributes.of_dataset(array),
    )


def filters_of(array: h5py.Dataset) -> list[int]:
    """The ids of a dataset's filters."""
    properties = array.id.get_create_plist()
    return [properties.get_filter(i)[0] for i in range(properties.get_nfilters())]


def load_filters(array: h5py.Dataset) -> None:
    """Register our filter and hdf5plugin's, if the array needs more than h5py has."""
    for module in ("dascodecs.hdf5", "hdf5plugin"):
        if all(map(h5py.h5z.filter_avail, filters_of(array))):
            return
        with suppress(ImportError):
            importlib.import_module(module)


def _holds_samples(item: object) -> bool:
    try:
        return (
            isinstance(item, h5py.Dataset)
            and 1 <= item.ndim <= 3
            and item.dtype.itemsize <= _LARGEST_ITEM.get(item.dtype.kind, 0)
        )
    except TypeError:  # a type that NumPy does not have
        return False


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
