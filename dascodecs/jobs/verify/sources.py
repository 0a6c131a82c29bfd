"""Telling whether every file of a folder can be given back. Each one is read and hashed."""

from collections.abc import Container, Iterable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from dascodecs.archive.catalog import Catalog, Held
from dascodecs.archive.hashes import Hasher
from dascodecs.archive.records.manifest import NO_PROMISE
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import OptionError, SourceError, StoreError
from dascodecs.formats.model import File
from dascodecs.jobs.verify.old_stores import check_held
from dascodecs.jobs.verify.report import Proven, VerifyReport
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources import matching
from dascodecs.sources.at_url import RemoteFile, list_files
from dascodecs.sources.discover import Listing, discover, ours_at
from dascodecs.sources.in_store import list_held
from dascodecs.sources.naming import Named, sort_names
from dascodecs.storage import Folder, Location, StrPath

_READS_AT_ONCE = 4


class SourcesCheck:
    """The verdict on some sources. Make it before the store's checks, which can take hours."""

    def __init__(
        self,
        sources: StrPath | Iterable[StrPath],
        location: Location,
        storage_options: Mapping[str, Any] | None,
        source_options: Mapping[str, Any] | None,
    ) -> None:
        self._location = location
        self._named = sort_names(sources, location, storage_options, source_options)
        _require_files(self._named, location)

    def run(
        self,
        snapshots: Sequence[Snapshot],
        proven: Proven,
        report: VerifyReport,
        runner: Runner,
        tell: Progress,
    ) -> None:
        """Add to the report each source that the stores cannot give back."""
        _check_named(self._named, self._location, snapshots, proven, report, runner, tell)


def _require_files(named: Named, location: Location) -> None:
    """Before the checks, which can take hours."""
    for old in (found.location for found in named.stores):
        if old.holds(location) or location.holds(old):
            raise OptionError(
                f"{old} is, or overlaps, the store that is checked: that proves nothing"
            )
    if named.stores:
        list_held(named.stores)
    if named.has_urls and not list_files(named, location, True)[1]:
        raise SourceError(f"there is no file in {', '.join(map(str, named.prefixes))}")
    only_paths = not (named.stores or named.has_urls)
    if (named.paths or only_paths) and not discover(named.paths, True, ours_at(location)).paths:
        raise SourceError(f"there is no file in {', '.join(map(str, named.paths))}")


def _check_named(
    named: Named,
    location: Location,
    stores: Sequence[Snapshot],
    proven: Proven,
    report: VerifyReport,
    runner: Runner,
    tell: Progress,
) -> None:
    """The sources are listed again, since files may have come during the checks."""
    catalog = Catalog()
    for opened in stores:
        catalog.add(opened.location, opened.manifest)
    if named.paths:
        listing = discover(named.paths, True, ours_at(location))
        check_sources(listing, catalog, proven, report, runner, tell)
        if isinstance(location, Folder) and location.path.is_relative_to(listing.root):
            report.notes.append(f"{location} lies inside {listing.root}: do not delete that")
    if named.has_urls:
        listing, files = list_files(named, location, True)
        check_sources(listing, catalog, proven, report, runner, tell, files)
        for prefix in (prefix for prefix in named.prefixes if prefix.holds(location)):
            report.notes.append(f"{location} lies inside {prefix}: do not delete that")
    if named.stores:
        manifests = {str(opened.location): opened.manifest for opened in stores}
        check_held(list_held(named.stores), catalog, manifests, proven, report)
    report.lacking = dict(sorted(report.lacking.items()))


def check_sources(
    listing: Listing,
    catalog: Catalog,
    proven: Proven,
    report: VerifyReport,
    runner: Runner,
    tell: Progress,
    remote: Sequence[RemoteFile] = (),
) -> None:
    """Add to the report each listed file that `restore` would not give.

    `remote` has the listing's files, if they lie at URLs.
    """
    lacking, files, present = dict[Path, str](), [], set(listing.paths)
    files += [file.at(file.path) for file in remote]
    for path in () if remote else listing.paths:
        try:
            files.append(listing.file(path))
        except SourceError as error:
            lacking[path] = str(error.reason)

    def given(path: str, digests: Container[str]) -> list[Held]:
        return [
            held for some in catalog.distinct(path) for held in some if held.kept.hash in digests
        ]

    candidates = {
        file: catalog.versions(file.path) or matching.elsewhere(file, catalog, present)
        for file in files
    }
    matches, moved = dict[Path, list[Held]](), dict[Path, list[Held]]()
    done, total = 0, sum(file.size for file in files)
    hashed = _remote_hashes(remote, candidates) if remote else matching.hashes(candidates, runner)
    for file, digests in hashed:
        path = file.path
        if isinstance(digests, SourceError):
            lacking[path] = str(digests.reason)
        elif not (versions := catalog.versions(path)):
            moved[path] = [held for held in candidates[file] if held in given(held.path, digests)]
        elif same := given(str(path), digests):
            matches[path] = same
            if same[0] is not versions[0]:
                report.notes.append(
                    f"{path} is an older version, and is restored under another name"
                )
        else:
            lacking[path] = _how_it_differs(versions[0], (file.size, file.modified_ns))
        tell("hash", done := done + file.size, total)

    paired = matching.pair_moved(moved, listing.root, bool(listing.files))
    matches |= {path: given(held.path, {held.kept.hash}) for path, held in paired.items()}
    lacking |= {path: "is in no store" for path in moved if path not in paired}
    for path, places in matches.items():
        if all(held.kept.promise == NO_PROMISE for held in places):
            lacking[path] = "is stored with a lossy codec"
        elif not any((str(held.location), held.number) in proven for held in places):
            lacking[path] = "is stored, but cannot be rebuilt"
    report.sources = (report.sources or 0) + len(present)
    report.lacking |= lacking


def _remote_hashes(
    files: Sequence[RemoteFile], candidates: Mapping[File, list[Held]]
) -> Iterable[tuple[File, set[str] | SourceError]]:
    """They are hashed as they arrive, and need no scratch space."""

    def hashed(file: RemoteFile) -> tuple[File, set[str] | SourceError]:
        algorithms = {held.kept.algorithm for held in candidates[file.at(file.path)]}
        hashers = [Hasher(algorithm) for algorithm in algorithms]
        try:
            for part in file.parts() if hashers else ():
                for hasher in hashers:
                    hasher.update(part)
        except StoreError as error:
            return file.at(file.path), SourceError(f"was not checked: {error}")
        return file.at(file.path), {hasher.hexdigest() for hasher in hashers}

    with ThreadPoolExecutor(_READS_AT_ONCE, "dascodecs") as pool:
        yield from pool.map(hashed, files)


def _how_it_differs(stored: Held, status: tuple[int, int]) -> str:
    if status == (stored.entry.source_size, stored.entry.modified_ns):
        return (
            "differs from the stored file, though its size and time are the same: it may have "
            "decayed here. To store it too, touch it and run repack --all"
        )
    return "has changed since it was stored"
