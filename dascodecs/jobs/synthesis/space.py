"""The chains that a search may choose from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Self

from dascodecs.codecs.chain_spec import CUT, MATCHERS, Component, Stages, is_reducer, stage_of
from dascodecs.core.native import MAX_DIM
from dascodecs.jobs.synthesis.sample import Sample

_PUBLISHED_STREAMS = (2, 3, 5, 7, 8, 12, 16)
_SWP = stage_of(Component.SWP)


@dataclass(frozen=True)
class Space:
    """Every chain of up to `length` components, but for those that only repeat a shorter one.

    So there is no NUL, no SWP on bytes, and for a sample of bytes the cut is always first.
    """

    components: tuple[int, ...]
    length: int
    has_words: bool

    @classmethod
    def of(cls, sample: Sample, length: int, row_length: int | None = None) -> Self:
        """The paper's components, and a DIM for each of the sample's strides in words and bytes."""
        streams = set(_PUBLISHED_STREAMS)
        for block in sample.blocks:
            for stride in 1, row_length or 1, *block.strides:
                streams |= {stride, stride * block.word_size}
        plain = Component.BIT, Component.SWP, Component.LVs, Component.LVx
        components = [
            *map(stage_of, (*plain, Component.ZE, Component.RLE)),
            *(stage_of(kind, n) for kind in (Component.ROT, *MATCHERS) for n in range(1, 8)),
            *(stage_of(Component.DIM, n) for n in streams if 1 < n < MAX_DIM),
        ]
        has_words = any(block.word_size > 1 for block in sample.blocks)
        return cls(tuple(sorted(components)), length, has_words)

    @property
    def root(self) -> Stages:
        """What every chain begins with."""
        return () if self.has_words else (CUT,)

    def __contains__(self, chain: Stages) -> bool:
        if not 2 <= len(chain) <= self.length + 1 or chain.count(CUT) != 1:
            return False
        cut = chain.index(CUT)
        last = chain[-2] if chain[-1] == CUT else chain[-1]
        return is_reducer(last) and _SWP not in chain[cut:] and (self.has_words or cut == 0)

    def extensions(self, start: Stages) -> list[Stages]:
        """`start` and one more component, with or without the cut between them."""
        on_bytes = start if CUT in start else (*start, CUT)
        longer = [(*on_bytes, stage) for stage in self.components if stage != _SWP]
        return longer if CUT in start else longer + [(*start, stage) for stage in self.components]

    def starts(self, start: Stages, more: int) -> Iterator[Stages]:
        """Every way to add exactly `more` components to `start`."""
        if more == 0:
            yield start
            return
        for longer in self.extensions(start):
            yield from self.starts(longer, more - 1)

    def endings(self, start: Stages) -> list[Stages]:
        """The chains that are `start` and a reducer."""
        chains = (chain for chain in self.extensions(start) if is_reducer(chain[-1]))
        return [chain if CUT in chain else (*chain, CUT) for chain in chains]

    def count(self) -> int:
        """How many chains there are."""
        reducers, kinds = sum(map(is_reducer, self.components)), len(self.components)
        on_words, on_bytes, total = int(self.has_words), int(not self.has_words), 0
        for _ in range(self.length):
            total += (2 * on_words + on_bytes) * reducers
            on_words, on_bytes = on_words * kinds, (on_words + on_bytes) * (kinds - 1)
        return total
