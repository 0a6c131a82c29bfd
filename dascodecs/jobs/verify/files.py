"""Rebuilding every stored file, and comparing it with its hash."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from dascodecs.archive.checks import SeenFrames
from dascodecs.archive.kept.file_samples import Checksums, Readers
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile, kept_frames
from dascodecs.archive.records.manifest import NO_PROMISE
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import DascodecsError
from dascodecs.formats.rebuilding import ScratchError, neighbours, scratch_file, write_out
from dascodecs.jobs.verify.report import Problem, VerifyReport
from dascodecs.parallel.runner import Progress, Runner


class FileId(NamedTuple):
    """A file, by the name of its store and its number there."""

    store: str
    number: int


@dataclass(frozen=True)
class FileOutcome:
    """What came of checking one file's content."""

    file: FileId
    size: int
    # The promise that it was rebuilt with; empty if it was not rebuilt.
    promise: str = ""
    fault: str = ""
    # Whether its kept object is sound, so that a fault lies in the samples.
    is_kept_sound: bool = True
    # Whether this machine is to blame for the fault, and not the store.
    is_unchecked: bool = False


def check_files(
    stores: Sequence[Snapshot], quick: bool, seen: SeenFrames, runner: Runner, tell: Progress
) -> list[FileOutcome]:
    """Check each content once, whatever its names. If `quick`, only its kept object is read."""
    files = [
        file
        for store in stores
        for number, file in enumerate(store.files())
        if number == file.number
    ]
    outcomes: list[FileOutcome] = []
    done, total = 0, sum(file.entry.size for file in files)
    work = neighbours(files, lambda file: file.entry.size, runner)
    for batch_outcomes, checksums in runner.run(partial(_check_batch, quick), work):
        outcomes += batch_outcomes
        seen.add(checksums)
        done += sum(outcome.size for outcome in batch_outcomes)
        tell("rebuild", done, total)
    return outcomes


def report_files(
    stores: Sequence[Snapshot],
    outcomes: Sequence[FileOutcome],
    harmed: set[FileId],
    report: VerifyReport,
) -> set[FileId]:
    """Add the outcomes to the report, and return the files that were rebuilt.

    The `harmed` files have been named already, by the check of the blocks that they lie in.
    """
    names: dict[FileId, dict[int, str]] = {}
    for store in stores:
        for number, entry in enumerate(store.manifest.files):
            content = FileId(
                str(store.location), number if entry.same_as is None else entry.same_as
            )
            names.setdefault(content, {})[number] = entry.name
            report.files += 1

    proven = set()
    for outcome in outcomes:
        own_names = names[outcome.file]
        if outcome.is_unchecked:
            report.problems.append(Problem(f"not every file was checked: {outcome.fault}"))
        elif outcome.fault:
            if not (outcome.file in harmed and outcome.is_kept_sound):
                report.problems.append(Problem(outcome.fault, tuple(own_names.values())))
        elif outcome.promise:
            report.proven += [(name, outcome.promise) for name in own_names.values()]
            proven |= {FileId(outcome.file.store, number) for number in own_names}
    return proven


def _check_batch(quick: bool, files: Sequence[StoredFile]) -> tuple[list[FileOutcome], Checksums]:
    readers = Readers()
    outcomes = [_check_file(file, quick, readers) for file in files]
    # Copies, since a helper may still be reading ahead for a file that has failed.
    return outcomes, {key: checksums.copy() for key, checksums in readers.checksums.items()}


def _check_file(file: StoredFile, quick: bool, readers: Readers) -> FileOutcome:
    outcome = partial(FileOutcome, FileId(str(file.location), file.number), file.entry.size)
    fault = ""
    if not quick and file.kept.promise != NO_PROMISE:
        try:
            _rebuild(Rebuilder(file, readers))
            return outcome(promise=file.kept.promise)
        except ScratchError as error:
            return outcome(fault=str(error), is_unchecked=True)
        except (DascodecsError, OSError) as error:
            fault = str(error)
    try:
        deque(kept_frames(file), maxlen=0)
    except DascodecsError as error:
        return outcome(fault=str(error), is_kept_sound=False)
    return outcome(fault=fault)


def _rebuild(rebuilder: Rebuilder) -> None:
    if rebuilder.header.packed:
        # Only doing all that restore does shows that HDF5 will compress the samples again.
        with scratch_file() as path:
            write_out(rebuilder, path, durably=False)
    else:
        deque(rebuilder.content(), maxlen=0)
        rebuilder.confirm()
