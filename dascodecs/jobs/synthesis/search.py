"""The options of a search, checked once, and running the search that they describe."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import TYPE_CHECKING

from dascodecs.codecs import Chain
from dascodecs.codecs.chain_spec import Stages, spell
from dascodecs.core.native import MAX_COMPONENTS
from dascodecs.errors import OptionError
from dascodecs.jobs.synthesis.beam import BeamSearch
from dascodecs.jobs.synthesis.exhaustive import search_all
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.space import Space
from dascodecs.jobs.synthesis.trials import Trial, best

if TYPE_CHECKING:
    from distributed import Client

Progress = Callable[[float, Chain, float], object]
"""Takes the part of a search that is done, the best chain so far, and its ratio."""

DEFAULT_SECONDS = 20.0


def _to_stderr(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def require_integer(name: str, value: object, low: int, high: float = math.inf) -> None:
    """Raise OptionError unless an option is an integer in a range."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        span = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise OptionError(f"{name} must be an integer {span}, not {value!r}")


@dataclass(frozen=True)
class Search:
    """How to search; `dascodecs.synthesize` describes each option."""

    stages: int = 5
    seconds: float | None = None
    trials: int | None = None
    seed: int = 0
    speed_weight: float = 0.0
    row_length: int | None = None
    exhaustive: bool = False
    threads: int | None = None
    client: "Client | str | None" = None
    announce: Callable[[str], object] | None = None
    progress: Progress | None = None

    def __post_init__(self) -> None:
        require_integer("stages", self.stages, 1, MAX_COMPONENTS)
        require_integer("seed", self.seed, 0)
        for name in "trials", "row_length", "threads":
            if getattr(self, name) is not None:
                require_integer(name, getattr(self, name), 1)
        seconds, weight = self.seconds, self.speed_weight
        if seconds is not None and not (isinstance(seconds, Real) and 0 < seconds < math.inf):
            raise OptionError(f"seconds must be a positive number, not {seconds!r}")
        if not (isinstance(weight, Real) and 0 <= weight <= 10):
            raise OptionError(f"speed_weight must be a number from 0 to 10, not {weight!r}")
        if self.exhaustive and (seconds or self.trials):
            raise OptionError("an exhaustive search has no budget: leave out seconds and trials")
        if not self.exhaustive and (self.threads or self.client is not None):
            raise OptionError("only an exhaustive search runs on several threads or on a cluster")
        if self.threads and self.client is not None:
            raise OptionError("a cluster has its own threads: give threads or a cluster, not both")

    def contenders(
        self, sample: Sample, speed_weights: Sequence[float] = (), starts: Iterable[Stages] = ()
    ) -> list[Trial]:
        """The chains found that are best at some weight. A beam also aims at `speed_weights`."""
        space = Space.of(sample, self.stages, self.row_length)
        if self.exhaustive:
            announce = self.announce or _to_stderr
            return search_all(sample, space, self.client, self.threads, announce, self._report)
        seconds = self.seconds or (math.inf if self.trials else DEFAULT_SECONDS)
        # The way to a chain that is both small and fast often leads through one that is only small.
        weights = sorted({0.0, self.speed_weight, *speed_weights})
        beam = BeamSearch(sample, space, weights, int(self.seed))
        return beam.run(seconds, self.trials or math.inf, starts, self._report)

    def best(self, sample: Sample, starts: Iterable[Stages] = ()) -> Chain:
        """The best chain found. A beam tries `starts` first."""
        found = self.contenders(sample, starts=starts)
        return Chain(spell(best(found, self.speed_weight).stages))

    def _report(self, done: float, found: list[Trial]) -> None:
        if self.progress:
            leader = best(found, self.speed_weight)
            self.progress(done, Chain(spell(leader.stages)), 1 / leader.size)
