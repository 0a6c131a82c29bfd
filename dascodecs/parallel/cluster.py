"""Getting a dask cluster, and running any number of tasks on it a few at a time."""

import logging
import sys
import types
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, TypeVar, cast

import dask
from distributed import Client, Future, KilledWorker, LocalCluster, as_completed
from distributed.comm.registry import get_backend
from distributed.deploy.cluster import Cluster
from distributed.security import Security

from dascodecs.errors import ClusterError, DascodecsError
from dascodecs.parallel.versions import guarded, refusal_in
from dascodecs.parallel.workers import check_workers
from dascodecs.redaction import printable
from dascodecs.system.resources import cores, memory

Task = TypeVar("Task")
Result = TypeVar("Result")

_LOOPBACK = "127.0.0.1"
_HIGHEST_PORT = 65535
_WORKER_BYTES = 1 << 30
_TASKS_PER_THREAD = 4
# Also the backlog that tells an adaptive cluster with no workers yet to grow.
_MIN_IN_FLIGHT = 32
_SETTINGS = {
    # With dask's own threshold, each frame gets new pages from the kernel.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 64 << 20,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 16 << 20,
    # These take processor time, for a dashboard that this cluster does not have.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.active-memory-manager.start": False,
}
# Ctrl-C reaches the workers too. Left to the client, they are closed without a traceback each.
_IGNORE_INTERRUPTS = "import signal; signal.signal(signal.SIGINT, signal.SIG_IGN)"


@contextmanager
def connect(
    client: Client | Cluster | str | None, workers: int | None, useful: int
) -> Iterator[Client]:
    """Yield the caller's client, one for the caller's cluster or address, or a new local one.

    Unless `workers` says otherwise, a local cluster has no more than `useful` workers.
    """
    check_workers(client, workers)
    if client is None:
        count = workers or max(1, min(useful, cores(), memory() // _WORKER_BYTES))
        with _local_cluster(count) as cluster, Client(cluster, set_as_default=False) as local:
            yield local
    elif isinstance(client, str):
        with _client_at(client) as remote:
            _check_versions(remote)
            yield remote
    elif hasattr(client, "nthreads"):
        given = cast(Client, client)
        _check_versions(given)
        yield given
    else:
        if client.status.name in ("closing", "closed"):
            raise ClusterError("the dask cluster is closed")
        with Client(client, set_as_default=False) as own:
            _check_versions(own)
            yield own


def _client_at(address: str) -> Client:
    url = address if "://" in address else f"tcp://{address}"
    failure = f"cannot reach a dask scheduler at {printable(url)}"
    if "@" in address or "?" in address:
        raise ClusterError(f"{failure}: dask takes no password or query in an address")
    # A client that fails on its address is left half made, and holds Python up as it ends.
    if problem := _problem_in(url):
        raise ClusterError(f"{failure}: {problem}")
    try:
        return Client(address, set_as_default=False)
    except Exception as error:  # each of dask's protocols has exceptions of its own
        raise ClusterError(f"{failure}: {error}") from error


def _problem_in(address: str) -> str | None:
    protocol, _, place = address.partition("://")
    try:
        get_backend(protocol)
    except (ValueError, ImportError):
        return f"dask has no protocol {protocol}"
    if protocol in ("tcp", "tls"):
        host, _, port = place.rpartition(":")
        if not (host and port.isdecimal() and 0 < int(port) <= _HIGHEST_PORT):
            return "an address is HOST:PORT"
    if protocol == "tls":
        try:
            has_certificates = Security().get_connection_args("client")["ssl_context"] is not None
        except (OSError, ValueError) as error:
            return f"its certificates cannot be used: {error}"
        if not has_certificates:
            return "tls needs certificates, under distributed.comm.tls in dask's configuration"
    return None


def _check_versions(client: Client) -> None:
    """Refuse at once if a worker has another dascodecs. Later workers are asked by each task."""
    if client.status in ("closing", "closed"):
        raise ClusterError("the dask client is closed")
    # A worker that fails to answer, as one that is just ending does, is left to the scheduler.
    for answer in client.run(guarded(int), on_error="return").values():
        if isinstance(answer, BaseException) and (refusal := refusal_in(answer)):
            raise refusal


def run_tasks(
    client: Client, function: Callable[[Task], Result], tasks: Iterable[Task]
) -> Iterator[Result]:
    """Yield ``function(task)`` for every task, in the order they finish.

    `tasks` is consumed as results come in, so neither this process nor the scheduler holds
    more than a few tasks for each worker thread. The first failure is raised here.
    """
    waiting = iter(tasks)
    finished = as_completed(loop=client.loop)
    in_flight: set[Future[Result | DascodecsError]] = set()
    window = until_resize = 0
    with looking_after(in_flight):
        while True:
            if not until_resize:
                threads = sum(client.nthreads().values())
                window = until_resize = max(_MIN_IN_FLIGHT, _TASKS_PER_THREAD * threads)
            for task in islice(waiting, max(0, window - len(in_flight))):
                future = client.submit(guarded(partial(_attempt, function, task)), pure=False)
                in_flight.add(future)
                finished.add(future)
            if not in_flight:
                return
            future = next(finished)
            in_flight.remove(future)
            until_resize -= 1
            try:
                result = future.result()
                if isinstance(result, DascodecsError):
                    raise result
            except Exception:
                # Running tasks cannot be stopped, and must not write after the job has ended.
                for _ in finished:
                    pass
                raise
            yield result


@contextmanager
def looking_after(futures: Iterable["Future[Any]"]) -> Iterator[None]:
    """Put dask's failures in our words, and release the futures that are left at the end."""
    try:
        yield
    except KilledWorker as error:
        raise ClusterError(
            "one task killed every worker that tried it; they may be short of memory"
        ) from error
    except CancelledError as error:
        raise ClusterError(f"the dask cluster dropped the job: {error}") from error
    except RuntimeError as error:
        if refusal := refusal_in(error):
            raise refusal from None
        raise
    finally:
        for future in futures:
            future.release()


def _attempt(function: Callable[[Task], Result], task: Task) -> Result | DascodecsError:
    # Raised on a worker, an error that we have explained would be logged with a traceback.
    try:
        return function(task)
    except DascodecsError as error:
        return error


@contextmanager
def _local_cluster(workers: int) -> Iterator[LocalCluster]:
    # Processes, since h5py lets one thread read at a time. The HTTP servers start even without
    # a dashboard, and would listen on every interface if they were given no address.
    with (
        _script_hidden(),
        dask.config.set(_SETTINGS),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            memory_limit=memory() // min(workers, cores()),
            processes=True,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            worker_dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            preload=[_IGNORE_INTERRUPTS],
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster


@contextmanager
def _script_hidden() -> Iterator[None]:
    """Keep new workers from running the caller's script, which may have no ``__main__`` guard.

    multiprocessing re-runs it only if ``__main__`` says where it came from, and our tasks need
    nothing from it.
    """
    script = sys.modules["__main__"]
    stand_in = types.ModuleType("__main__")
    vars(stand_in).update(vars(script), __spec__=None)
    vars(stand_in).pop("__file__", None)
    sys.modules["__main__"] = stand_in
    try:
        yield
    finally:
        sys.modules["__main__"] = script
