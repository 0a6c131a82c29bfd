"""One file's task on a worker: copy, read back, compare, publish."""

import errno
import os
from dataclasses import dataclass
from pathlib import Path

import h5py

from dascodecs.errors import (
    DascodecsError,
    MismatchError,
    SourceError,
    StoreError,
    StoreExistsError,
)
from dascodecs.jobs.hdf5_copy.compare import first_difference
from dascodecs.jobs.hdf5_copy.copy import copy_file
from dascodecs.jobs.hdf5_copy.storage import Storage
from dascodecs.storage import publish, staged

# What h5py raises for a file that it cannot make sense of.
_HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError)
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


@dataclass(frozen=True)
class Output:
    """One finished file.

    Attributes
    ----------
    source, path : Path
        The file that was read, and its copy.
    source_bytes, stored_bytes : int
        Their sizes.
    reused : bool
        Whether an earlier run wrote the copy.
    notes : tuple of str
        What could not be kept exactly as it was.
    """

    source: Path
    path: Path
    source_bytes: int
    stored_bytes: int
    reused: bool
    notes: tuple[str, ...] = ()

    @property
    def ratio(self) -> float:
        """Bytes of the source for each byte of the copy."""
        return self.source_bytes / self.stored_bytes


def convert(source: Path, path: Path, storage: Storage, overwrite: bool) -> Output:
    """Make sure that `path` is a checked copy of `source`. Harmless to run twice."""
    try:
        before = source.stat()
        if not h5py.is_hdf5(source):
            raise SourceError("it is not an HDF5 file")
        with h5py.File(source, "r") as file:
            reused = not overwrite and os.path.lexists(path)
            if reused:
                _check_existing(file, before, path, storage)
            notes = () if reused else _write(file, before, path, storage)
    except _HDF5_ERRORS as error:
        if isinstance(error, DascodecsError) and not isinstance(error, SourceError):
            raise
        # h5py gives the number only in the text of some errors.
        if any(f"errno = {number}," in str(error) for number in _WRITE_ERRORS):
            raise StoreError(f"cannot write {path}: {error}") from error
        raise SourceError(f"{source}: {error}") from error
    return Output(source, path, before.st_size, path.stat().st_size, reused, notes)


def _write(
    file: h5py.File, before: os.stat_result, path: Path, storage: Storage
) -> tuple[str, ...]:
    with staged(path) as draft:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.touch()
        except OSError as error:
            raise StoreError(f"cannot write {path}: {error}") from error
        notes = copy_file(file, draft, storage)
        try:
            with h5py.File(draft, "r") as copy:
                difference = first_difference(file, copy, storage)
        except _HDF5_ERRORS as error:
            difference = f"it cannot be read back: {error}"
        after = os.stat(file.filename)
        if (after.st_size, after.st_mtime_ns) != (before.st_size, before.st_mtime_ns):
            raise SourceError("it changed while it was being read")
        if difference:
            raise MismatchError(f"the copy of {file.filename} was not kept: {difference}")
        try:
            os.utime(draft, ns=(before.st_atime_ns, before.st_mtime_ns))
            publish(draft, path)
        except OSError as error:
            raise StoreError(f"cannot write {path}: {error}") from error
    return tuple(notes)


def _check_existing(file: h5py.File, before: os.stat_result, path: Path, storage: Storage) -> None:
    try:
        # A copy is given its source's time once its samples have been compared.
        untouched = path.stat().st_mtime_ns == before.st_mtime_ns
        with h5py.File(path, "r") as copy:
            difference = first_difference(file, copy, storage, samples=not untouched)
    except _HDF5_ERRORS as error:
        difference = str(error)
    if difference:
        raise StoreExistsError(
            f"{path} exists, and is not this copy of {file.filename} ({difference}): "
            "overwrite it, or choose another destination"
        )
