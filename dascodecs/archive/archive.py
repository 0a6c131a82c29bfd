"""`Archive`: the one way to open a store, a folder of stores, or a zip file of either.

Every command gets its members and their faults from here, so all see the same.
"""

import posixpath
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

from dascodecs.archive import faults, identity, metadata, ownership
from dascodecs.archive.faults import Fault
from dascodecs.archive.member import Member, open_member
from dascodecs.archive.records import members as member_list
from dascodecs.archive.records.manifest import kept_key
from dascodecs.archive.records.members import STORE_SUFFIX, Members
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import NotListableError, StoreError, warn
from dascodecs.storage import Folder, Location, Zip


@dataclass(eq=False)
class Archive:
    """One store, or the stores of a folder, as they were when it was opened.

    Each way of opening takes `heads_only`, for those who need no list of files. The cost of
    opening a store then does not grow with it, and a lost page of its manifest is not noticed.
    """

    location: Location
    # By name. A folder's are those that it lists, and every other ``*.zarr`` in it.
    members: list[Member]
    # A folder's list, which may not exist yet. None for one store, or if it cannot be read.
    store_list: Members | None = None
    # What is wrong with the folder itself.
    folder_faults: list[Fault] = field(default_factory=list)

    @classmethod
    def open(cls, location: Location, heads_only: bool = False) -> Self:
        """Open whatever is at a place. Raises StoreError if that is no store, nor holds one."""
        if archive := cls.find(location, heads_only):
            return archive
        if isinstance(location, Folder) and not location.path.exists():
            raise StoreError(f"{location} does not exist")
        raise StoreError(f"{location} is not a Zarr store, nor a folder of stores")

    @classmethod
    def find(cls, location: Location, heads_only: bool = False) -> Self | None:
        """As `open`, but None if there is no store."""
        if metadata.is_store(location) or location.size(kept_key(0)) is not None:
            return cls.of_store(location, heads_only)
        archive = cls.of_folder(location, heads_only)
        if archive.members or archive.folder_faults:
            return archive
        if isinstance(location, Zip) and len(names := location.names()) == 1:
            return cls.find(location.child(names[0]), heads_only)  # as `zip -r` packs a folder
        return None

    @classmethod
    def of_store(
        cls, location: Location, heads_only: bool = False, spares: Sequence[Location] = ()
    ) -> Self:
        """Open a place as one store. If it is empty, the one member is `Missing`.

        A page of the manifest that is lost may come from one of `spares`, its second copies.
        """
        return cls(location, [open_member(location, None, heads_only, spares)])

    @classmethod
    def of_folder(cls, location: Location, heads_only: bool = False) -> Self:
        """Open a place as a folder of stores. If it is empty, there are no members."""
        archive = cls(location, [])
        if ownership.read_mark(location) is not None:
            archive.folder_faults.append(faults.Unfinished(location))
        try:
            archive.store_list = Members(location)
        except StoreError as error:
            archive.folder_faults.append(faults.ListUnreadable(location, error))
        listed = archive.store_list.by_name if archive.store_list else {}
        present = set()
        with suppress(NotListableError):
            present = {name for name in location.names() if name.endswith(STORE_SUFFIX)}
        for name in sorted(listed.keys() | present):
            member = open_member(location.child(name), listed.get(name), heads_only)
            is_leftover = member.has(faults.Missing) or (
                name.startswith(".") and member.has(faults.NoStore)
            )
            if member.has(faults.NoStore) and not (member.listed or _has_our_keys(member.location)):
                member.faults = [faults.NotOurs(member.location)]
            if member.listed or not is_leftover:
                archive.members.append(member)
        archive._compare_with_list()
        return archive

    @property
    def is_single(self) -> bool:
        """Whether it is one store, and not a folder of them."""
        return len(self.members) == 1 and self.members[0].location == self.location

    @property
    def is_ours(self) -> bool:
        """Whether anything shows that dascodecs wrote here, and not only other programs."""
        if self.store_list and self.store_list.exists:
            return True
        return any(not member.has(faults.NotOurs, faults.NoStore) for member in self.members)

    @property
    def is_unfinished(self) -> bool:
        """Whether a job is writing the folder or one of its stores, or was stopped."""
        return self.is_marked_unfinished or any(m.has(faults.Unfinished) for m in self.members)

    @property
    def is_marked_unfinished(self) -> bool:
        """The same for the folder alone."""
        return any(isinstance(fault, faults.Unfinished) for fault in self.folder_faults)

    @property
    def snapshots(self) -> list[Snapshot]:
        """The stores that have a manifest and belong here. `faults` accounts for all others."""
        return [snapshot for member in self.members if (snapshot := member.usable)]

    @cached_property
    def faults(self) -> list[Fault]:
        """All that is wrong with the folder and its stores' records."""
        return [*self.folder_faults, *self.faults_among(self.members)]

    def faults_among(self, members: Sequence[Member]) -> list[Fault]:
        """What is wrong with some of the stores, each by itself and taken together."""
        found = [fault for member in members for fault in member.faults]
        found += _doubled(members)
        for member in members:
            found += self._outdated_rows(member)
        return found

    def require_ours(self) -> None:
        """Raise if there is nothing for a command to work on: the stores are not ours to read."""
        reasons = [
            fault
            for member in self.members
            for fault in member.faults
            if isinstance(fault, faults.NotOurs | faults.TooNew)
        ]
        if reasons and len(reasons) == len(self.members) and not self.members[0].listed:
            raise reasons[0].error()

    def require_whole(self) -> None:
        """Raise for the first loss, for those who must not go on without any store."""
        self.require_ours()
        for fault in self.faults:
            if fault.is_loss:
                raise fault.error()

    def warn_of_doubts(self) -> None:
        """Warn of each fault that is no loss, for a command whose report has no place for it."""
        for fault in self.faults:
            if not fault.is_loss and not isinstance(fault, faults.NoList):
                warn(fault.note, stacklevel=3)

    def prefix(self, store: Location) -> str:
        """What to put before the name of something inside one of the stores."""
        return "" if self.is_single else f"{store.last_name}/"

    def _compare_with_list(self) -> None:
        # A job lists its stores as it ends.
        if self.store_list is None or self.is_marked_unfinished:
            return
        if self.store_list.exists:
            for member in self.members:
                if member.snapshot and not member.listed:
                    member.faults.append(faults.Unlisted(member.location))
        elif any(snapshot.head.member for snapshot in self.snapshots):
            cause = self.location.missing(member_list.KEY)
            self.folder_faults.append(faults.ListMissing(self.location, cause))
        elif self.snapshots:
            self.folder_faults.append(faults.NoList(self.location))

    @cached_property
    def _changed_elsewhere(self) -> set[str]:
        """The changed files whose new version lies in another store than their rows."""
        files = (file for snapshot in self.snapshots for file in snapshot.summary.changed)
        return {file.path for file in files if not file.rows}

    def _outdated_rows(self, member: Member) -> Iterator[Fault]:
        if (snapshot := member.usable) is None:
            return
        for file in snapshot.summary.changed:
            if file.rows:
                name = posixpath.basename(file.path)
                last_row = file.first_row + file.rows - 1
                yield faults.OutdatedRows(member.location, name, file.first_row, last_row)
        if self._changed_elsewhere and (manifest := snapshot.manifest_if_sound()):
            for entry, placed in manifest.placed(0):
                if identity.path_of(manifest, entry) in self._changed_elsewhere:
                    name = posixpath.basename(entry.name)
                    rows = placed.first_row, placed.stop - 1
                    yield faults.OutdatedRows(member.location, name, *rows)


def _has_our_keys(place: Location) -> bool:
    """Tell whether a folder that has no store's records holds what may be left of one of ours."""
    try:
        return any(map(ownership.StoreKeys(None).is_content, place.sizes()))
    except StoreError:
        return True


@dataclass(frozen=True)
class _Timed:
    """A store, and the earliest and latest time of its rows."""

    member: Member
    snapshot: Snapshot
    start: int
    end: int


def _doubled(members: Sequence[Member]) -> Iterator[Fault]:
    """One fault for each pair of stores with the same rows, laid on the one that is not listed."""
    if len(members) < 2:
        return
    stores = []
    for member in members:
        if (snapshot := member.usable) and (span := member.span()):
            stores.append(_Timed(member, snapshot, *span))
    earlier_stores: list[_Timed] = []
    for store in sorted(stores, key=lambda store: store.start):
        earlier_stores = [other for other in earlier_stores if other.end >= store.start]
        for other in earlier_stores:
            if _share_rows(store.snapshot, other.snapshot, min(store.end, other.end) - store.start):
                blamed, kept = store.member, other.member
                if blamed.listed and not kept.listed:
                    blamed, kept = kept, blamed
                yield faults.Doubled(blamed.location, kept.location)
        earlier_stores.append(store)


def _share_rows(one: Snapshot, other: Snapshot, overlap: int) -> bool:
    """Tell whether two stores, which have `overlap` nanoseconds in common, hold the same rows."""
    if one.head.stream or other.head.stream:
        # A stream names no files. One of other channels is never joined to this store anyway.
        return one.head.tracks[0].kind.channels == other.head.tracks[0].kind.channels
    # Neighbouring files often overlap a little, which must not cost a reading of both manifests.
    if overlap < max(one.summary.shortest_file, other.summary.shortest_file):
        return False
    return not _recordings(one).isdisjoint(_recordings(other))


def _recordings(snapshot: Snapshot) -> set[tuple[str, int | str]]:
    """Each file in ``data`` by its hash, and by its name too, since it may have grown."""
    marks: set[tuple[str, int | str]] = set()
    if manifest := snapshot.manifest_if_sound():
        for entry, placed in manifest.placed(0):
            if placed.timing and entry.kept:
                marks.add((entry.kept.hash, placed.timing.first))
                marks.add((posixpath.basename(entry.name), placed.timing.first))
                if placed.clock:
                    # A file that is stored again may get other ticks of the user's clock.
                    marks.add((entry.name, entry.kept.hash))
    return marks
