"""One store as it will be: its manifest, with the files that a job adds."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from dascodecs.archive.coordinates import distance_checksum
from dascodecs.archive.grid import whole
from dascodecs.archive.overview.windows import choose_window
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import (
    OTHER_FORMAT,
    Entry,
    Manifest,
    Placed,
    Settings,
    Track,
)
from dascodecs.archive.times import Clock
from dascodecs.formats import attributes, first_release, likeness, meaning
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.packing.destination import Stored
from dascodecs.packing.planning import old_stores
from dascodecs.packing.planning.order import Rank, rank
from dascodecs.packing.planning.refusals import Code, Refusal
from dascodecs.packing.request import Request


@dataclass(frozen=True)
class Version:
    """How a new file stands to those that were stored under its path; see `Entry`."""

    revision: int = 0
    supersedes: str | None = None


class StorePlan:
    """`sources` go with the entries that `manifest` has beyond those of `store`."""

    def __init__(self, store: Stored, settings: Settings, request: Request, root: Path) -> None:
        self.store, self.location = store, store.location
        self._shapes, self.digest = request.shapes, request.digest
        self._has_clock = request.clock is not None
        # One wrong clock must not shut out every later file while nobody is there to see it.
        self._any_order = request.any_order or (request.unattended and not request.split)
        self.sources: list[Source] = []
        old, self._root = store.manifest, root
        if not old.files:
            old = Manifest(settings, str(root), lower_case=True, member=request.many)
        self.manifest = old.copy()
        for track in self.manifest.tracks if store.finished else ():
            track.retired = {}  # the metadata has none of them any more
        if not old.tracks:
            self.manifest.settings = replace(settings, zarr_format=old.settings.zarr_format)
        self._first_added = len(old.files)
        self._distances: dict[int, bytes | None] = {}
        self._has_learnt = False

    @property
    def added(self) -> list[Entry]:
        return self.manifest.files[self._first_added :]

    def refusal(self, source: Source, grown: bool = False) -> Refusal | None:
        """Why a file cannot be added, or None if it can."""
        manifest, path, store = self.manifest, source.path, str(self.location)
        if not manifest.tracks or not source.arrays[0].rows:
            return None
        if not self._has_learnt:
            old_stores.learn_expectations(self.location, manifest)
            self._has_learnt = True
        first = next(entry for entry in manifest.files if entry.arrays)
        last = next(entry for entry in reversed(manifest.files) if entry.arrays)
        if difference := self._difference(0, source.arrays[0]):
            ours, theirs = difference
            return Refusal.of(path, Code.UNLIKE, ours=ours, theirs=theirs, other=first.name)
        source = self._conformed(source)
        main = source.arrays[0]
        if manifest.tracks[0].expects and not _can_hold(manifest.tracks[0], main):
            return Refusal.of(path, Code.READ_OTHERWISE, other=first.name, store=store)
        # Without times of its own, a row's place is all that says when it was recorded.
        may_be_early = grown or (self._any_order and main.timing and not main.assumed)
        if not may_be_early and rank(path, source.arrays) < self._rank_of_last(last):
            return Refusal.of(path, Code.EARLY, other=last.name, store=store)
        if not self.store.manifest.lossless:
            return Refusal.of(path, Code.LOSSY_STORE, store=store)
        return None

    def _rank_of_last(self, last: Entry) -> Rank:
        """The rank of the store's last recording, by the time that this release reads in it."""
        manifest, expects = self.manifest, self.manifest.tracks[0].expects
        stored = rank(Path(manifest.root, last.name), last.arrays)
        if expects is None or expects.first is None or stored.is_undated or last.arrays[0].clock:
            return stored
        is_old = any(last is entry for entry in manifest.files[: manifest.first_release_files])
        return stored._replace(first_time=expects.first) if is_old else stored

    def add(self, source: Source, version: Version, earlier: Entry | None = None) -> None:
        """Append a recording that is not refused. It may have grown from an `earlier` entry."""
        manifest, placed = self.manifest, list[Placed]()
        source = source if earlier else self._conformed(source)
        arrays = [a for a in source.arrays if a.rows * a.channels] if source.arrays[0].rows else []
        for i, array in enumerate(arrays):
            before = earlier.arrays[i] if earlier else None
            number = before.track if before else self._track_for(array, {p.track for p in placed})
            track, repeats = manifest.tracks[number], before.rows if before else 0
            if track.rows:
                _share_attributes(track, array, is_shown=number < len(self.store.manifest.tracks))
            if track.kind.step is None and array.timing:
                track.kind = replace(track.kind, step=array.timing.step, slack=array.timing.slack)
            clock = array.times if array.assumed and isinstance(array.times, Clock) else None
            top, timing = track.rows - repeats, array.timing
            placed.append(
                Placed(number, array.name, array.dtype.str, top, array.rows, timing, clock, repeats)
            )
            track.rows = top + array.rows
            track.follow_with(timing, before.timing if before else None)
        self._enter(source, version).arrays = placed

    def keep(self, file: File, version: Version, reason: str) -> None:
        """Add a file whole. `reason` is empty unless it is a recording."""
        self._enter(Source(file, OTHER_FORMAT, ()), version).reason = reason

    def add_name(self, file: File, version: Version, number: int) -> None:
        """Add another name for file `number`."""
        target = self.manifest.files[number]
        entry = self._enter(Source(file, target.format, ()), version)
        entry.same_as = number if target.same_as is None else target.same_as

    def _conformed(self, source: Source) -> Source:
        if self.manifest.tracks and self.manifest.tracks[0].expects and source.arrays[0].rows:
            return old_stores.conformed(source, self.manifest, self._has_clock)
        return source

    def _enter(self, source: Source, version: Version) -> Entry:
        manifest, file = self.manifest, source.file
        if not self.sources:
            self._widen_root()
        name, origin = file.known_as.relative_to(manifest.root).as_posix(), file.origin
        if origin and origin.revision is not None:
            version = Version(origin.revision, origin.supersedes)
        entry = Entry(name, file.size, file.modified_ns, source.format, [], None, **vars(version))
        if origin:
            entry.modified_ns = origin.modified_ns
            entry.original_size = None if origin.size == file.size else origin.size
        manifest.files.append(entry)
        self.sources.append(source)
        return entry

    def distances(self, track: int) -> bytes | None:
        """The distances of a track's channels, as float64."""
        if track not in self._distances and self.manifest.tracks[track].kind.has_distances:
            grid = self.manifest.arrays(track)[-1].grid
            self._distances[track] = Reader(self.location, grid).read(whole(grid.shape)).tobytes()
        return self._distances.get(track)

    def _widen_root(self) -> None:
        manifest, old = self.manifest, Path(self.manifest.root)
        root = Path(os.path.commonpath([old, self._root])) if manifest.files else self._root
        if manifest.files and root != old:
            names = ((old / entry.name).relative_to(root).as_posix() for entry in manifest.files)
            manifest.files = [
                replace(e, name=n) for e, n in zip(manifest.files, names, strict=True)
            ]
        manifest.root = str(root)

    def _track_for(self, array: SourceArray, taken: set[int]) -> int:
        """The main array goes to the root; any other joins those of its name that are like it."""
        tracks, role = self.manifest.tracks, likeness.role_of(array)
        if tracks and not taken:
            return 0
        for number, track in enumerate(tracks):
            is_free = number not in taken and track.role == role
            if is_free and _can_hold(track, array) and not self._difference(number, array):
                return number
        settings = self.manifest.settings
        shapes = replace(self._shapes, chunks=None, shards=None) if tracks else self._shapes
        chosen = shapes.choose(
            array.rows,
            array.channels,
            array.dtype.itemsize,
            settings.zarr_format,
            bool(settings.layout),
        )
        self._distances[len(tracks)] = array.distances
        tracks.append(Track(role, likeness.kind_of(array), *chosen, *_attributes(array)))
        tracks[-1].distance_checksum = distance_checksum(array.distances)
        choose_window(tracks[-1])
        return len(tracks) - 1

    def _difference(self, number: int, array: SourceArray) -> likeness.Difference | None:
        ours, track = likeness.kind_of(array), self.manifest.tracks[number]
        if track.expects:
            theirs, distances = track.expects.kind, old_stores.expected_distances(track.expects)
            if array.assumed:  # the user's clock is not in the file that was read again
                theirs = replace(theirs, timed=track.kind.timed, step=track.kind.step)
            return likeness.difference(ours, theirs) or likeness.moved(array.distances, distances)
        is_old = self.manifest.first_release_files
        if is_old and first_release.same_meaning(track.kind.meaning, array.metadata):
            ours = replace(ours, meaning=track.kind.meaning)
        return likeness.difference(ours, track.kind) or likeness.moved(
            array.distances, self.distances(number)
        )


def _can_hold(track: Track, array: SourceArray) -> bool:
    return old_stores.fits(array, track) and track.kind.timed == (array.timing is not None)


def _attributes(array: SourceArray) -> tuple[dict[str, Any], dict[str, Any]]:
    of_file, of_array = attributes.unpack(array.attributes)
    return of_file | array.metadata, of_array


def _share_attributes(track: Track, array: SourceArray, is_shown: bool) -> None:
    """Leave a track only the attributes that one more array has too.

    If its metadata `is_shown` already, those that go are noted, so that they go from there too.
    """
    # These have been compared, and may differ only in their rounding or spelling.
    shared, alike = [], set(track.kind.meaning) | set(meaning.KEYS if track.expects else ())
    both = track.group_attributes, track.data_attributes
    for ours, theirs in zip(both, _attributes(array), strict=True):
        shared.append(
            {k: v for k, v in ours.items() if k in alike or (k in theirs and theirs[k] == v)}
        )
        gone = {k: [*track.retired.get(k, []), v] for k, v in ours.items() if k not in shared[-1]}
        if is_shown:
            track.retired = dict(sorted((track.retired | gone).items()))
    track.group_attributes, track.data_attributes = shared
