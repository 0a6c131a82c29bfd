"""Running tasks on a dask cluster, or on threads of this process where that is quicker."""

from __future__ import annotations

import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack
from functools import partial
from importlib import import_module
from itertools import chain, islice
from typing import TYPE_CHECKING, Self, TypeVar

from dascodecs.parallel.pools import processor_pool, stop
from dascodecs.parallel.spread import occupying_a_core
from dascodecs.parallel.workers import check_workers, on_dask_worker
from dascodecs.system.resources import cores

if TYPE_CHECKING:
    from distributed import Client

Task = TypeVar("Task")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Called with the name of a stage, how much of it is done, and how much there is."""


def no_progress(stage: str, done: int, total: int) -> None:
    """The `Progress` that shows nothing."""


def stand_aside() -> None:
    """Let a dask worker start its next task, since this one has only to wait for the disk."""
    if on_dask_worker():
        sys.modules["distributed"].secede()


class Runner:
    """Where a job's tasks run. A cluster is started or reached only once there is work for it.

    Unless the user asks for a cluster, tasks run on threads. Only `locked` work, which holds the
    GIL or h5py's lock, is worth starting processes for.
    """

    def __init__(self, client: Client | str | None = None, workers: int | None = None) -> None:
        check_workers(client, workers)
        self._given, self._workers, self._useful = client, workers, 1
        self._client: Client | None = None
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def expect(self, workers: int) -> None:
        """Say how many worker processes the job would repay starting, if its work is locked."""
        self._useful = workers

    @property
    def client(self) -> Client:
        if self._client is None:
            from dascodecs.parallel.cluster import connect

            self._client = self._stack.enter_context(
                connect(self._given, self._workers, self._useful)
            )
        return self._client

    @property
    def cores(self) -> int:
        """As `threads`, without starting a cluster to ask it."""
        return self.threads() if self._given is not None else self._workers or cores()

    def threads(self, locked: bool = False) -> int:
        """How many tasks run at once."""
        return cores() if self.in_process(locked) else max(1, sum(self.client.nthreads().values()))

    def in_process(self, locked: bool = False) -> bool:
        """Whether tasks run on threads of this process, where they begin in their order."""
        return self._given is None and self._workers is None and not (locked and self._useful > 1)

    def run(
        self, function: Callable[[Task], Result], tasks: Iterable[Task], locked: bool = False
    ) -> Generator[Result, None, None]:
        """Yield ``function(task)`` for each task as it finishes, taking few tasks at a time."""
        waiting = iter(tasks)
        first = list(islice(waiting, 1))
        if not first:
            return
        every = chain(first, waiting)
        if self.in_process(locked):
            yield from processor_pool.as_finished(partial(_on_a_core, function), every)
        else:
            from dascodecs.parallel.cluster import run_tasks

            yield from run_tasks(self.client, function, every)

    def run_early(self, function: Callable[[Task], Result], tasks: list[Task]) -> Iterator[Result]:
        """As `run`, for a little work: this process does it while its own cluster starts."""
        if self.in_process() or self._given is not None or self._client or not tasks:
            yield from self.run(function, tasks)
            return
        import_module("dascodecs.parallel.cluster")  # not while the tasks import things too
        futures = [processor_pool.submit(function, task) for task in tasks]
        try:
            _ = self.client
            for future in futures:
                yield future.result()
        finally:
            stop(futures)


def _on_a_core(function: Callable[[Task], Result], task: Task) -> Result:
    with occupying_a_core():
        return function(task)


def batches(
    items: Iterable[Task], size_of: Callable[[Task], int], size: int, count: int
) -> Iterator[list[Task]]:
    """Gather small tasks, up to `count` of them or `size` in all, to spare the scheduler."""
    batch: list[Task] = []
    total = 0
    for item in items:
        if batch and (len(batch) == count or total + size_of(item) > size):
            yield batch
            batch, total = [], 0
        batch.append(item)
        total += size_of(item)
    if batch:
        yield batch
