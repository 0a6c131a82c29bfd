"""The verdict on the sources: whether every entry of them can be given back.

The sources are listed when the job begins, again before they are hashed, and once more after. An
entry of any of these lists is either proven as it was last seen, or named.
"""

import os
from collections.abc import Container, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from dascodecs.archive.archive import Archive
from dascodecs.archive.catalog import Catalog, StoredVersion, without_marks
from dascodecs.archive.checks import edited_arrays
from dascodecs.archive.hashes import SHA256, Hasher, of_file
from dascodecs.archive.kept.rebuild import Rebuilder
from dascodecs.archive.metadata import DISTANCE, TIME
from dascodecs.archive.ownership import StoreKeys, is_store_folder
from dascodecs.archive.records.manifest import BYTES, NO_PROMISE
from dascodecs.archive.records.members import STORE_SUFFIX
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.times import format_time
from dascodecs.errors import DascodecsError, OptionError, SourceError
from dascodecs.formats.rebuilding import ScratchError, scratch_file, write_out
from dascodecs.jobs.verify.report import Proven, VerifyReport
from dascodecs.notes import Option
from dascodecs.parallel.runner import Progress, Runner
from dascodecs.sources import matching
from dascodecs.sources.address import plain_path, with_urls
from dascodecs.sources.inventory import Inventory, Kind, take_inventories
from dascodecs.sources.naming import sort_names
from dascodecs.sources.source_file import InStore, SourceFile
from dascodecs.sources.stores import users_attributes
from dascodecs.storage import Folder, Location, StrPath

_IN_NO_STORE = "is in no store"
_NOT_REBUILT = "is stored, but cannot be rebuilt"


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
        self._linked = _linked_places(location)
        for old in self._named.stores:
            if _overlap([location, *self._linked], [old, *_linked_places(old)]):
                raise OptionError(
                    f"{old} is, or overlaps, the store that is checked: that proves nothing"
                )
        self._at_start = self._list()
        for inventory in self._at_start:
            if not inventory.files:
                names = self._named.paths if inventory.kind is Kind.DISK else self._named.prefixes
                raise SourceError(f"there is no file in {', '.join(map(str, names))}")

    def run(
        self,
        snapshots: Sequence[Snapshot],
        proven: Proven,
        report: VerifyReport,
        runner: Runner,
        tell: Progress,
    ) -> None:
        """Add to the report each source that the stores cannot give back."""
        judge = _Judge(self._location, snapshots, proven, runner, tell)
        hashed = self._list()
        for inventory in hashed:
            if inventory.kind is Kind.STORE:
                judge.versions(inventory)
                judge.additions(inventory, self._named.stores)
            else:
                judge.files(inventory.files, inventory.root)
        at_end = self._list()

        lacking, notes = judge.lacking, judge.notes
        first, before, after = _states(self._at_start), _states(hashed), _states(at_end)
        for path in first.keys() - before.keys():
            lacking[path] = "went away while the stores were being checked, and was not read"
        for path, state in after.items():
            if path not in before:
                lacking[path] = "came while the sources were being checked"
            elif state != before[path]:
                lacking[path] = "changed while the sources were being checked"
        for path in sorted(before.keys() - after.keys() - lacking.keys()):
            notes.append(f"{path} went away after it was checked")
        for inventory in at_end:
            notes += inventory.unused_options
            notes += [
                f"{path} {why}, and was not checked" for path, why in inventory.passed_over.items()
            ]
            notes += self._warnings_of_own_places(inventory)

        report.sources = sum(map(len, (first | before | after).values()))
        report.lacking = dict(sorted(lacking.items()))
        report.notes += map(with_urls, notes)

    def _list(self) -> list[Inventory]:
        return take_inventories(self._named, self._location)

    def _warnings_of_own_places(self, inventory: Inventory) -> Iterator[str]:
        if inventory.kind is Kind.STORE:
            return
        for place in dict.fromkeys([self._location, *inventory.own_places]):
            if plain_path(place).is_relative_to(inventory.root):
                yield f"{place} lies inside {inventory.root}: do not delete that"
        behind_links = [
            place for place in self._linked if plain_path(place).is_relative_to(inventory.root)
        ]
        if behind_links:
            yield (
                f"{self._location} has its data in {inventory.root}, through a link to "
                f"{behind_links[0]}: do not delete that"
            )


def _overlap(ours: Sequence[Location], theirs: Sequence[Location]) -> bool:
    """Tell whether any of some places is, holds or lies in any of some others."""

    def with_parents(places: Sequence[Location]) -> set[Location]:
        found: set[Location] = set()
        for place in places:
            while place not in found:
                found.add(place)
                place = place.parent
        return found

    return not (with_parents(ours).isdisjoint(theirs) and with_parents(theirs).isdisjoint(ours))


def _linked_places(archive: Location) -> list[Location]:
    """Where the links lead that stand for an archive's stores, folders or objects."""
    if not isinstance(archive, Folder):
        return []
    places: list[Location] = []
    is_store_key = StoreKeys(None).is_ours
    for key in archive.links():
        name, _, inside = key.partition("/")
        is_in_member = name.endswith(STORE_SUFFIX)
        in_store = inside if is_in_member else key
        if not in_store or is_store_key(in_store) or is_store_folder(in_store):
            target = Folder(Path(os.path.realpath(archive.path / key)))
            places.append(target)
            if not in_store and not target.holds(archive):  # a store, with links of its own
                places += [
                    Folder(Path(os.path.realpath(target.path / it))) for it in target.links()
                ]
    return places


def _states(inventories: Sequence[Inventory]) -> dict[Path, list[object]]:
    """For each path, what shows a change in each of the entries that have it."""
    states: dict[Path, list[object]] = {}
    for inventory in inventories:
        for file in *inventory.files, *inventory.extras:
            state = file.in_store.origin if file.in_store else file.state
            states.setdefault(file.path, []).append(state)
        for attribute in inventory.attributes:
            states.setdefault(attribute.path, []).append(repr(attribute.value))
    return states


class _Judge:
    """Compares sources with what some stores give back.

    Attributes
    ----------
    lacking : dict
        Each source that `restore` would not give, and why.
    """

    def __init__(
        self,
        location: Location,
        snapshots: Sequence[Snapshot],
        proven: Proven,
        runner: Runner,
        tell: Progress,
    ) -> None:
        self._location, self._proven, self._runner, self._tell = location, proven, runner, tell
        self._snapshots = {snapshot.location: snapshot for snapshot in snapshots}
        self._catalog = Catalog()
        for snapshot in snapshots:
            self._catalog.add(snapshot.location, snapshot.manifest)
        self.lacking: dict[Path, str] = {}
        self.notes: list[str] = []

    def files(self, files: Sequence[SourceFile], root: Path) -> None:
        """Judge files on a disk or at a URL. Each that may be a stored one is read and hashed."""
        catalog, present = self._catalog, {file.path for file in files}
        self.lacking |= {file.path: file.problem for file in files if file.problem}
        readable = {file.path: file for file in files if not file.problem}
        candidates = {
            file: catalog.versions(path) or matching.elsewhere(file, catalog, present)
            for path, file in readable.items()
        }
        matches, moved = dict[Path, list[StoredVersion]](), dict[Path, list[StoredVersion]]()
        done, total = 0, sum(file.size for file in files)
        for hashed in matching.hash_files(candidates, self._runner):
            path, file = hashed.path, readable[hashed.path]
            versions = catalog.versions(path)
            if hashed.problem:
                self.lacking[path] = hashed.problem
            elif not versions:
                moved[path] = [
                    stored
                    for stored in candidates[file]
                    if stored in self._restored(stored.path, hashed.hashes)
                ]
            elif same := self._restored(str(path), hashed.hashes):
                matches[path] = same
                if same[0] is not versions[0]:
                    note = f"{path} is an older version, and is restored under another name"
                    self.notes.append(note)
            else:
                self.lacking[path] = _how_it_differs(file, versions[0])
            done += file.size
            self._tell("hash", done, total)

        paired = matching.pair_moved(moved, root, any(file.is_recording for file in files))
        for path in moved:
            if path in paired:
                matches[path] = self._restored(paired[path].path, {paired[path].kept.hash})
            else:
                self.lacking[path] = _IN_NO_STORE
        for path, places in matches.items():
            if all(stored.kept.promise == NO_PROMISE for stored in places):
                self.lacking[path] = "is stored with a lossy codec"
            elif not any(map(self._is_proven, places)):
                self.lacking[path] = _NOT_REBUILT

    def versions(self, inventory: Inventory) -> None:
        """Judge each version of each file in some old stores. Only their records are read."""
        # One file that was stored from another folder stands for only one.
        stands_for: dict[str, Path] = {}
        for file in inventory.files:
            old = file.in_store
            assert old is not None
            candidates = self._catalog.versions(file.path)
            candidates = candidates or matching.elsewhere(file, self._catalog, inventory.paths)
            same = [
                stored
                for stored in candidates
                if stored.kept.hash == old.origin.hash
                and stands_for.get(stored.path, file.path) == file.path
            ]
            same = [stored for stored in same if stored.path == same[0].path]
            if same:
                stands_for[same[0].path] = file.path
            problem = self._problem_of_version(old, same, candidates)
            if problem := problem or self._problem_of_times(old, same):
                if old.entry.revision:
                    problem = f"its version {old.entry.revision + 1} {problem}"
                self.lacking[file.path] = problem

    def additions(self, inventory: Inventory, old_archives: Sequence[Location]) -> None:
        """Judge what users have added to some old stores. They may have copied it to the new."""
        for old in old_archives:
            top = plain_path(old)
            files = [file for file in inventory.extras if file.path.is_relative_to(top)]
            self.files([file for file in files if not self._was_copied(file, top)], top)
            for store in Archive.open(old).snapshots:
                for path in edited_arrays(store.location, store.manifest, (TIME, DISTANCE)):
                    self.lacking[plain_path(store.location) / path] = (
                        "has been given other values than the files state, which are in no new "
                        "store. If nobody has edited it, dascodecs repair mends it"
                    )
        if not inventory.attributes:
            return
        copied = {
            (attribute.node, attribute.name, repr(attribute.value))
            for snapshot in self._snapshots.values()
            for attribute in users_attributes(snapshot)
        }
        for attribute in inventory.attributes:
            if (attribute.node, attribute.name, repr(attribute.value)) not in copied:
                self.lacking[attribute.path] = "was set by a user, and is in no new store"

    def _restored(self, path: str, hashes: Container[str]) -> list[StoredVersion]:
        """The versions of a path that have one of these hashes, and that `restore` gives."""
        contents = self._catalog.distinct(path)
        return [stored for places in contents for stored in places if stored.kept.hash in hashes]

    def _is_proven(self, stored: StoredVersion) -> bool:
        return (str(stored.location), stored.number) in self._proven

    def _problem_of_version(
        self, old: InStore, same: Sequence[StoredVersion], candidates: Sequence[StoredVersion]
    ) -> str | None:
        if not same:
            if any(stored.kept.algorithm != old.origin.algorithm for stored in candidates):
                return "has another kind of hash there; compare the files"
            return _IN_NO_STORE
        proven = [stored for stored in same if self._is_proven(stored)]
        if not proven:
            return _NOT_REBUILT
        was_exact = any(place.kept.promise == BYTES for place in old.places)
        try:
            if was_exact and not any(map(self._gives_bytes, proven)):
                return "comes back with its values, but not byte for byte"
        except ScratchError as error:
            return f"was not checked: {error}"
        return None

    def _problem_of_times(self, old: InStore, same: Sequence[StoredVersion]) -> str | None:
        """A start time that a user gave is in no file. To give another is a correction."""
        clock = old.entry.arrays[0].clock if old.entry.arrays else None
        new = [stored.entry.arrays[0] for stored in same if stored.entry.arrays]
        if clock is None or not clock.start or not new:
            return None
        if any(it.timing and not (it.clock and it.clock.start == 0) for it in new):
            return None
        return f"began at {format_time(clock.at(0))} in the old store, and has no date in the new"

    def _gives_bytes(self, stored: StoredVersion) -> bool:
        """HDF5 often compresses the samples to the very bytes that they were."""
        if stored.kept.promise == BYTES:
            return True
        (file,) = self._snapshots[stored.location].files([stored.number])
        try:
            with scratch_file() as path:
                return write_out(Rebuilder(file), path, durably=False) == BYTES
        except ScratchError:
            raise
        except DascodecsError:
            return False

    def _was_copied(self, file: SourceFile, top: Path) -> bool:
        """Tell whether a user's file lies in the new archive as it does in the old, at `top`."""
        if file.problem:
            return False
        names = Path(without_marks(str(file.path))).relative_to(top).parts
        copies = [self._location.child("/".join(names))]
        if len(names) > 1 and names[0].endswith(STORE_SUFFIX):
            names = names[1:]
        copies += [store.child("/".join(names)) for store in self._snapshots]
        try:
            copies = [copy for copy in copies if copy.size("") == file.size]
            # A link in the new store would lead nowhere once the old is deleted.
            copies = [copy for copy in copies if not _leads_into(copy, file)]
            if not copies:
                return False
            ours = {_sha256(file.parts())} if file.place else of_file(file.path, [SHA256])
            return any(_sha256(copy.parts("")) in ours for copy in copies)
        except OSError:
            return False


def _leads_into(copy: Location, file: SourceFile) -> bool:
    return isinstance(copy.name, Path) and copy.name.resolve() == file.real_path


def _sha256(parts: Iterable[bytes]) -> str:
    hasher = Hasher(SHA256)
    for part in parts:
        hasher.update(part)
    return hasher.hexdigest()


def _how_it_differs(file: SourceFile, stored: StoredVersion) -> str:
    same_status = (file.size, file.modified_ns) == (
        stored.entry.source_size,
        stored.entry.modified_ns,
    )
    if same_status and file.modified_ns:
        return (
            "differs from the stored file, though its size and time are the same: it may have "
            "decayed here. To store it too, touch it and run repack "
            f"with {Option('all_files', True)}"
        )
    return "has changed since it was stored"
