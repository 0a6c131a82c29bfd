"""Opening HDF5 files, under the lock."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py

from dascodecs.hdf5_gate import filters
from dascodecs.hdf5_gate.lock import LOCK

Target = Path | BinaryIO | io.RawIOBase


def is_hdf5(path: Path) -> bool:
    """Tell whether a file has HDF5's signature. Raises OSError if it cannot be read."""
    with LOCK:
        return bool(h5py.is_hdf5(path))


@contextmanager
def opened(target: Target, mode: str = "r", **options: Any) -> Iterator[h5py.File]:
    """Open a file as `h5py.File` does, and hold the lock until it is closed again."""
    with LOCK, _open(target, mode, **options) as file:
        yield file


@contextmanager
def kept_open(target: Target, mode: str = "r", **options: Any) -> Iterator["Handle"]:
    """Open a file for long work, which holds the lock only for each of its steps."""
    with LOCK:
        file = _open(target, mode, **options)
    try:
        yield Handle(file)
    finally:
        with LOCK:
            file.close()


@contextmanager
def created_unbuffered(path: Path, creation: Any) -> Iterator[h5py.File]:
    """As `opened`, for a new file with these low-level creation properties.

    It has no cache or sieve, so a full disk fails the write itself and not a later close.
    """
    with LOCK:
        access = h5py.h5p.create(h5py.h5p.FILE_ACCESS)
        # The format of 1.8 holds attributes of any size, and is older than filter plugins.
        access.set_libver_bounds(h5py.h5f.LIBVER_V18, h5py.h5f.LIBVER_LATEST)
        access.set_cache(0, 1, 0, 1.0)
        access.set_sieve_buf_size(0)
        identifier = h5py.h5f.create(os.fsencode(path), h5py.h5f.ACC_TRUNC, creation, access)
        with h5py.File(identifier) as file:
            yield file


def virtual_layout(whole: h5py.Dataset, name: str, rows: slice) -> Any:
    """The layout of a virtual dataset that shows some rows of another in the same file."""
    with LOCK:
        layout = h5py.VirtualLayout((rows.stop - rows.start, *whole.shape[1:]), whole.dtype)
        # "." is this file, under whatever name it is given later.
        layout[...] = h5py.VirtualSource(".", name, whole.shape, whole.dtype)[rows]
        return layout


class Handle:
    """A file that stays open while other threads use HDF5."""

    def __init__(self, file: h5py.File) -> None:
        self._file = file

    @contextmanager
    def locked(self) -> Iterator[h5py.File]:
        """The file, for one step. To keep a dataset for later steps, make it a `KeptDataset`."""
        with LOCK:
            yield self._file


class KeptDataset:
    """A dataset of a `Handle`. It stays open between steps, and so keeps its cache of chunks."""

    def __init__(self, dataset: h5py.Dataset) -> None:
        self._dataset = dataset

    @contextmanager
    def locked(self) -> Iterator[h5py.Dataset]:
        """The dataset, for one step."""
        with LOCK:
            yield self._dataset

    def __getitem__(self, region: Any) -> Any:
        with LOCK:
            return self._dataset[region]

    def __setitem__(self, region: Any, values: Any) -> None:
        with LOCK:
            self._dataset[region] = values


def _open(target: Target, mode: str, **options: Any) -> h5py.File:
    filters.replace_those_of_netcdf4()
    try:
        return h5py.File(target, mode, **options)
    except OSError as error:
        if "locking" not in options or "locking" not in str(error):
            raise
    # This process has the file open already, and HDF5 wants the same file locking both times.
    del options["locking"]
    return h5py.File(target, mode, **options)
