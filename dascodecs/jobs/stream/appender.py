"""Appending rows to one store, such that it is whole at every moment.

Each chunk is an object of its own, replaced only by one with the same rows and more, and the
metadata grows after the chunks are on the disk. Shards would not do: zarr reads a shard's index
and its chunks separately, and could meet two versions of it.
"""

from concurrent.futures import Future
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.base import FrameCodec
from dascodecs.core import native
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.jobs.stream.pools import each_on_disk, on_cores, on_disk, results
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Folder, is_partial
from dascodecs.store import metadata
from dascodecs.store.encode import checked_frame, padded, workspace
from dascodecs.store.grid import Grid, Shape, whole
from dascodecs.store.metadata import DATA, DISTANCE, TIME
from dascodecs.store.reader import Reader

WRITER = "stream"


class Appender:
    """Opens or creates a store, which the caller has locked."""

    def __init__(self, location: Folder, shape: StreamShape, check: bool) -> None:
        self.location, self._check = location, check
        self._documents: dict[str, metadata.Json] = {}
        for name in filter(is_partial, location.names()):
            location.remove(name)
        self._tree = self._existing(shape) or self._created(shape)
        self._codec = shape.codec or self.data.codec
        # The chunk of times that is not yet full.
        clock, rows = self._grid(TIME), self.rows
        self._times = Reader(location, clock).read((slice(rows - rows % clock.chunks[0], rows),))
        self._publish(self._tree, "streaming")

    @property
    def data(self) -> Grid:
        return self._grid(DATA)

    @property
    def rows(self) -> int:
        return self.data.shape[0]

    def time_at(self, row: int) -> int:
        return int(Reader(self.location, self._grid(TIME)).read((slice(row, row + 1),))[0])

    def tail(self) -> NDArray[Any]:
        """The rows of the last chunks, if they are not full."""
        rows = slice(self.rows - self.rows % self.data.chunks[0], self.rows)
        return Reader(self.location, self.data).read((rows, slice(0, self.data.shape[1])))

    def append(self, values: NDArray[Any], times: NDArray[np.int64]) -> int:
        """Store the rows of `values` after its head, the `tail`. Returns the bytes written."""
        old, rows = self.rows, self.rows + len(times)
        data = replace(self.data, shape=(rows, self.data.shape[1]))
        clock = replace(self._grid(TIME), shape=(rows,))
        times = np.concatenate([self._times, times])
        tasks, writes = [], list[Future[int]]()
        for grid, codec, content in (data, self._codec, values), (clock, clock.codec, times):
            top = rows - len(content)
            for chunk in grid.touched((slice(old, rows), *whole(grid.shape[1:]))):
                first, *rest = grid.region(chunk)
                part = content[(slice(first.start - top, first.stop - top), *rest)]
                tasks.append((grid, codec, chunk, part))
        try:
            results(on_cores(self._store, writes, *task) for task in tasks)
        finally:
            written = sum(results(writes))
        self.location.sync((grid.key(chunk) for grid, _, chunk, _ in tasks), each_on_disk)
        grown = {
            name: replace(self._tree[name], grid=g) for name, g in ((DATA, data), (TIME, clock))
        }
        self._publish(self._tree | grown, "streaming")
        self._times = times[len(times) - rows % clock.chunks[0] :].copy()
        return written

    def close(self) -> None:
        self._publish(self._tree, "complete")

    def _store(
        self,
        writes: list[Future[int]],
        grid: Grid,
        codec: FrameCodec,
        chunk: Shape,
        part: NDArray[Any],
    ) -> None:
        values = _by_channel(part, grid.chunks) if grid.fortran else padded(part, grid.chunks)
        what = f"the rows from {chunk[0] * grid.chunks[0]} on"
        frame = checked_frame(codec, values, what) if self._check else codec.encode(values)
        writes.append(on_disk(self.location.put_unlisted, grid.key(chunk), [frame]))

    def _publish(self, tree: dict[str, metadata.Node], state: str) -> None:
        root = metadata.Node(tree[""].attributes | metadata.marks(WRITER, state))
        documents = metadata.documents(tree | {"": root}, self._grid(DATA).zarr_format)
        known = self._documents
        *members, (key, document) = documents.items()
        put, text = self.location.put_unlisted, metadata.to_text
        results(on_disk(put, k, [text(d)]) for k, d in members if known.get(k) != d)
        self.location.put(key, [text(document)])
        self._tree, self._documents = tree, documents

    def _grid(self, name: str) -> Grid:
        node = self._tree.get(name)
        if node is None or node.grid is None:
            raise DamagedStoreError(f"{self.location} has no array {name!r}")
        return node.grid

    def _existing(self, shape: StreamShape) -> dict[str, metadata.Node] | None:
        location = self.location
        if not metadata.is_store(location):
            if set(location.names()) - {".zattrs"}:
                raise StoreError(f"{location} is not empty and is not a Zarr store; name a new one")
            return None
        if metadata.read_attributes(location).get(metadata.WRITER) != WRITER:
            raise StoreExistsError(f"{location} already exists, and no StreamWriter wrote it")
        self._tree = tree = metadata.read_tree(location)
        if tree[""].attributes[metadata.STATE] == "unfinished":
            return None  # its writer was killed while making it
        places = self._grid(DISTANCE)
        distances = Reader(location, places).read(whole(places.shape)).tobytes()
        rate = tree[""].attributes.get("sample_rate")
        if difference := shape.difference(self.data, rate, distances):
            raise StoreExistsError(f"{location} cannot be appended to: it {difference}")
        if self._grid(TIME).shape != (self.rows,) or self.data.shards:
            raise DamagedStoreError(f"{location}: its arrays are not as a StreamWriter left them")
        return tree | {"": metadata.Node(tree[""].attributes | shape.attributes)}

    def _created(self, shape: StreamShape) -> dict[str, metadata.Node]:
        self._tree = shape.empty_tree()
        places = self._grid(DISTANCE)
        root = {"": metadata.Node(metadata.marks(WRITER, "unfinished"))}
        metadata.publish(self.location, metadata.documents(root, places.zarr_format))
        given = shape.distances
        values = np.arange(shape.channels) if given is None else np.frombuffer(given, places.dtype)
        self.location.put(places.key((0,)), [checked_frame(places.codec, values, "the distances")])
        return self._tree


def _by_channel(rows: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """A padded chunk in which each channel's samples lie together."""
    columns = workspace(shape[::-1], rows.dtype, "columns")
    if rows.shape != shape:
        columns[...] = 0
    target = columns[: rows.shape[1], : len(rows)]
    native.transpose(rows.view(np.uint8), target.view(np.uint8), rows.itemsize)
    return columns.T
