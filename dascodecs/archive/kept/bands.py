"""Reading an array from top to bottom, while idle cores decode the rows that come next."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.grid import Grid, extents, whole
from dascodecs.archive.reader import Reader
from dascodecs.parallel.spread import Spread, idle_cores

# A band is one row of chunks, or as many as have this size.
_LEAST_BYTES = 32 << 20


class _Band(NamedTuple):
    rows: slice
    values: NDArray[Any]
    decoding: Spread[Any, None]


class Bands:
    """It holds two bands at most. None is ever overwritten, so what it yields stays valid."""

    def __init__(self, reader: Reader) -> None:
        self._reader, grid = reader, reader.grid
        self._height = grid.chunks[0] * max(1, _LEAST_BYTES // row_of_chunks(grid))
        self._held: _Band | None = None
        self._next: _Band | None = None

    def pieces(self, rows: slice, end: int) -> Iterator[NDArray[Any]]:
        """All channels of some rows, in contiguous pieces. The caller will go on to row `end`.

        No chunk is read that has none of the rows up to there.
        """
        row = rows.start
        while row < rows.stop:
            band = self._band_with(row, end)
            stop = min(rows.stop, band.rows.stop)
            yield band.values[row - band.rows.start : stop - band.rows.start]
            row = stop

    def _band_with(self, row: int, end: int) -> _Band:
        if self._held and self._held.rows.start <= row < self._held.rows.stop:
            return self._held
        band, self._held, self._next = self._next, None, None
        if not (band and band.rows.start <= row < band.rows.stop):
            if band:
                band.decoding.stop()
            band = self._begin(row, end)
        band.decoding.finish()
        self._held = band
        if band.rows.stop < end and idle_cores(self._reader.chunk_bytes):
            self._next = self._begin(band.rows.stop, end)
        return band

    def _begin(self, row: int, end: int) -> _Band:
        grid = self._reader.grid
        top, last = row - row % grid.chunks[0], ceil_div(end, grid.chunks[0]) * grid.chunks[0]
        region = slice(top, min(top + self._height, last, grid.shape[0])), *whole(grid.shape[1:])
        values = np.empty(extents(region), grid.dtype)
        return _Band(region[0], values, self._reader.begin_reading(region, values))


def row_of_chunks(grid: Grid) -> int:
    """The bytes of the chunks that lie side by side."""
    height, width = grid.chunks
    return ceil_div(grid.shape[1], width) * width * height * grid.dtype.itemsize
