"""Timing that a noisy machine disturbs as little as possible."""

import statistics
import time
from collections.abc import Callable, Hashable, Mapping
from typing import TypeVar

Key = TypeVar("Key", bound=Hashable)


def interleaved(tasks: Mapping[Key, Callable[[], object]], rounds: int) -> dict[Key, float]:
    """The median seconds of each task. All take turns, so that they meet the same noise.

    Each turn is an untimed call and then a timed one: otherwise a task would pay for the
    caches and the heap that whichever task precedes it leaves behind.
    """
    seconds: dict[Key, list[float]] = {key: [] for key in tasks}
    for _ in range(rounds):
        for key, task in tasks.items():
            task()
            start = time.perf_counter()
            task()
            seconds[key].append(time.perf_counter() - start)
    return {key: statistics.median(times) for key, times in seconds.items()}
