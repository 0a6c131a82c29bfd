"""Reading the headers of many files on the workers, and those of a few here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.formats.model import Source
from dascodecs.formats.scan import Reading, scan
from dascodecs.parallel.runner import Progress, Runner

# A header takes little longer to scan than a task takes to schedule.
_FILES_PER_TASK = 16
_LEAST_TASKS = 16
# About what can be scanned while a worker process starts.
FILES_PER_WORKER = 200


def scan_all(
    files: Sequence[Path], reading: Reading, runner: Runner, tell: Progress
) -> tuple[list[Source], dict[Path, str]]:
    """Describe the files that can be read, and say why the others cannot; both in order."""
    count = max(1, min(_FILES_PER_TASK, len(files) // _LEAST_TASKS))
    tasks = [files[i : i + count] for i in range(0, len(files), count)]
    # For a few files, no worker need import DASCore.
    run = runner.run_early if len(files) <= FILES_PER_WORKER else partial(runner.run, locked=True)
    found: dict[Path, Source | str] = {}
    # Thousands of files have the same distances, which are then held once.
    shared: dict[bytes | None, bytes | None] = {}
    if files:
        tell("scan", 0, len(files))
    for batch in run(partial(_scan_batch, reading), tasks):
        found |= {path: _sharing(item, shared) for path, item in batch.items()}
        tell("scan", len(found), len(files))
    sources = [item for path in files if isinstance(item := found[path], Source)]
    return sources, {path: item for path in files if isinstance(item := found[path], str)}


def _scan_batch(reading: Reading, files: Sequence[Path]) -> dict[Path, Source | str]:
    found: dict[Path, Source | str] = {}
    shared: dict[bytes | None, bytes | None] = {}
    for path in files:
        try:
            found[path] = _sharing(scan(path, reading), shared)
        except SourceError as error:
            found[path] = str(error)
    return found


def _sharing(item: Source | str, shared: dict[bytes | None, bytes | None]) -> Source | str:
    if isinstance(item, str):
        return item
    arrays = (
        replace(a, distances=shared.setdefault(a.distances, a.distances)) for a in item.arrays
    )
    return replace(item, arrays=tuple(arrays))
