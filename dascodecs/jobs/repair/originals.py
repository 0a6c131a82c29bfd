"""The original files of a store, and the values that its chunks must therefore have."""

import os
import shutil
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.breaks import Timing
from dascodecs.archive.grid import Region, extents
from dascodecs.archive.hashes import of_file
from dascodecs.archive.kept.rebuild import Rebuilder, stored_files
from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.records.manifest import NO_PROMISE, Entry, Manifest, Placed, StoredArray
from dascodecs.archive.times import Clock
from dascodecs.errors import SourceError, StoreError, is_loss
from dascodecs.formats import hdf5
from dascodecs.formats.contract import ListedTimes
from dascodecs.formats.model import File, Samples, SourceArray, Times
from dascodecs.formats.rebuilding import scratch_file, write_out
from dascodecs.formats.scan import Reading, scan
from dascodecs.formats.span_samples import SpanSamples
from dascodecs.sources.scratch import Scratch
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Location


class Shelf:
    """Files among which the originals may be, under any name. Each hash is taken once."""

    def __init__(self, files: Iterable[SourceFile], scratch: Scratch) -> None:
        self._by_size: dict[int, list[SourceFile]] = {}
        self._hashes: dict[tuple[SourceFile, str], set[str]] = {}
        self._scratch = scratch
        for file in files:
            if not file.problem:
                self._by_size.setdefault(file.size, []).append(file)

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
        for file in (file for file in larger if file.is_on_disk and file.path.name == name):
            with suppress(SourceError), file.local_file().unchanged():
                if entry.kept and entry.kept.is_of(file.path, entry.size):
                    os.truncate(shutil.copyfile(file.path, folder / name), entry.size)
                    return File.at(folder / name)
        return None

    def _at_hand(self, file: SourceFile) -> File:
        """The copy of a remote file lasts until a few others have been asked for."""
        if file.is_on_disk:
            return file.local_file()
        copies, copy = self._scratch.copies, self._scratch.fetch(file)
        copies[file] = copies.pop(file)
        while self._scratch.is_overfull:
            self._scratch.drop(next(iter(copies)))
        return copy


class Originals:
    """Those of one store."""

    def __init__(self, shelf: Shelf, location: Location, manifest: Manifest) -> None:
        self._shelf, self._location, self._manifest = shelf, location, manifest
        self._scanned: dict[int, tuple[SourceArray, ...] | None] = {}
        self._last_rebuilt: tuple[int | None, tuple[SourceArray, ...] | None] = None, None
        self._located: dict[tuple[int, int], Samples | None] = {}

    def file(self, number: int) -> File | None:
        return self._shelf.find(self._manifest.files[number])

    def grown(self, number: int, folder: Path) -> File | None:
        """See `Shelf.beginning_with`."""
        return self._shelf.beginning_with(self._manifest.files[number], folder)

    def arrays(self, number: int) -> tuple[SourceArray, ...] | None:
        """A file's stored arrays, if this release reads it as the one that stored it did."""
        if number not in self._scanned:
            file = self.file(number) if self._manifest.files[number].arrays else None
            self._scanned[number] = self._read_arrays(number, file) if file else None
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
        if (coordinates := self._coordinates(number, owner)) is None:
            return _even_times(placed)
        timing, expected = coordinates.timing, placed.timing
        if timing and (timing.first, timing.latest) == (expected.first, expected.latest):
            return coordinates.times
        # The release that stored the file read it in another way.
        return _even_times(placed)

    def _distances(self, track: int) -> NDArray[Any] | None:
        kind = self._manifest.tracks[track].kind
        if not kind.has_distances:
            return np.arange(kind.channels, dtype="<i8")
        for number, entry in enumerate(self._manifest.files):
            for owner, placed in enumerate(entry.arrays):
                array = self._coordinates(number, owner) if placed.track == track else None
                if array and array.distances:
                    return np.frombuffer(array.distances, "<f8")
        return None

    def _coordinates(self, number: int, owner: int) -> SourceArray | None:
        """An array whose times and distances can be read: its original's, or a rebuilt file's."""
        if arrays := self.arrays(number):
            return arrays[owner]
        if self._last_rebuilt[0] != number:
            self._last_rebuilt = number, self._rebuilt_arrays(number)
        arrays = self._last_rebuilt[1]
        return arrays[owner] if arrays else None

    def _rebuilt_arrays(self, number: int) -> tuple[SourceArray, ...] | None:
        """No file needs `time` or `distance` to be rebuilt. Its times are read while it lasts."""
        (stored,) = stored_files(self._location, self._manifest, [number])
        if stored.kept.promise == NO_PROMISE:
            return None
        with scratch_file() as scratch:
            path = scratch.with_suffix(PurePosixPath(stored.entry.name).suffix)
            try:
                write_out(Rebuilder(stored), path, durably=False)
            except StoreError as error:
                if not is_loss(error):
                    raise
                return None
            if (arrays := self._read_arrays(number, File.at(path))) is None:
                return None
            return tuple(map(_with_times_in_memory, arrays))

    def _read_arrays(self, number: int, file: File) -> tuple[SourceArray, ...] | None:
        entry, settings = self._manifest.files[number], self._manifest.settings
        reading = Reading(settings.dataset, settings.time_axis, settings.plain)
        with suppress(SourceError, KeyError):
            by_name = {array.name: array for array in scan(file.path, reading, file).arrays}
            arrays = tuple(by_name[placed.name] for placed in entry.arrays)
            if all(map(self._fits, arrays, entry.arrays)):
                return arrays
        return None


def _with_times_in_memory(array: SourceArray) -> SourceArray:
    if array.times is None:
        return array
    return replace(array, times=ListedTimes.of(array.times.read(slice(0, array.rows))))


def _even_times(placed: Placed) -> Times | None:
    """The times of a file whose record shows that they came from a start and a rate."""
    timing = placed.timing
    if timing is None or timing.step is None:
        return None
    clock = Clock.every(Fraction(timing.step), timing.first)
    return clock if Timing.of(clock, placed.rows) == timing else None
