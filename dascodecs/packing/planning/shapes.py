"""The shapes of chunks, blocks and shards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dascodecs.adapters.chunking import (
    ANY_LENGTH,
    ceil_div,
    chunk_shape,
    fitting_length,
    largest_divisor,
)
from dascodecs.archive.grid import check_chunks, checked_pair
from dascodecs.archive.records.manifest import MOST_CHUNKS_PER_BLOCK
from dascodecs.errors import LimitError, OptionError

Pair = tuple[int, int]

# A worker holds one block and its frames, so this bounds its memory.
BLOCK_BYTES = 64 << 20
# A stopped job loses the shard that it was writing, and a store that grows rewrites its last.
SHARED_SHARD_BYTES = 4 << 30
_MOST_BLOCKS = 64


@dataclass(frozen=True)
class Shapes:
    """What a user has asked for; None leaves the choice open.

    A `single` store never grows. A `growing` one does so by one file at a time, each of which
    rewrites the last block; so that is only one chunk high.
    """

    chunks: Pair | None = None
    shards: Pair | None = None
    single: bool = False
    growing: bool = False

    @classmethod
    def checked(
        cls, chunks: Sequence[int] | None, shards: Sequence[int] | None, single: bool, growing: bool
    ) -> "Shapes":
        """Refuse shapes that could suit no source."""
        pairs = [checked_pair(*named) for named in (("chunks", chunks), ("shards", shards))]
        if pairs[0] and pairs[1] and np.remainder(pairs[1], pairs[0]).any():
            raise OptionError(f"shards {pairs[1]} are not a multiple of chunks {pairs[0]}")
        return cls(pairs[0], pairs[1], single, growing)

    def choose(
        self, rows: int, channels: int, itemsize: int, zarr_format: int, shared: bool = False
    ) -> tuple[Pair, Pair, Pair | None]:
        """The chunks, blocks and shards of an array.

        A block is a shard; in format 2 it is loose chunks, and a `shared` shard is many blocks.
        """
        if (self.shards or shared) and zarr_format == 2:
            raise OptionError("shards need Zarr format 3")
        height, width = self.chunks or chunk_shape(
            (rows if self.single else ANY_LENGTH, channels), itemsize
        )
        if self.shards and not self.chunks:
            height, width = map(fitting_length, self.shards, (height, width))
        chunk = height, width
        block = _block(chunk, self.shards[1] if self.shards else channels, itemsize)
        if self.growing:
            block = height, block[1]
        check_chunks(chunk, itemsize, channels)
        if not shared:
            if self.shards and math.prod(self.shards) > MOST_CHUNKS_PER_BLOCK * height * width:
                raise LimitError(
                    f"shards of {self.shards} are over the limit of {MOST_CHUNKS_PER_BLOCK} "
                    f"chunks of {chunk}"
                )
            return chunk, self.shards or block, (self.shards or block) if zarr_format == 3 else None
        if self.shards:
            counts = (s // c for s, c in zip(self.shards, chunk, strict=True))
            down, across = map(largest_divisor, counts, (block[0] // height, block[1] // width))
            return chunk, (down * height, across * width), self.shards
        across = ceil_div(channels, block[1]) * block[1]
        down = max(1, SHARED_SHARD_BYTES // (block[0] * across * itemsize))
        return chunk, block, (min(down, _MOST_BLOCKS) * block[0], across)


def _block(chunk: Pair, channels: int, itemsize: int) -> Pair:
    # Width first: whole rows lie together in the source, and are read in one sweep.
    room = min(max(1, BLOCK_BYTES // (math.prod(chunk) * itemsize)), 4096)
    columns = ceil_div(channels, chunk[1])
    across = ceil_div(columns, ceil_div(columns, room))
    return room // across * chunk[0], across * chunk[1]
