"""Checking that each tile of the overview is intact, and was measured on the listed blocks."""

from collections.abc import Iterator, Sequence

from dascodecs.errors import is_loss
from dascodecs.jobs.verify.records import COSTS_NOTHING, Opened
from dascodecs.jobs.verify.report import Problem
from dascodecs.parallel.runner import Runner
from dascodecs.store.overview.pyramid import pyramids

_NAMED = 10


def overview_problems(stores: Sequence[Opened]) -> Iterator[Problem]:
    """None of them touches a file."""
    for store in stores:
        for pyramid in pyramids(store.location, store.manifest):
            every = (place for level in pyramid.stored() for place in level)
            # A writer replaces the last tile before the manifest.
            settled = (place for place in every if store.finished or not pyramid.is_last(place))
            faults = sorted(filter(None, Runner().run(pyramid.fault, settled)), key=str)
            for error in faults[:_NAMED]:
                yield Problem(f"{error}; {COSTS_NOTHING}" if is_loss(error) else str(error))
            if more := faults[_NAMED:]:
                yield Problem(f"{store.location}: {len(more)} more tiles of its overview fail")
