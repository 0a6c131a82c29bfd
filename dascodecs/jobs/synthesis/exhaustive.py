"""The paper's search: every chain, on threads or on a dask cluster."""

import random
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

from dascodecs.codecs.chain_spec import Stages
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.space import Space
from dascodecs.jobs.synthesis.trials import Trial, contenders, try_chains
from dascodecs.parallel.pools import processor_pool
from dascodecs.parallel.runner import Runner
from dascodecs.system.resources import cores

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
        if client is None:
            threads = min(threads or cores(), processor_pool.threads)
            outcomes = processor_pool.as_finished(run, _tasks(space), at_once=threads)
        else:
            runner = stack.enter_context(Runner(client))
            threads = runner.threads()
            outcomes = runner.run(run, _tasks(space))
        stack.enter_context(closing(outcomes))
        expected = duration(total * seconds_per_chain(sample, space) / threads)
        on_threads = "on 1 thread" if threads == 1 else f"on {threads} threads"
        announce(f"Trying all {total:,} chains should take about {expected} {on_threads}.")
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
