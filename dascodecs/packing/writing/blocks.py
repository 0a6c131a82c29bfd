"""The task that reads one block of an array from the sources, and has it written."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.blocks import Block, BlockSummary, write_block
from dascodecs.archive.encode import pass_on_workspaces, workspace
from dascodecs.archive.grid import Grid, Shape, extents, relative, whole
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.journal import Basis, Outcome
from dascodecs.archive.records.task_identity import INCIDENTAL
from dascodecs.errors import StoreError, is_loss
from dascodecs.packing.writing.source_rows import ONE_COLUMN, SourceRows
from dascodecs.parallel.runner import stand_aside
from dascodecs.storage import Folder, Location


@dataclass(frozen=True)
class BlockTimes:
    """Where the times of a block's rows come from, for its tile of the overview."""

    # The store's `time`, which has those of the old rows.
    grid: Grid
    sources: tuple[SourceRows, ...]


@dataclass(frozen=True)
class BlockTask:
    """Writes one block. It is a `journal.Task`."""

    location: Location = field(metadata=INCIDENTAL)
    basis: Basis
    block: Block
    # The array's rows before this one are in the store already, and are taken from there.
    old_rows: int
    # Where the block's other rows come from.
    sources: tuple[SourceRows, ...]
    times: BlockTimes | None = None
    # Whether this is the last of the tasks that a worker of a cluster was given together.
    ends_batch: bool = field(default=False, metadata=INCIDENTAL)

    @property
    def name(self) -> str:
        return f"{self.block.grid.path}#{self.block.number}"

    @property
    def nbytes(self) -> int:
        return math.prod(extents(self.block.region)) * self.block.grid.dtype.itemsize

    def run(self) -> Outcome:
        return self.store(self.read_new_rows())

    def store(self, values: NDArray[Any]) -> Outcome:
        """As `run`, given what `read_new_rows` would give."""
        old_frames = self.take_old_rows(values)
        written = write_block(self._put, self.block, values, self.read_times(), frames=old_frames)
        return Outcome(written.objects, [written.summary])

    def read_back(self, earlier: Outcome) -> Outcome | None:
        return read_back_blocks(self.location, [self.block], earlier)

    def read_new_rows(self) -> NDArray[Any]:
        """The block's values, in this thread's workspace. The old rows are left unset."""
        region = self.block.region
        channels = region[1] if len(region) == 2 else ONE_COLUMN
        values = workspace(extents((self.block.rows, channels)), self.block.grid.dtype, "block")
        for source in self.sources:
            source.read_into(values, self.block.rows.start, channels)
        return values.reshape(extents(region))

    def take_old_rows(self, values: NDArray[Any]) -> dict[Shape, bytes]:
        """Fill in the block's old rows. Returns the frames of the chunks that stay as they are."""
        grid, region = self.block.grid, self.block.region
        reader, height = Reader(self.location, grid), grid.chunks[0]
        unchanged = {}
        for chunk, frame in reader.frames(grid.touched((self._old_range, *region[1:]))):
            old_count = self.old_rows - chunk[0] * height
            if old_count >= height:
                reader.check(chunk, frame)
                unchanged[chunk] = frame
            if old_count < height or self.block.tile:
                target = values[relative(grid.region(chunk), region)][:old_count]
                target[...] = reader.decode(chunk, frame)[whole(target.shape)]
        return unchanged

    def read_times(self) -> NDArray[np.int64] | None:
        """The times of the block's rows, if it has a tile."""
        if self.times is None:
            return None
        rows, old = self.block.rows, self._old_range
        times = np.empty(extents((rows, ONE_COLUMN)), np.int64)
        if old.start < old.stop:
            times[: old.stop - old.start, 0] = Reader(self.location, self.times.grid).read((old,))
        for source in self.times.sources:
            source.read_into(times, rows.start, ONE_COLUMN)
        return times[:, 0]

    @property
    def _old_range(self) -> slice:
        """The block's old rows. The range is empty or backwards if it has none."""
        return slice(self.block.rows.start, min(self.old_rows, self.block.rows.stop))

    def _put(self, key: str, parts: Iterable[bytes]) -> int:
        is_shard = self.block.grid.shards is not None and key == self.block.first_key
        # An upload holds its shard in memory, so there the worker must not take on more.
        if self.ends_batch and is_shard and isinstance(self.location, Folder):
            parts = _then_free_the_worker(parts)
        return self.location.put(key, parts)


def _then_free_the_worker(parts: Iterable[bytes]) -> Iterator[bytes]:
    """Yield an object's parts. The worker may then begin its next task while the disk syncs."""
    yield from parts
    pass_on_workspaces()
    stand_aside()


def read_back_blocks(
    location: Location, blocks: Iterable[Block], earlier: Outcome
) -> Outcome | None:
    """The outcome of an earlier run, or None unless its blocks and tiles are as it wrote them."""
    summaries = []
    try:
        for block in blocks:
            summary = BlockSummary.of_stored(location, block)
            summaries.append(summary)
            tile = block.tile
            if tile and not tile.holds(location.get(tile.key) or b"", [summary.digest]):
                return None
    except StoreError as error:
        if not is_loss(error):
            raise
        return None
    return Outcome({}, summaries) if summaries == earlier.blocks else None
