"""One store as it will be: its manifest, with the files that a job adds."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from dascodecs.formats import attributes
from dascodecs.formats.model import Source, SourceArray
from dascodecs.jobs.repack.destination import Stored
from dascodecs.jobs.repack.order import Rank, rank
from dascodecs.jobs.repack.shapes import Shapes
from dascodecs.storage import Location
from dascodecs.store.grid import whole
from dascodecs.store.manifest import Entry, Kind, Manifest, Placed, Settings, Track
from dascodecs.store.reader import Reader
from dascodecs.store.times import SECOND, Clock

_MEANING = ("data_type", "data_units", "data_scale")
# Channels may move by this share of their spacing: the noise of a vendor's arithmetic.
_SAME_PLACE = 1e-4
# Some formats put each array's times in its name.
_DATE_IN_NAME = re.compile(r"\d{4}[-_]\d\d[-_]\d\d[^/]*")


class StorePlan:
    """`before` is the store as the job found it, if there was one."""

    def __init__(
        self,
        location: Location,
        before: Stored | None,
        settings: Settings,
        shapes: Shapes,
        root: Path,
    ) -> None:
        self.location, self.before, self._shapes = location, before, shapes
        self.sources: list[Source] = []
        old = before.manifest if before and before.manifest.files else Manifest(settings, str(root))
        self._root = root
        self.manifest = replace(
            old, tracks=[replace(track) for track in old.tracks], files=list(old.files)
        )
        self._distances: dict[int, bytes | None] = {}

    def rank(self, file: int) -> Rank:
        """Where the first (0) or last (-1) file with samples sorts."""
        files = self.manifest.files
        entry = next(e for e in (reversed(files) if file else files) if e.arrays)
        return rank(Path(self.manifest.root, entry.name), entry.arrays)

    def refusal(self, source: Source) -> str | None:
        """Why a file cannot be added, or None if it can."""
        if not self.manifest.tracks or not source.arrays[0].rows:
            return None
        first, last = self.manifest.files[0].name, self.manifest.files[-1].name
        if difference := self._difference(0, source.arrays[0]):
            return f"has {difference[0]}, but {first} has {difference[1]}"
        if rank(source.path, source.arrays) < self.rank(-1):
            return f"comes before {last}, which {self.location} already holds"
        if self.before and self.before.manifest.files and not self._lossless():
            return f"cannot be added to {self.location}: a lossy store cannot grow"
        return None

    def add(self, source: Source) -> None:
        """Append a file that is not refused."""
        manifest = self.manifest
        if not self.sources:
            self._widen_root()
        placed: list[Placed] = []
        for array in source.arrays if source.arrays[0].rows else ():
            if not array.rows * array.channels:
                continue
            number = self._track_for(array, {earlier.track for earlier in placed})
            track = manifest.tracks[number]
            if track.rows:
                of_group, of_data = _attributes(array)
                track.group_attributes = _shared(track.group_attributes, of_group)
                track.data_attributes = _shared(track.data_attributes, of_data)
            if track.kind.step is None and array.timing:
                track.kind = replace(track.kind, step=array.timing.step, slack=array.timing.slack)
            clock = array.times if array.assumed and isinstance(array.times, Clock) else None
            dtype, timing = array.dtype.str, array.timing
            placed.append(Placed(number, array.name, dtype, track.rows, array.rows, timing, clock))
            track.rows += array.rows
        name, file = source.path.relative_to(manifest.root).as_posix(), source.file
        manifest.files.append(Entry(name, file.size, file.modified_ns, source.format, placed))
        self.sources.append(source)

    def distances(self, track: int) -> bytes | None:
        """The distances of a track's channels, as float64."""
        if track not in self._distances and self.manifest.tracks[track].kind.has_distances:
            grid = self.manifest.parts(track)[-1].grid
            self._distances[track] = Reader(self.location, grid).read(whole(grid.shape)).tobytes()
        return self._distances.get(track)

    def _lossless(self) -> bool:
        return self.manifest.parts(0)[0].grid.codec.lossless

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
        tracks, role = self.manifest.tracks, _DATE_IN_NAME.sub("", array.name)
        if tracks and not taken:
            return 0
        for number, track in enumerate(tracks):
            if number not in taken and track.role == role and not self._difference(number, array):
                return number
        settings = self.manifest.settings
        shapes = Shapes(single=self._shapes.single) if tracks else self._shapes
        chosen = shapes.choose(
            array.rows,
            array.channels,
            array.dtype.itemsize,
            settings.zarr_format,
            bool(settings.layout),
        )
        self._distances[len(tracks)] = array.distances
        tracks.append(Track(role, _kind(array), *chosen, *_attributes(array)))
        return len(tracks) - 1

    def _difference(self, track: int, array: SourceArray) -> tuple[str, str] | None:
        ours, theirs = _kind(array), self.manifest.tracks[track].kind
        both = ours, theirs
        texts: list[str] = []
        if (ours.channels, ours.dtype) != (theirs.channels, theirs.dtype):
            texts = [f"{kind.channels} channels of {np.dtype(kind.dtype).name}" for kind in both]
        elif ours.timed != theirs.timed:
            texts = ["times" if kind.timed else "no times" for kind in both]
        elif (
            ours.step
            and theirs.step
            and abs(ours.step / theirs.step - 1) > max(ours.slack, theirs.slack, 1e-7)
        ):
            texts = [
                f"a sample rate of {SECOND / step:.9g} Hz" for step in (ours.step, theirs.step)
            ]
        elif ours.meaning != theirs.meaning:
            texts = [f"samples of {kind.meaning or 'no stated kind'}" for kind in both]
        elif ours.distance_units != theirs.distance_units:
            texts = [f"distances in {kind.distance_units or 'no unit'}" for kind in both]
        elif array.distances != self.distances(track):
            texts = _moved(array.distances, self.distances(track))
        return (texts[0], texts[1]) if texts else None


def _kind(array: SourceArray) -> Kind:
    timing = array.timing
    return Kind(
        array.channels,
        array.dtype.newbyteorder("<").str,
        timing is not None,
        timing.step if timing else None,
        timing.slack if timing else 0.0,
        array.distances is not None,
        array.distance_units,
        {key: array.metadata[key] for key in _MEANING if key in array.metadata},
    )


def _moved(ours: bytes | None, theirs: bytes | None) -> list[str]:
    if ours is None or theirs is None:
        return ["no distances" if some is None else "distances" for some in (ours, theirs)]
    a, b = np.frombuffer(ours), np.frombuffer(theirs)
    spacing = np.nan_to_num(np.abs(np.diff(b)).min()) if len(b) > 1 else 0
    apart = np.flatnonzero(~np.isclose(a, b, 0, _SAME_PLACE * spacing, equal_nan=True))
    return [f"channel {apart[0]} at distance {x[apart[0]]:.9g}" for x in (a, b) if apart.size]


def _attributes(array: SourceArray) -> tuple[dict[str, Any], dict[str, Any]]:
    of_file, of_array = attributes.unpack(array.attributes)
    return of_file | array.metadata, of_array


def _shared(ours: dict[str, Any], theirs: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in ours.items() if key in theirs and theirs[key] == value}
