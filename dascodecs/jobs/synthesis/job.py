"""Finding the best chain for a sample, or the chains that trade speed for ratio."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dascodecs.codecs import Chain
from dascodecs.codecs.chain_spec import spell
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.search import Progress, Search
from dascodecs.jobs.synthesis.sources import sample_of

if TYPE_CHECKING:
    from distributed import Client

_FRONT_WEIGHTS = (0.05, 0.2, 0.6)
_ROUNDS = 5


@dataclass(frozen=True)
class Tradeoff:
    """A chain, its ratio on the sample, and the bytes of it that it encoded in a second."""

    chain: Chain
    ratio: float
    speed: float


def synthesize(
    sample: Any,
    stages: int = 5,
    seconds: float | None = None,
    *,
    trials: int | None = None,
    seed: int = 0,
    speed_weight: float = 0.0,
    row_length: int | None = None,
    exhaustive: bool = False,
    threads: int | None = None,
    client: "Client | str | None" = None,
    announce: Callable[[str], object] | None = None,
    progress: Progress | None = None,
) -> Chain:
    """Search for the chain that compresses a sample best.

    After Coplin, Yang, Poppe and Burtscher, "Increasing Telemetry Throughput Using Customized
    and Adaptive Data Compression".

    Parameters
    ----------
    sample : array, bytes, xarray.Dataset, or a list or mapping of them
        Earlier data, with the dtype and row length of what the chain will be given. Several
        arrays get one *unified* chain. About 1 MiB is used, from all over the sample.
    stages : int
        The most components that the chain may have, up to 16.
    seconds : float, optional
        How long to search: 20, unless `trials` is given.
    trials : int, optional
        How many chains to try. Without `seconds`, a `seed` then always gives the same chain.
    seed : int
        For the search's random choices.
    speed_weight : float
        Minimise ``size * time ** speed_weight``. At 0.1, twice the speed is worth 7% of size.
    row_length : int, optional
        The words in a record, for a sample whose shape does not say.
    exhaustive : bool
        Try every chain, with no budget. Each stage makes that about 50 times as long.
    threads : int, optional
        For an exhaustive search in this process; by default one for each core.
    client : distributed.Client or str, optional
        A dask cluster, or its scheduler's address, to spread an exhaustive search over.
    announce : callable, optional
        Is told first how long an exhaustive search should take. By default that goes to stderr.
    progress : callable, optional
        Is called with the part that is done, the best chain so far, and its ratio.

    Returns
    -------
    Chain

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> packets = (np.arange(4000)[:, None] * np.arange(19)).astype("u1")  # 19 counters
    >>> chain = dascodecs.synthesize(packets[:2000], stages=3, trials=2000)
    >>> "DIM19" in chain.spec, len(chain.encode(packets[2000:])) < 1000
    (True, True)
    """
    search = Search(
        stages=stages,
        seconds=seconds,
        trials=trials,
        seed=seed,
        speed_weight=speed_weight,
        row_length=row_length,
        exhaustive=exhaustive,
        threads=threads,
        client=client,
        announce=announce,
        progress=progress,
    )
    return search.best(sample_of(sample))


def pareto_front(
    sample: Any, stages: int = 5, seconds: float | None = None, **options: Any
) -> list[Tradeoff]:
    """Search for the chains that no other beats in both ratio and speed.

    Takes the arguments of `synthesize`. The finalists are timed on this machine, so even with
    a `seed` the list can differ between runs.

    Returns
    -------
    list of Tradeoff
        Each has a `chain`, a `ratio` and a `speed`. The smallest comes first, the fastest last.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> front = dascodecs.pareto_front(np.arange(9000, dtype="i4") ** 2, stages=3, trials=2000)
    >>> front[0].ratio >= front[-1].ratio, front[0].speed <= front[-1].speed
    (True, True)
    """
    return front_of(Search(stages, seconds, **options), sample_of(sample))


def front_of(search: Search, sample: Sample) -> list[Tradeoff]:
    """The Pareto front of a search, by the clock."""
    found = search.contenders(sample, _FRONT_WEIGHTS)
    # Nothing is faster than a chain that gains nothing, and nobody wants it.
    found = [trial for trial in found if trial.size < 1] or found[:1]
    chains = [Chain(spell(trial.stages)) for trial in found]
    rounds = [[_seconds(chain, sample) for chain in chains] for _ in range(_ROUNDS)]
    timed = [
        Tradeoff(chain, 1 / trial.size, sample.share / min(times))
        for chain, trial, *times in zip(chains, found, *rounds, strict=True)
    ]
    front: list[Tradeoff] = []
    for point in sorted(timed, key=lambda point: (-point.ratio, -point.speed)):
        if not front or point.speed > front[-1].speed:
            front.append(point)
    return front


def _seconds(chain: Chain, sample: Sample) -> float:
    total = 0.0
    for block in sample.blocks:
        words = block.data.view(f"<u{block.word_size}")
        if block.strides and len(words) % block.strides[0] == 0:
            words = words.reshape(-1, block.strides[0])
        started = time.perf_counter()
        chain.encode(words)
        total += block.weight * (time.perf_counter() - started)
    return total
