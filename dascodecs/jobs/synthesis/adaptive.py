"""A chain that follows the data while it is written."""

import threading
from collections import deque
from typing import Any

from dascodecs.codecs import Chain, FrameCodec
from dascodecs.codecs.arrays import as_array
from dascodecs.jobs.synthesis.sample import Sample
from dascodecs.jobs.synthesis.search import Search, require_integer
from dascodecs.jobs.synthesis.trials import try_chains

_DEFAULT_TRIALS = 3000
_MOST_SAMPLES = 32  # held for the present period before they are merged


class AdaptiveChain(FrameCodec):
    """A codec that searches again after every period, on data from `delay` periods ago.

    This is the *adaptive* use of Coplin, Yang, Poppe and Burtscher. Theirs adopts every chain
    found, and so suffers again `delay` periods after an unusual one. Here a new chain must first
    beat the present one on each of the last `confirm` periods.

    It writes ordinary Chain frames, and a store records it as a Chain. Unlike other codecs it
    has state: threads may share it, but a copy in another process adapts on its own. The search
    runs inside the `encode` that begins a period.

    Parameters
    ----------
    start : Chain or str, optional
        The chain to use until a better one is found.
    period : int
        How many calls of `encode`, such as chunks or files, make a period.
    delay : int
        Search on the period this long before the new one.
    confirm : int
        How many of the latest periods a new chain must win; at first, all that there are.
        With 0 it is always adopted, as in the paper.
    **options
        For `synthesize`. The budget of each search is 3000 trials unless one is given.

    Attributes
    ----------
    chain : Chain
        The chain in use.
    changes : list of (int, Chain)
        Each chain adopted, after the number of the first period that it wrote, counted from 0.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> days = (np.arange(4000)[:, None] * np.arange(19)).astype("u1").reshape(4, 1000, 19)
    >>> codec = dascodecs.AdaptiveChain(delay=2, stages=3)
    >>> frames = [codec.encode(day) for day in days]
    >>> codec.changes[0][0], len(frames[2]) < len(frames[1]) / 10
    (2, True)
    """

    codec_id = Chain.codec_id
    __eq__, __hash__ = object.__eq__, object.__hash__

    def __init__(
        self,
        start: Chain | str | None = None,
        *,
        period: int = 1,
        delay: int = 2,
        confirm: int = 3,
        **options: Any,
    ) -> None:
        require_integer("period", period, 1)
        require_integer("delay", delay, 1)
        require_integer("confirm", confirm, 0)
        if not any(options.get(name) is not None for name in ("seconds", "trials")):
            options["trials"] = None if options.get("exhaustive") else _DEFAULT_TRIALS
        if not isinstance(start, Chain):
            start = Chain() if start is None else Chain(start)
        self.chain = self._start = start
        self.changes: list[tuple[int, Chain]] = []
        self._search = Search(**options)
        self._period, self._delay, self._confirm = period, delay, confirm
        self._past: deque[Sample] = deque(maxlen=int(max(delay, confirm)))
        self._present: list[Sample] = []
        self._periods = self._calls = 0
        self._lock = threading.Lock()

    def encode(self, buf: Any) -> bytes:
        """Compress with the chain in use, and remember a sample for later searches."""
        array = as_array(buf)
        if not array.nbytes:
            return self.chain.encode(array)
        sample = Sample.of([(array, 1.0)])
        with self._lock:
            if self._calls == self._period:
                self._begin_period()
            elif len(self._present) == _MOST_SAMPLES:
                self._present = [Sample.merged(self._present)]
            self._present.append(sample)
            self._calls += 1
            chain = self.chain
        return chain.encode(array)

    def _begin_period(self) -> None:
        self._past.append(Sample.merged(self._present))
        self._present, self._calls = [], 0
        self._periods += 1
        if self._periods < self._delay:
            return
        found = self._search.best(self._past[-self._delay], [self.chain.stages])
        recent = list(self._past)[::-1][: self._confirm]
        if found != self.chain and all(self._beats(found, sample) for sample in recent):
            self.chain = found
            self.changes.append((self._periods, found))

    def _beats(self, found: Chain, sample: Sample) -> bool:
        new, old = (try_chains(sample, [chain.stages])[0] for chain in (found, self.chain))
        return new.cost(self._search.speed_weight) < old.cost(self._search.speed_weight)

    def get_config(self) -> dict[str, Any]:
        """That of the starting chain, which decodes every frame; a store's metadata stays put."""
        return self._start.get_config()

    def __repr__(self) -> str:
        return f"<AdaptiveChain, now {self.chain.spec!r}>"

    def __getstate__(self) -> dict[str, Any]:
        with self._lock:
            lists = {name: vars(self)[name].copy() for name in ("changes", "_past", "_present")}
            return vars(self) | lists | {"_lock": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state, _lock=threading.Lock())
