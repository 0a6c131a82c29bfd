"""The task that reads one block of an array, encodes it, checks it and stores it."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.shard import shard_parts
from dascodecs.jobs.archive.manifest import Part
from dascodecs.jobs.sources.model import Samples, Times
from dascodecs.jobs.store.encode import checked_frame, padded, workspace
from dascodecs.jobs.store.grid import Grid, Region, Shape, extents, relative, whole
from dascodecs.jobs.store.location import Location
from dascodecs.jobs.store.reader import Reader, digest


@dataclass(frozen=True)
class Series:
    """Lets times be read as an array of one channel."""

    times: Times

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        out[at : at + rows.stop - rows.start, 0] = self.times.read(rows)


@dataclass(frozen=True)
class Constants:
    """An array of one channel that is already in memory."""

    content: bytes

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        out[at : at + rows.stop - rows.start, 0] = np.frombuffer(self.content, out.dtype)[rows]


@dataclass(frozen=True)
class Piece:
    """Rows of a source's array, and the row of the stored array at which they go."""

    samples: Samples
    rows: slice
    at: int

    @property
    def stop(self) -> int:
        return self.at + extents((self.rows,))[0]


@dataclass(frozen=True)
class Block:
    """A region of whole chunks. Its rows before `old_rows` come from the store itself."""

    location: Location = field(repr=False)
    grid: Grid = field(repr=False)
    number: int
    region: Region
    old_rows: int
    pieces: tuple[Piece, ...]

    @property
    def name(self) -> str:
        return f"{self.grid.path}#{self.number}"

    @property
    def identity(self) -> str:
        """Everything that decides what is stored."""
        grid = self.grid
        return repr((self, grid.dtype, grid.chunks, grid.shards, grid.codec, grid.zarr_format))

    @property
    def nbytes(self) -> int:
        return math.prod(extents(self.region)) * self.grid.dtype.itemsize

    def run(self) -> tuple[dict[str, int], Any]:
        """Store the block; again, or twice at once, does no harm.

        Returns the size of each object by key, and a list of the one `summary`.
        """
        grid, frames = self.grid, self.encode()
        if grid.shards:
            inside = {grid.within_object(chunk): frame for chunk, frame in frames.items()}
            objects = {grid.key(next(iter(frames))): shard_parts(inside, grid.per_object)}
        else:
            objects = {grid.key(chunk): [frame] for chunk, frame in frames.items()}
        sizes = {key: self.location.put(key, parts) for key, parts in objects.items()}
        return sizes, [self.summary(frames)]

    def summary(self, frames: dict[Shape, bytes]) -> list[int]:
        """The block's number, and the size and digest that the manifest records."""
        return [self.number, sum(map(len, frames.values())), digest(frames.values())]

    def encode(self) -> dict[Shape, bytes]:
        """The frames of the block's chunks, in row-major order."""
        grid, region = self.grid, self.region
        top, height = region[0].start, grid.chunks[0]
        channels = region[1] if len(region) == 2 else slice(0, 1)
        values = workspace(extents((region[0], channels)), grid.dtype, "block")
        for piece in self.pieces:
            piece.samples.read_into(values, piece.at - top, piece.rows, channels)
        values = values.reshape(extents(region))

        frames: dict[Shape, bytes] = {}
        stored = Reader(self.location, grid)
        old = (slice(top, min(self.old_rows, region[0].stop)), *region[1:])
        for chunk, frame in stored.frames(grid.touched(old)):
            count = self.old_rows - chunk[0] * height
            if count >= height:
                stored.check(chunk, frame)
                frames[chunk] = frame
            else:
                target = values[relative(grid.region(chunk), region)][:count]
                target[...] = stored.decode(chunk, frame)[whole(target.shape)]

        what = f"rows {top} to {region[0].stop} of {grid.path}"
        return {
            chunk: frames.get(chunk)
            or checked_frame(
                grid.codec, padded(values[relative(grid.region(chunk), region)], grid.chunks), what
            )
            for chunk in grid.touched(region)
        }


def blocks(
    location: Location, part: Part, old_rows: int, first_row: int, pieces: Sequence[Piece]
) -> Iterator[Block]:
    """Yield the blocks from `first_row` on. They follow the store's grid, never the files' ends."""
    for number, region in part.regions(first_row):
        top, bottom = region[0].start, region[0].stop
        inside = []
        for i in range(bisect_right(pieces, top, key=lambda piece: piece.stop), len(pieces)):
            piece = pieces[i]
            if piece.at >= bottom:
                break
            start, stop = max(top, piece.at), min(bottom, piece.stop)
            inside.append(Piece(piece.samples, slice(start - piece.at, stop - piece.at), start))
        yield Block(location, part.grid, number, region, old_rows, tuple(inside))
