"""Checking that `time` and `distance` hold what the manifest says of the files."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from dascodecs.archive.coordinates import TimeCheck, distances_are_right
from dascodecs.archive.grid import Grid
from dascodecs.archive.records.manifest import Placed
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import StoreError
from dascodecs.jobs.verify.report import Problem
from dascodecs.parallel.runner import Runner, batches
from dascodecs.storage import Location

_BATCH_ROWS, _BATCH_FILES = 16 << 20, 1024


@dataclass(frozen=True)
class _Batch:
    """Files that follow one another in the array of times `grid`, each with its name."""

    location: Location
    grid: Grid
    files: list[tuple[str, Placed]]


def coordinate_problems(stores: Sequence[Snapshot], runner: Runner) -> Iterator[Problem]:
    """A chunk that cannot be read is passed over here, since the check of its block names it."""
    misdated: dict[str, list[str]] = {}
    for array, names in runner.run(_misdated_files, _batches(stores)):
        misdated.setdefault(array, []).extend(names)
    for array, names in misdated.items():
        if names:
            message = f"{array} has other times than the files state; repair mends it"
            yield Problem(message, tuple(sorted(names)))
    for store in stores:
        for number, track in enumerate(store.manifest.tracks):
            grid = store.manifest.arrays(number)[2].grid
            with suppress(StoreError):
                if not distances_are_right(store.location, grid, track):
                    yield Problem(
                        f"{store.location}: {grid.path} has other distances than the files "
                        "state; repair mends it",
                        tuple(entry.name for entry, _ in store.manifest.placed(number)),
                    )


def _batches(stores: Sequence[Snapshot]) -> Iterator[_Batch]:
    for store in stores:
        for number in range(len(store.manifest.tracks)):
            grid = store.manifest.arrays(number)[1].grid
            files = [(entry.name, placed) for entry, placed in store.manifest.placed(number)]
            for some in batches(files, lambda file: file[1].rows, _BATCH_ROWS, _BATCH_FILES):
                yield _Batch(store.location, grid, some)


def _misdated_files(batch: _Batch) -> tuple[str, list[str]]:
    check, names = TimeCheck(batch.location, batch.grid), []
    for name, placed in batch.files:
        with suppress(StoreError):
            if not check.is_right(placed):
                names.append(name)
    return f"{batch.location}: {batch.grid.path}", names
