"""The task that writes a shard of many blocks, which all the workers of a cluster write at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING

from dascodecs.archive.blocks import BlockEncoder
from dascodecs.archive.grid import Shape
from dascodecs.archive.records.journal import Basis, Outcome
from dascodecs.packing.writing.blocks import BlockTask, read_back_blocks
from dascodecs.storage import Folder, Location

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class SharedShardTask:
    """Writes one shard. It is a `journal.Task` that the client runs, since it starts others."""

    key: str
    layout: str
    parts: tuple[BlockTask, ...]

    @property
    def location(self) -> Location:
        return self.parts[0].location

    @property
    def basis(self) -> Basis:
        return self.parts[0].basis

    @property
    def name(self) -> str:
        return self.parts[0].name

    @property
    def nbytes(self) -> int:
        return sum(part.nbytes for part in self.parts)

    def run(self, client: Client | None = None) -> Outcome:
        # Imported here, since it loads dask.
        from dascodecs.archive.shared_shards.tasks import write_shard

        location, grid = self.location, self.parts[0].block.grid
        assert isinstance(location, Folder) and client is not None
        report, outcomes = write_shard(
            location.path / self.key,
            [partial(_encode, part) for part in self.parts],
            client,
            grid=grid.per_object,
            chunk_bytes=math.prod(grid.chunks) * grid.dtype.itemsize,
            layout=self.layout,
            within=location,
        )
        objects, summaries = {self.key: report.logical_bytes}, []
        for outcome in outcomes:
            objects |= outcome.objects
            summaries += outcome.blocks
        return Outcome(objects, summaries)

    def read_back(self, earlier: Outcome) -> Outcome | None:
        return read_back_blocks(self.location, [part.block for part in self.parts], earlier)


def shared_shards(tasks: Iterable[BlockTask], layout: str) -> Iterator[SharedShardTask]:
    """Gather the tasks of an array's blocks, which come in row-major order, into its shards."""
    for _, side_by_side in groupby(tasks, _row_of_shards):
        by_key: dict[str, list[BlockTask]] = {}
        for task in side_by_side:
            by_key.setdefault(task.block.first_key, []).append(task)
        for key, parts in by_key.items():
            yield SharedShardTask(key, layout, tuple(parts))


def _row_of_shards(task: BlockTask) -> int:
    grid = task.block.grid
    return int(task.block.rows.start // (grid.shards or grid.chunks)[0])


def _encode(task: BlockTask) -> tuple[dict[Shape, bytes], Outcome]:
    """Encode one block on a worker, and store its tile. Frames go by their place in the shard."""
    block, values = task.block, task.read_new_rows()
    old_frames = task.take_old_rows(values)
    encoder = BlockEncoder(block, values, task.read_times(), frames=old_frames)
    frames = {block.grid.within_object(chunk): frame for chunk, frame in encoder.frames()}
    return frames, Outcome(encoder.store_tile(task.location.put), [encoder.summary])
