"""A shard of many blocks, which all the workers write at once."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import TYPE_CHECKING, Any

from dascodecs.archive.grid import Shape
from dascodecs.packing.writing.blocks import Block
from dascodecs.storage import Folder, Location

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class SharedShard:
    """A task that the client runs, since it makes tasks of its own."""

    key: str
    layout: str
    blocks: tuple[Block, ...]

    @property
    def location(self) -> Location:
        return self.blocks[0].location

    @property
    def name(self) -> str:
        return self.blocks[0].name

    @property
    def identity(self) -> str:
        return repr((self.layout, [block.identity for block in self.blocks]))

    @property
    def nbytes(self) -> int:
        return sum(block.nbytes for block in self.blocks)

    def run(self, client: Client | None = None) -> tuple[dict[str, int], Any]:
        """As `Block.run`."""
        from dascodecs.archive.shared_shards.tasks import write_shard

        location, grid = self.location, self.blocks[0].grid
        assert isinstance(location, Folder) and client is not None
        report, outcomes = write_shard(
            location.path / self.key,
            [partial(_encode, block) for block in self.blocks],
            client,
            grid=grid.per_object,
            chunk_bytes=math.prod(grid.chunks) * grid.dtype.itemsize,
            layout=self.layout,
            within=location,
        )
        location.sync([self.key])
        tiles = {key: size for sizes, _ in outcomes for key, size in sizes.items()}
        return {self.key: report.logical_bytes} | tiles, [summary for _, summary in outcomes]


def shared_shards(blocks: Iterable[Block], layout: str) -> Iterator[SharedShard]:
    """Gather an array's blocks, which come in row-major order, into its shards."""

    def corner(block: Block) -> Shape:
        return next(block.grid.touched(block.region))

    for _, row in groupby(blocks, lambda block: corner(block)[0] // block.grid.per_object[0]):
        by_key: dict[str, list[Block]] = {}
        for block in row:
            by_key.setdefault(block.grid.key(corner(block)), []).append(block)
        yield from (SharedShard(key, layout, tuple(some)) for key, some in by_key.items())


def _encode(block: Block) -> tuple[dict[Shape, bytes], tuple[dict[str, int], list[int]]]:
    tally = block.tally()
    frames = {block.grid.within_object(c): it for c, it in block.frames(block.read(), tally)}
    return frames, (tally.store_tile(block.location), tally.summary)
