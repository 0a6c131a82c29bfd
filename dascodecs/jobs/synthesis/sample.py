"""The blocks that a search tries chains on, cut exactly as the encoder would cut them."""

import math
import os
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.arrays import as_array, flat_bytes, layout_of
from dascodecs.errors import OptionError

SAMPLE_BYTES = 1 << 20
_FEWEST_BLOCKS, _MOST_BLOCKS = 2, 256
# A long array is read in this many stretches, none shorter than the longest block.
_STRETCHES = 16
_STRETCH_BYTES = 1 << 20
# Short excerpts rank chains nearly as the whole sample does, for a fraction of the time.
_EXCERPTS = 3
_MOST_EXCERPTS = 8
_EXCERPT_BYTES = 12 << 10
_EXCERPT_ROWS = 64
_LONGEST_EXCERPT = 128 << 10


@dataclass(frozen=True)
class Block:
    """Little-endian words, which stand for `weight` times as much data."""

    data: NDArray[np.uint8]
    word_size: int
    strides: tuple[int, ...]  # in words, between neighbours on each axis; the row comes first
    weight: float

    @property
    def share(self) -> float:
        return self.weight * len(self.data)


@dataclass(frozen=True)
class Sample:
    """A bounded number of blocks that stand for any amount of data."""

    blocks: tuple[Block, ...]

    @classmethod
    def of(cls, arrays: Iterable[tuple[Any, float]]) -> Self:
        """From arrays or bytes, each with how many times as much data it stands for."""
        blocks: list[Block] = []
        for array, weight in arrays:
            parts = [b for x, times in _stretches(array) for b in _blocks(x, weight * times)]
            # Copies, so that the caller may reuse its buffers, and a large one can be freed.
            blocks += (replace(block, data=block.data.copy()) for block in _bounded(parts))
        if not blocks:
            raise OptionError("the sample is empty: a search needs some data")
        return cls(_bounded(blocks))

    @classmethod
    def merged(cls, samples: Iterable["Sample"]) -> Self:
        """One sample that stands for all of these."""
        return cls(_bounded([block for sample in samples for block in sample.blocks]))

    @property
    def nbytes(self) -> int:
        """The bytes that a trial reads."""
        return sum(len(block.data) for block in self.blocks)

    @property
    def share(self) -> float:
        """The bytes that the sample stands for."""
        return sum(block.share for block in self.blocks)

    def excerpts(self) -> "Sample":
        """A few short pieces from all over the sample, or all of a short one."""
        layouts = len({(block.word_size, block.strides) for block in self.blocks})
        count = min(max(_EXCERPTS, layouts), _MOST_EXCERPTS)
        if self.nbytes <= count * _EXCERPT_BYTES and len(self.blocks) <= _MOST_EXCERPTS:
            return self
        pieces = [piece for block in self.blocks for piece in _excerpts(block)]
        longest = max(len(piece.data) for piece in pieces)
        return Sample(tuple(_thinned(pieces, max(1, min(count, _LONGEST_EXCERPT // longest)))))


def _stretches(array: Any) -> Iterator[tuple[NDArray[Any], float]]:
    """An array whole, or if it is long, and perhaps not in memory, some stretches of its rows."""
    if isinstance(array, str | os.PathLike):
        raise TypeError(f"a sample is an array or bytes, not a name: load {str(array)!r} first")
    if not hasattr(array, "shape") or not hasattr(array, "dtype"):
        array = as_array(array)
    nbytes = math.prod(array.shape) * array.dtype.itemsize
    in_columns = isinstance(array, np.ndarray) and np.isfortran(array)
    if nbytes <= _STRETCHES * _STRETCH_BYTES or len(array.shape) == 0:
        yield as_array(array), 1.0
        return
    length = array.shape[-1 if in_columns else 0]
    rows = min(length, max(2, math.ceil(_STRETCH_BYTES * length / nbytes)))
    count = min(_STRETCHES, length // rows)
    for i in range(count):
        part = slice(length * i // count, length * i // count + rows)
        yield as_array(array[..., part] if in_columns else array[part]), length / (rows * count)


def _blocks(array: NDArray[Any], weight: float) -> list[Block]:
    layout = layout_of(array)
    if not layout.nbytes:
        return []
    size, data, step = layout.word_size, flat_bytes(array), layout.chain_block
    if layout.swapped:
        data = data.view(f"u{size}").byteswap().view(np.uint8)
    axes = [*array.shape[:: -1 if layout.fortran else 1], array.itemsize // size]
    axes = [length for length in axes if length != 1]
    strides = tuple(math.prod(axes[i:]) for i in range(1, len(axes)))
    return [Block(data[i : i + step], size, strides, weight) for i in range(0, len(data), step)]


def _excerpts(block: Block) -> list[Block]:
    row = block.word_size * (block.strides[0] if block.strides else 1)
    rows = _EXCERPT_ROWS * math.ceil(_EXCERPT_BYTES / (row * _EXCERPT_ROWS))
    step = row * min(rows, max(_EXCERPT_ROWS // 8, _LONGEST_EXCERPT // row))
    return [replace(block, data=block.data[i : i + step]) for i in range(0, len(block.data), step)]


def _bounded(blocks: Sequence[Block]) -> tuple[Block, ...]:
    total = sum(len(block.data) for block in blocks)
    if total <= SAMPLE_BYTES and len(blocks) <= _MOST_BLOCKS:
        return tuple(blocks)
    # The length of the block that a byte of the data is typically in.
    usual = np.average([len(block.data) for block in blocks], weights=[b.share for b in blocks])
    count = min(max(_FEWEST_BLOCKS, int(SAMPLE_BYTES / usual)), _MOST_BLOCKS)
    return tuple(blocks if count >= len(blocks) else _thinned(blocks, count))


def _thinned(blocks: Sequence[Block], count: int) -> list[Block]:
    """Up to `count` blocks, evenly spread over the data, which together stand for all of it."""
    ends = np.cumsum([block.share for block in blocks])
    share = float(ends[-1]) / count
    places, hits = np.unique(
        np.searchsorted(ends, (np.arange(count) + 0.5) * share), return_counts=True
    )
    return [
        replace(blocks[place], weight=times * share / len(blocks[place].data))
        for place, times in zip(places.tolist(), hits.tolist(), strict=True)
    ]
