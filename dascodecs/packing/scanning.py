"""Reading the headers of many files on the workers, and those of a few here."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.formats.model import File, Source
from dascodecs.formats.scan import Reading, scan
from dascodecs.packing.planning.refusals import Code, Refusal
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.source_file import SourceFile

# A header takes little longer to scan than a task takes to schedule.
_FILES_PER_TASK = 16
_LEAST_TASKS = 16
# About what can be scanned while a worker process starts.
FILES_PER_WORKER = 200


def scan_all(
    files: Sequence[SourceFile], reading: Reading, runner: Runner, tell: Progress
) -> tuple[dict[Path, Source], dict[Path, Refusal]]:
    """Describe the files that can be read, and say why the others cannot; both in order."""
    count = max(1, min(_FILES_PER_TASK, len(files) // _LEAST_TASKS))
    at_hand = [file.copy or file.path for file in files]
    tasks = [at_hand[i : i + count] for i in range(0, len(files), count)]
    # For a few files, no worker need import DASCore.
    run = runner.run_early if len(files) <= FILES_PER_WORKER else partial(runner.run, locked=True)
    outcomes: dict[Path, Source | Refusal] = {}
    distances: dict[bytes | None, bytes | None] = {}
    if files:
        tell("scan", 0, len(files))
    for task_outcomes in run(partial(_scan_task, reading), tasks):
        for outcome in task_outcomes:
            outcomes[outcome.path] = _sharing(outcome, distances)
        tell("scan", len(outcomes), len(files))

    sources, refusals = dict[Path, Source](), dict[Path, Refusal]()
    for file in files:
        outcome = outcomes[file.path]
        if isinstance(outcome, Source):
            sources[file.path] = outcome
        else:
            refusals[file.path] = outcome
    return sources, refusals


def scan_one(file: File | Path, reading: Reading) -> Source | Refusal:
    """Describe a file on a disk, or the copy of one that was fetched."""
    try:
        if isinstance(file, Path):
            return scan(file, reading)
        return replace(scan(file.path, reading), file=file)
    except SourceError as error:
        return refusal_for(error, Code.UNREADABLE, file)


def refusal_for(error: SourceError, code: Code, file: File | Path) -> Refusal:
    """An error in reading a file, as a refusal that is `LOST` or `UNREADABLE`."""
    path, reason = file if isinstance(file, Path) else file.known_as, error.reason
    # A library's words may name the copy, which means nothing to the user or to the store.
    if isinstance(file, File) and file.origin and str(file.path) in str(reason):
        reason = str(reason).replace(str(file.path), str(path))
    return Refusal.of(path, code, cause=reason)


def _scan_task(reading: Reading, files: Sequence[File | Path]) -> list[Source | Refusal]:
    distances: dict[bytes | None, bytes | None] = {}
    return [_sharing(scan_one(file, reading), distances) for file in files]


def _sharing(
    outcome: Source | Refusal, distances: dict[bytes | None, bytes | None]
) -> Source | Refusal:
    """Thousands of files have the same distances, which are then held once."""
    if isinstance(outcome, Refusal):
        return outcome
    arrays = (
        replace(array, distances=distances.setdefault(array.distances, array.distances))
        for array in outcome.arrays
    )
    return replace(outcome, arrays=tuple(arrays))
