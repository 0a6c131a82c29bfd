"""Writing a stored file out, as `restore` does for good and `verify` for a moment."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TypeVar

from dascodecs.archive.kept.rebuild import Rebuilder
from dascodecs.archive.records.manifest import BYTES, VALUES
from dascodecs.parallel.runner import Runner, batches
from dascodecs.system.files import sync_descriptor

Task = TypeVar("Task")

_LEAST_BYTES, _MOST_BYTES, _MOST_FILES, _BATCHES_PER_THREAD = 64 << 20, 2 << 30, 256, 2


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
