"""The chains that are one step from a given chain."""

import random
from collections.abc import Iterator

from dascodecs.codecs.chain_spec import CUT, MATCHERS, Component, Stages, is_matcher, stage_of
from dascodecs.jobs.synthesis.space import Space

_SIMPLE_REDUCERS = stage_of(Component.ZE), stage_of(Component.RLE)
_MATCHERS_DRAWN = 2


def family(chain: Stages) -> Stages:
    """What is left of a chain without the differences between LZs, and between ROTs."""
    return tuple(
        int(MATCHERS[0])
        if is_matcher(stage)
        else stage % 16
        if stage % 16 == Component.ROT
        else stage
        for stage in chain
    )


def neighbours(chain: Stages, space: Space, rng: random.Random) -> list[Stages]:
    """The chain with one stage added, dropped, changed or moved, in a repeatable order."""
    return sorted({edit for edit in _edits(chain, space, rng) if edit in space})


def offspring(a: Stages, b: Stages, space: Space, rng: random.Random) -> Stages | None:
    """A leap that single edits would not make: the start of one chain, and the end of another."""
    between = rng.choices(space.components, _odds(space), k=rng.randrange(3))
    stages = [*a[: rng.randrange(len(a))], *between, *b[rng.randrange(len(b)) :]]
    if stages.count(CUT) != 1:
        stages = [stage for stage in stages if stage != CUT]
        stages.insert(rng.randint(0, len(stages)) if space.has_words else 0, CUT)
    return tuple(stages) if tuple(stages) in space else None


def _odds(space: Space) -> list[float]:
    return [0.1 if is_matcher(stage) else 1.0 for stage in space.components]


def _edits(chain: Stages, space: Space, rng: random.Random) -> Iterator[Stages]:
    # The LZs are half of all components and much alike, so a place that has none gets only a few.
    matchers = [stage for stage in space.components if is_matcher(stage)]
    others = [stage for stage in space.components if not is_matcher(stage)]
    for i in range(len(chain) + 1):
        before, after = chain[:i], chain[i:]
        for stage in others + rng.sample(matchers, _MATCHERS_DRAWN):
            yield (*before, stage, *after)
        if not after:
            break
        rest = before + after[1:]
        yield rest
        yield from ((*rest[:j], chain[i], *rest[j:]) for j in range(len(chain)))
        if chain[i] != CUT:
            every = is_matcher(chain[i]) or not after[1:]
            for stage in others + (matchers if every else rng.sample(matchers, _MATCHERS_DRAWN)):
                yield (*before, stage, *after[1:])
    # A shuffler often pays only together with another reducer than the present one.
    body = chain[:-2] if chain[-1] == CUT else chain[:-1]
    for start in space.extensions(body):
        if not is_matcher(start[-1]):
            for reducer in *_SIMPLE_REDUCERS, rng.choice(matchers):
                yield (*start, reducer) if CUT in start else (*start, CUT, reducer)
