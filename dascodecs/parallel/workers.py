"""What can be known of dask's workers without importing dask, which is slow."""

import sys
from contextlib import suppress
from numbers import Integral

from dascodecs.errors import OptionError
from dascodecs.notes import Note, Option
from dascodecs.system.resources import memory

# Less than a worker process takes before it has any work.
_IDLE_WORKER_BYTES = 64 << 20


def on_dask_worker() -> bool:
    """Whether this thread is running a task of a dask.distributed worker."""
    if get_worker := getattr(sys.modules.get("distributed"), "get_worker", None):
        with suppress(ValueError):
            get_worker()
            return True
    return False


def check_workers(client: object, workers: int | None) -> None:
    """Refuse what is no cluster, and a number of workers that cannot be started."""
    options = {"client": Option("client"), "workers": Option("workers")}
    if client is not None:
        is_address = isinstance(client, str) and bool(client.strip())
        if not (is_address or hasattr(client, "nthreads") or hasattr(client, "scheduler_address")):
            words = "{client} must be a dask client, a dask cluster or a scheduler's address"
            raise OptionError(Note("not_a_cluster", words, **options))
        if workers is not None:
            words = "{workers} sizes a local cluster: leave it out when giving a scheduler"
            raise OptionError(Note("workers_with_cluster", words, **options))
    if workers is None:
        return
    if isinstance(workers, bool) or not isinstance(workers, Integral) or workers < 1:
        words = "{workers} must be at least 1, and a whole number, not {count}"
        raise OptionError(Note("bad_workers", words, count=repr(workers), **options))
    if workers > max(1, memory() // _IDLE_WORKER_BYTES):
        words = "{workers} asks for {count} processes, which do not fit in this job's memory"
        raise OptionError(Note("too_many_workers", words, count=workers, **options))
