"""The stored samples of files that are rebuilt one after another, each chunk decoded once."""

from collections.abc import Iterator, Sequence
from typing import Any

from numpy.typing import NDArray

from dascodecs.archive.grid import Grid, Region, Shape, whole
from dascodecs.archive.kept.bands import Bands, row_of_chunks
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import Placed
from dascodecs.storage import Location

# Rows in file order decode each chunk once if a row of chunks is kept: up to 60000 int16 channels.
_CACHE_BYTES, _WIDE_CACHE_BYTES = 256 << 20, 512 << 20
_LARGEST_BAND = 192 << 20

Checksums = dict[tuple[str, str], dict[Shape, bytes]]
"""Those of sound frames, by the names of their store and array, and by chunk."""


class FileSamples:
    """One array of one file. Rows count from its first. Raises ValueError for any outside it."""

    def __init__(self, reader: Reader, bands: Bands, placed: Placed) -> None:
        self._reader, self._bands, self._placed = reader, bands, placed
        self._preloaded = -1

    def read(self, region: Region) -> NDArray[Any]:
        """Any region, through the cache of chunks."""
        return self._reader.read(self._in_store(region))

    def read_downwards(self, region: Region) -> Iterator[NDArray[Any]]:
        """A region in pieces of rows, for a caller whose regions never begin further up."""
        grid, (rows, channels) = self._reader.grid, self._in_store(region)
        if row_of_chunks(grid) <= _LARGEST_BAND:
            if (channels,) == whole(grid.shape[1:]):
                yield from self._bands.pieces(rows, self._placed.stop)
                return
            if self._preloaded < (top := rows.start - rows.start % grid.chunks[0]):
                self._reader.preload((slice(top, top + 1), *whole(grid.shape[1:])))
                self._preloaded = top
        yield self._reader.read((rows, channels))

    def _in_store(self, region: Region) -> Region:
        placed, (rows, channels) = self._placed, region
        inside = rows.stop <= placed.rows and channels.stop <= self._reader.grid.shape[1]
        if min(rows.start, channels.start) < 0 or not inside:
            raise ValueError(f"it places samples outside {placed.name}")
        return slice(placed.first_row + rows.start, placed.first_row + rows.stop), channels


class Readers:
    """Keeps the chunks that one file ends in for the next, and notes the `checksums` it meets."""

    def __init__(self) -> None:
        self.checksums: Checksums = {}
        self._open: dict[tuple[str, str], tuple[Reader, Bands]] = {}

    def of(
        self, location: Location, grids: Sequence[Grid], arrays: Sequence[Placed]
    ) -> list[FileSamples]:
        """The arrays of the next file."""
        keys = [(str(location), grid.path) for grid in grids]
        if keys:
            self._open = {key: self._open[key] for key in keys if key in self._open}
        for key, grid in zip(keys, grids, strict=True):
            if key not in self._open:
                room = max(_CACHE_BYTES // len(grids), min(row_of_chunks(grid), _WIDE_CACHE_BYTES))
                reader = Reader(location, grid, room, salvage=True)
                reader.checksums = self.checksums.setdefault(key, {})
                self._open[key] = reader, Bands(reader)
        return [FileSamples(*self._open[key], it) for key, it in zip(keys, arrays, strict=True)]
