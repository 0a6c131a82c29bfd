"""Regions of stored arrays as one dask array."""

import math
import uuid
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array
import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.storage import Location
from dascodecs.store.grid import Grid, Region, extents
from dascodecs.store.reader import Reader

_TASK_BYTES = 64 << 20


@dataclass(frozen=True)
class Window:
    """A region of a stored array, as dask wants it."""

    location: Location
    grid: Grid
    region: Region
    dtype: np.dtype[Any]

    @property
    def shape(self) -> tuple[int, ...]:
        return extents(self.region)

    @property
    def ndim(self) -> int:
        return len(self.region)

    def __getitem__(self, key: Any) -> NDArray[Any]:
        # dask fuses a later selection into this one, so steps, numbers and lists come too.
        key = key if isinstance(key, tuple) else (key,)
        key += (slice(None),) * (self.ndim - len(key))
        region, rest = [], list[Any]()
        for part, extent, wanted in zip(self.region, self.shape, key, strict=True):
            index: Any = (
                range(extent)[wanted] if isinstance(wanted, slice) else np.mod(wanted, extent)
            )
            ends = (
                [*index[:1], *index[-1:]] if isinstance(index, range) else np.ravel(index).tolist()
            )
            low, high = min(ends, default=0), max(ends, default=-1) + 1
            region.append(slice(part.start + low, part.start + high))
            rest.append(slice(None, None, index.step) if isinstance(index, range) else index - low)
        values = Reader(self.location, self.grid).read(tuple(region))
        return np.asarray(values.view(self.dtype)[tuple(rest)])

    def lazy(self) -> Any:
        """A dask array whose tasks are whole chunks of the store, and as wide as they can be."""
        room = max(1, _TASK_BYTES // (math.prod(self.grid.chunks) * self.dtype.itemsize))
        chunks = []
        for part, length in reversed(list(zip(self.region, self.grid.chunks, strict=True))):
            count = max(1, min(room, ceil_div(part.stop, length) - part.start // length))
            room //= count
            size, extent = count * length, part.stop - part.start
            head = min(extent, size - part.start % length)
            full, tail = divmod(extent - head, size)
            chunks.append((head, *(size,) * full, *(tail,) * bool(tail)))
        return dask.array.from_array(
            self,
            chunks=tuple(reversed(chunks)),
            name=f"archive-{uuid.uuid4().hex}",
            meta=np.empty((0,) * self.ndim, self.dtype),
        )


def joined(windows: Sequence[Window]) -> Any:
    arrays = [window.lazy() for window in windows]
    return arrays[0] if len(arrays) == 1 else dask.array.concatenate(arrays)
