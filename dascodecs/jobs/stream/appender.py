"""Appending rows to one store, such that it is whole at every moment.

Each chunk is an object of its own, replaced only by one with the same rows and more, and the
manifest and then the metadata grow after the chunks are on the disk. Shards would not do: zarr
reads a shard's index and its chunks separately, and could meet two versions of it.
"""

from concurrent.futures import Future
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.base import FrameCodec
from dascodecs.core import native
from dascodecs.jobs.stream.pools import each_on_disk, on_cores, on_disk, results
from dascodecs.storage import Folder
from dascodecs.store import documents, manifest_io, metadata
from dascodecs.store.checks import tail_digest
from dascodecs.store.encode import checked_frame, padded, workspace
from dascodecs.store.grid import Grid, Shape, whole
from dascodecs.store.manifest import Manifest, Stream
from dascodecs.store.reader import Reader, checksum_of, digest


class Appender:
    """Adds to a store that the caller has locked and opened. No `codec` means the store's."""

    def __init__(
        self, location: Folder, manifest: Manifest, codec: FrameCodec | None, check: bool
    ) -> None:
        self.location, self._manifest, self._check = location, manifest, check
        self.data, self._clock, _ = (array.grid for array in self._manifest.arrays(0))
        self._codec = codec or self.data.codec
        # The chunk of times that is not yet full.
        rows = slice(self.rows - self.rows % self._clock.chunks[0], self.rows)
        self._times = Reader(location, self._clock).read((rows,))
        self._publish("streaming")

    @property
    def rows(self) -> int:
        return self.data.shape[0]

    def time_at(self, row: int) -> int:
        return int(Reader(self.location, self._clock).read((slice(row, row + 1),))[0])

    def tail(self) -> NDArray[Any]:
        """The rows of the last chunks, if they are not full."""
        rows = slice(self.rows - self.rows % self.data.chunks[0], self.rows)
        return Reader(self.location, self.data).read((rows, slice(0, self.data.shape[1])))

    def append(self, values: NDArray[Any], times: NDArray[np.int64]) -> int:
        """Store the rows of `values` after its head, the `tail`. Returns the bytes written."""
        manifest, old, rows = self._manifest, self.rows, self.rows + len(times)
        track = manifest.tracks[0]
        track.rows, times = rows, np.concatenate([self._times, times])
        samples, clock, _ = manifest.arrays(0)
        tasks, writes, tails = [], list[Future[int]](), {}
        for array, codec, content in (
            (samples, self._codec, values),
            (clock, clock.grid.codec, times),
        ):
            grid, top = array.grid, rows - len(content)
            for chunk in grid.touched((slice(old, rows), *whole(grid.shape[1:]))):
                first, *rest = grid.region(chunk)
                part = content[(slice(first.start - top, first.stop - top), *rest)]
                tasks.append((grid, codec, chunk, part))
            tails[array.name] = tail_digest(content[len(content) - rows % grid.chunks[0] :])
        keys = [grid.key(chunk) for grid, _, chunk, _ in tasks]
        try:
            encoded = results(on_cores(self._store, writes, *task) for task in tasks)
        finally:
            written = sum(results(writes))
        self.location.sync(keys, each_on_disk)

        frames = dict(zip(keys, encoded, strict=True))
        for array in samples, clock:
            for number, region in array.regions(old):
                some = [frames[array.grid.key(chunk)] for chunk in array.grid.touched(region)]
                summary = sum(size for size, _ in some), digest(checksum for _, checksum in some)
                track.blocks[array.name][number:] = [summary]
        manifest.stream = Stream(self.data.fortran, old, tails)
        manifest_io.write(self.location, manifest, each_on_disk)
        self._publish("streaming")
        self.data, self._clock = samples.grid, clock.grid
        self._times = times[len(times) - rows % clock.grid.chunks[0] :].copy()
        return written

    def close(self) -> None:
        self._publish("complete")

    def _store(
        self,
        writes: list[Future[int]],
        grid: Grid,
        codec: FrameCodec,
        chunk: Shape,
        part: NDArray[Any],
    ) -> tuple[int, bytes]:
        """Start writing a chunk. Returns its frame's size and checksum."""
        values = _by_channel(part, grid.chunks) if grid.fortran else padded(part, grid.chunks)
        what = f"the rows from {chunk[0] * grid.chunks[0]} on"
        frame = checked_frame(codec, values, what) if self._check else codec.encode(values)
        writes.append(on_disk(self.location.put_unlisted, grid.key(chunk), [frame]))
        return len(frame), checksum_of(frame)

    def _publish(self, state: str) -> None:
        if outdated := documents.outdated(self.location, self._manifest, state):
            *members, root = outdated.items()
            put, text = self.location.put_unlisted, metadata.to_text
            results(on_disk(put, key, [text(document)]) for key, document in members)
            metadata.publish(self.location, dict([root]))


def _by_channel(rows: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """A padded chunk in which each channel's samples lie together."""
    columns = workspace(shape[::-1], rows.dtype, "columns")
    if rows.shape != shape:
        columns[...] = 0
    target = columns[: rows.shape[1], : len(rows)]
    native.transpose(rows.view(np.uint8), target.view(np.uint8), rows.itemsize)
    return columns.T
