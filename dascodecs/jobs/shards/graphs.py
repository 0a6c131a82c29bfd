"""Handing a dask graph to the cluster a part at a time."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import dask.array as da
from dask.core import flatten, get_dependencies
from distributed import Client, Future


class Blocks:
    """Starts the blocks of an array on demand, each once, and runs no task of the graph twice.

    Computing some blocks at a time would otherwise repeat whatever they share, such as a mean
    of the whole array. What later blocks still need stays on the cluster until they start.
    """

    def __init__(self, client: Client, array: da.Array) -> None:
        self._client = client
        self._keys = list(flatten(array.__dask_keys__()))
        self._graph = dict(array.__dask_optimize__(array.dask, self._keys))
        self._needs = {key: get_dependencies(self._graph, key) for key in self._graph}
        self._users = Counter(key for needs in self._needs.values() for key in needs)
        self._kept: dict[Any, Future[Any]] = {}

    def submit(self, numbers: Sequence[int]) -> list["Future[Any]"]:
        """Start some blocks, numbered in C order."""
        keys = [self._keys[i] for i in numbers]
        part: dict[Any, Any] = {}
        waiting = list(keys)
        while waiting:
            key = waiting.pop()
            if key in part:
                continue
            if key in self._kept:
                part[key] = self._kept[key]
            else:
                part[key] = self._graph[key]
                waiting += self._needs[key]
                self._users.subtract(self._needs[key])
        shared = [key for key in part if self._users[key] and key not in self._kept]
        futures: list[Future[Any]] = self._client.get(part, keys + shared, sync=False)
        self._kept.update(zip(shared, futures[len(keys) :], strict=True))
        for key in part:
            if not self._users[key]:
                self._kept.pop(key, None)
        return futures[: len(keys)]
