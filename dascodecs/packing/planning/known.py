"""Telling which of the listed files a destination already holds."""

from collections.abc import Container, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.archive.catalog import Catalog, StoredVersion
from dascodecs.parallel.runner import Runner
from dascodecs.sources import matching
from dascodecs.sources.inventory import Inventory, Kind
from dascodecs.sources.source_file import SourceFile


@dataclass
class Known:
    """The listed files whose content a destination has, each with the stored file."""

    # Those for which there is nothing to do.
    stored: dict[Path, StoredVersion] = field(default_factory=dict)
    # Those that need only a new name: an earlier version again, or a link out of a store.
    aliases: dict[Path, StoredVersion] = field(default_factory=dict)

    def __contains__(self, path: object) -> bool:
        return path in self.stored or path in self.aliases


def stored_as_listed(file: SourceFile, catalog: Catalog) -> StoredVersion | None:
    """Where a file is stored, if its listing shows that without a reading of the file."""
    versions = catalog.versions(file.path)
    if file.in_store:
        wanted = file.in_store.origin.hash, file.in_store.entry.revision
        for version in versions:
            if (version.kept.hash, version.entry.revision) == wanted:
                return version
    elif versions and not (file.problem or file.must_be_read):
        newest = versions[0].entry
        # Of some servers no time was recorded, and then the size alone has to tell.
        is_undated = file.place is not None and not newest.modified_ns
        same_time = is_undated or newest.modified_ns == file.modified_ns
        if same_time and newest.source_size == file.size:
            return versions[0]
    return None


def stored_target(file: SourceFile, catalog: Catalog) -> StoredVersion | None:
    """For a link out of a store, the stored file of which it is another name."""
    if file.in_store and file.same_as:
        for version in catalog.versions(file.same_as):
            if version.kept.hash == file.in_store.origin.hash:
                return version
    return None


def find_known(
    files: Sequence[SourceFile],
    root: Path,
    present: Container[Path],
    catalog: Catalog,
    runner: Runner,
) -> Known:
    """Look for some files of the sources, all of which lie below `root` and are in `present`.

    A file is stored if its path, size and modification time are the recorded ones. One that was
    touched or moved is read, and is stored if its name and hash are.
    """
    known = Known()
    doubtful: dict[SourceFile, list[StoredVersion]] = {}
    for file in files:
        if file.problem:
            continue
        if stored := stored_as_listed(file, catalog):
            known.stored[file.path] = stored
        elif target := stored_target(file, catalog):
            known.aliases[file.path] = target
        elif versions := catalog.versions(file.path):
            doubtful[file] = [older for older in versions if older.entry.source_size == file.size]
        elif namesakes := matching.elsewhere(file, catalog, present):
            doubtful[file] = namesakes

    hashes = {hashed.path: hashed.hashes for hashed in matching.hash_files(doubtful, runner)}
    moved = {}
    for file, candidates in doubtful.items():
        same = [candidate for candidate in candidates if candidate.kept.hash in hashes[file.path]]
        versions = catalog.versions(file.path)
        if not versions:
            moved[file.path] = same
        elif same and same[0] is versions[0]:
            known.stored[file.path] = same[0]
        elif same:
            known.aliases[file.path] = same[0]
    has_recordings = any(file.is_recording for file in files)
    known.stored |= matching.pair_moved(moved, root, has_recordings)
    return known


def count_stored(inventory: Inventory, catalog: Catalog, runner: Runner) -> int:
    """How many of an inventory's files are stored. None is fetched to find that out."""
    if inventory.kind is Kind.DISK:
        known = find_known(inventory.files, inventory.root, inventory.paths, catalog, runner)
        return len(known.stored)
    return sum(stored_as_listed(file, catalog) is not None for file in inventory.files)
