"""The paper's search: every chain, on threads or on a dask cluster."""

import random
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import ExitStack
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

from dascodecs.codecs.chain_spec import Stages
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.space import Space
from dascodecs.jobs.synthesis.trials import Trial, contenders, try_chains

if TYPE_CHECKING:
    from distributed import Client

# A task is a start, and how many components come between it and the reducer.
Task = tuple[Stages, int]
Outcome = tuple[int, list[Trial]]

_PROBES = 48
_PROBE_SECONDS = 1.0
_UNITS = (("years", 365 * 86400), ("days", 86400), ("hours", 3600), ("minutes", 60))


def search_all(
    sample: Sample,
    space: Space,
    client: "Client | str | None",
    threads: int | None,
    announce: Callable[[str], object],
    report: Callable[[float, list[Trial]], object],
) -> list[Trial]:
    """The `contenders` among all chains. `announce` is first told how long that should take."""
    total, done = space.count(), 0
    found: list[Trial] = []
    run = partial(_run, sample, space)
    with ExitStack() as stack:
        # dask is slow to import, and most searches do without it.
        if client is None:
            from dask.system import CPU_COUNT

            threads = threads or CPU_COUNT
            pool = ThreadPoolExecutor(threads)
            stack.callback(pool.shutdown, cancel_futures=True)
            outcomes = _on_threads(pool, 2 * threads, run, _tasks(space))
        else:
            from dascodecs.parallel.cluster import connect, run_tasks

            cluster = stack.enter_context(connect(client, None, 1))
            threads = max(1, sum(cluster.nthreads().values()))
            outcomes = run_tasks(cluster, run, _tasks(space))
        expected = duration(total * seconds_per_chain(sample, space) / threads)
        announce(
            f"Trying all {total:,} chains should take about {expected} "
            f"on {threads} thread{'s' * (threads != 1)}."
        )
        for count, trials in outcomes:
            done, found = done + count, contenders(found + trials)
            report(done / total, found)
    return found


def seconds_per_chain(sample: Sample, space: Space) -> float:
    """Measured here, on random chains of the full length, which nearly all chains have."""
    rng, count, started = random.Random(0), 0, time.perf_counter()
    for _ in range(_PROBES):
        start = space.root
        for _ in range(space.length - 2):
            start = rng.choice(space.extensions(start))
        # Several bodies after one start, since the search seldom pays for the start.
        bodies = rng.sample(space.extensions(start), 3) if space.length > 1 else [start]
        block = Sample((rng.choice(sample.blocks),))
        chains = [chain for body in bodies for chain in space.endings(body)]
        count += len(try_chains(block, chains)) * block.nbytes
        if time.perf_counter() - started > _PROBE_SECONDS:
            break
    return (time.perf_counter() - started) / count * sample.nbytes


def duration(seconds: float) -> str:
    """A rough time, in the unit that suits it."""
    for unit, length in _UNITS:
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} seconds" if seconds >= 1.5 else "a second"


def _tasks(space: Space) -> Iterator[Task]:
    yield space.root, 0
    for length in range(space.length - 1):
        yield from ((start, 1) for start in space.starts(space.root, length))


def _run(sample: Sample, space: Space, task: Task) -> Outcome:
    chains = [chain for body in space.starts(*task) for chain in space.endings(body)]
    return len(chains), contenders(try_chains(sample, chains))


def _on_threads(
    pool: ThreadPoolExecutor, window: int, run: Callable[[Task], Outcome], tasks: Iterable[Task]
) -> Iterator[Outcome]:
    """Like ``pool.map``, which would first submit every one of what may be billions of tasks."""
    waiting = iter(tasks)
    running: set[Future[Outcome]] = set()
    while True:
        running |= {pool.submit(run, task) for task in islice(waiting, window - len(running))}
        if not running:
            return
        finished, running = wait(running, return_when=FIRST_COMPLETED)
        yield from (future.result() for future in finished)
