"""Which chunks of a dataset have been written.

HDF5 1.14 and 2.0 list chunks under wrong offsets for a dataset in the newer file format whose one
unlimited axis is not the first. Looking a chunk up by its offset, as a read does, is right.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

from dascodecs.adapters.chunking import ceil_div
from dascodecs.errors import SourceError
from dascodecs.hdf5_gate import h5d, h5s

Offset = tuple[int, ...]


def chunk_shape_of(dataset: Any) -> tuple[int, ...] | None:
    """None for a dataset that is not chunked."""
    plist = dataset.get_create_plist()
    return plist.get_chunk() if plist.get_layout() == h5d.CHUNKED else None


def chunk_starts(dataset: Any) -> list[Offset]:
    """The first element of each chunk that has been written."""
    listed: list[Offset] = []
    dataset.chunk_iter(lambda chunk: listed.append(chunk.chunk_offset))
    for guess in listed, _unscrambled(dataset, listed), _every_start(dataset):
        found = (start for start in guess if _is_written(dataset, start))
        # As many different chunks as there are in all can only be all of them.
        if len(starts := set(itertools.islice(found, len(listed)))) == len(listed):
            return sorted(starts)
    raise SourceError("its chunks cannot all be found")


def _is_written(dataset: Any, start: Offset) -> bool:
    if any(at >= extent for at, extent in zip(start, dataset.shape, strict=True)):
        return False
    try:
        dataset.read_direct_chunk(start, out=bytearray(1))
    except ValueError:  # it is there, and larger than that: nothing was read
        return True
    except (RuntimeError, OSError):
        return False
    return True


def _unscrambled(dataset: Any, listed: list[Offset]) -> Iterator[Offset]:
    """HDF5 numbers the chunks with the unlimited axis first, and forgets that when it lists."""
    limits, chunks = dataset.get_space().get_simple_extent_dims(True), chunk_shape_of(dataset)
    if limits.count(h5s.UNLIMITED) != 1 or chunks is None:
        return
    free, counts = limits.index(h5s.UNLIMITED), list(map(ceil_div, limits, chunks))
    axes = range(len(chunks))
    for wrong in listed:
        number = sum(wrong[a] // chunks[a] * math.prod(counts[a + 1 :]) for a in axes[free:])
        place = {}
        for axis in reversed(axes):
            if axis != free:
                number, place[axis] = divmod(number, counts[axis])
        yield tuple(place.get(axis, number) * chunks[axis] for axis in axes)


def _every_start(dataset: Any) -> Iterator[Offset]:
    steps = zip(dataset.shape, chunk_shape_of(dataset) or (), strict=True)
    yield from itertools.product(*(range(0, extent, step) for extent, step in steps))
