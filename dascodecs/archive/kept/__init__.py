"""The format of a kept object: what a file holds beside the samples that are in the store.

The object is a series of frames, each after its length. Decoded and joined, they are one stream:
a header, a table of spans, the file's other bytes in order, and then the values of its packed
datasets that are not in the store. A file with runs has their table instead, and then all of its
bytes, masked; see `masks`.
"""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.grid import Region, cell, cells, whole
from dascodecs.archive.kept.spans import Folding, Span, from_table, in_parts

# Owners of spans, beside the file's arrays. A hole is a compressed chunk, which is not kept.
OTHER, HOLE = -1, -2
LENGTH_BYTES = 4
LARGEST_FRAME = 64 << 20
_REGION_BYTES = 16 << 20


@dataclass(frozen=True)
class Packed:
    """A dataset that the source compressed, and that holds the file's array number `owner`."""

    owner: int
    folding: Folding
    chunks: tuple[int, ...]

    def regions(self, itemsize: int) -> Iterator[Region]:
        """Cut the dataset into whole chunks of a handy size."""
        shape, size = self.folding.shape, list(self.chunks)
        for axis in reversed(range(len(size))):
            room = max(1, _REGION_BYTES // (math.prod(size) * itemsize))
            size[axis] *= min(room, ceil_div(shape[axis], size[axis]))
        return (cell(position, tuple(size), shape) for position in cells(whole(shape), tuple(size)))

    def stored_rows(self, region: Region) -> slice:
        """The rows of each of a region's blocks that are in the store."""
        times, first = self.folding.order(region, slice(0, 1))[1], self.folding.first
        ends = (first, first + self.folding.count)
        return slice(*(min(max(end, times.start), times.stop) - times.start for end in ends))


@dataclass(frozen=True)
class Header:
    """`attributes` are those of each array and of the groups above it."""

    spans: int
    packed: list[Packed]
    attributes: dict[str, Any]
    runs: int = 0


def walk(
    table: NDArray[np.int64], size: int, itemsizes: Mapping[int, int], limit: int
) -> Iterator[Span]:
    """Cover a file in order with spans of at most `limit` bytes. Raises ValueError."""
    position = 0
    for span in from_table(table):
        itemsize = itemsizes.get(span.owner, 1)
        sound = span.lines > 0 and span.width > 0 and span.pad >= 0 and not span.width % itemsize
        if not sound or span.offset < position or span.offset + span.size > size:
            raise ValueError(f"samples are said to lie at bytes {span.offset} and on, of {size}")
        yield from _others(position, span.offset, limit)
        for part in in_parts(span, limit):
            if part.size <= limit:
                yield part
                continue
            for at in range(0, part.width, limit):
                rows, channels = (at // itemsize, 0) if part.channel_first else (0, at // itemsize)
                width, row, column = (
                    min(limit, part.width - at),
                    part.row + rows,
                    part.column + channels,
                )
                yield part._replace(
                    offset=part.offset + at, width=width, pad=0, row=row, column=column
                )
            yield from _others(part.offset + part.width, part.offset + part.size, limit)
        position = span.offset + span.size
    yield from _others(position, size, limit)


def _others(start: int, stop: int, limit: int) -> Iterator[Span]:
    return (Span(at, 1, 0, min(limit, stop - at), OTHER) for at in range(start, stop, limit))
