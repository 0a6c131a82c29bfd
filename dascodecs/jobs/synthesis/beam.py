"""A search within a budget: a beam for each length of chain, with some crossbreeding.

Chains are tried on short excerpts, and the most promising again on the whole sample. Only the
budget in seconds looks at a clock, so a budget in trials gives the same chain on any machine.
"""

import heapq
import math
import random
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence

from dascodecs.codecs.chain_spec import Stages
from dascodecs.jobs.synthesis.edits import family, neighbours, offspring
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.space import Space
from dascodecs.jobs.synthesis.trials import Trial, contenders, try_chains

_BATCH_BYTES = 4 << 20  # read between two looks at the clock
_CONFIRMING = 0.25  # bytes read of the whole sample, for each byte read of the excerpts
_PROMISING = 1.15  # a chain that costs this much more than the best on the excerpts is not
_CROWDING = 0.03  # the handicap for each relative that has had its turn
_CHILDREN = 120
_PARENTS = 40
_MEMORY = 200_000  # chains; a long search forgets the worst


class _Queue:
    """Trials, cheapest first, where the turns that a family has had count against it."""

    def __init__(self, speed_weight: float, crowding: float) -> None:
        self._speed_weight, self._crowding = speed_weight, crowding
        self._heap: list[tuple[float, int, Trial]] = []
        self._turns: Counter[Stages] = Counter()

    def push(self, trial: Trial) -> None:
        heapq.heappush(self._heap, (trial.cost(self._speed_weight), 0, trial))
        if len(self._heap) > _MEMORY // 4:
            self._heap = heapq.nsmallest(_MEMORY // 8, self._heap)

    def pop(self, limit: float = math.inf) -> Trial | None:
        while self._heap and self._heap[0][0] <= limit:
            _, counted, trial = heapq.heappop(self._heap)
            kin = family(trial.stages)
            turns = self._turns[kin]
            if turns == counted:
                self._turns[kin] += 1
                return trial
            cost = trial.cost(self._speed_weight) * (1 + self._crowding * math.log2(1 + turns))
            heapq.heappush(self._heap, (cost, turns, trial))
        return None


class BeamSearch:
    """One search, for the best chain at each of `speed_weights`."""

    def __init__(
        self, sample: Sample, space: Space, speed_weights: Sequence[float], seed: int
    ) -> None:
        self._sample, self._excerpts, self._space = sample, sample.excerpts(), space
        self._rng = random.Random(seed)
        lengths = range(1, space.length + 1)
        self._beams = {(n, w): _Queue(w, _CROWDING) for n in lengths for w in speed_weights}
        self._hopefuls = {w: _Queue(w, _CROWDING / 6) for w in speed_weights}
        self._lowest = dict.fromkeys(speed_weights, math.inf)
        self._tried: set[Stages] = set()
        self._confirmed: set[Stages] = set()
        self._parents: list[Stages] = []
        self._found: list[Trial] = []
        self._credit = 0.0

    def run(
        self,
        seconds: float,
        trials: float,
        starts: Iterable[Stages],
        report: Callable[[float, list[Trial]], object],
    ) -> list[Trial]:
        """The `contenders` found when either budget is spent, or nothing is left to try."""
        started, count = time.monotonic(), 0
        for batch in self._batches(starts):
            batch = batch[: int(min(len(batch), trials - count))]
            self._screen(batch)
            self._confirm()
            count += len(batch)
            spent = max((time.monotonic() - started) / seconds, count / trials)
            if spent >= 1:
                break
            report(spent, self._found)
        else:
            while self._confirm_next() and time.monotonic() - started < seconds:
                pass
        # The leader may have come in the last batch.
        self._confirm_next()
        report(1.0, self._found)
        return self._found

    def _batches(self, starts: Iterable[Stages]) -> Iterator[list[Stages]]:
        size = max(8, _BATCH_BYTES // self._excerpts.nbytes)
        for chains in self._proposals(starts):
            fresh = [chain for chain in dict.fromkeys(chains) if chain not in self._tried]
            yield from (fresh[i : i + size] for i in range(0, len(fresh), size))

    def _proposals(self, starts: Iterable[Stages]) -> Iterator[list[Stages]]:
        space, rng = self._space, self._rng
        yield [chain for chain in starts if chain in space] + space.endings(space.root)
        while True:
            idle = True
            for beam in self._beams.values():
                if trial := beam.pop():
                    idle = False
                    self._parents = [*self._parents[1 - _PARENTS :], trial.stages]
                    yield neighbours(trial.stages, space, rng)
            if idle:
                return
            couples = (rng.choices(self._parents, k=2) for _ in range(_CHILDREN))
            yield [child for a, b in couples if (child := offspring(a, b, space, rng))]

    def _screen(self, chains: list[Stages]) -> None:
        if len(self._tried) > 5 * _MEMORY:
            self._tried.clear()
        self._tried.update(chains)
        self._credit += _CONFIRMING * len(chains) * self._excerpts.nbytes
        for trial in try_chains(self._excerpts, chains):
            for weight, hopefuls in self._hopefuls.items():
                self._beams[len(trial.stages) - 1, weight].push(trial)
                self._lowest[weight] = min(self._lowest[weight], trial.cost(weight))
                if trial.cost(weight) <= _PROMISING * self._lowest[weight]:
                    hopefuls.push(trial)

    def _confirm(self) -> None:
        while (self._credit > 0 or not self._found) and self._confirm_next():
            pass
        # Credit that is saved up would be spent all at once, past the deadline.
        self._credit = min(self._credit, _BATCH_BYTES)

    def _confirm_next(self) -> bool:
        """Try the best hopeful at each weight on the whole sample; False if there is none."""
        hopefuls = (q.pop(_PROMISING * self._lowest[w]) for w, q in self._hopefuls.items())
        chains = {trial.stages for trial in hopefuls if trial}
        if fresh := chains - self._confirmed:
            self._confirmed |= fresh
            self._credit -= len(fresh) * self._sample.nbytes
            self._found = contenders(self._found + try_chains(self._sample, fresh))
        return bool(chains)
