"""Regions of stored arrays as one dask array, which is loaded without dask's last copy."""

import math
import uuid
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array
import dask.base
import dask.threaded
import numpy as np
from dask.core import flatten
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.grid import Grid, Region, extents
from dascodecs.archive.snapshot import Snapshot
from dascodecs.parallel.spread import occupying_a_core

_TASK_BYTES = 64 << 20


@dataclass(frozen=True)
class Window:
    """A region of a stored array, as dask wants it."""

    store: Snapshot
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
        with occupying_a_core():
            values = self.read(tuple(region))
        return np.asarray(values.view(self.dtype)[tuple(rest)])

    def read(self, region: Region, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Read a region of the stored array."""
        return self.store.read(self.grid, region, out)

    def part(self, rows: range, *others: range) -> "Window":
        """The window on some of its rows and columns."""
        pairs = zip(self.region, (rows, *others), strict=True)
        return replace(
            self, region=tuple(slice(a.start + b.start, a.start + b.stop) for a, b in pairs)
        )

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
    """The dask array of some windows, one below the other."""
    arrays = [window.lazy() for window in windows]
    plain = arrays[0] if len(arrays) == 1 else dask.array.concatenate(arrays)
    array = _Loadable(plain.dask, plain.name, plain.chunks, meta=plain)
    array.windows, array.first_name = tuple(windows), plain.name
    return array


def stacked(arrays: Sequence[Any]) -> Any:
    """Dask arrays one below the other. Those from `joined` stay as quick to load."""
    as_stored = all(isinstance(array, _Loadable) and array.is_as_stored for array in arrays)
    if as_stored and len({array.dtype for array in arrays}) == 1:
        return joined([window for array in arrays for window in array.windows])
    return arrays[0] if len(arrays) == 1 else dask.array.concatenate(arrays)


class _Loadable(dask.array.Array):
    """Dask loads an array by computing its blocks, and then copying them into one.

    When this one is itself loaded in this process, one task fills the result instead, on all
    cores. Whatever is derived from it has the usual graph, and only plain slices are `_Loadable`.
    """

    windows: tuple[Window, ...] = ()
    first_name = ""

    @property
    def is_as_stored(self) -> bool:
        # Assigning to a dask array changes it in place, and renames it.
        return bool(self.name == self.first_name)

    def __getitem__(self, key: Any) -> Any:
        keys = key if isinstance(key, tuple) else (key,)
        plain = all(isinstance(it, slice) and _has_plain_bounds(it) for it in keys)
        if self.is_as_stored and plain and len(keys) <= self.ndim:
            keys += (slice(None),) * (self.ndim - len(keys))
            rows, *others = (range(n)[it] for n, it in zip(self.shape, keys, strict=True))
            if rows and all(others):
                return joined(list(_cut(self.windows, rows, others)))
        return super().__getitem__(key)

    def __dask_optimize__(self, graph: Any, keys: Any, **options: Any) -> Any:
        # Since 2025, dask makes the joining of the blocks the graph's last task.
        (last, *others), join = flatten([keys]), self.__dask_postcompute__()[0]
        is_loading = not others and getattr(graph.get(last), "func", None) is join
        on_threads = dask.base.get_scheduler() in (None, dask.threaded.get)
        if is_loading and on_threads and self.is_as_stored:
            return {last: (partial(_read, self.windows),)}
        return dask.array.optimize(graph, keys, **options)


def _has_plain_bounds(part: slice) -> bool:
    ends = part.start, part.stop
    return part.step in (None, 1) and all(isinstance(it, int | np.integer | None) for it in ends)


def _cut(windows: Sequence[Window], rows: range, others: Sequence[range]) -> Iterator[Window]:
    top = 0
    for window in windows:
        if own := range(max(rows.start - top, 0), min(rows.stop - top, window.shape[0])):
            yield window.part(own, *others)
        top += window.shape[0]


def _read(windows: Sequence[Window]) -> NDArray[Any]:
    first, top = windows[0], 0
    out = np.empty((sum(it.shape[0] for it in windows), *first.shape[1:]), first.dtype)
    for window in windows:
        target = out[top : (top := top + window.shape[0])].view(window.grid.dtype)
        window.read(window.region, target)
    return out
