"""The store that a stream goes to, or the folder in which it begins one after another."""

from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from dascodecs.errors import StoreError
from dascodecs.jobs.stream.appender import WRITER, Appender
from dascodecs.jobs.stream.buffers import Buffer
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Folder, Location
from dascodecs.store import folder, metadata


class Stores:
    """Holds the lock until it is closed. `current` is None until a store's first rows come."""

    def __init__(self, location: Folder, shape: StreamShape, rotating: bool, check: bool) -> None:
        self._location, self._check = location, check
        self.current: Appender | None = None
        self._store_lock = ExitStack()
        with ExitStack() as locks:
            locks.enter_context(location.locked())
            locks.callback(self._store_lock.close)
            if not rotating:
                self.current = Appender(location, shape, check)
            elif metadata.is_store(location):
                raise StoreError(f"{location} is a store, but rotating needs a folder for stores")
            elif earlier := [m for m in folder.members(location) if _is_stream(m)]:
                self.current = self._open(Folder(Path(earlier[-1].name)), shape)
            self._locks = locks.pop_all()
        data = self.current.data if self.current else shape.empty_tree()[metadata.DATA].grid
        assert data is not None
        self.chunk_rows = data.chunks[0]
        chunks = self.chunk_rows, data.chunks[1]
        codec = shape.codec or data.codec
        self._shape = replace(shape, chunks=chunks, codec=codec, zarr_format=data.zarr_format)

    def store(self, buffer: Buffer) -> int:
        """Append a buffer's new rows, and return the bytes written."""
        written, times = 0, buffer.new_times()
        if len(times):
            if self.current is None:
                self.current = self._open(self._location.child(store_name(times[0])), self._shape)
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
        self._locks.close()

    def _open(self, location: Folder, shape: StreamShape) -> Appender:
        self._store_lock.enter_context(location.locked())
        return Appender(location, shape, self._check)


def store_name(time: int) -> str:
    """A name that sorts by time, and suits any file system."""
    text = str(np.datetime64(int(time), "ns")).replace("-", "").replace(":", "")
    return text + folder.STORE_SUFFIX


def _is_stream(location: Location) -> bool:
    return metadata.read_attributes(location).get(metadata.WRITER) == WRITER
