"""The shape of a stored array, and the object in which each of its chunks lies."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from dascodecs.adapters.chunking import ceil_div
from dascodecs.codecs.base import FrameCodec
from dascodecs.core.native import MAX_BYTES
from dascodecs.errors import LimitError, OptionError

Shape = tuple[int, ...]
Region = tuple[slice, ...]

# Their distances, as float64, are one chunk.
MOST_CHANNELS = MAX_BYTES // 8


@dataclass(frozen=True)
class Grid:
    """One array of a store. `shards` is None where each chunk is an object.

    `fortran` chunks are stored channel by channel. Frames say so themselves, and only format 2
    has to as well.
    """

    path: str
    shape: Shape
    dtype: np.dtype[Any]
    chunks: Shape
    shards: Shape | None
    codec: FrameCodec
    zarr_format: int
    fortran: bool = False

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    @property
    def count(self) -> int:
        """The number of chunks."""
        return math.prod(map(ceil_div, self.shape, self.chunks))

    @property
    def per_object(self) -> Shape:
        """The chunks along each axis of an object."""
        return tuple(s // c for s, c in zip(self.shards or self.chunks, self.chunks, strict=True))

    def key(self, chunk: Shape) -> str:
        """Name the object that holds a chunk."""
        place = [str(i // n) for i, n in zip(chunk, self.per_object, strict=True)]
        if self.zarr_format == 2:
            return f"{self.path}/{'.'.join(place)}"
        return f"{self.path}/c/{'/'.join(place)}"

    def within_object(self, chunk: Shape) -> Shape:
        """The position of a chunk in its shard."""
        return tuple(i % n for i, n in zip(chunk, self.per_object, strict=True))

    def region(self, chunk: Shape) -> Region:
        """The part of the array that a chunk holds."""
        return cell(chunk, self.chunks, self.shape)

    def object_region(self, chunk: Shape) -> Region:
        """The part of the array that is in the same object as a chunk."""
        position = tuple(i // n for i, n in zip(chunk, self.per_object, strict=True))
        return cell(position, self.shards or self.chunks, self.shape)

    def touched(self, region: Region) -> Iterator[Shape]:
        """The chunks that hold any of a region, in row-major order."""
        return cells(region, self.chunks)


def checked_pair(name: str, shape: Sequence[int] | None) -> tuple[int, int] | None:
    """A user's (rows, channels)."""
    if shape is None:
        return None
    if np.shape(shape) != (2,) or np.asarray(shape).dtype.kind not in "iu" or min(shape) < 1:
        raise OptionError(f"{name} must be two positive integers (rows, channels): {shape!r}")
    return int(shape[0]), int(shape[1])


def check_chunks(chunks: Shape, itemsize: int, channels: int) -> None:
    """Refuse chunks that no frame holds."""
    if math.prod(chunks) * itemsize > MAX_BYTES or channels > MOST_CHANNELS:
        raise LimitError(f"{channels} channels in chunks of {chunks} are over the limit of 4 GiB")


def cell(position: Shape, size: Shape, shape: Shape) -> Region:
    """One cell of a grid over an array; those at the edges are cut short."""
    return tuple(
        slice(i * n, min((i + 1) * n, extent))
        for i, n, extent in zip(position, size, shape, strict=True)
    )


def cells(region: Region, size: Shape) -> Iterator[Shape]:
    """The positions of the cells that a region touches, in row-major order."""
    spans = [
        range(part.start // n, ceil_div(part.stop, n) if part.stop > part.start else 0)
        for part, n in zip(region, size, strict=True)
    ]
    return _product(spans) if all(spans) else iter(())


def _product(spans: Sequence[range]) -> Iterator[Shape]:
    """Unlike itertools.product, it lists no span first: a damaged store may claim any shape."""
    if not spans:
        return iter([()])
    return ((*head, i) for head in _product(spans[:-1]) for i in spans[-1])


def whole(shape: Shape) -> Region:
    """All of an array."""
    return tuple(slice(0, extent) for extent in shape)


def extents(region: Region) -> Shape:
    """The shape of a region."""
    return tuple(part.stop - part.start for part in region)


def relative(region: Region, outer: Region) -> Region:
    """What `region` shares with `outer`, counted from the corner of `outer`."""
    return tuple(
        slice(max(a.start, b.start) - b.start, min(a.stop, b.stop) - b.start)
        for a, b in zip(region, outer, strict=True)
    )
