"""What a repack from other stores takes over from them: their options, and their users' clocks."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from dascodecs.archive.catalog import Catalog
from dascodecs.archive.records.manifest import CHANGED
from dascodecs.archive.times import Clock
from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.model import Source
from dascodecs.formats.scan import Reading
from dascodecs.notes import Option
from dascodecs.packing.planning import order
from dascodecs.packing.planning.known import stored_as_listed
from dascodecs.packing.planning.refusals import Code, Refusal
from dascodecs.packing.request import Request
from dascodecs.sources.source_file import InStore, SourceFile


def with_old_options(request: Request, files: Sequence[SourceFile]) -> Request:
    """Fill in the options that the user has left open, from the stores that hold these files."""
    versions = [file.in_store for file in files if file.in_store]
    lossy = dict.fromkeys(str(old.places[0].location) for old in versions if old.is_lossy)
    if lossy and not request.skip_bad:
        raise SourceError(
            f"{', '.join(lossy)}: the codec is lossy, so the recordings cannot be given back; "
            "repack the original files"
        )
    in_data = [old for old in versions if old.rows]
    options: dict[str, Any] = {}
    for name in "dataset", "time_axis", "plain":
        values = {getattr(old.settings, name) for old in in_data}
        if values and getattr(request, name) is getattr(Reading(), name):
            if len(values) > 1:
                raise OptionError(
                    f"the stores differ in their {Option(name)}; repack each by itself"
                )
            options[name] = values.pop()
    starts = {clock.start for old in in_data if (clock := old.rows[0].clock)}
    if request.sample_rate is not None and request.start_time is None and len(starts) == 1:
        options["start_time"] = np.datetime64(starts.pop(), "ns")
    return replace(request, **options)


class OldStores:
    """What their stores say of a job's files. Of any other file, each method says nothing."""

    def __init__(self, files: Sequence[SourceFile], request: Request) -> None:
        self._request = request
        in_data = {file: file.in_store for file in files if file.in_store and file.in_store.rows}
        # What kept a recording out of data may not hold under other options.
        old_reading = next(map(_reading_of, in_data.values()), Reading())
        has_other_options = request.split or request.any_order or request.clock
        self._tries_again = bool(has_other_options) or request.reading != old_reading

        # For each file on a user's clock, the one at whose end it began.
        # Of one that has grown since, the last version counts.
        last_version = {(file.path, old.rows[0].clock): file for file, old in in_data.items()}
        by_end: dict[Clock, SourceFile] = {}
        for file, old in in_data.items():
            if clock := old.rows[0].clock:
                end = replace(clock, first=clock.first + old.rows[0].rows)
                by_end[end] = last_version[file.path, clock]
        self._before: dict[InStore, SourceFile] = {}
        for old in in_data.values():
            if (clock := old.rows[0].clock) and clock in by_end:
                self._before[old] = by_end[clock]
        self._ends: dict[InStore, int] = {}

    def rank(self, file: SourceFile, source: Source | None = None) -> order.Rank | None:
        """A recording's place in time. None if that takes its `source`, which is not given."""
        old, has_clock = file.in_store, self._request.clock is not None
        if old and source:
            keeps_clock = old.rows[0].clock and source.arrays[0].times is None and not has_clock
            return order.rank(file.path, old.rows) if keeps_clock else None
        if not (old and old.entry.arrays and old.is_dated_well):
            return None
        if _reading_of(old) != self._request.reading:
            return None
        goes_by_name = has_clock and old.rows[0].clock
        return order.rank(file.path, () if goes_by_name else old.rows)

    def reason_to_keep(self, file: SourceFile) -> Refusal | None:
        """Why a recording that is in no ``data`` there is not tried for it here."""
        old = file.in_store
        if old is None or old.rows or file.same_as:
            return None
        replaced = Refusal.of(file.path, Code.REPLACED)
        if old.is_replaced or old.entry.reason == replaced.stored_reason:
            return replaced
        if old.entry.reason and (old.entry.reason == CHANGED or not self._tries_again):
            return Refusal.of(file.path, Code.UNREADABLE, cause=old.entry.reason)
        return None

    def on_old_clock(self, file: SourceFile, source: Source, catalog: Catalog) -> Source:
        """Give a recording the times that its user gave it in the old store, if it has none."""
        old = file.in_store
        if not (old and old.rows) or self._request.clock or source.arrays[0].times is not None:
            return source
        if (clock := old.rows[0].clock) is None:
            return source
        # It follows the same file as before, whose rows may be counted otherwise now.
        if before := self._before.get(old):
            clock = replace(clock, first=self._end(before, catalog) or clock.first)
        self._ends[old] = clock.first + source.arrays[0].rows
        return order.on_clock(source, clock)

    def _end(self, file: SourceFile, catalog: Catalog) -> int | None:
        stored = stored_as_listed(file, catalog)
        if stored and stored.entry.arrays and (clock := stored.entry.arrays[0].clock):
            return clock.first + stored.entry.arrays[0].rows
        return self._ends.get(file.in_store) if file.in_store else None


def _reading_of(old: InStore) -> Reading:
    return Reading(old.settings.dataset, old.settings.time_axis, old.settings.plain)
