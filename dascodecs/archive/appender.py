"""Writing a streamed store, such that it is whole at every moment.

Each chunk is an object of its own, replaced only by one with the same rows and more, and the
manifest and then the metadata grow after the chunks are on the disk. Shards would not do: zarr
reads a shard's index and its chunks separately, and could meet two versions of it.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import metadata
from dascodecs.archive.blocks import Block, BlockSummary, WrittenBlock, blocks_of, write_block
from dascodecs.archive.checks import tail_digest
from dascodecs.archive.grid import Grid, whole
from dascodecs.archive.metadata import DATA, DISTANCE, TIME
from dascodecs.archive.overview.pyramid import pyramids
from dascodecs.archive.overview.windows import choose_window
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.records.streamed import with_uneven_rows
from dascodecs.archive.transaction import STREAMING, Transaction
from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import DamagedStoreError
from dascodecs.parallel.spread import Spread, idle_cores
from dascodecs.storage import Location


@dataclass(frozen=True)
class _NewBlock:
    """A block that a flush adds or makes longer."""

    block: Block
    values: NDArray[Any]
    # The times of its rows, if it has a tile.
    times: NDArray[np.int64] | None = None


class Appender:
    """Adds rows to a streamed store.

    Parameters
    ----------
    transaction : Transaction
    manifest : Manifest
        The store's, as it is written. It grows with the store.
    codec : FrameCodec, optional
        For the new samples, if its options differ from those of the store's.
    check : bool
        Decode and compare each chunk before it is stored.
    """

    def __init__(
        self, transaction: Transaction, manifest: Manifest, codec: FrameCodec | None, check: bool
    ) -> None:
        self.location = transaction.location
        self._transaction, self._manifest, self._check = transaction, manifest, check
        self.data, self._time, _ = (array.grid for array in manifest.arrays(0))
        self._codec = codec or self.data.codec
        # Those in the chunk of `time` that is not yet full.
        self._last_times = _read_tail(self.location, self._time)
        transaction.begin(manifest)

    @property
    def rows(self) -> int:
        return self.data.shape[0]

    def time_at(self, row: int) -> int:
        """The time of a stored row."""
        return int(Reader(self.location, self._time).read((slice(row, row + 1),))[0])

    def tail(self) -> NDArray[Any]:
        """The samples in the last chunks, if those are not full."""
        return _read_tail(self.location, self.data)

    def append(self, values: NDArray[Any], new_times: NDArray[np.int64]) -> int:
        """Store new rows, and return the size of the chunks that were written.

        `values` begins with the `tail`, and goes on with one row for each of `new_times`.
        """
        manifest, track, old_rows = self._manifest, self._manifest.tracks[0], self.rows
        row_before = max(0, old_rows - 1)
        stream = with_uneven_rows(manifest, row_before, self._times_from(row_before, new_times))
        track.rows = old_rows + len(new_times)
        samples, time, _ = manifest.arrays(0)

        new_blocks = []
        top = track.rows - len(values)
        times_of_values = self._times_from(top, new_times)
        to_encode = replace(samples, grid=replace(samples.grid, codec=self._codec))
        for block in blocks_of(to_encode, old_rows, track.window):
            rows = slice(block.rows.start - top, block.rows.stop - top)
            new_blocks.append(
                _NewBlock(block, values[rows, block.region[1]], times_of_values[rows])
            )
        times = np.concatenate([self._last_times, new_times])
        top = track.rows - len(times)
        for block in blocks_of(time, old_rows):
            new_blocks.append(
                _NewBlock(block, times[block.rows.start - top : block.rows.stop - top])
            )

        # The cores go on encoding while other threads wait for the disk.
        helpers = min(idle_cores(values.nbytes // len(new_blocks)), len(new_blocks) - 1)
        with self._transaction.writing_objects():
            written = Spread(self._write, new_blocks, helpers).finish()
        for new, result in zip(new_blocks, written, strict=True):
            track.blocks[new.block.grid.path][new.block.number :] = [result.summary.record]
        for pyramid in pyramids(self.location, manifest):
            pyramid.write_coarse(old_rows)

        last_times = times[len(times) - _tail_rows(time.grid) :].copy()
        last_values = values[len(values) - _tail_rows(samples.grid) :]
        tails = {DATA: tail_digest(last_values), TIME: tail_digest(last_times)}
        manifest.stream = replace(stream, earlier_rows=old_rows, tails=tails)
        self._transaction.commit(manifest, STREAMING)
        self.data, self._time, self._last_times = samples.grid, time.grid, last_times
        return sum(result.summary.size for result in written)

    def close(self) -> None:
        """Mark the store complete."""
        self._transaction.finish(self._manifest)

    def _write(self, new: _NewBlock) -> WrittenBlock:
        put = self._transaction.put_soon
        return write_block(put, new.block, new.values, new.times, check=self._check)

    def _times_from(self, top: int, new_times: NDArray[np.int64]) -> NDArray[np.int64]:
        """The times of the stored rows from `top` on, and then the new ones."""
        count = self.rows - top
        if count <= len(self._last_times):
            stored = self._last_times[len(self._last_times) - count :]
        else:
            stored = Reader(self.location, self._time).read((slice(top, self.rows),))
        return np.concatenate([stored, new_times])


def create_store(transaction: Transaction, manifest: Manifest, distances: NDArray[Any]) -> None:
    """Write a streamed store that has no rows yet."""
    track = manifest.tracks[0]
    choose_window(track)
    transaction.create(manifest)
    (block,) = blocks_of(manifest.arrays(0)[-1])
    written = write_block(transaction.location.put, block, distances)
    track.blocks[DISTANCE] = [written.summary.record]
    _record_tails(transaction.location, manifest)
    transaction.write_manifest(manifest)


def end_where_readers_do(transaction: Transaction, manifest: Manifest, least_rows: int = 0) -> None:
    """Make a stream's manifest describe the last whole state of a store that was never closed.

    The rows of a flush that did not finish are left out, unless that leaves fewer than
    `least_rows`. The last chunks are recorded as they are. The caller is to write the manifest.
    """
    location, track, stream = transaction.location, manifest.tracks[0], manifest.stream
    assert stream is not None
    with suppress(DamagedStoreError, KeyError):
        shown = metadata.read_tree(location)[DATA].grid
        if shown and least_rows <= shown.shape[0] == stream.earlier_rows < track.rows:
            track.rows = stream.earlier_rows
    track.blocks = dict(track.blocks)
    samples, time, _ = manifest.arrays(0)
    for array in samples, time:
        records = track.blocks[array.name][: array.finished_blocks()]
        for block in blocks_of(array, track.rows - _tail_rows(array.grid)):
            records.append(BlockSummary.of_stored(location, block).record)
            transaction.adopt(map(array.grid.key, block.chunks))
        track.blocks[array.name] = records
    _record_tails(location, manifest)
    for pyramid in pyramids(location, manifest):
        for place in next(pyramid.stored(track.rows), []):
            if not pyramid.mend(place) and location.size(place.key) is not None:
                transaction.adopt([place.key])


def _record_tails(location: Location, manifest: Manifest) -> None:
    """Enter in a stream's manifest the rows that its last chunks hold now."""
    assert manifest.stream is not None
    samples, time, _ = manifest.arrays(0)
    tails = {array.name: tail_digest(_read_tail(location, array.grid)) for array in (samples, time)}
    manifest.stream = replace(manifest.stream, earlier_rows=manifest.rows, tails=tails)


def _tail_rows(grid: Grid) -> int:
    """How many of an array's rows lie in chunks that are not full."""
    return grid.shape[0] % grid.chunks[0]


def _read_tail(location: Location, grid: Grid) -> NDArray[Any]:
    rows = slice(grid.shape[0] - _tail_rows(grid), grid.shape[0])
    return Reader(location, grid).read((rows, *whole(grid.shape[1:])))
