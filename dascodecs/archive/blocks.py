"""The one way in which a block of an array is written.

`write_block` encodes each chunk, checks that it decodes, sums up the frames for the manifest,
measures the block's tile of the overview, and stores the objects. Its two halves, `BlockEncoder`
and `store_frames`, also serve alone where one shard holds several blocks.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import groupby
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.shard import shard_parts
from dascodecs.archive.encode import checked_frame, padded, padded_by_channel
from dascodecs.archive.grid import Grid, Region, Shape, relative, whole
from dascodecs.archive.overview.levels import Codes, measure
from dascodecs.archive.overview.tiles import Place, Tile
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records.manifest import StoredArray
from dascodecs.parallel.spread import in_order
from dascodecs.storage import Location

Put = Callable[[str, Iterable[bytes]], int]
"""Stores an object under a key and returns its size, as `Location.put` does."""


@dataclass(frozen=True)
class Block:
    """The chunks of an array that one digest of the manifest covers."""

    grid: Grid
    # Blocks are numbered in row-major order.
    number: int
    region: Region
    # Where the block's tile of the overview goes. Only blocks of samples can have one.
    tile: Place | None = None
    # The rows in a window of that tile.
    window: int = 0

    @property
    def rows(self) -> slice:
        return self.region[0]

    @property
    def chunks(self) -> list[Shape]:
        """The positions of the block's chunks, in row-major order."""
        return list(self.grid.touched(self.region))

    @property
    def first_key(self) -> str:
        """The object that holds the first chunk. With shards, it holds them all."""
        return self.grid.key(next(self.grid.touched(self.region)))


@dataclass(frozen=True)
class BlockSummary:
    """What the manifest records of a block: the size and the digest of its frames."""

    number: int
    size: int
    digest: int

    @classmethod
    def of_stored(cls, location: Location, block: Block) -> Self:
        """Read a block's frames and sum them up. Raises StoreError if one is damaged."""
        reader = Reader(location, block.grid)
        size, checksums = 0, {}
        for chunk, frame in reader.frames(block.chunks):
            reader.check(chunk, frame)
            size += len(frame)
            checksums[chunk] = checksum_of(frame)
        return cls(block.number, size, digest(checksums[chunk] for chunk in block.chunks))

    @property
    def record(self) -> tuple[int, int]:
        """The summary as an item of `Track.blocks`."""
        return self.size, self.digest


@dataclass(frozen=True)
class WrittenBlock:
    """The result of `write_block`."""

    summary: BlockSummary
    # The size of each object that was stored, by key. The tile is among them.
    objects: dict[str, int]


def blocks_of(array: StoredArray, first_row: int = 0, window: int = 0) -> Iterator[Block]:
    """The blocks of an array, from those that hold `first_row`. With a `window` they have tiles."""
    for number, region in array.regions(first_row):
        tile = None
        if window:
            position = tuple(
                part.start // length for part, length in zip(region, array.block, strict=True)
            )
            tile = Place(array.track, 0, position, region)
        yield Block(array.grid, number, region, tile, window)


def write_block(
    put: Put,
    block: Block,
    values: NDArray[Any],
    times: NDArray[np.int64] | None = None,
    *,
    frames: Mapping[Shape, bytes] | None = None,
    check: bool = True,
) -> WrittenBlock:
    """Encode a block and store its objects. The arguments are those of `BlockEncoder`.

    If the array has shards, the block must be a whole one.
    """
    encoder = BlockEncoder(block, values, times, frames=frames, check=check)
    objects = store_frames(put, block.grid, encoder.frames())
    objects |= encoder.store_tile(put)
    return WrittenBlock(encoder.summary, objects)


def store_frames(put: Put, grid: Grid, frames: Iterable[tuple[Shape, bytes]]) -> dict[str, int]:
    """Store encoded chunks, each as soon as it is given. Returns each object's size by key.

    The chunks of a shard must follow one another, and replace all that the shard held.
    """
    if not grid.shards:
        return {grid.key(chunk): put(grid.key(chunk), [frame]) for chunk, frame in frames}
    sizes = {}
    for key, of_shard in groupby(frames, key=lambda pair: grid.key(pair[0])):
        placed = ((grid.within_object(chunk), frame) for chunk, frame in of_shard)
        sizes[key] = put(key, shard_parts(placed, grid.per_object))
    return sizes


def encode_chunk(grid: Grid, chunk: Shape, values: NDArray[Any], check: bool = True) -> bytes:
    """The frame of one chunk, from its values with or without their padding."""
    if grid.fortran:
        content = padded_by_channel(values, grid.chunks)
    else:
        content = padded(values, grid.chunks)
    if not check:
        return grid.codec.encode(content)
    what = f"the rows of {grid.path} from {chunk[0] * grid.chunks[0]} on"
    return checked_frame(grid.codec, content, what)


class BlockEncoder:
    """Encodes one block. `store_tile` and `summary` serve once `frames` has been read to its end.

    Parameters
    ----------
    block : Block
    values : numpy.ndarray
        All of the block's region.
    times : numpy.ndarray, optional
        Those of the block's rows. A block with a tile needs them.
    frames : mapping, optional
        Chunks that are encoded already. Their values are used only for the tile.
    check : bool
        Decode each new frame, and raise MismatchError unless it gives its values back.
    """

    def __init__(
        self,
        block: Block,
        values: NDArray[Any],
        times: NDArray[np.int64] | None = None,
        *,
        frames: Mapping[Shape, bytes] | None = None,
        check: bool = True,
    ) -> None:
        self._block, self._values, self._check = block, values, check
        self._given_frames = frames or {}
        self._windows: Windows | None = None
        if block.tile:
            assert times is not None
            self._windows = Windows.of(times, block.rows.start, block.window)
        self._size = 0
        self._checksums: list[bytes] = []
        self._codes: dict[Shape, Codes] = {}

    def frames(self) -> Iterator[tuple[Shape, bytes]]:
        """Yield each chunk's position and frame, in row-major order. Idle cores help."""
        grid, chunks = self._block.grid, self._block.chunks
        chunk_bytes = math.prod(grid.chunks) * grid.dtype.itemsize
        for chunk, frame in zip(chunks, in_order(self._encode, chunks, chunk_bytes), strict=True):
            self._size += len(frame)
            self._checksums.append(checksum_of(frame))
            yield chunk, frame

    def store_tile(self, put: Put) -> dict[str, int]:
        """Store the block's tile, if it has one. Returns its size by its key."""
        place = self._block.tile
        if place is None or self._windows is None:
            return {}
        content = Tile.of_chunks(self._windows, self._codes).to_bytes(place, [self.summary.digest])
        return {place.key: put(place.key, [content])}

    @property
    def summary(self) -> BlockSummary:
        return BlockSummary(self._block.number, self._size, digest(self._checksums))

    def _encode(self, chunk: Shape) -> bytes:
        grid = self._block.grid
        region = grid.region(chunk)
        values = self._values[relative(region, self._block.region)]
        if chunk in self._given_frames:
            frame = self._given_frames[chunk]
        elif grid.fortran:
            frame = encode_chunk(grid, chunk, values, self._check)
        else:
            content = padded(values, grid.chunks)
            frame = encode_chunk(grid, chunk, content, self._check)
            # This copy is the one that is still in the processor's cache.
            values = content[whole(values.shape)]
        if self._windows is not None:
            self._codes[chunk] = measure(values, self._windows.edges_in(region[0]))
        return frame
