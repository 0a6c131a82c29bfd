"""Writing a stored file out, as `restore` does for good and `verify` for a moment."""

import errno
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from dascodecs.archive.kept.rebuild import Rebuilder
from dascodecs.archive.records.manifest import BYTES, VALUES
from dascodecs.errors import DascodecsError, StoreError
from dascodecs.parallel.runner import Runner, batches
from dascodecs.system.files import sync_descriptor

Task = TypeVar("Task")

_LEAST_BYTES, _MOST_BYTES, _MOST_FILES, _BATCHES_PER_THREAD = 64 << 20, 2 << 30, 256, 2
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class ScratchError(StoreError):
    """The temporary folder would not take a file. That says nothing of the store."""


def neighbours(
    files: Sequence[Task], size_of: Callable[[Task], int], runner: Runner
) -> Iterator[list[Task]]:
    """Batches of files to rebuild. Only the chunks between two batches are read twice."""
    count = _BATCHES_PER_THREAD * runner.threads() if files else 1
    size = min(max(sum(map(size_of, files)) // count, _LEAST_BYTES), _MOST_BYTES)
    return batches(files, size_of, size, _MOST_FILES)


def write_out(rebuilder: Rebuilder, path: Path, durably: bool) -> str:
    """Write a new file, and prove it. Returns the promise that it keeps."""
    with path.open("xb") as file:
        file.writelines(rebuilder.content())
        file.flush()
        if rebuilder.header.packed:
            from dascodecs.formats.refill import refill  # nothing else here needs h5py

            refill(path, rebuilder)
        else:
            rebuilder.confirm()
        if durably:
            sync_descriptor(file.fileno())
    kept = rebuilder.recipe.kept
    is_exact = kept.promise == BYTES or kept.is_of(path)
    return BYTES if is_exact else VALUES


@contextmanager
def scratch_file() -> Iterator[Path]:
    """Yield a free name in a temporary folder, which is gone at the end.

    A failure of that folder raises ScratchError. The stores' own errors pass as they are.
    """
    try:
        with tempfile.TemporaryDirectory(prefix="dascodecs-") as folder:
            yield Path(folder, "file")
    except OSError as error:
        if isinstance(error, DascodecsError) and not _is_lack_of_room(error):
            raise
        place = f" {tempfile.tempdir}" if tempfile.tempdir else ""
        raise ScratchError(
            f"cannot rebuild a file in the temporary folder{place}: {error.strerror or error}. "
            "Nothing is known to be wrong with the store; set TMPDIR to a folder with room for "
            "one source file a thread"
        ) from error


def _is_lack_of_room(error: BaseException) -> bool:
    """HDF5's errors come wrapped in ours, and some have their number only in their text."""
    cause: BaseException | None = error
    while cause is not None:
        for number in _NO_ROOM:
            if getattr(cause, "errno", None) == number or f"errno = {number}," in str(cause):
                return True
        cause = cause.__cause__
    return False
