"""What a job needs to know of a source file, whatever its format.

All of it travels between workers, so none of it holds an open file.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.breaks import Timing
from dascodecs.errors import DascodecsError, SourceError
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note


@dataclass(frozen=True)
class Origin:
    """The file that a copy in scratch space stands for.

    For one out of a store, the rest is what its `Entry` says; `same_as` is a path, for a link.
    """

    path: Path
    size: int
    modified_ns: int
    algorithm: str | None = None
    hash: str | None = None
    revision: int | None = None
    supersedes: str | None = None
    same_as: Path | None = None


@dataclass(frozen=True)
class File:
    """A file as it was when it was scanned. The path is absolute: workers have other folders.

    `changed_ns` is the time of its inode, which shows a change that has kept its size and date.
    A scratch copy has none.
    """

    path: Path
    size: int
    modified_ns: int
    origin: Origin | None = field(default=None, compare=False, repr=False)
    changed_ns: int | None = None

    @property
    def known_as(self) -> Path:
        """The path that a store records."""
        return self.origin.path if self.origin else self.path

    @classmethod
    def at(cls, path: Path) -> File:
        with explained(path):
            status = path.stat()
        return cls(path, status.st_size, status.st_mtime_ns, changed_ns=status.st_ctime_ns)

    def is_as_it_was(self) -> bool:
        now = File.at(self.path)
        return self in (now, replace(now, changed_ns=None))

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Wrap a reading of the file, which counts only if the file is still the same after."""
        try:
            with explained(self.path):
                yield
        finally:
            if not self.is_as_it_was():
                raise unreadable(self.path, "changed while it was being repacked")


class Samples(Protocol):
    """Reads a (time, channel) array."""

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        """Copy samples into the first columns of C-contiguous `out`, from its row `at` on."""


class Times(Protocol):
    """Gives the times of rows, in nanoseconds since 1970."""

    def read(self, rows: slice) -> NDArray[np.int64]: ...


@dataclass(frozen=True)
class SourceArray:
    """One array of samples in a file.

    Attributes
    ----------
    dtype : numpy.dtype
        As the file stores it, byte order included.
    times, timing
        None if the file does not say when it was recorded.
    distances : bytes or None
        Those of the channels, as float64; bytes, so that equal ones can be shared.
    metadata : dict
        Units and the like, under DASCore's names, as JSON.
    attributes : bytes
        The file's own, from `attributes.pack`.
    assumed : bool
        The times are the user's, not the file's.
    """

    name: str
    rows: int
    channels: int
    dtype: np.dtype[Any]
    samples: Samples
    times: Times | None = None
    timing: Timing | None = None
    distances: bytes | None = field(default=None, repr=False)
    distance_units: str = ""
    metadata: dict[str, Any] = field(default_factory=dict)
    attributes: bytes = field(default=b"", repr=False)
    assumed: bool = False


@dataclass(frozen=True)
class Source:
    """A file and its arrays, the main one first.

    `notes` say how the file was understood. They do not name it, so that a note that holds
    for thousands of files is shown once.
    """

    file: File
    format: str
    arrays: tuple[SourceArray, ...]
    notes: tuple[Note, ...] = ()

    @property
    def cut_short(self) -> bool:
        """Whether the recording seems to end before the file says that it should."""
        return any(note.code in (Code.CUT_SHORT, Code.ZERO_TAIL) for note in self.notes)

    @property
    def path(self) -> Path:
        return self.file.known_as


def unreadable(path: Path, reason: str | Note) -> SourceError:
    """The error for one bad file."""
    message = Note(Code.UNREADABLE, "{path}: {reason}", path=path, reason=reason)
    return SourceError(message, path=path, reason=reason)


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Put the file's name on whatever goes wrong while it is read."""
    try:
        yield
    except DascodecsError:
        raise
    except ArithmeticError as error:
        raise unreadable(
            path, f"cannot be read: it states a number out of range ({error})"
        ) from error
    # h5py turns the library's errors about a damaged file into any of these.
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        reason = Note(Code.UNREADABLE, "cannot be read: {cause}", cause=_cause(error))
        raise unreadable(path, reason) from error


def _cause(error: Exception) -> str | Note:
    if error.args and isinstance(error.args[0], Note):
        return error.args[0]
    if "signature not found" in str(error):
        return "it is not an HDF5 file"
    if isinstance(error, FileNotFoundError | PermissionError) and error.errno:
        return os.strerror(error.errno)
    return str(error)
