"""Checking that each tile of the overview is intact, and was measured on the listed blocks."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import filterfalse

from dascodecs.archive.overview.pyramid import Pyramid, pyramids
from dascodecs.archive.overview.tiles import Place
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import StoreError, is_loss
from dascodecs.jobs.verify.records import COSTS_NOTHING
from dascodecs.jobs.verify.report import Problem
from dascodecs.parallel.runner import Runner

_NAMED = 10


def overview_problems(stores: Sequence[Snapshot]) -> Iterator[Problem]:
    """None of them touches a file."""
    for store in stores:
        for pyramid in pyramids(store.location, store.manifest):
            places = [place for level in pyramid.stored() for place in level]
            faults = _faults(pyramid, filterfalse(pyramid.is_last, places))
            # A writer replaces the last tiles before the manifest.
            last = _faults(pyramid, filter(pyramid.is_last, places)) if store.finished else []
            if last and not store.has_changed():
                faults += last
            faults.sort(key=str)
            for error in faults[:_NAMED]:
                yield Problem(f"{error}; {COSTS_NOTHING}" if is_loss(error) else str(error))
            if more := faults[_NAMED:]:
                yield Problem(f"{store.location}: {len(more)} more tiles of its overview fail")


def _faults(pyramid: Pyramid, places: Iterable[Place]) -> list[StoreError]:
    return list(filter(None, Runner().run(pyramid.fault, places)))
