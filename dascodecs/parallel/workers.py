"""How many tasks may run at once."""

import os
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from dascodecs.errors import OptionError

_CGROUP = Path("/sys/fs/cgroup")


def cores() -> int:
    """The cores that this process may use."""
    allowed = getattr(os, "sched_getaffinity", None)
    count = len(allowed(0)) if allowed else os.cpu_count() or 1
    quota = _container_limit("cpu.max")
    return min(count, -(-quota[0] // quota[1])) if len(quota) == 2 else count


def memory() -> int:
    """The bytes of memory that this process may use."""
    installed = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return min([installed, *_container_limit("memory.max")])


@cache
def _container_limit(name: str) -> list[int]:
    with suppress(OSError, ValueError):  # "max" means that there is none
        return [int(word) for word in (_CGROUP / name).read_text().split()]
    return []


def on_dask_worker() -> bool:
    """Whether this thread is running a task of a dask.distributed worker."""
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):
            get_worker()
            return True
    return False


def check_workers(client: object, workers: int | None) -> None:
    """Refuse a number of workers that is too small, or that comes with a cluster."""
    if client is not None and workers is not None:
        raise OptionError("workers sizes a local cluster: leave it out when giving a scheduler")
    if workers is not None and workers < 1:
        raise OptionError(f"workers must be at least 1, not {workers}")
