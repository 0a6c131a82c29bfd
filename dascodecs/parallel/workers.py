"""What can be known of dask's workers without importing dask, which is slow."""

import sys
from contextlib import suppress

from dascodecs.errors import OptionError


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
