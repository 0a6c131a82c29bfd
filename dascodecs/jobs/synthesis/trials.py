"""Trying chains on a sample, and choosing among the results."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from dascodecs.codecs.chain_spec import Stages
from dascodecs.core import native
from dascodecs.jobs.synthesis.sample import Sample


class Trial(NamedTuple):
    """What a chain does to a sample, for each byte of it."""

    size: float
    work: float  # the core's model of the time to encode
    stages: Stages

    def cost(self, speed_weight: float) -> float:
        return float(self.size * self.work**speed_weight)


def try_chains(sample: Sample, chains: Iterable[Stages]) -> list[Trial]:
    """Run the chains without the GIL, sharing the stages that they begin with."""
    ordered = sorted(chains)
    if not ordered:
        return []
    width = 1 + max(map(len, ordered))
    rows = np.array([chain + (0,) * (width - len(chain)) for chain in ordered], np.intc)
    results, total = np.empty((len(rows), 2)), np.zeros((len(rows), 2))
    for block in sample.blocks:
        native.measure_chains(block.data, block.word_size, rows, results)
        total += block.weight * results
    scores = (total / sample.share).tolist()
    return [Trial(size, work, chain) for (size, work), chain in zip(scores, ordered, strict=True)]


def best(trials: Iterable[Trial], speed_weight: float) -> Trial:
    """The cheapest trial. On a tie the shorter chain wins, and then the faster."""
    return min(trials, key=lambda trial: (trial.cost(speed_weight), len(trial.stages), trial))


def contenders(trials: Sequence[Trial]) -> list[Trial]:
    """The trials that could be `best` at some weight: few, so cheap to keep and to send."""
    front: list[Trial] = []
    for trial in sorted(trials, key=lambda t: (t.size, t.work, len(t.stages), t.stages)):
        if not front or trial.work < front[-1].work:
            front.append(trial)
    smallest = best(trials, 0)
    return front if smallest in front else [smallest, *front]
