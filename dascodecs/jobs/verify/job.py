"""`verify`."""

from __future__ import annotations

import tempfile
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import filterfalse
from pathlib import Path
from typing import TYPE_CHECKING, Any

from dascodecs.archive.archive import Archive
from dascodecs.archive.checks import BlockCheck, BlockFault, SeenFrames, block_checks
from dascodecs.archive.kept.file_samples import Checksums, Readers
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile, kept_frames
from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.records.manifest import NO_PROMISE
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import DascodecsError, OptionError
from dascodecs.formats.rebuilding import neighbours, write_out
from dascodecs.jobs.verify.coordinates import coordinate_problems
from dascodecs.jobs.verify.overview import overview_problems
from dascodecs.jobs.verify.records import check_records
from dascodecs.jobs.verify.report import Problem, VerifyReport
from dascodecs.jobs.verify.sources import SourcesCheck
from dascodecs.parallel.runner import Progress, Runner, batches, no_progress
from dascodecs.storage import StrPath, locate

if TYPE_CHECKING:
    from distributed import Client

_BATCH_BYTES, _BATCH_TASKS = 64 << 20, 32

# A store's name, and the number of a file in it.
Place = tuple[str, int]
# A file, the promise that was tried if its kept object is sound, and any fault.
Outcome = tuple[Place, str, str]


@dataclass(frozen=True)
class _FileCheck:
    """Of a `shallow` one, only the kept object is read."""

    place: Place
    file: StoredFile
    shallow: bool


def verify(
    store: StrPath,
    *,
    sources: StrPath | Iterable[StrPath] | None = None,
    quick: bool = False,
    client: Client | str | None = None,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    source_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> VerifyReport:
    """Check every chunk of a store, and rebuild every file in it against its hash.

    Parameters
    ----------
    store : path or URL
        A repacked or streamed store, or a folder of them. It is only read.
    sources : path or iterable of paths, optional
        Files, folders, globs or URLs. Every file in them is hashed, and must be one that
        `restore` gives; so must every file of another store that is named here.
        Without them, nothing shows that the store holds all that it should.
    quick : bool
        Check the checksums, and rebuild nothing.
    client, workers : optional
        A dask cluster, as for `repack`. By default, threads of this process.
    storage_options, source_options : mapping, optional
        For fsspec, if `store` or one of `sources` is a URL; as for `repack`.
    progress : callable, optional
        Called with ``("rebuild", bytes done, bytes)``, then with ``"check"`` and ``"hash"``.

    Returns
    -------
    VerifyReport
        Damage is reported here, not raised.

    Examples
    --------
    >>> import pathlib, tempfile, dascodecs
    >>> with tempfile.TemporaryDirectory() as raw, tempfile.TemporaryDirectory() as store:
    ...     _ = pathlib.Path(raw, "a.log").write_text("started")
    ...     _ = dascodecs.repack(raw, store, all_files=True)
    ...     _ = pathlib.Path(raw, "b.log").write_text("stopped")
    ...     report = dascodecs.verify(store, sources=raw)
    >>> report.ok, [path.name for path in report.lacking]
    (False, ['b.log'])
    """
    if quick and sources is not None:
        raise OptionError("a quick check rebuilds no file, so cannot prove the sources")
    location, tell = locate(store, storage_options), progress or no_progress
    archive = Archive.open(location)
    archive.require_ours()
    sources_check = None
    if sources is not None:
        sources_check = SourcesCheck(sources, location, storage_options, source_options)
    stores = archive.snapshots
    report = VerifyReport(stores=sum(member.snapshot is not None for member in archive.members))
    check_records(archive, report)
    with Runner(client, workers) as runner:
        checks = [
            check
            for snapshot in stores
            for array in snapshot.manifest.all_arrays()
            for check in block_checks(
                snapshot.location, snapshot.manifest, array, snapshot.finished
            )
        ]
        report.chunks += sum(len(check.chunks) for check in checks)
        # Files first: the blocks that they are rebuilt from need not be read again.
        outcomes = _rebuild_files(stores, quick, seen := SeenFrames(checks), runner, tell)
        harmed = _check_blocks(stores, [*filterfalse(seen.prove, checks)], report, runner, tell)
        report.problems += coordinate_problems(stores, runner)
        report.problems += overview_problems(stores)
        proven = _judge_files(stores, outcomes, harmed, report)
        if sources_check:
            sources_check.run(stores, proven, report, runner, tell)
    report.proven.sort()
    report.problems = sorted(set(report.problems), key=lambda it: (bool(it.files), it.message))
    return report


def _check_blocks(
    stores: Sequence[Snapshot],
    checks: Sequence[BlockCheck],
    report: VerifyReport,
    runner: Runner,
    tell: Progress,
) -> set[Place]:
    """Returns the files that have lost samples."""
    by_name = {str(store.location): store for store in stores}
    harmed, done, total = set[Place](), 0, sum(check.nbytes for check in checks)
    work = batches(checks, lambda check: check.nbytes, _BATCH_BYTES, _BATCH_TASKS)
    for outcomes in runner.run(_faults, work):
        for check, faults in outcomes:
            store = by_name[name := str(check.location)]
            array, manifest = check.array, store.manifest
            for fault in faults:
                if fault.other_chunks and store.has_changed() and check.has_only_grown(manifest):
                    continue
                rows = fault.rows
                if rows and array.name == DISTANCE:
                    rows = slice(0, manifest.tracks[array.track].rows)
                numbers = manifest.files_at(array.track, rows) if rows else []
                names = tuple(manifest.files[number].name for number in numbers)
                harmless = "" if rows else "; its chunks are intact, and repair mends it"
                report.problems.append(Problem(f"{fault.error}{harmless}", names))
                harmed.update((name, number) for number in numbers if array.name == DATA)
            tell("check", done := done + check.nbytes, total)
    return harmed


def _rebuild_files(
    stores: Sequence[Snapshot], quick: bool, seen: SeenFrames, runner: Runner, tell: Progress
) -> list[Outcome]:
    checks = [
        _FileCheck((str(store.location), number), file, quick)
        for store in stores
        for number, file in enumerate(store.files())
        if number == file.number
    ]
    sizes = {check.place: check.file.entry.size for check in checks}
    outcomes, done, total = list[Outcome](), 0, sum(sizes.values())
    work = neighbours(checks, lambda check: sizes[check.place], runner)
    for some, checksums in runner.run(_rebuild, work):
        outcomes += some
        seen.add(checksums)
        tell("rebuild", done := done + sum(sizes[place] for place, _, _ in some), total)
    return outcomes


def _judge_files(
    stores: Sequence[Snapshot],
    outcomes: Sequence[Outcome],
    harmed: set[Place],
    report: VerifyReport,
) -> set[Place]:
    """Returns the files that were rebuilt."""
    proven, names = set[Place](), dict[Place, list[tuple[int, str]]]()
    for store in stores:
        for number, entry in enumerate(store.manifest.files):
            place = str(store.location), number if entry.same_as is None else entry.same_as
            names.setdefault(place, []).append((number, entry.name))
            report.files += 1
    for place, promise, fault in outcomes:
        if fault and not (place in harmed and promise):
            report.problems.append(Problem(fault, tuple(name for _, name in names[place])))
        elif promise and not fault:
            report.proven += [(name, promise) for _, name in names[place]]
            proven.update((place[0], number) for number, _ in names[place])
    return proven


def _faults(checks: Sequence[BlockCheck]) -> list[tuple[BlockCheck, list[BlockFault]]]:
    return [(check, check.faults()) for check in checks]


def _rebuild(checks: Sequence[_FileCheck]) -> tuple[list[Outcome], Checksums]:
    outcomes, readers = [], Readers()
    for check in checks:
        file, promise, fault = check.file, "", ""
        try:
            if not check.shallow and file.kept.promise != NO_PROMISE:
                promise = file.kept.promise
                _prove(Rebuilder(file, readers))
        except (DascodecsError, OSError) as error:
            fault = str(error)
        try:
            if fault or not promise:
                deque(kept_frames(file), maxlen=0)
        except DascodecsError as error:
            promise, fault = "", str(error)
        outcomes.append((check.place, promise, fault))
    # Copies, since a helper may still be reading ahead for a file that has failed.
    return outcomes, {key: found.copy() for key, found in readers.checksums.items()}


def _prove(rebuilder: Rebuilder) -> None:
    if rebuilder.header.packed:
        # Only doing all that restore does shows that HDF5 will compress the samples again.
        with tempfile.TemporaryDirectory(prefix="dascodecs-") as scratch:
            write_out(rebuilder, Path(scratch, "file"), durably=False)
    else:
        deque(rebuilder.content(), maxlen=0)
        rebuilder.confirm()
