"""`verify`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from dascodecs.archive.archive import Archive
from dascodecs.archive.checks import BlockCheck, BlockFault, SeenFrames, block_checks
from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import OptionError
from dascodecs.jobs.verify.coordinates import coordinate_problems
from dascodecs.jobs.verify.files import FileId, check_files, report_files
from dascodecs.jobs.verify.overview import overview_problems
from dascodecs.jobs.verify.records import check_records
from dascodecs.jobs.verify.report import Problem, VerifyReport
from dascodecs.jobs.verify.sources import SourcesCheck
from dascodecs.parallel.runner import Progress, Runner, batches, no_progress
from dascodecs.storage import StrPath, locate, warn_if_unused

if TYPE_CHECKING:
    from distributed import Client

_BATCH_BYTES, _BATCH_TASKS = 64 << 20, 32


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
    location = locate(store, storage_options, shared=sources is not None)
    tell = progress or no_progress
    if sources is None:
        warn_if_unused(source_options, "source_options", [])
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
        seen = SeenFrames(checks)
        outcomes = check_files(stores, quick, seen, runner, tell)
        unproven = [check for check in checks if not seen.prove(check)]
        harmed = _check_blocks(stores, unproven, report, runner, tell)
        report.problems += coordinate_problems(stores, runner)
        report.problems += overview_problems(stores)
        proven = report_files(stores, outcomes, harmed, report)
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
) -> set[FileId]:
    """Report the faults of some blocks. Returns the files that have lost samples."""
    by_location = {store.location: store for store in stores}
    harmed: set[FileId] = set()
    done, total = 0, sum(check.nbytes for check in checks)
    work = batches(checks, lambda check: check.nbytes, _BATCH_BYTES, _BATCH_TASKS)
    for outcomes in runner.run(_faults, work):
        for check, faults in outcomes:
            for fault in faults:
                harmed |= _report_block(by_location[check.location], check, fault, report)
            done += check.nbytes
            tell("check", done, total)
    return harmed


def _report_block(
    store: Snapshot, check: BlockCheck, fault: BlockFault, report: VerifyReport
) -> set[FileId]:
    """Report one fault of a block. Returns the files that have lost samples by it."""
    array, manifest = check.array, store.manifest
    if fault.other_chunks and store.has_changed() and check.has_only_grown(manifest):
        return set()
    if fault.rows is None:
        report.problems.append(
            Problem(f"{fault.error}; its chunks are intact, and repair mends it")
        )
        return set()
    rows = slice(0, manifest.tracks[array.track].rows) if array.name == DISTANCE else fault.rows
    numbers = manifest.files_at(array.track, rows)
    names = tuple(manifest.files[number].name for number in numbers)
    report.problems.append(Problem(str(fault.error), names))
    if array.name != DATA:
        return set()
    return {FileId(str(store.location), number) for number in numbers}


def _faults(checks: Sequence[BlockCheck]) -> list[tuple[BlockCheck, list[BlockFault]]]:
    return [(check, check.faults()) for check in checks]
