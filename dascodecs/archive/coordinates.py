"""Comparing the stored times and distances with what the manifest says of each file.

A block's digest shows only that the block is the one that was written. These checks show that
the right one was written: the manifest has its figures from the files' headers and stamps, and
not from the tasks that made the blocks.
"""

import numpy as np

from dascodecs.archive.grid import Grid, whole
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import Placed, Track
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


def distance_checksum(distances: bytes | None) -> int | None:
    """What a manifest records of a file's distances, which are float64."""
    return None if distances is None else native.crc32c(distances)


def distances_are_right(location: Location, grid: Grid, track: Track) -> bool:
    """Tell whether `distance` is what the track's first file stated, as far as that is recorded."""
    distances = Reader(location, grid).read(whole(grid.shape))
    if not track.kind.has_distances:
        return np.array_equal(distances, np.arange(track.kind.channels))
    return track.distance_checksum in (None, distance_checksum(distances.tobytes()))
