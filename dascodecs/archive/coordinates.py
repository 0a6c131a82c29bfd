"""Comparing the stored times and distances with what the manifest says of each file.

A block's digest shows only that the block is the one that was written. These checks show that
the right one was written: the manifest has its figures from the files' headers and stamps, and
not from the tasks that made the blocks.
"""

from bisect import bisect_left, bisect_right
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.grid import Grid, whole
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import Manifest, Placed, Track
from dascodecs.core import native
from dascodecs.storage import Location

_CACHE_BYTES = 8 << 20
_SLAB_ROWS = 1 << 20


class TimeCheck:
    """Reads the `time` of a track. Its methods raise StoreError if that cannot be done."""

    def __init__(self, location: Location, grid: Grid) -> None:
        self._reader = Reader(location, grid, _CACHE_BYTES)

    def is_right(self, placed: Placed) -> bool:
        """Tell whether the rows of one file's array have that file's times."""
        earliest, latest = [], []
        for top in range(0, placed.rows, _SLAB_ROWS):
            rows = slice(top, min(top + _SLAB_ROWS, placed.rows))
            stored_rows = slice(placed.first_row + rows.start, placed.first_row + rows.stop)
            times = self._reader.read((stored_rows,))
            if placed.timing is None:
                if not np.array_equal(times, np.arange(stored_rows.start, stored_rows.stop)):
                    return False
                continue
            if placed.clock and not np.array_equal(times, placed.clock.read(rows)):
                return False
            known = {0: placed.timing.first} | {at.row: at.time for at in placed.timing.breaks}
            for row, time in known.items():
                if rows.start <= row < rows.stop and times[row - rows.start] != time:
                    return False
            earliest.append(int(times.min()))
            latest.append(int(times.max()))
        if placed.timing is None:
            return True
        return (min(earliest), max(latest)) == (placed.timing.earliest, placed.timing.latest)


@dataclass(frozen=True)
class TimeBounds:
    """The earliest and latest time that each of some ranges of rows may have.

    This is the cheap part of `TimeCheck`, which readers apply to whatever times they read.
    """

    first_rows: list[int]
    spans: list[tuple[int, int]]
    rows: int

    @classmethod
    def of_files(cls, manifest: Manifest, track: int) -> Self:
        timed = [(it.first_row, it.timing) for _, it in manifest.placed(track) if it.timing]
        spans = [(timing.earliest, timing.latest) for _, timing in timed]
        return cls([row for row, _ in timed], spans, manifest.tracks[track].rows)

    def allow(self, first_row: int, times: NDArray[np.int64]) -> bool:
        """Tell whether the rows from `first_row` on can have these times."""
        stop = min(first_row + len(times), self.rows)
        first_range = max(0, bisect_right(self.first_rows, first_row) - 1)
        for number in range(first_range, bisect_left(self.first_rows, stop)):
            top = max(self.first_rows[number], first_row)
            is_last = number + 1 == len(self.first_rows)
            bottom = stop if is_last else min(self.first_rows[number + 1], stop)
            earliest, latest = self.spans[number]
            part = times[top - first_row : max(top, bottom) - first_row]
            if part.size and not earliest <= int(part.min()) <= int(part.max()) <= latest:
                return False
        return True


def distance_checksum(distances: bytes | None) -> int | None:
    """What a manifest records of a file's distances, which are float64."""
    return None if distances is None else native.crc32c(distances)


def distances_are_right(location: Location, grid: Grid, track: Track) -> bool:
    """Tell whether `distance` is what the track's first file stated, as far as that is recorded."""
    distances = Reader(location, grid).read(whole(grid.shape))
    if not track.kind.has_distances:
        return np.array_equal(distances, np.arange(track.kind.channels))
    return track.distance_checksum in (None, distance_checksum(distances.tobytes()))
