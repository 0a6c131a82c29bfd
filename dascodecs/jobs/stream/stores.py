"""The store that a stream goes to, or the folder in which it begins one after another."""

import warnings
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from dascodecs.archive import caches, folder, metadata
from dascodecs.archive.records.members import STORE_SUFFIX, Member, Members
from dascodecs.errors import DamagedStoreError, StoreError
from dascodecs.jobs.stream.appender import Appender
from dascodecs.jobs.stream.buffers import Buffer
from dascodecs.jobs.stream.opening import is_stream, open_store
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Folder

# The end of the span of a store that is open.
_NO_END = (1 << 63) - 1


class Stores:
    """Holds the lock until it is closed. `current` is None until a store's first rows come."""

    def __init__(self, location: Folder, shape: StreamShape, rotating: bool, check: bool) -> None:
        self._check = check
        self._members: Members | None = None
        self.current: Appender | None = None
        self._store_lock = ExitStack()
        with ExitStack() as locks:
            self._location = locks.enter_context(location.locked())
            locks.callback(self._store_lock.close)
            if not rotating:
                manifest = open_store(self._location, shape, member=False)
                self.current = Appender(self._location, manifest, shape.codec, check)
            elif metadata.is_store(location):
                raise StoreError(f"{location} is a store, but rotating needs a folder for stores")
            else:
                self._continue_folder(shape)
            self._locks = locks.pop_all()
        data = self.current.data if self.current else shape.empty_grid()
        self.chunk_rows = data.chunks[0]
        chunks = self.chunk_rows, data.chunks[1]
        codec = shape.codec or data.codec
        self._shape = replace(shape, chunks=chunks, codec=codec, zarr_format=data.zarr_format)

    def store(self, buffer: Buffer) -> int:
        """Append a buffer's new rows, and return the bytes written."""
        written, times = 0, buffer.new_times()
        if len(times):
            if self.current is None:
                self.current = self._open(store_name(times[0]), self._shape)
            written = self.current.append(buffer.values[: buffer.fill], times)
        if buffer.ends_store:
            self.finish()
        return written

    def finish(self) -> None:
        """Mark the present store complete."""
        if self.current:
            self.current.close()
            self._list(self.current, closed=True)
            for location in self.current.location, self._location:
                caches.discard(location)
        self.current = None
        self._store_lock.close()

    def release(self) -> None:
        self._locks.close()

    def _continue_folder(self, shape: StreamShape) -> None:
        """Open the last store. If that is damaged, the rows go to a new one and are not lost."""
        found = folder.look_into(self._location)
        self._members = found.members
        names = [store.last_name for store in found.stores]
        for name in names:
            if self._members and name not in self._members.by_name:
                self._members.note(Member(name))
        try:
            last = next((n for n in reversed(names) if is_stream(self._location.child(n))), None)
            self.current = self._open(last, shape) if last else None
        except DamagedStoreError as error:
            warnings.warn(f"{error}; the stream begins a new store", stacklevel=4)
            self._store_lock.close()

    def _open(self, name: str, shape: StreamShape) -> Appender:
        held = self._store_lock.enter_context(self._location.child(name).locked())
        appender = Appender(held, open_store(held, shape, member=True), shape.codec, self._check)
        self._list(appender, closed=False)
        return appender

    def _list(self, store: Appender, closed: bool) -> None:
        if self._members:
            rows, span = store.rows, None
            if rows:
                span = store.time_at(0), store.time_at(rows - 1) if closed else _NO_END
            self._members.note(Member(store.location.last_name, 0, rows, span, store.mark(closed)))
            self._members.write()


def store_name(time: int) -> str:
    """A name that sorts by time, and suits any file system."""
    text = str(np.datetime64(int(time), "ns")).replace("-", "").replace(":", "")
    return text + STORE_SUFFIX
