"""Sharing the work inside one task with the cores that have no task of their own.

The caller always works too, and never waits for a helper that has not begun, so such work may be
nested. A dask worker has no helpers: its cluster has shared out the cores already.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Generic, TypeVar

from dascodecs.parallel.pools import processor_pool, stop
from dascodecs.parallel.workers import on_dask_worker
from dascodecs.system.processes import after_fork_in_child
from dascodecs.system.resources import cores

Item = TypeVar("Item")
Result = TypeVar("Result")

# Less work than this is mostly Python's, which threads only slow down.
_WORTH_SHARING_BYTES = 128 << 10

_busy: set[int] = set()
after_fork_in_child(_busy.clear)


@contextmanager
def occupying_a_core() -> Iterator[None]:
    """Count this thread among those that leave no core to a helper."""
    _busy.add(threading.get_ident())
    try:
        yield
    finally:
        _busy.discard(threading.get_ident())


def idle_cores(item_bytes: int) -> int:
    """How many helpers are worth having for items of this size."""
    if item_bytes < _WORTH_SHARING_BYTES or on_dask_worker():
        return 0
    return max(0, cores() - max(1, len(_busy)))


class Spread(Generic[Item, Result]):
    """``function(item)`` for each item, which up to so many `helpers` begin at once."""

    def __init__(
        self, function: Callable[[Item], Result], items: Sequence[Item], helpers: int
    ) -> None:
        self._function, self._left = function, deque(enumerate(items))
        self._results: dict[int, Result] = {}
        self._errors: dict[int, BaseException] = {}
        self._helping = [processor_pool.submit(self._work) for _ in range(min(helpers, len(items)))]

    def finish(self) -> list[Result]:
        """Do what is left, and give the results in order, or raise the first item's error."""
        try:
            self._work()
        finally:
            self.stop()
        if self._errors:
            raise self._errors[min(self._errors)]
        return [self._results[number] for number in range(len(self._results))]

    def stop(self) -> None:
        """Begin no more items, and wait for those that are begun."""
        self._left.clear()
        stop(self._helping)

    def _work(self) -> None:
        while not self._errors:
            try:
                number, item = self._left.popleft()
            except IndexError:
                return
            try:
                self._results[number] = self._function(item)
            except BaseException as error:
                self._errors[number] = error


def in_order(
    function: Callable[[Item], Result], items: Sequence[Item], item_bytes: int
) -> Iterator[Result]:
    """As `map`, but as many at a time as there are cores to spare."""
    done = 0
    while done < len(items):
        helpers = min(idle_cores(item_bytes), len(items) - done - 1)
        group = items[done : done + helpers + 1]
        if helpers:
            yield from Spread(function, group, helpers).finish()
        else:
            yield function(group[0])
        done += len(group)
