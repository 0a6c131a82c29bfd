"""The store that a stream goes to, or the folder in which it begins one after another."""

from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from dascodecs.archive import faults, folder, metadata
from dascodecs.archive.appender import Appender
from dascodecs.archive.archive import Archive
from dascodecs.archive.member import Member
from dascodecs.archive.records.members import STORE_SUFFIX, ListEntry
from dascodecs.archive.records.streamed import WRITER
from dascodecs.archive.transaction import FolderTransaction, list_entry
from dascodecs.errors import DamagedStoreError, StoreError, warn
from dascodecs.jobs.stream.buffers import Buffer
from dascodecs.jobs.stream.opening import open_store
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.notes import Note
from dascodecs.storage import Folder


class Stores:
    """Where the buffers of one stream go. It holds the lock until `release` is called."""

    def __init__(self, location: Folder, shape: StreamShape, rotating: bool, check: bool) -> None:
        # The store that takes the next rows. None in a folder until a store's first rows come.
        self.current: Appender | None = None
        self._check = check
        self._parent: FolderTransaction | None = None
        # The names of the stores that the folder had when it was opened.
        self._taken_names: set[str] = set()
        with ExitStack() as locks:
            self._location = locks.enter_context(folder.locked(location))
            if not rotating:
                (member,) = Archive.of_store(self._location).members
                self.current = open_store(member, shape, check)
            elif metadata.is_store(location):
                raise StoreError(f"{location} is a store, but rotating needs a folder for stores")
            else:
                self._continue_folder(shape)
            self._locks = locks.pop_all()
        data = self.current.data if self.current else shape.empty_grid()
        self.chunk_rows = data.chunks[0]
        # Later stores are made like the first.
        self._shape = replace(
            shape,
            chunks=(data.chunks[0], data.chunks[1]),
            codec=shape.codec or data.codec,
            zarr_format=data.zarr_format,
        )

    def store(self, buffer: Buffer) -> int:
        """Append a buffer's new rows, and return the bytes written."""
        written, times = 0, buffer.new_times()
        if len(times):
            if self.current is None:
                self.current = self._begin_store(times[0])
            written = self.current.append(buffer.values[: buffer.fill], times)
        if buffer.ends_store:
            self.finish()
        return written

    def finish(self) -> None:
        """Mark the present store complete."""
        if self.current:
            self.current.close()
        self.current = None

    def release(self) -> None:
        """Give up the lock."""
        self._locks.close()

    def _continue_folder(self, shape: StreamShape) -> None:
        """Open the last store. If that is damaged, the rows go to a new one and are not lost."""
        archive = Archive.of_folder(self._location, heads_only=True)
        self._taken_names = {member.name for member in archive.members}
        self._parent = _transaction_on_list(archive)
        streams = [member for member in archive.members if _may_be_continued(member)]
        if not streams:
            return
        try:
            self.current = open_store(streams[-1], shape, self._check, self._parent, rotating=True)
        except DamagedStoreError as error:
            words = "{cause}; the stream begins a new store"
            warn(Note("stream_begins_new_store", words, cause=str(error)), stacklevel=4)

    def _begin_store(self, first_time: int) -> Appender:
        """Begin a store in the folder, under a name that no other store has had."""
        name, number = store_name(first_time), 1
        while name in self._taken_names:
            number += 1
            name = store_name(first_time, f"_{number}")
        (member,) = Archive.of_store(self._location.child(name)).members
        return open_store(member, self._shape, self._check, self._parent, rotating=True)


def _transaction_on_list(archive: Archive) -> FolderTransaction | None:
    """The transaction on a folder's list. None if that cannot be read, which must cost no rows."""
    try:
        if archive.store_list is None:
            raise next(fault for fault in archive.folder_faults if fault.is_loss).error()
        transaction = FolderTransaction(archive.location, archive.store_list)
    except StoreError as error:
        words = (
            "{cause}; the stream's stores are not listed until you run dascodecs repair {folder}"
        )
        note = Note("list_behind", words, cause=str(error), folder=str(archive.location))
        warn(note, stacklevel=5)
        return None
    if not archive.store_list.exists:
        # The folder is from before there were lists, or has lost its own.
        for snapshot in archive.snapshots:
            manifest = snapshot.manifest_if_sound()
            if manifest and snapshot.finished:
                transaction.note(list_entry(snapshot.location, manifest))
            else:
                transaction.note(ListEntry(snapshot.location.last_name))
    return transaction


def _may_be_continued(member: Member) -> bool:
    """Tell whether a store is one of the folder's own streams, or should be and is damaged."""
    snapshot = member.snapshot
    if snapshot is None:
        return member.listed is not None and not (member.listed.files or member.has(faults.NotOurs))
    if snapshot.writer != WRITER:
        return False
    if member.has(faults.Unlisted):
        # A writer lists its store before the first rows, so one with rows came from elsewhere.
        return not snapshot.generation.rows
    return True


def store_name(time: int, addition: str = "") -> str:
    """A name that sorts by time, and suits any file system."""
    text = str(np.datetime64(int(time), "ns")).replace("-", "").replace(":", "")
    return text + addition + STORE_SUFFIX
