"""The task that reads one block of an array, encodes it, checks it and stores it."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.shard import shard_parts
from dascodecs.archive.encode import checked_frame, padded, pass_on_workspaces, workspace
from dascodecs.archive.grid import Grid, Region, Shape, extents, relative, whole
from dascodecs.archive.overview.tiles import Place
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import StoredArray
from dascodecs.formats.model import File, Samples, Times
from dascodecs.packing.writing.tally import Tally
from dascodecs.parallel.runner import stand_aside
from dascodecs.parallel.spread import in_order
from dascodecs.storage import Folder, Location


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
class Rows:
    """Rows of a source's array, and the row of the stored array at which they go."""

    samples: Samples
    rows: slice
    at: int
    file: File | None = None

    @property
    def stop(self) -> int:
        return self.at + extents((self.rows,))[0]


@dataclass(frozen=True)
class Overview:
    """What a block of samples needs to make its tile: the rows in a window, and their times."""

    place: Place
    window: int
    clock: Grid = field(repr=False)
    runs: tuple[Rows, ...]


@dataclass(frozen=True)
class Block:
    """A region of whole chunks. Its rows before `old_rows` come from the store itself."""

    location: Location = field(repr=False)
    grid: Grid = field(repr=False)
    number: int
    region: Region
    old_rows: int
    runs: tuple[Rows, ...]
    overview: Overview | None = None
    ends_task: bool = field(default=False, repr=False)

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

        Returns the size of each object by key, and a list of the one `Tally.summary`.
        """
        return self.store(self.read())

    def read(self) -> NDArray[Any]:
        """The block's new rows, in this thread's workspace."""
        region = self.region
        channels = region[1] if len(region) == 2 else slice(0, 1)
        values = workspace(extents((region[0], channels)), self.grid.dtype, "block")
        for run in self.runs:
            run.samples.read_into(values, run.at - region[0].start, run.rows, channels)
        return values.reshape(extents(region))

    def store(self, values: NDArray[Any]) -> tuple[dict[str, int], Any]:
        """As `run`, given what `read` would give."""
        grid, tally = self.grid, self.tally()
        frames = self.frames(values, tally)
        if grid.shards:
            key = grid.key(next(grid.touched(self.region)))
            inside = ((grid.within_object(chunk), frame) for chunk, frame in frames)
            parts = shard_parts(inside, grid.per_object)
            sizes = {key: self.location.put(key, self._then_aside(parts))}
        else:
            sizes = {grid.key(c): self.location.put(grid.key(c), [frame]) for c, frame in frames}
        return sizes | tally.store_tile(self.location), [tally.summary]

    def _then_aside(self, parts: Iterator[bytes]) -> Iterator[bytes]:
        yield from parts
        # Not for an upload, which holds its shard in memory.
        if self.ends_task and isinstance(self.location, Folder):
            pass_on_workspaces()
            stand_aside()

    def frames(self, values: NDArray[Any], tally: Tally) -> Iterator[tuple[Shape, bytes]]:
        """The frames of the block's chunks, in row-major order. It fills in the old rows."""
        grid, region = self.grid, self.region
        top, height = region[0].start, grid.chunks[0]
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

        def encode(chunk: Shape) -> tuple[Shape, bytes]:
            part = values[relative(grid.region(chunk), region)]
            if chunk in frames:
                if self.overview:
                    tally.measure(chunk, stored.decode(chunk, frames[chunk])[whole(part.shape)])
                return chunk, frames[chunk]
            cut = padded(part, grid.chunks)
            frame = checked_frame(grid.codec, cut, what)
            tally.measure(chunk, cut[whole(part.shape)])  # while it is in the cache
            return chunk, frame

        chunk_bytes = math.prod(grid.chunks) * grid.dtype.itemsize
        for chunk, frame in in_order(encode, list(grid.touched(region)), chunk_bytes):
            tally.add(frame)
            yield chunk, frame

    def tally(self) -> Tally:
        """An empty one for this block."""
        if (overview := self.overview) is None:
            return Tally(self.number, self.grid)
        top, bottom = self.region[0].start, self.region[0].stop
        times = np.empty((bottom - top, 1), np.int64)
        if (old := slice(top, min(self.old_rows, bottom))).stop > top:
            times[: old.stop - top, 0] = Reader(self.location, overview.clock).read((old,))
        for run in overview.runs:
            run.samples.read_into(times, run.at - top, run.rows, slice(0, 1))
        windows = Windows.of(times[:, 0], top, overview.window)
        return Tally(self.number, self.grid, (overview.place, windows))


def blocks(
    location: Location, array: StoredArray, old_rows: int, first_row: int, runs: Sequence[Rows]
) -> Iterator[Block]:
    """Yield the blocks from `first_row` on. They follow the store's grid, never the files' ends."""
    for number, region in array.regions(first_row):
        yield Block(location, array.grid, number, region, old_rows, within(runs, region[0]))


def within(runs: Sequence[Rows], rows: slice) -> tuple[Rows, ...]:
    """The parts of some runs that go to a range of the stored rows."""
    inside = []
    for i in range(bisect_right(runs, rows.start, key=lambda run: run.stop), len(runs)):
        run = runs[i]
        if run.at >= rows.stop:
            break
        start, stop = max(rows.start, run.at), min(rows.stop, run.stop)
        inside.append(Rows(run.samples, slice(start - run.at, stop - run.at), start, run.file))
    return tuple(inside)
