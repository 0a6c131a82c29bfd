"""Appending rows to one store, such that it is whole at every moment.

Each chunk is an object of its own, replaced only by one with the same rows and more, and the
manifest and then the metadata grow after the chunks are on the disk. Shards would not do: zarr
reads a shard's index and its chunks separately, and could meet two versions of it.
"""

from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import documents, metadata
from dascodecs.archive.checks import tail_digest
from dascodecs.archive.encode import checked_frame, padded, workspace
from dascodecs.archive.grid import Grid, Shape, whole
from dascodecs.archive.overview.levels import Codes, measure
from dascodecs.archive.overview.pyramid import Pyramid, pyramids
from dascodecs.archive.overview.tiles import Place, Tile
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records import manifest_io
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.records.members import mark_of
from dascodecs.archive.records.streamed import with_uneven_rows
from dascodecs.codecs.base import FrameCodec
from dascodecs.core import native
from dascodecs.jobs.stream.pools import each_on_disk, on_cores, on_disk, results
from dascodecs.storage import Folder


class _Encoded(NamedTuple):
    """A chunk's frame, and its part of the overview."""

    size: int
    checksum: bytes
    codes: Codes | None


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

    def mark(self, closed: bool) -> int | None:
        """For a folder's list. While the first chunks can still grow, there is none."""
        return (
            mark_of(self._manifest, slice(0))
            if closed or self.rows >= self.data.chunks[0]
            else None
        )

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
        stream = with_uneven_rows(manifest, max(0, old - 1), self._from(max(0, old - 1), times))
        top, windows = rows - len(values), None
        if track.window:
            windows = Windows.of(self._from(top, times), top, track.window)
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
                edges = windows.edges_in(first) if windows and array is samples else None
                tasks.append((grid, codec, chunk, part, edges))
            tails[array.name] = tail_digest(content[len(content) - rows % grid.chunks[0] :])
        keys = [grid.key(chunk) for grid, _, chunk, *_ in tasks]
        try:
            encoded = results(on_cores(self._store, writes, *task) for task in tasks)
        finally:
            written = sum(results(writes))

        frames = dict(zip(keys, encoded, strict=True))
        for array in samples, clock:
            for number, region in array.regions(old):
                some = [frames[array.grid.key(chunk)] for chunk in array.grid.touched(region)]
                summary = sum(it.size for it in some), digest(it.checksum for it in some)
                track.blocks[array.name][number:] = [summary]
        keys += self._store_tiles(old, windows, frames) if windows else []
        self.location.sync(keys, each_on_disk)
        for pyramid in pyramids(self.location, manifest):
            pyramid.write_coarse(old)
        manifest.stream = replace(stream, earlier_rows=old, tails=tails)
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
        edges: NDArray[np.int64] | None,
    ) -> _Encoded:
        """Start writing a chunk, and measure it between the `edges` of the overview's windows."""
        values = _by_channel(part, grid.chunks) if grid.fortran else padded(part, grid.chunks)
        what = f"the rows from {chunk[0] * grid.chunks[0]} on"
        frame = checked_frame(codec, values, what) if self._check else codec.encode(values)
        writes.append(on_disk(self.location.put_unlisted, grid.key(chunk), [frame]))
        codes = None if edges is None else measure(part, edges)
        return _Encoded(len(frame), checksum_of(frame), codes)

    def _from(self, top: int, new_times: NDArray[np.int64]) -> NDArray[np.int64]:
        """The times of the stored rows from `top` on, and then the new ones."""
        if (count := self.rows - top) <= len(self._times):
            earlier = self._times[len(self._times) - count :]
        else:
            earlier = Reader(self.location, self._clock).read((slice(top, self.rows),))
        return np.concatenate([earlier, new_times])

    def _store_tiles(self, old: int, windows: Windows, frames: dict[str, _Encoded]) -> list[str]:
        """Write the overview of the blocks that have rows from `old` on. Returns its keys."""
        pyramid = Pyramid(self.location, self._manifest, 0)
        grid, places = self._manifest.arrays(0)[0].grid, next(pyramid.stored(old))

        def content(place: Place) -> bytes:
            found = ((chunk, frames[grid.key(chunk)].codes) for chunk in grid.touched(place.region))
            codes = {chunk: it for chunk, it in found if it is not None}
            tile = Tile.of_chunks(windows[windows.touching(place.region[0])], codes)
            return pyramid.sealed(place, tile)

        results(on_disk(self.location.put_unlisted, it.key, [content(it)]) for it in places)
        return [place.key for place in places]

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
