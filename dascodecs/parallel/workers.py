"""How many tasks may run at once."""

import os

from dascodecs.errors import OptionError


def cores() -> int:
    """The cores that this process may use."""
    allowed = getattr(os, "sched_getaffinity", None)
    return len(allowed(0)) if allowed else os.cpu_count() or 1


def check_workers(client: object, workers: int | None) -> None:
    """Refuse a number of workers that is too small, or that comes with a cluster."""
    if client is not None and workers is not None:
        raise OptionError("workers sizes a local cluster: leave it out when giving a scheduler")
    if workers is not None and workers < 1:
        raise OptionError(f"workers must be at least 1, not {workers}")
