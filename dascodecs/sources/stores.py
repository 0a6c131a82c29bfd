"""Listing the files inside some of our stores, each version of each, and the users' attributes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dascodecs.archive import documents, faults
from dascodecs.archive.additions import Additions
from dascodecs.archive.archive import Archive
from dascodecs.archive.records.manifest import CHANGED, Manifest
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import StoreError, UnfinishedStoreError, warn
from dascodecs.formats import first_release
from dascodecs.formats.model import Origin
from dascodecs.sources.address import plain_path
from dascodecs.sources.source_file import InStore, SourceFile
from dascodecs.storage import Location


@dataclass(frozen=True)
class UsersAttribute:
    """An attribute that a user has set on one of a store's own groups or arrays."""

    store: Location
    node: str
    name: str
    value: Any

    @property
    def path(self) -> Path:
        """A path by which to name it among files."""
        return plain_path(self.store) / self.node / f"attribute {self.name!r}".replace("/", "|")


def open_source_archive(location: Location) -> Archive:
    """Raises StoreError unless every store is there, finished, and made from files."""
    archive = Archive.open(location)
    archive.require_whole()
    if archive.is_unfinished:
        raise UnfinishedStoreError(
            f"{location} is unfinished: run its own repack again, or give up the rest of that job "
            "with dascodecs repair --forget"
        )
    for snapshot in archive.snapshots:
        if snapshot.writer == "stream":
            raise StoreError(
                f"{snapshot.location} was streamed, and not repacked from files, so it has none "
                "to read; open_archive gives its samples"
            )
    for fault in archive.faults:
        # Outdated rows are not taken along.
        if isinstance(
            fault, faults.Unlisted | faults.Doubled | faults.NotOurs | faults.ListMissing
        ):
            warn(fault.note)
    return archive


def files_in(snapshots: Sequence[Snapshot]) -> list[SourceFile]:
    """Each version of each file, once: the recordings, then other files, then links."""
    versions: dict[tuple[Path, int, str], InStore] = {}
    for snapshot in snapshots:
        for number, place in enumerate(snapshot.files()):
            version = _version(snapshot.manifest, number)
            key = version.origin.path, version.entry.revision, place.kept.hash
            versions.setdefault(key, version).places.append(place)
    in_order = sorted(versions.values(), key=lambda version: version.entry.revision)
    _prefer_completed(in_order)
    in_order.sort(key=lambda version: (not version.rows, version.origin.same_as is not None))
    return [
        SourceFile(
            version.origin.path,
            version.origin.size,
            version.origin.modified_ns,
            is_recording=bool(version.rows),
            same_as=version.origin.same_as,
            in_store=version,
        )
        for version in in_order
    ]


def users_attributes(snapshot: Snapshot) -> Iterator[UsersAttribute]:
    """The attributes that a user has added to a store, or has given other values."""
    nodes = documents.nodes(snapshot.manifest, snapshot.state)
    additions = Additions(snapshot.location, snapshot.manifest, nodes)
    for node in nodes:
        for name, value in (additions.attributes(node) | additions.edits(node)).items():
            yield UsersAttribute(snapshot.location, node, name, value)


def _version(manifest: Manifest, number: int) -> InStore:
    entry, root = manifest.files[number], Path("/", manifest.root)
    assert entry.kept is not None  # the manifest was checked when it was read
    content = entry if entry.same_as is None else manifest.files[entry.same_as]
    origin = Origin(
        root / entry.name,
        content.source_size,
        entry.modified_ns,
        entry.kept.algorithm,
        entry.kept.hash,
        entry.revision,
        entry.supersedes,
        None if content is entry else root / content.name,
    )
    is_old = number < manifest.first_release_files
    is_dated_well = not (is_old and first_release.may_be_misdated(entry))
    return InStore(origin, entry, manifest.settings, is_dated_well, entry.arrays)


def _prefer_completed(versions: Sequence[InStore]) -> None:
    """Give the rows of each recording that has changed to its newest version that could be read.

    `versions` are in the order of their revisions.
    """
    # For each path, its last version with rows; and for each of those, the versions that follow.
    with_rows: dict[Path, InStore] = {}
    later: dict[InStore, list[InStore]] = {}
    by_content = {version.origin.hash: version for version in versions if version.entry.arrays}
    for version in versions:
        path = version.origin.path
        # The unfinished copy may have lain in another folder.
        if version.entry.reason == CHANGED and version.entry.supersedes in by_content:
            with_rows.setdefault(path, by_content[version.entry.supersedes])
        if version.entry.arrays:
            with_rows[path] = version
        elif path in with_rows:
            later.setdefault(with_rows[path], []).append(version)

    replaced_rows = set()
    for earlier, following in later.items():
        changed = [version for version in following if version.entry.reason == CHANGED]
        # A file that has gone back to an older content is stored as a link to that.
        by_hash = {version.origin.hash: version for version in (earlier, *changed)}
        readable = [by_hash[v.origin.hash] for v in following if v.origin.hash in by_hash]
        newest = readable[-1] if readable else earlier
        for version in changed:
            version.is_replaced = version is not newest
        if newest is not earlier:
            newest.rows = earlier.entry.arrays
            replaced_rows.add(_start_of_rows(earlier))
    # The versions from which a file had grown begin at the same row, and go with it.
    for version in versions:
        if version.entry.arrays and _start_of_rows(version) in replaced_rows:
            version.rows, version.is_replaced = [], True


def _start_of_rows(version: InStore) -> tuple[Location, int]:
    return version.places[0].location, version.entry.arrays[0].first_row
