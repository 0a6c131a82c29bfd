"""The shapes of chunks, blocks and shards."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dascodecs.adapters.chunking import ceil_div, chunk_shape, fitting_length
from dascodecs.errors import OptionError

Pair = tuple[int, int]

# A worker holds one block and its frames, so this bounds its memory.
BLOCK_BYTES = 64 << 20
# Shapes ignore the rows that a store has so far, so that it grows as if it had been made at once.
_ANY_LENGTH = 1 << 62


@dataclass(frozen=True)
class Shapes:
    """What a user has asked for; None leaves the choice open. `single` stores never grow."""

    chunks: Pair | None = None
    shards: Pair | None = None
    single: bool = False

    @classmethod
    def checked(
        cls, chunks: Sequence[int] | None, shards: Sequence[int] | None, single: bool
    ) -> "Shapes":
        """Refuse shapes that could suit no source."""
        pairs = [_pair(*named) for named in (("chunks", chunks), ("shards", shards))]
        if pairs[0] and pairs[1] and np.remainder(pairs[1], pairs[0]).any():
            raise OptionError(f"shards {pairs[1]} are not a multiple of chunks {pairs[0]}")
        return cls(pairs[0], pairs[1], single)

    def choose(
        self, rows: int, channels: int, itemsize: int, zarr_format: int
    ) -> tuple[Pair, Pair, Pair | None]:
        """The chunks, blocks and shards of an array. In format 2 a block is loose chunks."""
        if self.shards and zarr_format == 2:
            raise OptionError("shards need Zarr format 3")
        height, width = self.chunks or chunk_shape(
            (rows if self.single else _ANY_LENGTH, channels), itemsize
        )
        if self.shards and not self.chunks:
            height, width = map(fitting_length, self.shards, (height, width))
        block = self.shards or _block((height, width), channels, itemsize)
        return (height, width), block, block if zarr_format == 3 else None


def _pair(name: str, shape: Sequence[int] | None) -> Pair | None:
    if shape is None:
        return None
    if np.shape(shape) != (2,) or np.asarray(shape).dtype.kind not in "iu" or min(shape) < 1:
        raise OptionError(f"{name} must be two positive integers (rows, channels): {shape!r}")
    return int(shape[0]), int(shape[1])


def _block(chunk: Pair, channels: int, itemsize: int) -> Pair:
    # Width first: whole rows lie together in the source, and are read in one sweep.
    room = min(max(1, BLOCK_BYTES // (math.prod(chunk) * itemsize)), 4096)
    columns = ceil_div(channels, chunk[1])
    across = ceil_div(columns, ceil_div(columns, room))
    return room // across * chunk[0], across * chunk[1]
