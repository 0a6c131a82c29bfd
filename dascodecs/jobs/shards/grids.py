"""Choosing chunks and shards, and making dask's blocks fit them."""

import itertools
import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any

import dask.array as da

from dascodecs.adapters.chunking import ceil_div, chunk_shape, fitting_length
from dascodecs.errors import OptionError

Shape = tuple[int, ...]
Lengths = Sequence[int | None]
_BLOCK_BYTES = "32 MiB"


def as_dask(data: Any) -> da.Array:
    """A dask array of known shape and fixed-size items."""
    if not (hasattr(data, "shape") and hasattr(data, "dtype")):
        raise TypeError(f"expected a dask array or an xarray Dataset, not {type(data).__name__}")
    if data.dtype.hasobject or not data.shape:
        raise OptionError("an array needs at least one dimension, and items of a fixed size")
    if data.dtype.names:
        raise OptionError("zarr cannot read shards of records: write a Dataset of the fields")
    if any(map(math.isnan, data.shape)):
        raise OptionError("the array's shape is unknown: call compute_chunk_sizes() first")
    if isinstance(data, da.Array):
        return data
    array: da.Array = da.from_array(data, _BLOCK_BYTES if all(data.shape) else -1, name=False)
    return array


def choose_grid(
    array: da.Array, chunks: Lengths | None, shards: Lengths | None
) -> tuple[Shape, Shape]:
    """Fill in the lengths not given: chunks of about 4 MiB, and one shard for the whole array."""
    pairs = []
    for extent, blocks, ideal, chunk, shard in zip(
        array.shape,
        array.chunks,
        chunk_shape(array.shape, array.itemsize),
        _checked("chunks", chunks, array.ndim),
        _checked("shards", shards, array.ndim),
        strict=True,
    ):
        if chunk is None and shard:
            chunk = fitting_length(shard, ideal)
        elif chunk is None:
            # A length that divides the blocks saves a rechunk, if it costs little.
            fitting = fitting_length(math.gcd(*blocks[:-1]) or ideal, ideal)
            chunk = fitting if ideal <= 2 * fitting <= 2 * ideal else ideal
        shard = shard or max(1, ceil_div(extent, chunk)) * chunk
        if shard % chunk:
            raise OptionError(f"shards of {shard} are not a multiple of chunks of {chunk}")
        pairs.append((int(chunk), int(shard)))
    return tuple(chunk for chunk, _ in pairs), tuple(shard for _, shard in pairs)


def _checked(option: str, lengths: Lengths | None, ndim: int) -> Lengths:
    if lengths is None:
        return [None] * ndim
    if not (
        isinstance(lengths, Sequence)
        and len(lengths) == ndim
        and all(n is None or (isinstance(n, Integral) and n > 0) for n in lengths)
    ):
        raise OptionError(f"{option} must be {ndim} positive integers, not {lengths!r}")
    return lengths


def aligned(array: da.Array, chunks: Shape, shards: Shape) -> da.Array:
    """Rechunk as little as gives every block whole chunks of one shard."""
    wanted = []
    for extent, blocks, chunk, shard in zip(array.shape, array.chunks, chunks, shards, strict=True):
        edges = {edge - edge % chunk for edge in itertools.accumulate(blocks[:-1])}
        edges |= {*range(0, extent, shard), extent}
        wanted.append(tuple(b - a for a, b in itertools.pairwise(sorted(edges))))
    # The peer-to-peer method moves the whole array before it gives up its first block.
    result: da.Array = array.rechunk(tuple(wanted), method="tasks")
    return result
