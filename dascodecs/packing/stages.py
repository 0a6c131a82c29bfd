"""The stages of a repack, in their order."""

import time
from collections.abc import Container, Mapping
from pathlib import Path

from dascodecs.archive.hashes import SHA256
from dascodecs.errors import DamagedStoreError, SourceError
from dascodecs.formats.model import Source
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning.known import Known, find_known
from dascodecs.packing.planning.plan import raise_problems
from dascodecs.packing.planning.sorting import Sorting
from dascodecs.packing.report import RepackReport
from dascodecs.packing.request import Request
from dascodecs.packing.scanning import scan_all
from dascodecs.packing.writing.store_writer import StoreWriter, empty
from dascodecs.packing.writing.write import write_stores
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources.discover import Listing

_LIMITING_SHARE = 0.5


def run(
    listing: Listing,
    dest: Destination,
    runner: Runner,
    tell: Progress,
    scanned: Mapping[Path, Source] | None = None,
    present: Container[Path] | None = None,
    refused: Mapping[Path, str] | None = None,
) -> RepackReport:
    """Add the listed files to a destination, which must be surveyed again if this fails.

    The caller may have `scanned` some of them, and `refused` others as no sound recordings.
    `present` is as for `find_known`.
    """
    began, request = time.perf_counter(), dest.request
    known = find_known(listing, dest.catalog, runner, present)
    already = tuple(known.stored)
    sources, bad = scan_new(listing, known, request, runner, tell, scanned, refused)
    lost: dict[Path, str] = {}
    writers: list[StoreWriter] = []

    while True:
        new = [s for p, s in sources.items() if not (p in known or p in bad or p in lost)]
        unread = {p: why for p, why in bad.items() if p not in known and p not in lost}
        sorting = Sorting(listing, dest, known, new, unread, lost)
        plans = sorting.plan.stores
        _require_something(dest, sorting)
        writers += (some := [StoreWriter(plan, dest) for plan in plans])
        try:
            hash_share = _write(some, dest, runner, tell)
            break
        except SourceError as error:
            # Damage inside a file shows only now. The rows after it move up, so plan again.
            known_as = {file.path: path for path, file in listing.copies.items()}
            if error.path is None or (path := known_as.get(error.path, error.path)) in lost:
                raise
            is_damaged = path in sources and path not in sorting.kept and _is_same(sources[path])
            if not (request.skip_bad or (is_damaged and request.all_files)):
                raise
            (bad if is_damaged else lost)[path] = str(error)
            dest.survey()
            known = find_known(listing, dest.catalog, runner, present)

    written = [writer.plan for writer in writers if writer.is_committed]
    added = [pair for plan in written for pair in zip(plan.sources, plan.added, strict=True)]
    stored = {*already, *(source.path for source, _ in added)}
    return RepackReport(
        dest=dest.location.name,
        stores=tuple(dest.held),
        sources=tuple(source for source, _ in added if source.arrays),
        already=already,
        skipped=sorting.skipped,
        ignored=tuple(path for path in listing.ignored if path not in stored),
        added_bytes=sum(writer.added_bytes for writer in writers),
        seconds=time.perf_counter() - began,
        kept={source.path: entry.reason for source, entry in added if not source.arrays},
        left_out=tuple(path for path in listing.paths if path not in stored),
        troubles=tuple(dest.troubles),
        hash_limited=request.digest == SHA256 and hash_share > _LIMITING_SHARE,
    )


def scan_new(
    listing: Listing,
    known: Known,
    request: Request,
    runner: Runner,
    tell: Progress,
    scanned: Mapping[Path, Source] | None = None,
    refused: Mapping[Path, str] | None = None,
) -> tuple[dict[Path, Source], dict[Path, str]]:
    """The recordings that are not stored, and what is wrong with those that cannot be."""
    sources = dict(scanned or {})
    unseen = [path for path in listing.files if path not in known and path not in sources]
    unseen = [path for path in unseen if path not in (refused or ())]
    found, bad = scan_all(unseen, request.reading, runner, tell)
    bad |= refused or {}
    sources |= {source.path: source for source in found}
    if request.many:
        bad |= {p: f"{p}: holds no samples" for p, s in sources.items() if not s.arrays[0].rows}
    return sources, bad


def _write(writers: list[StoreWriter], dest: Destination, runner: Runner, tell: Progress) -> float:
    request = dest.request
    if not writers and not request.unattended:
        _check_present(dest)
    if writers:
        dest.begin()
    if request.many and request.start is None and request.end is None:
        # Begun under a name that no file gives now; nothing in them was ever committed.
        used = {writer.location.last_name for writer in writers}
        for name in dest.begun.keys() - used:
            empty(location := dest.begun.pop(name).location)
            location.remove("")
    hash_share = write_stores(writers, runner, tell)
    dest.end()
    return hash_share


def _require_something(dest: Destination, sorting: Sorting) -> None:
    plans = sorting.plan.stores
    if dest.by_name or sorting.kept or any(plan.manifest.tracks for plan in plans):
        return
    raise_problems(list(sorting.skipped.values()), "that leaves nothing to repack")
    for source in (source for plan in plans for source in plan.sources):
        if dest.request.all_files:
            return
        raise SourceError(f"{source.path}: holds no samples, and no other source does")
    raise SourceError("there is nothing to repack")


def _is_same(source: Source) -> bool:
    try:
        return source.file.is_as_it_was()
    except SourceError:
        return False


def _check_present(dest: Destination) -> None:
    """Before saying that there is nothing to do."""
    for store in dest.held:
        present = store.location.sizes()
        for key in store.manifest.keys():  # noqa: SIM118
            if key not in present:
                raise DamagedStoreError(
                    f"{store.location}: {key} is missing; verify names the files affected, and "
                    "repair mends the store from them or from a second copy"
                )
