"""One file's task on a worker: copy, read back, compare, publish."""

import errno
import os
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from dascodecs import hdf5_gate
from dascodecs.archive import outputs
from dascodecs.errors import (
    DascodecsError,
    MismatchError,
    SourceError,
    StoreError,
)
from dascodecs.formats import hdf5_heaps
from dascodecs.formats.model import File, unreadable
from dascodecs.jobs.hdf5_copy import placing
from dascodecs.jobs.hdf5_copy.compare import first_difference
from dascodecs.jobs.hdf5_copy.copy import copy_file
from dascodecs.jobs.hdf5_copy.placing import Output
from dascodecs.jobs.hdf5_copy.storage import Storage

# What h5py raises for a file that it cannot make sense of.
_HDF5_ERRORS = (OSError, RuntimeError, KeyError, ValueError, TypeError)
_WRITE_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EROFS)


@dataclass(frozen=True)
class _Found:
    """How a file that has the copy's name stands to the source."""

    difference: str | None = None
    """In its contents."""
    other_storage: bool = False
    damaged: bool = False
    """It has the source's structure and attributes, and values that cannot be read."""


def convert(source: Path, path: Path, storage: Storage, overwrite: bool) -> Output:
    """Make sure that `path` is a checked copy of `source`. Harmless to run twice."""
    try:
        before = source.stat()
        if not hdf5_gate.is_hdf5(source):
            raise SourceError("it is not an HDF5 file")
        hdf5_heaps.require_whole(File.at(source))
        return _convert(source, before, path, storage, overwrite)
    except _HDF5_ERRORS as error:
        if isinstance(error, DascodecsError) and not isinstance(error, SourceError):
            raise
        # h5py gives the number only in the text of some errors.
        if any(f"errno = {number}," in str(error) for number in _WRITE_ERRORS):
            raise StoreError(f"cannot write {path}: {error}") from error
        reason = error.reason if isinstance(error, SourceError) else str(error)
        raise unreadable(source, reason) from error


def _convert(
    source: Path,
    before: os.stat_result,
    path: Path,
    storage: Storage,
    overwrite: bool,
) -> Output:
    output = partial(Output, source, path, before.st_size)
    mended = expendable = None
    if there := outputs.identity(path):
        found, is_ours = _examine(source, path, storage), placing.is_stamped(path, before)
        if found.difference and is_ours:
            mended = found.difference
        elif not overwrite:
            if found.difference or found.other_storage:
                raise placing.in_the_way(source, path, found.difference or "other codec or chunks")
            return output(path.stat().st_size, reused=True)
        # Any other file may be the only copy of another source, or of this one before it rotted.
        if not found.difference or (found.damaged and is_ours):
            expendable = there
    with placing.drafted(path) as draft:
        with hdf5_gate.opened(source) as file:
            notes = tuple(copy_file(file, draft, storage))
        written = _examine(source, draft, storage)
        placing.check_unchanged(source, before)
        if written != _Found():
            why = written.difference or "it has another codec or other chunks"
            raise MismatchError(f"the copy of {source} was not kept: {why}")
        kept = placing.place(draft, path, before, expendable)
    return output(path.stat().st_size, reused=False, notes=notes, mended=mended, kept=kept)


def _examine(source: Path, path: Path, storage: Storage) -> _Found:
    alike = False
    with hdf5_gate.opened(source) as file:
        try:
            with hdf5_gate.opened(path) as copy:
                other_storage = first_difference(file, copy, storage, samples=False) is not None
                alike = not other_storage or first_difference(file, copy, samples=False) is None
                return _Found(first_difference(file, copy), other_storage)
        except _HDF5_ERRORS as error:
            return _Found(f"it cannot be read back: {error}", damaged=alike)
