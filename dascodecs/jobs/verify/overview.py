"""Checking that each tile of the overview is intact, and was measured on the listed blocks."""

from collections.abc import Iterator, Sequence
from functools import partial

from dascodecs.errors import StoreError, is_loss
from dascodecs.jobs.verify.records import COSTS_NOTHING, Opened
from dascodecs.jobs.verify.report import Problem
from dascodecs.parallel.runner import Runner
from dascodecs.store.overview.pyramid import Pyramid, pyramids
from dascodecs.store.overview.tiles import Place

_NAMED = 10


def overview_problems(stores: Sequence[Opened]) -> Iterator[Problem]:
    """None of them touches a file."""
    for store in stores:
        for pyramid in pyramids(store.location, store.manifest):
            every = (place for level in pyramid.stored() for place in level)
            # A writer replaces the last tile before the manifest.
            settled = (place for place in every if store.finished or not pyramid.is_last(place))
            found = [it for it in Runner().run(partial(_fault, pyramid), settled) if it[1]]
            if found and store.has_changed():
                found = [it for it in found if not pyramid.is_last(it[0])]
            faults = sorted((error for _, error in found if error), key=str)
            for error in faults[:_NAMED]:
                yield Problem(f"{error}; {COSTS_NOTHING}" if is_loss(error) else str(error))
            if more := faults[_NAMED:]:
                yield Problem(f"{store.location}: {len(more)} more tiles of its overview fail")


def _fault(pyramid: Pyramid, place: Place) -> tuple[Place, StoreError | None]:
    return place, pyramid.fault(place)
