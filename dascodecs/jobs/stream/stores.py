"""The store that a stream goes to, or the folder in which it begins one after another."""

import warnings
from contextlib import ExitStack, suppress
from dataclasses import replace

import numpy as np

from dascodecs.archive import folder, metadata
from dascodecs.archive.appender import Appender
from dascodecs.archive.records.members import STORE_SUFFIX, ListEntry
from dascodecs.archive.transaction import FolderTransaction
from dascodecs.errors import DamagedStoreError, StoreError
from dascodecs.jobs.stream.buffers import Buffer
from dascodecs.jobs.stream.opening import is_stream, open_store
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Folder


class Stores:
    """Where the buffers of one stream go. It holds the lock until `release` is called."""

    def __init__(self, location: Folder, shape: StreamShape, rotating: bool, check: bool) -> None:
        # The store that takes the next rows. None in a folder until a store's first rows come.
        self.current: Appender | None = None
        self._check = check
        self._parent: FolderTransaction | None = None
        self._store_lock = ExitStack()
        with ExitStack() as locks:
            locked = locks.enter_context(folder.locked(location))
            assert isinstance(locked, Folder)
            self._location = locked
            locks.callback(self._store_lock.close)
            if not rotating:
                self.current = open_store(locked, shape, check)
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
                self.current = self._open_member(store_name(times[0]), self._shape)
            written = self.current.append(buffer.values[: buffer.fill], times)
        if buffer.ends_store:
            self.finish()
        return written

    def finish(self) -> None:
        """Mark the present store complete."""
        if self.current:
            self.current.close()
        self.current = None
        self._store_lock.close()

    def release(self) -> None:
        """Give up the lock."""
        self._locks.close()

    def _continue_folder(self, shape: StreamShape) -> None:
        """Open the last store. If that is damaged, the rows go to a new one and are not lost."""
        found = folder.look_into(self._location)
        names = [store.last_name for store in found.stores]
        if found.members:
            self._parent = FolderTransaction(self._location, found.members)
            for name in names:
                with suppress(StoreError):
                    if name not in found.members.by_name and is_stream(self._location.child(name)):
                        self._parent.note(ListEntry(name))
        try:
            last = next((n for n in reversed(names) if is_stream(self._location.child(n))), None)
            self.current = self._open_member(last, shape) if last else None
        except DamagedStoreError as error:
            warnings.warn(f"{error}; the stream begins a new store", stacklevel=4)
            self._store_lock.close()

    def _open_member(self, name: str, shape: StreamShape) -> Appender:
        store = self._store_lock.enter_context(self._location.child(name).locked())
        return open_store(store, shape, self._check, self._parent)


def store_name(time: int) -> str:
    """A name that sorts by time, and suits any file system."""
    text = str(np.datetime64(int(time), "ns")).replace("-", "").replace(":", "")
    return text + STORE_SUFFIX
