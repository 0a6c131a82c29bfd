"""From whatever a user calls a sample to the arrays that a codec would be given."""

import math
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs import Chain
from dascodecs.jobs.synthesis.sample import Sample

if TYPE_CHECKING:
    import xarray as xr

Weighted = tuple[Any, float]

_CHUNKS_READ = 8
_GOLDEN = (math.sqrt(5) - 1) / 2


def sample_of(data: Any) -> Sample:
    """The sample of an array, of bytes, of a list or mapping of them, or of a dataset."""
    return Sample.of(_arrays(data))


def _arrays(data: Any) -> Iterator[Weighted]:
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(data, xarray.Dataset | xarray.DataArray):
        from dascodecs.adapters.xarray import encoding

        ds = data if isinstance(data, xarray.Dataset) else xarray.Dataset({"": data.variable})
        for name, entry in encoding(ds, Chain(), zarr_format=2).items():
            if takes_codec(entry):
                yield from variable_chunks(ds.variables[name], entry.get("chunks", ()))
    elif isinstance(data, Mapping):
        for item in data.values():
            yield from _arrays(item)
    elif isinstance(data, list | tuple) and not any(isinstance(x, int | float) for x in data[:1]):
        for item in data:
            yield from _arrays(item)
    else:
        yield data, 1.0


def takes_codec(entry: Mapping[str, Any]) -> bool:
    """Whether `dascodecs.encoding` gave a variable the codec; strings keep zarr's own."""
    return "filters" in entry


def variable_chunks(variable: "xr.Variable", chunk: tuple[int, ...]) -> Iterator[Weighted]:
    """Some of a variable's chunks."""
    return some_chunks(lambda place: variable[place].values, variable.shape, chunk)


def some_chunks(
    read: Callable[[tuple[slice, ...]], NDArray[Any]],
    shape: tuple[int, ...],
    chunk: tuple[int, ...],
) -> Iterator[Weighted]:
    """Chunks that are evenly spread along time, and scattered over the other axes.

    Only whole chunks, where there are any: a store pads the others to the same row length.
    """
    if not math.prod(shape):
        return
    chunk = tuple(map(min, shape, chunk))
    grid = [extent // length for extent, length in zip(shape, chunk, strict=True)]
    total, across = math.prod(grid), math.prod(grid[1:])
    spread = {
        i * (total // across) // _CHUNKS_READ * across + int(i * _GOLDEN % 1 * across)
        for i in range(_CHUNKS_READ)
    }
    numbers = range(total) if total <= _CHUNKS_READ else sorted(spread)
    weight = math.prod(shape) / (math.prod(chunk) * len(numbers))
    for number in numbers:
        corner = map(int, np.unravel_index(number, grid)) if grid else ()
        place = tuple(slice(i * n, (i + 1) * n) for i, n in zip(corner, chunk, strict=True))
        yield np.ascontiguousarray(read(place)), weight
