"""Joining the sources' rows, and cutting the result into blocks that one task writes each."""

import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import accumulate, product
from typing import Any

import numpy as np

from dascodecs.adapters.chunking import ceil_div, chunk_shape, fitting_length
from dascodecs.adapters.formats import ZarrFormat
from dascodecs.errors import OptionError, SourceError
from dascodecs.jobs.archive.source import Source

Shape = tuple[int, int]

# A worker holds one block and its frames, so this bounds its memory.
BLOCK_BYTES = 64 << 20
_PROBLEMS_SHOWN = 10


@dataclass(frozen=True)
class Layout:
    """How the joined array is stored.

    A block is a whole number of chunks: one shard in format 3, loose chunks in format 2.
    """

    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    block: Shape
    zarr_format: ZarrFormat

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize


@dataclass(frozen=True)
class Piece:
    """Rows of one source, and the row of the block at which they go."""

    source: Source
    rows: slice
    at: int


@dataclass(frozen=True)
class Block:
    """One cell of the grid of blocks, with every piece of a source that falls in it."""

    position: Shape
    rows: slice
    channels: slice
    pieces: tuple[Piece, ...]


def lay_out(
    sources: Sequence[Source],
    zarr_format: ZarrFormat,
    chunks: Sequence[int] | None = None,
    shards: Sequence[int] | None = None,
) -> Layout:
    """Check that the sources can be joined, and choose whichever shapes were not given."""
    first = sources[0]
    dtype = first.dtype.newbyteorder("=")
    raise_problems(
        [
            f"{source.path}: has {source.channels} channels of {source.dtype.name}, "
            f"but {first.path.name} has {first.channels} of {dtype.name}"
            for source in sources
            if (source.channels, source.dtype.name) != (first.channels, dtype.name)
        ]
    )
    shape = sum(source.rows for source in sources), first.channels
    if not all(shape):
        raise SourceError(f"{first.path}: holds no samples, and no other source does")

    ideal = chunk_shape(shape, dtype.itemsize)
    if chunks is None:
        # With shards alone given, the chunks have to divide them.
        chunks = ideal if shards is None else list(map(fitting_length, shards, ideal))
    chunk = int(chunks[0]), int(chunks[1])
    if shards is None:
        return Layout(shape, dtype, chunk, _block_shape(shape, chunk, dtype), zarr_format)
    return Layout(shape, dtype, chunk, (int(shards[0]), int(shards[1])), zarr_format)


def check_shapes(
    zarr_format: ZarrFormat, chunks: Sequence[int] | None, shards: Sequence[int] | None
) -> None:
    """Refuse chunk and shard shapes that could suit no source."""
    for name, shape in (("chunks", chunks), ("shards", shards)):
        if shape is not None and (
            np.shape(shape) != (2,) or np.asarray(shape).dtype.kind not in "iu" or min(shape) < 1
        ):
            raise OptionError(f"{name} must be two positive integers (rows, channels): {shape!r}")
    if shards is not None and zarr_format == 2:
        raise OptionError("shards need Zarr format 3")
    if shards is not None and chunks is not None and np.remainder(shards, chunks).any():
        raise OptionError(f"shards {tuple(shards)} are not a multiple of chunks {tuple(chunks)}")


def first_rows(sources: Sequence[Source]) -> list[int]:
    """Return the row of the joined array at which each source starts."""
    return list(accumulate((source.rows for source in sources[:-1]), initial=0))


def blocks(sources: Sequence[Source], layout: Layout) -> Iterator[Block]:
    """Yield the blocks in time order. They follow the store's grid, never the files' ends."""
    starts = first_rows(sources)
    (height, width), (total_rows, total_channels) = layout.block, layout.shape
    for top, left in product(range(0, total_rows, height), range(0, total_channels, width)):
        bottom = min(top + height, total_rows)
        pieces = []
        for i in range(bisect_right(starts, top) - 1, bisect_right(starts, bottom - 1)):
            start, stop = max(top, starts[i]), min(bottom, starts[i] + sources[i].rows)
            if start < stop:
                rows = slice(start - starts[i], stop - starts[i])
                pieces.append(Piece(sources[i], rows, at=start - top))
        channels = slice(left, min(left + width, total_channels))
        yield Block((top // height, left // width), slice(top, bottom), channels, tuple(pieces))


def raise_problems(problems: Sequence[str]) -> None:
    """Name the bad files together, so that they need not be found one run at a time."""
    if len(problems) == 1:
        raise SourceError(problems[0])
    if problems:
        lines = [f"{len(problems)} files cannot be repacked:", *problems[:_PROBLEMS_SHOWN]]
        if len(problems) > _PROBLEMS_SHOWN:
            lines.append(f"and {len(problems) - _PROBLEMS_SHOWN} more")
        raise SourceError("\n  ".join(lines))


def _block_shape(shape: Shape, chunk: Shape, dtype: np.dtype[Any]) -> Shape:
    # Width first: whole rows lie together in the source, and are read in one sweep.
    room = max(1, BLOCK_BYTES // (math.prod(chunk) * dtype.itemsize))
    columns = ceil_div(shape[1], chunk[1])
    across = ceil_div(columns, ceil_div(columns, room))
    down = min(room // across, ceil_div(shape[0], chunk[0]))
    return down * chunk[0], across * chunk[1]
