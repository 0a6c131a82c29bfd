"""The stores that a job finds at its destination, kept up to date as it adds to them."""

import re
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.archive import deleter, faults, metadata
from dascodecs.archive.archive import Archive
from dascodecs.archive.catalog import Catalog
from dascodecs.archive.checks import require_sound_end
from dascodecs.archive.member import Member
from dascodecs.archive.records import copies, members
from dascodecs.archive.records.copies import BadCopy
from dascodecs.archive.records.manifest import Entry, Manifest, Placed
from dascodecs.archive.records.members import STORE_SUFFIX, Members
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.transaction import FolderTransaction, sync_place
from dascodecs.errors import DamagedStoreError, OptionError, StoreError, StoreExistsError, warn
from dascodecs.packing.planning.order import Rank, rank
from dascodecs.packing.request import Request
from dascodecs.storage import Folder, Location

# In a folder of stores, the one for the files that are in no `data`.
OTHER_FILES = "other-files"
_LONGEST_STEM = 200


@dataclass(eq=False)
class Stored:
    """A store. Its manifest lists the files that are safely in it.

    `head` is the frame of that manifest, and None if the store is yet to be begun.
    """

    location: Location
    manifest: Manifest
    finished: bool = False
    head: bytes | None = None
    bad: tuple[BadCopy, ...] = ()
    start: Rank = field(default_factory=Rank)
    end_is_checked: bool = False


class Destination:
    """A store or a folder of stores, which the caller has locked. It refuses any other place.

    Attributes
    ----------
    stores : list of Stored
        Those that hold samples, in the order of time.
    others : list of Stored
        Those that hold only other files.
    begun : dict
        By name, those into which nothing was ever committed.
    troubles : list of str
        Why stores of a folder cannot be used. Their files count as not stored.
    last_clocked : tuple or None
        The path and place of the last file whose times are the user's.
    unread : list of Path
        The recordings that are kept, but are in no ``data``.
    """

    def __init__(self, location: Location, request: Request) -> None:
        self.location, self.request = location, request
        sync_place(location)
        self.survey()

    def survey(self) -> None:
        """Forget all that is known of the place, and look."""
        self.catalog, self.troubles = Catalog(), list[str]()
        self.stores, self.others, self.begun = list[Stored](), list[Stored](), dict[str, Stored]()
        self.by_name: dict[str, Stored] = {}
        # The stores of a folder whose job was stopped before it wrote their first manifest.
        self._without_manifest: set[str] = set()
        self.taken: set[str] = set()
        self._store_list: Members | None = None
        self._folder: FolderTransaction | None = None
        self._was_marked = False
        # The stores that are not listed, in a folder that a stopped job has left.
        self._taken_over: list[Snapshot] = []
        self.last_clocked: tuple[Path, Placed] | None = None
        self.unread: list[Path] = []
        found = self._in_folder() if self.request.many else [examine(self.location)]
        for store in filter(None, found):
            self._enter(store, 0)
        self.unfinished = [store for store in self.held if not store.finished]
        self.settings = self.request.settings([(s.location, s.manifest) for s in self.stores])
        if self.settings.layout and not isinstance(self.location, Folder):
            raise OptionError(
                "a layout needs a file system that several workers can write one file on, not "
                f"{self.location}; leave it out, and each shard is written by one worker"
            )

    @property
    def held(self) -> list[Stored]:
        """Every store that holds a file."""
        return self.stores + self.others

    @property
    def folder(self) -> FolderTransaction | None:
        """That of a folder of stores. A dry run, which has no lock, must not ask for it."""
        if self._folder is None and self._store_list:
            self._folder = FolderTransaction(self.location, self._store_list, self._was_marked)
        return self._folder

    @property
    def marked(self) -> bool:
        """Whether it is a folder that is marked unfinished."""
        return self._folder.is_marked if self._folder else self._was_marked

    def new_store(self, stem: str, reserved: set[str]) -> Stored:
        """A store to begin. In a folder it is named after `stem`, and its name is `reserved`."""
        location = self.location
        if self.request.many:
            stem, number = _usable_stem(stem), 1
            name = stem + STORE_SUFFIX
            while name.casefold() in self.taken or name.casefold() in reserved:
                name = f"{stem}-{(number := number + 1)}{STORE_SUFFIX}"
            reserved.add(name.casefold())
            location = location.child(name)
        if begun := self.begun.get(location.last_name):
            return begun
        if self.request.many and examine(location):
            raise StoreError(f"{location} has just been written by another job")
        return Stored(location, Manifest(self.settings, ""))

    def check_end(self, store: Stored) -> None:
        """Raise DamagedStoreError unless a store is fit to be appended to."""
        if store.manifest.files and not store.end_is_checked:
            try:
                require_sound_end(store.location, store.manifest, store.finished)
            except DamagedStoreError:
                # Where locks do not work, another job's rows look like damage to ours.
                now = Archive.of_store(store.location, heads_only=True).snapshots
                if now and now[0].head_frame != store.head:
                    raise StoreError(
                        f"{store.location} has been changed by another writer"
                    ) from None
                raise
            store.end_is_checked = True

    def committed(self, store: Stored, manifest: Manifest, head: bytes) -> None:
        """Take note of a store that has been written."""
        first, had_samples = len(store.manifest.files), bool(store.manifest.tracks)
        store.manifest, store.head, store.finished, store.bad = manifest, head, True, ()
        store.end_is_checked = False
        self.begun.pop(store.location.last_name, None)
        for group in self.others, self.unfinished:
            if store in group:
                group.remove(store)
        self._enter(store, first, had_samples)

    def warn_of_strangers(self, root: Path) -> None:
        """Name the unlisted stores that no stopped job with sources below `root` has made."""
        while self._taken_over:
            store = self._taken_over.pop()
            manifest, its_root = store.manifest, Path("/", store.manifest.root)
            is_related = its_root.is_relative_to(root) or root.is_relative_to(its_root)
            if manifest.files and not (manifest.member and is_related):
                warn(faults.listing_note(store.location), stacklevel=2)

    def begin(self) -> None:
        """Mark a folder unfinished."""
        if self.folder:
            self.folder.begin()

    def begun_for_other_files(self, paths: Iterable[Path]) -> set[str]:
        """The stores into which nothing was committed, and that are named after none of these."""
        stems = {_usable_stem(path.stem) for path in paths}
        others = set()
        for name in self.begun.keys() | self._without_manifest:
            stem = name.removesuffix(STORE_SUFFIX)
            if stem not in stems and re.sub(r"-\d+$", "", stem) not in stems:
                others.add(name)
        return others

    def clear_begun(self, but: set[str]) -> None:
        """Delete a folder's stores into which nothing was ever committed, `but` for some names."""
        for name in self.begun.keys() - but:
            store = self.begun.pop(name)
            deleter.clear_begun_store(store.location, store.manifest)
        for name in self._without_manifest - but - self.by_name.keys():
            deleter.clear_begun_store(self.location.child(name), None)
        self._without_manifest &= but

    def end(self) -> None:
        """List a folder's stores, and mark it complete."""
        if self.folder:
            self.folder.commit()

    def _enter(self, store: Stored, first: int, is_listed: bool = False) -> None:
        name, manifest = store.location.last_name, store.manifest
        if not manifest.files:
            self.begun[name] = store
            return
        self.taken.add(name.casefold())
        self.by_name[name] = store
        asks_for_loss = self.request.codec is not None and not self.request.codec.lossless
        if manifest.lossless or asks_for_loss or not self.request.many:
            self.catalog.add(store.location, manifest, first)
        if self._store_list:
            self._store_list.note(members.describe(store.location, manifest))
        for entry in manifest.files[first:]:
            self._note_clock(Path(manifest.root, entry.name), entry)
        if not manifest.tracks:
            self.others.append(store)
        elif not is_listed:
            entry = next(entry for entry in manifest.files if entry.arrays)
            store.start = rank(Path(manifest.root, entry.name), entry.arrays)
            insort(self.stores, store, key=lambda store: store.start)

    def _note_clock(self, path: Path, entry: Entry) -> None:
        if entry.arrays and (placed := entry.arrays[0]).clock:
            last = self.last_clocked and self.last_clocked[1].clock
            if not last or last.first <= placed.clock.first:
                self.last_clocked = path, placed
        elif entry.reason and not entry.revision:
            self.unread.append(path)

    def _in_folder(self) -> list[Stored | None]:
        location = self.location
        if metadata.is_store(location):
            raise StoreError(
                f"{location} is a store, but this job writes a folder of stores; name another"
            )
        archive = Archive.of_folder(location)
        if archive.store_list is None:
            error = archive.folder_faults[-1].error()
            raise type(error)(f"{error}; dascodecs repair writes it again")
        copies.require_reachable(archive.store_list.bad)
        self._store_list, self._was_marked = archive.store_list, archive.is_marked_unfinished
        self.taken |= {name.casefold() for name in archive.store_list.by_name}

        doubled = {fault.location for fault in archive.faults if isinstance(fault, faults.Doubled)}
        for fault in archive.faults:
            if isinstance(fault, faults.Unreachable | faults.TooNew):
                raise fault.error()
            if fault.is_loss:
                self.troubles.append(str(fault))
            elif isinstance(fault, faults.ListMissing):
                self.troubles.append(
                    f"{location} had lost its list of stores; it now lists those here"
                )
            elif isinstance(fault, faults.Doubled):
                warn(fault.note, stacklevel=2)

        stores = []
        for member in archive.members:
            is_unlisted = member.has(faults.Unlisted)
            is_excluded = any(fault.is_loss or fault.excludes_store for fault in member.faults)
            is_ours = member.snapshot is not None and member.snapshot.writer == "repack"
            if is_excluded or not is_ours or (is_unlisted and member.location in doubled):
                self.taken.add(member.name.casefold())
                continue
            if is_unlisted:
                warn(faults.listing_note(member.location), stacklevel=2)
            if member.usable is None:
                self._without_manifest.add(member.name)
            elif self._was_marked and not member.listed and member.usable:
                self._taken_over.append(member.usable)
            stores.append(_as_stored(member))
        return stores


def _usable_stem(stem: str) -> str:
    """What a file's stem becomes in the name of a store. zarr takes "::" for a chain of URLs."""
    stem = stem.encode(errors="replace")[:_LONGEST_STEM].decode(errors="ignore")
    return stem.replace("::", "_")


def examine(location: Location) -> Stored | None:
    """The store at `location`, or None if a job is to start afresh there."""
    (member,) = Archive.of_store(location).members
    if member.has(faults.Missing):
        return None
    if member.has(faults.NoStore):
        raise StoreError(f"{location} is not empty and is not a Zarr store; name a new one")
    if member.has(faults.NotOurs) or (member.snapshot and member.snapshot.writer == "stream"):
        raise StoreExistsError(f"{location} already exists, and repack did not write it")
    for fault in member.faults:
        if fault.is_loss:
            raise fault.error()
    return _as_stored(member)


def _as_stored(member: Member) -> Stored | None:
    if (snapshot := member.usable) is None:
        return None
    copies.require_reachable(snapshot.bad_copies)
    # Completing a store writes its metadata again.
    finished = snapshot.finished and snapshot.has_metadata and not member.has(faults.MetadataBehind)
    bad = tuple(snapshot.bad_copies)
    return Stored(member.location, snapshot.manifest, finished, snapshot.head_frame, bad)
