"""The one way in which a change to a store, or to a folder of stores, is committed.

Whatever a record names is on the disk before that record is, so that a stop or a power cut at any
moment leaves the old state or the new one:

1. The store is marked unfinished or streaming. What it held stays readable.
2. Objects are written and synced. One is replaced only by one that holds the same rows and more.
3. The manifest is written, which commits them.
4. Zarr's metadata is made from the manifest. The root goes last, and states the store's state.
5. The list of the folder that holds the store is brought up to date.
"""

import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from typing import Self

from dascodecs.archive import deleter, documents, identity, metadata, ownership
from dascodecs.archive.metadata import Json
from dascodecs.archive.reader import Reader
from dascodecs.archive.records import copies, manifest_io, members
from dascodecs.archive.records.copies import BadCopy
from dascodecs.archive.records.manifest import KEY, Manifest
from dascodecs.archive.records.members import STORE_SUFFIX, ListEntry, Members
from dascodecs.core import native
from dascodecs.errors import StoreError, warn
from dascodecs.notes import Note
from dascodecs.parallel.pools import io_pool, results
from dascodecs.storage import Folder, Location
from dascodecs.storage.folder_lock import BusyError

UNFINISHED, STREAMING, COMPLETE = "unfinished", "streaming", "complete"

_HEAD_KEYS = KEY, copies.copy_key(KEY)
# The writers of two stores take turns at their folder's list. One waits this long for its turn.
_LIST_ATTEMPTS, _LIST_PAUSE_SECONDS = 200, 0.05


class Transaction:
    """The changes that one writer makes to one store. It may commit any number of times.

    Parameters
    ----------
    location : Location
        The store, as its lock or its folder's lock has yielded it.
    head : bytes or None
        The head of the manifest that the writer has read. None or empty if there was none.
    bad_copies : sequence of BadCopy
        The copies of that manifest that were found damaged or behind. The first write mends them.
    folder : FolderTransaction, optional
        That of the folder that holds the store, if the writer has locked the folder. Otherwise a
        folder that already lists the store is told of the change by the transaction itself.
    """

    def __init__(
        self,
        location: Location,
        head: bytes | None,
        bad_copies: Sequence[BadCopy] = (),
        folder: "FolderTransaction | None" = None,
    ) -> None:
        _require_lock(location)
        copies.require_reachable(bad_copies)
        self.location = location
        self.head = head or None
        self._bad_copies = list(bad_copies)
        self._folder = folder
        self._is_prepared = False
        self._head_is_lost = False
        # The objects of `put_soon` that are not yet known to be on the disk.
        self._writes: list[Future[int]] = []
        self._unsynced_keys: list[str] = []

    @classmethod
    def over_lost_manifest(cls, location: Location) -> Self:
        """A transaction for a store whose manifest cannot be read, and is to be replaced."""
        transaction = cls(location, None)
        transaction._head_is_lost = True
        return transaction

    def create(self, manifest: Manifest, begun: Manifest | None = None) -> None:
        """Make the place a store that is unfinished, shows no arrays, and has no manifest yet.

        Of `manifest`, only the settings count. What a stopped job has left there is deleted;
        `begun` is that job's manifest, which must list nothing.
        """
        self._prepare(manifest)
        tree = documents.nodes(replace(manifest, tracks=[], files=[]), UNFINISHED)
        root = metadata.documents(tree, manifest.settings.zarr_format, manifest.lower_case)
        metadata.publish(self.location, root)
        sync_place(self.location)
        deleter.clear_begun_store(self.location, begun, keep=root)
        self.head = None

    def begin(self, manifest: Manifest, keep_edits: bool = False) -> None:
        """Mark a store unfinished, or a stream's store streaming. `manifest` is what it holds.

        With `keep_edits`, a value that a user gave one of our attributes stays under another name.
        """
        if manifest.stream:
            self.publish(manifest, STREAMING, keep_edits=keep_edits)
            self._enter_in_list(manifest, STREAMING)
        else:
            self.publish(manifest, UNFINISHED, keep_edits=keep_edits)

    def put_soon(self, key: str, parts: Iterable[bytes]) -> int:
        """Start to store an object, and return its size. Any thread may call this.

        Call it inside `writing_objects`, which waits for the disk.
        """
        content = list(parts)
        if isinstance(self.location, Folder):
            self._writes.append(io_pool.submit(self.location.put_unlisted, key, content))
            self._unsynced_keys.append(key)
        else:
            self._writes.append(io_pool.submit(self.location.put, key, content))
        return sum(map(len, content))

    @contextmanager
    def writing_objects(self) -> Iterator[None]:
        """Wrap calls of `put_soon`. Their objects are on the disk once this has ended well.

        However it ends, no write is under way afterwards.
        """
        try:
            yield
        finally:
            wait(self._writes)
        self._sync_objects()

    def adopt(self, keys: Iterable[str]) -> None:
        """Have objects synced before the next manifest: a killed writer may not have done so."""
        self._unsynced_keys += keys

    def commit(self, manifest: Manifest, state: str = COMPLETE, rewrite: bool = False) -> None:
        """Take steps 2 to 5 for a store that now holds what `manifest` says.

        `rewrite` is as for `write_manifest`.
        """
        self.write_manifest(manifest, rewrite)
        if state == COMPLETE:
            self.finish(manifest)
        else:
            self.publish(manifest, state)

    def write_manifest(self, manifest: Manifest, rewrite: bool = False) -> None:
        """Take steps 2 and 3. `rewrite` is for a manifest that has changed other than by growing.

        `finish` or `publish` must follow before Zarr's readers see the change.
        """
        self._prepare(manifest)
        self._sync_objects()
        self.require_same_head()
        if rewrite:
            self.head = manifest_io.rewrite(self.location, manifest)
            deleter.delete_other_pages(self.location, KEY, manifest.pages.names)
        elif manifest.stream:
            self.head = manifest_io.write(self.location, manifest, io_pool.map)
        else:
            self.head = manifest_io.write(self.location, manifest)
        self._head_is_lost = False

    def finish(self, manifest: Manifest) -> None:
        """Take steps 4 and 5 for a manifest that is written, and mark the store complete."""
        self.publish(manifest, COMPLETE)
        deleter.delete_index(self.location)
        self._enter_in_list(manifest, COMPLETE)

    def publish(
        self,
        manifest: Manifest,
        state: str,
        spares: Sequence[Location] = (),
        keep_edits: bool = False,
    ) -> list[str]:
        """Take step 4 alone, for a manifest that is written. Returns the keys that it wrote.

        A user's attributes whose document is lost are taken from `spares`, the store's copies.
        """
        self._prepare(manifest)
        outdated = documents.outdated(self.location, manifest, state, spares, keep_edits)
        if manifest.stream:
            self._publish_at_once(outdated)
        else:
            metadata.publish(self.location, outdated)
        return list(outdated)

    def mend_copies(self) -> list[str]:
        """Write the bad copies of the manifest again. Returns their keys."""
        self.require_same_head()
        bad_copies, self._bad_copies = self._bad_copies, []
        copies.mend(self.location, bad_copies)
        return [copy.key for copy in bad_copies]

    def require_same_head(self) -> None:
        """Refuse to go on if another writer has committed, as one can where locks do not work.

        One copy that has decayed meanwhile is no sign of another writer.
        """
        if self._head_is_lost:
            return
        known_bad = {copy.key for copy in self._bad_copies}
        heads = [self.location.get(key) for key in _HEAD_KEYS if key not in known_bad]
        others = [head for head in heads if head != self.head]
        if others and (len(others) == len(heads) or any(map(_is_sound_frame, others))):
            raise StoreError(f"{self.location} has been changed by another writer")

    def _prepare(self, manifest: Manifest) -> None:
        """Make sure of what the transaction builds on, before its first write."""
        if self._is_prepared:
            return
        self.mend_copies()
        if self.head and isinstance(self.location, Folder):
            self._sync_records_of_stopped_writer(self.location, manifest)
        self._is_prepared = True

    def _sync_records_of_stopped_writer(self, location: Folder, manifest: Manifest) -> None:
        """A writer that was killed may have given a record its name, and not synced the name."""
        if metadata.read_state(location) == COMPLETE:
            return
        _sync_folders(location, [*_record_folders(KEY), *documents.nodes(manifest, COMPLETE)])
        sync_place(location)

    def _sync_objects(self) -> None:
        results(self._writes)
        if self._unsynced_keys and isinstance(self.location, Folder):
            self.location.sync(self._unsynced_keys, io_pool.map)
        self._writes, self._unsynced_keys = [], []

    def _publish_at_once(self, outdated: Mapping[str, Json]) -> None:
        """Write all documents but the last side by side, since a stream does so at each flush."""
        keys = list(outdated)
        with self.writing_objects():
            for key in keys[:-1]:
                self.put_soon(key, [metadata.to_text(outdated[key])])
        metadata.publish(self.location, {key: outdated[key] for key in keys[-1:]})

    def _enter_in_list(self, manifest: Manifest, state: str) -> None:
        if self._folder:
            self._folder.enter(self.location, manifest, state)
        elif isinstance(self.location, Folder):
            _enter_in_parents_list(self.location, manifest, state)


class FolderTransaction:
    """The changes that one writer makes to a folder's list of its stores.

    Between `begin` and `commit` the folder is marked unfinished, and the list is written once for
    all the stores that were entered. At other times it is written for each.

    Parameters
    ----------
    location : Location
        The folder, as its lock has yielded it.
    member_list : Members
        The list as the writer has read it. Its bad copies are mended when it is written.
    is_marked : bool
        Whether a job that was stopped has left the folder marked unfinished.
    """

    def __init__(self, location: Location, member_list: Members, is_marked: bool = False) -> None:
        _require_lock(location)
        copies.require_reachable(member_list.bad)
        self.location, self.member_list, self.is_marked = location, member_list, is_marked
        self._was_stopped = is_marked
        self._has_begun = False

    @classmethod
    def over_lost_list(cls, location: Location, is_marked: bool = False) -> Self:
        """A transaction for a folder whose list cannot be read, and is to be replaced."""
        return cls(location, Members(location, afresh=True), is_marked)

    def begin(self) -> None:
        """Mark the folder unfinished. A store that was never begun cannot say so itself."""
        if not self.is_marked:
            mark = ownership.UNFINISHED_MARK
            if self.location.size(mark) is None:
                self.location.put(mark, [ownership.WRITING.encode()])
            elif ownership.read_mark(self.location) is None:
                raise StoreError(
                    f"{self.location} holds a file {mark} that dascodecs did not write, and it "
                    "needs that name to mark the folder while it writes; rename the file"
                )
        self.is_marked = self._has_begun = True

    def enter(self, store: Location, manifest: Manifest, state: str = COMPLETE) -> None:
        """List a store as its manifest, which must be written, describes it."""
        if manifest.stream or manifest.files:
            self.note(list_entry(store, manifest, state))
        if not self._has_begun:
            self.write_list()

    def note(self, member: ListEntry) -> None:
        """Add a member, or raise what it is known to hold, when the list is next written."""
        self.member_list.note(member)

    def replace_list(self, new_members: Sequence[ListEntry]) -> None:
        """List only these members, when the list is next written."""
        self.member_list.replace_all(list(new_members))

    def write_list(self) -> None:
        """Store the list, if it has changed or one of its copies is bad."""
        self.member_list.write()
        deleter.delete_index(self.location)

    def commit(self) -> None:
        """Store the list, and then take the folder's mark away."""
        self.member_list.write()
        if self._was_stopped and isinstance(self.location, Folder):
            # That job may have completed a store or written this very list, and not synced it.
            _sync_folders(self.location, [*_record_folders(members.KEY), *self.member_list.by_name])
        if self.is_marked:
            deleter.delete_index(self.location)
            deleter.delete_mark(self.location)
        self.is_marked = self._was_stopped = self._has_begun = False


def sync_place(location: Location) -> None:
    """Sync the name of a locked store or folder, and the names directly inside it.

    A job that was stopped just after its last change has not done so, and leaves no sign of that.
    The next job finds nothing to write, and its success must outlast a power cut all the same.
    """
    if isinstance(location, Folder) and location.fence is not None:
        _sync_folders(location, [])
        # The right to write a store need not come with any over the folder that holds it.
        with suppress(StoreError):
            location.parent.sync_names()


def _require_lock(location: Location) -> None:
    """Each write through a lock checks for itself that the lock still stands."""
    if location.fence is None:
        raise StoreError(f"cannot write {location}: this job has not locked it")


def _record_folders(head_key: str) -> list[str]:
    """The folders that hold a head and its pages, in both copies."""
    keys = [head_key, copies.page_key(head_key, "any")]
    keys += [copies.copy_key(key) for key in keys]
    return [key.rpartition("/")[0] for key in keys]


def _sync_folders(location: Folder, folders: Iterable[str]) -> None:
    """Sync the names in a place and in those of these folders that exist."""
    for folder in {"", *folders}:
        if location.child(folder).path.is_dir():
            location.child(folder).sync_names()


def _is_sound_frame(content: bytes | None) -> bool:
    try:
        native.Frame(content or b"")
    except ValueError:
        return False
    return True


def list_entry(store: Location, manifest: Manifest, state: str = COMPLETE) -> ListEntry:
    """What a folder's list is to say of a store. A stream's span is read from its times."""
    entry, rows = members.describe(store, manifest), manifest.rows
    if not manifest.stream or not rows:
        return entry
    reader = Reader(store, manifest.arrays(0)[1].grid)
    first, last = (int(reader.read((slice(row, row + 1),))[0]) for row in (0, rows - 1))
    if state != COMPLETE:
        return replace(entry, span=(first, members.NO_END))
    return replace(entry, span=(first, last), mark=identity.stream_mark(manifest))


def _enter_in_parents_list(store: Folder, manifest: Manifest, state: str) -> None:
    """Tell a folder that one of its stores has grown, for a writer that has locked only the store.

    The list is changed only where it names this very store. A failure costs no data, since a
    list says what a store holds at least.
    """
    parent = store.parent
    if not store.last_name.endswith(STORE_SUFFIX) or not (parent.path / members.FOLDER).is_dir():
        return
    is_listed = manifest.member
    try:
        with ExitStack() as locks:
            try:
                locks.enter_context(parent.shared())
            except BusyError:
                return  # this job has locked all of the folder, and so answers for its list
            listed = Members(parent).by_name.get(store.last_name)
            is_listed = listed is not None
            if listed and identity.continues(store, manifest, listed.generation):
                parent = _lock_list(parent, locks)
                # Another store's writer may have changed the list meanwhile.
                FolderTransaction(parent, Members(parent)).enter(store, manifest, state)
    except StoreError as error:
        if is_listed:
            words = (
                "{store} is written, but its folder's list was not brought up to date: {cause}; "
                "dascodecs repair {folder} does that"
            )
            warn(Note("list_behind", words, store=store.path, cause=str(error), folder=parent.path))


def _lock_list(folder: Folder, locks: ExitStack) -> Folder:
    """Keep the writers of a folder's other stores from its list. Returns the folder to write to."""
    list_folder = folder.child(members.FOLDER)
    for _ in range(_LIST_ATTEMPTS):
        with suppress(BusyError):
            return locks.enter_context(list_folder.locked()).parent
        time.sleep(_LIST_PAUSE_SECONDS)
    return locks.enter_context(list_folder.locked()).parent
