"""The threads that all the writers of a process share: some encode, and more wait for the disk."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from functools import cache
from typing import Any, TypeVar

from dascodecs.system.resources import cores

Result = TypeVar("Result")

# A disk reaches its speed only with several synced writes under way.
_DISK_THREADS = 16


@cache
def _pool(process: int, threads: int, purpose: str) -> ThreadPoolExecutor:
    """A forked child needs its own."""
    return ThreadPoolExecutor(threads, f"dascodecs-{purpose}")


def on_cores(task: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start a task that computes."""
    return _start(_pool(os.getpid(), cores(), "encode"), task, *arguments)


def on_disk(task: Callable[..., Result], *arguments: Any) -> Future[Result]:
    """Start a task that mostly waits."""
    return _start(_pool(os.getpid(), _DISK_THREADS, "write"), task, *arguments)


def each_on_disk(task: Callable[[Any], Result], items: Iterable[Any]) -> list[Result]:
    """`map`, with all waiting at once."""
    return results(on_disk(task, item) for item in items)


def _start(
    pool: ThreadPoolExecutor, task: Callable[..., Result], *arguments: Any
) -> Future[Result]:
    try:
        return pool.submit(task, *arguments)
    except RuntimeError:  # the interpreter is exiting, and pools have closed
        done: Future[Result] = Future()
        done.set_result(task(*arguments))
        return done


def results(futures: Iterable[Future[Result]]) -> list[Result]:
    """Raises the first error only once all have ended: nothing may write after a failure."""
    started: list[Future[Result]] = []
    try:
        started.extend(futures)
    finally:
        wait(started)
    return [future.result() for future in started]
