"""The original files of a store, and the values that its chunks must therefore have."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from fractions import Fraction
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import SourceError, StoreError
from dascodecs.formats import hdf5
from dascodecs.formats.model import File, Samples, SourceArray, Times
from dascodecs.formats.scan import Reading, scan
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.jobs.sources.at_url import RemoteFile
from dascodecs.jobs.sources.discover import regular_file
from dascodecs.jobs.sources.scratch import Scratch
from dascodecs.storage import Location
from dascodecs.store.grid import Region, extents
from dascodecs.store.hashes import of_file
from dascodecs.store.manifest import Entry, Manifest, Placed, StoredArray
from dascodecs.store.metadata import DATA, DISTANCE
from dascodecs.store.rebuild import Rebuilder, stored_files
from dascodecs.store.times import Clock


class Shelf:
    """Files among which the originals may be, under any name. Each hash is taken once."""

    def __init__(
        self, paths: Iterable[Path], remote: Iterable[RemoteFile], scratch: Scratch
    ) -> None:
        self._by_size: dict[int, list[File | RemoteFile]] = {}
        self._hashes: dict[tuple[File | RemoteFile, str], set[str]] = {}
        self._scratch = scratch
        for path in paths:
            with suppress(SourceError):
                file = regular_file(path)
                self._by_size.setdefault(file.size, []).append(file)
        for far in remote:
            self._by_size.setdefault(far.size, []).append(far)

    def find(self, entry: Entry) -> File | None:
        if entry.kept is None:
            return None
        name, algorithm = PurePosixPath(entry.name).name, entry.kept.algorithm
        files = self._by_size.get(entry.source_size, [])
        # An interrogator's files are all of one size, so the others are tried only if renamed.
        for file in [file for file in files if file.path.name == name] or files:
            if (file, algorithm) not in self._hashes:
                self._hashes[file, algorithm] = set()
                with suppress(SourceError), (copy := self._at_hand(file)).unchanged():
                    self._hashes[file, algorithm] = of_file(copy.path, [algorithm])
            if entry.kept.hash in self._hashes[file, algorithm]:
                return self._at_hand(file)
        return None

    def beginning_with(self, entry: Entry, folder: Path) -> File | None:
        """A copy, in `folder`, of the start of a file that has only grown since it was stored."""
        name = PurePosixPath(entry.name).name
        larger = (f for size, some in self._by_size.items() if size > entry.size for f in some)
        for file in (it for it in larger if isinstance(it, File) and it.path.name == name):
            with suppress(SourceError), file.unchanged():
                if entry.kept and entry.kept.is_of(file.path, entry.size):
                    os.truncate(shutil.copyfile(file.path, folder / name), entry.size)
                    return File.at(folder / name)
        return None

    def _at_hand(self, file: File | RemoteFile) -> File:
        """The copy of a remote file lasts until a few others have been asked for."""
        if isinstance(file, File):
            return file
        held, copy = self._scratch.held, self._scratch.fetch(file)
        held[file] = held.pop(file)
        while self._scratch.is_overfull:
            self._scratch.drop(next(iter(held)))
        return copy


class Originals:
    """Those of one store."""

    def __init__(self, shelf: Shelf, location: Location, manifest: Manifest) -> None:
        self._shelf, self._location, self._manifest = shelf, location, manifest
        self._scanned: dict[int, tuple[SourceArray, ...] | None] = {}
        self._located: dict[tuple[int, int], Samples | None] = {}

    def file(self, number: int) -> File | None:
        return self._shelf.find(self._manifest.files[number])

    def grown(self, number: int, folder: Path) -> File | None:
        """See `Shelf.beginning_with`."""
        return self._shelf.beginning_with(self._manifest.files[number], folder)

    def arrays(self, number: int) -> tuple[SourceArray, ...] | None:
        """A file's stored arrays, if this release reads it as the one that stored it did."""
        if number not in self._scanned:
            self._scanned[number] = None
            entry, settings = self._manifest.files[number], self._manifest.settings
            with suppress(SourceError, KeyError):
                if entry.arrays and (file := self.file(number)):
                    reading = Reading(settings.dataset, settings.time_axis, settings.plain)
                    source = scan(file.path, reading, file)
                    by_name = {array.name: array for array in source.arrays}
                    found = tuple(by_name[placed.name] for placed in entry.arrays)
                    if all(map(self._fits, found, entry.arrays)):
                        self._scanned[number] = found
        return self._scanned[number] if self._scanned[number] and self.file(number) else None

    def values(self, array: StoredArray, region: Region, guess: bool) -> NDArray[Any] | None:
        """What a region must hold, if that is known. A `guess` is only worth a digest's check."""
        if self._manifest.stream:
            return None
        if array.name == DISTANCE:
            return self._distances(array.track)
        rows, out = region[0], np.empty(extents(region), array.grid.dtype)
        filled = np.zeros(len(out), bool)
        for number in self._manifest.files_at(array.track, rows):
            for owner, placed in enumerate(self._manifest.files[number].arrays):
                top, bottom = max(rows.start, placed.first_row), min(rows.stop, placed.stop)
                if placed.track != array.track or top >= bottom:
                    continue
                own, at = slice(top - placed.first_row, bottom - placed.first_row), top - rows.start
                if array.name == DATA and (samples := self._samples(number, owner)):
                    samples.read_into(out, at, own, region[1])
                elif array.name != DATA and (times := self._times(number, owner, guess)):
                    out[at : at + bottom - top] = times.read(own)
                else:
                    continue
                filled[at : at + bottom - top] = True
        return out if filled.all() else None

    def _fits(self, array: SourceArray, placed: Placed) -> bool:
        channels = self._manifest.tracks[placed.track].kind.channels
        return (array.rows, array.channels, array.dtype.str) == (
            placed.rows,
            channels,
            placed.dtype,
        )

    def _samples(self, number: int, owner: int) -> Samples | None:
        if (number, owner) not in self._located:
            found = self._where_kept_says(number, owner)
            if found is None and (arrays := self.arrays(number)):
                found = arrays[owner].samples
            self._located[number, owner] = found
        return self._located[number, owner] if self.file(number) else None

    def _where_kept_says(self, number: int, owner: int) -> Samples | None:
        """This holds whichever release stored the file, and however it read it."""
        if (file := self.file(number)) is None:
            return None
        (stored,) = stored_files(self._location, self._manifest, [number])
        placed = stored.entry.arrays[owner]
        try:
            rebuilder = Rebuilder(stored)
            spans = [span._replace(owner=0) for span in rebuilder.spans() if span.owner == owner]
        except StoreError:
            return None
        for packed in rebuilder.header.packed:
            if packed.owner == owner:
                return hdf5.Hdf5Samples(file, placed.name, packed.folding)
        dtype, channels = np.dtype(placed.dtype), stored.grids[owner].shape[1]
        covered = sum(span.lines * span.width for span in spans) // dtype.itemsize
        return SpanSamples.of(file, dtype, spans) if covered == placed.rows * channels else None

    def _times(self, number: int, owner: int, guess: bool) -> Times | None:
        placed = self._manifest.files[number].arrays[owner]
        if placed.timing is None or placed.clock:
            return placed.clock or Clock(placed.first_row, 1, 1)
        if guess:
            return Clock.every(Fraction(placed.timing.step or 0), placed.timing.first)
        array = arrays[owner] if (arrays := self.arrays(number)) else None
        ends = array and array.timing and (array.timing.first, array.timing.latest)
        return (
            array.times if array and ends == (placed.timing.first, placed.timing.latest) else None
        )

    def _distances(self, track: int) -> NDArray[Any] | None:
        kind = self._manifest.tracks[track].kind
        if not kind.has_distances:
            return np.arange(kind.channels, dtype="<i8")
        for number, entry in enumerate(self._manifest.files):
            for owner, placed in enumerate(entry.arrays):
                arrays = self.arrays(number) if placed.track == track else None
                if arrays and (distances := arrays[owner].distances):
                    return np.frombuffer(distances, "<f8")
        return None
