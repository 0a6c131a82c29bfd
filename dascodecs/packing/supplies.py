"""What `fetching` has to know of its files, for each of the two kinds of place that hold them."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dascodecs.archive.catalog import Catalog, Held
from dascodecs.archive.records.manifest import OTHER_FORMAT
from dascodecs.archive.times import Clock
from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.model import File, Source
from dascodecs.formats.scan import Reading, scan
from dascodecs.packing.planning import order
from dascodecs.packing.request import Request
from dascodecs.sources.at_url import RemoteFile, list_files
from dascodecs.sources.in_store import HeldFile, list_held
from dascodecs.sources.naming import Named
from dascodecs.sources.peeking import peek
from dascodecs.sources.scratch import Fetchable, Scratch
from dascodecs.storage import Location


class Supply(ABC):
    """`recordings` are to join ``data``. `request` is the user's, with what the source adds."""

    request: Request
    root: Path
    recordings: Sequence[Fetchable]
    others: Sequence[Fetchable]
    keeps_others: bool
    strays: Sequence[Path] = ()

    @property
    def files(self) -> list[Fetchable]:
        return [*self.recordings, *self.others]

    @abstractmethod
    def find(self, file: Any, catalog: Catalog) -> Held | None:
        """Where a file is stored, if that can be told without fetching it."""

    @abstractmethod
    def rank(self, file: Any, scratch: Scratch) -> order.Rank | None:
        """A recording's place in time, if that can be told without fetching it."""

    def rank_as_read(self, file: Any, source: Source) -> order.Rank:
        return order.rank(file.path, source.arrays)

    @abstractmethod
    def read(self, file: Any, copy: File, catalog: Catalog) -> Source | None:
        """Scan a recording. Raises SourceError for one that cannot join ``data``."""

    def target(self, file: Any) -> Path | None:
        """The file of which this is only another name."""
        return None

    def is_link(self, file: Any, catalog: Catalog) -> bool:
        """Tell whether a file is another name for one that is stored."""
        return False

    def _scan(self, copy: File) -> Source:
        return replace(scan(copy.path, self.request.reading), file=copy)


def supply_of(named: Named, dest: Location, request: Request) -> Supply | None:
    """None if the sources are ordinary files."""
    kinds = bool(named.paths) + named.has_urls + bool(named.stores)
    if kinds > 1:
        raise OptionError("paths, URLs and stores cannot be sources together; repack each in turn")
    if not (named.has_urls or named.stores):
        return None
    if request.to == "hdf5":
        raise OptionError("--to hdf5 copies only files that are on a disk; restore or fetch them")
    return _FromStores(named, dest, request) if named.stores else _FromUrls(named, dest, request)


class _FromUrls(Supply):
    def __init__(self, named: Named, dest: Location, request: Request) -> None:
        listing, files = list_files(named, dest, request.all_files)
        self.request, self.root, self.keeps_others = request, listing.root, request.all_files
        self._recordings = set(listing.files)
        self.recordings = [file for file in files if file.path in self._recordings]
        self.others = [file for file in files if file.path not in self._recordings]

    def find(self, file: RemoteFile, catalog: Catalog) -> Held | None:
        for held in catalog.versions(file.path)[:1]:
            if (held.entry.source_size, held.entry.modified_ns) == (file.size, file.modified_ns):
                return held
        return None

    def rank(self, file: RemoteFile, scratch: Scratch) -> order.Rank | None:
        source = peek(file, scratch.prepare(file), self.request.reading)
        return order.rank(file.path, source.arrays) if source else None

    def read(self, file: RemoteFile, copy: File, catalog: Catalog) -> Source | None:
        return self._scan(copy) if file.path in self._recordings else None


class _FromStores(Supply):
    def __init__(self, named: Named, dest: Location, request: Request) -> None:
        for old in (found.location for found in named.stores):
            if old.holds(dest) or dest.holds(old) or _is_incoming(old, dest, request):
                raise OptionError(
                    f"{old} cannot be repacked into {dest}, which is the same place or overlaps "
                    "it; name another, and prove it with verify --sources before deleting this"
                )
        held = list_held(named.stores)
        lossy = dict.fromkeys(str(file.places[0].location) for file in held.files if file.is_lossy)
        if lossy and not request.skip_bad:
            raise SourceError(
                f"{', '.join(lossy)}: the codec is lossy, so the recordings cannot be given back; "
                "repack the original files"
            )
        self.root, self.strays, self.keeps_others = held.root, held.strays, True
        in_data = [file for file in held.files if file.entry.arrays]
        self.request = _with_old_options(request, in_data)
        self.recordings = sorted(in_data, key=lambda file: file.entry.revision)
        others = (file for file in held.files if not file.entry.arrays)
        self.others = sorted(others, key=lambda it: (bool(it.origin.same_as), it.entry.revision))
        # What kept a recording out of data may not hold under other options.
        self._tries_again = self.request.reading != _old_reading(in_data) or any(
            (request.split, request.any_order, request.clock)
        )
        self._before = _before_on_clock(in_data)
        self._ends: dict[HeldFile, int] = {}

    def find(self, file: HeldFile, catalog: Catalog) -> Held | None:
        wanted = file.origin.hash, file.entry.revision
        versions = catalog.versions(file.path)
        return next((it for it in versions if (it.kept.hash, it.entry.revision) == wanted), None)

    def rank(self, file: HeldFile, scratch: Scratch) -> order.Rank | None:
        if not file.is_dated_well or _old_reading([file]) != self.request.reading:
            return None
        by_name = self.request.clock and file.entry.arrays[0].clock
        return order.rank(file.path, () if by_name else file.entry.arrays)

    def rank_as_read(self, file: HeldFile, source: Source) -> order.Rank:
        keeps_clock = source.arrays[0].times is None and not self.request.clock
        placed = file.entry.arrays
        return order.rank(file.path, placed if keeps_clock and placed[0].clock else source.arrays)

    def read(self, file: HeldFile, copy: File, catalog: Catalog) -> Source | None:
        entry = file.entry
        if entry.same_as is not None or (entry.format == OTHER_FORMAT and not entry.reason):
            return None
        if entry.reason and not self._tries_again:
            raise SourceError(f"{file.path}: {entry.reason}")
        source = self._scan(copy)
        clock = entry.arrays[0].clock if entry.arrays else None
        if clock is None or self.request.clock or source.arrays[0].times is not None:
            return source
        # It follows the same file as before, whose rows may be counted otherwise now.
        if before := self._before.get(file):
            clock = replace(clock, first=self._end(before, catalog) or clock.first)
        self._ends[file] = clock.first + source.arrays[0].rows
        return order.on_clock(source, clock)

    def target(self, file: HeldFile) -> Path | None:
        return file.origin.same_as

    def is_link(self, file: HeldFile, catalog: Catalog) -> bool:
        targets = catalog.versions(file.origin.same_as)
        return any(held.kept.hash == file.origin.hash for held in targets)

    def _end(self, file: HeldFile, catalog: Catalog) -> int | None:
        held = self.find(file, catalog)
        if held and held.entry.arrays and (clock := held.entry.arrays[0].clock):
            return clock.first + held.entry.arrays[0].rows
        return self._ends.get(file)


def _is_incoming(old: Location, dest: Location, request: Request) -> bool:
    return request.overwrite and dest.parent.child(f"{dest.last_name}.incoming").holds(old)


def _old_reading(files: Sequence[HeldFile]) -> Reading:
    for file in files:
        return Reading(file.settings.dataset, file.settings.time_axis, file.settings.plain)
    return Reading()


def _with_old_options(request: Request, files: Sequence[HeldFile]) -> Request:
    """Fill in what the user has left open."""
    found: dict[str, Any] = {}
    for name in "dataset", "time_axis", "plain":
        values = {getattr(file.settings, name) for file in files}
        if values and getattr(request, name) is getattr(Reading(), name):
            if len(values) > 1:
                raise OptionError(f"the stores differ in their {name}; repack each by itself")
            found[name] = values.pop()
    starts = {clock.start for file in files if (clock := file.entry.arrays[0].clock)}
    if request.sample_rate is not None and request.start_time is None and len(starts) == 1:
        found["start_time"] = np.datetime64(starts.pop(), "ns")
    return replace(request, **found)


def _before_on_clock(files: Sequence[HeldFile]) -> dict[HeldFile, HeldFile]:
    """For each file on a user's clock, the one at whose end it began."""
    clocks: dict[HeldFile, Clock] = {f: c for f in files if (c := f.entry.arrays[0].clock)}
    ends = {replace(c, first=c.first + f.entry.arrays[0].rows): f for f, c in clocks.items()}
    return {file: ends[clock] for file, clock in clocks.items() if clock in ends}
