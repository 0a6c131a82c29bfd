"""The ratio over time, and a waterfall of the samples. The cost is bounded, whatever the store."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.errors import OptionError, StoreError
from dascodecs.storage import Location
from dascodecs.store import folder, metadata
from dascodecs.store.grid import Grid, whole
from dascodecs.store.metadata import DATA, DISTANCE, TIME
from dascodecs.store.reader import Reader

_RATIO_POINTS = 2000
_COLUMNS, _LINES = 1000, 600
_DECODED_BYTES = 1 << 30


@dataclass(frozen=True)
class _Band:
    """One row of chunks."""

    data: Reader
    times: Reader
    rows: slice

    def time_at(self, row: int) -> int:
        return int(self.times.read((slice(row, row + 1),))[0])


def plot(location: Location, path: Path) -> None:
    """Draw a repacked or streamed store, or a folder of them, into an image file."""
    try:
        from matplotlib.dates import ConciseDateFormatter
        from matplotlib.figure import Figure
    except ImportError as error:
        raise OptionError("--plot needs matplotlib: install dascodecs[plot]") from error

    trees = [(member, metadata.read_tree(member)) for member in folder.stores_at(location)]
    stores = [
        (Reader(member, data), Reader(member, times, 1 << 21), tree)
        for member, tree in trees
        if DATA in tree
        and (data := tree[DATA].grid)
        and (times := tree[TIME].grid)
        and data.shape[0]
    ]
    if not stores:
        raise StoreError(f"{location} holds no samples to draw yet")
    stores.sort(key=lambda store: int(store[1].read((slice(0, 1),))[0]))
    first, _, tree = stores[0]
    timed = "units" in tree[TIME].attributes
    distance = tree[DISTANCE].grid
    assert distance is not None
    distances = Reader(first.location, distance).read(whole(distance.shape))

    def axis(times: Any) -> NDArray[Any]:
        return np.array(times, "datetime64[ns]" if timed else "int64")

    figure = Figure(figsize=(11, 6.5), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(1, 2.5))
    readers = [(data, times) for data, times, _ in stores]
    moments, ratios = _ratios(readers)
    top.plot(axis(moments), ratios, linewidth=1.2)
    top.set(ylabel="compression ratio", title=str(location).rpartition("/")[2])
    top.grid(alpha=0.3)

    alike = [pair for pair in readers if pair[0].grid.shape[1] == len(distances)]
    edges, levels = _levels(alike)
    lines = np.linspace(distances[0], distances[-1] + (len(distances) == 1), len(levels) + 1)
    low, high = (
        np.percentile(finite, (2, 99.5)) if (finite := levels[np.isfinite(levels)]).size else (0, 1)
    )
    mesh = bottom.pcolormesh(axis(edges), lines, levels, vmin=low, vmax=high, rasterized=True)
    figure.colorbar(mesh, ax=bottom, label="level of the stored values (dB)")
    units = tree[DISTANCE].attributes.get("units")
    bottom.set(ylabel=f"distance ({units})" if units else "channel")
    bottom.set_xlabel("time (UTC)" if timed else "row")
    if timed:
        bottom.xaxis.set_major_formatter(ConciseDateFormatter(bottom.xaxis.get_major_locator()))
    try:
        figure.savefig(path, dpi=110)
    except ValueError as error:
        raise OptionError(f"{path}: {error}") from error


def _bands(stores: list[tuple[Reader, Reader]], limit: int) -> tuple[list[_Band], bool]:
    """Up to `limit` rows of chunks, evenly spread; and whether those are all."""
    counts = [ceil_div(data.grid.shape[0], data.grid.chunks[0]) for data, _ in stores]
    ends = np.cumsum(counts)
    bands = []
    for number in np.unique(np.linspace(0, ends[-1] - 1, min(limit, ends[-1])).round()):
        which = int(np.searchsorted(ends, number, "right"))
        data, times = stores[which]
        rows = data.grid.region((int(number) - int(ends[which]) + counts[which], 0))[0]
        bands.append(_Band(data, times, rows))
    return bands, limit >= ends[-1]


def _row_bytes(grid: Grid) -> int:
    return grid.shape[1] * grid.dtype.itemsize


def _ratios(stores: list[tuple[Reader, Reader]]) -> tuple[list[int], list[float]]:
    bands, every = _bands(stores, _RATIO_POINTS)
    times, ratios = list[int](), list[float]()
    for band in bands:
        grid, count = band.data.grid, band.rows.stop - band.rows.start
        stored = sum(band.data.frame_sizes(grid.touched((band.rows, slice(0, grid.shape[1])))))
        start, end = band.time_at(band.rows.start), band.time_at(band.rows.stop - 1)
        if every and times and start - times[-1] > (end - start) / 2:
            times.append(start)
            ratios.append(np.nan)  # no line across a gap
        times += [start, end]
        ratios += [count * _row_bytes(grid) / stored] * 2
    return times, ratios


def _levels(stores: list[tuple[Reader, Reader]]) -> tuple[NDArray[np.int64], NDArray[Any]]:
    """The edges of columns of time, and the standard deviation in each cell, in decibels."""
    grid = stores[0][0].grid
    limit = min(_COLUMNS, max(2, _DECODED_BYTES // (grid.chunks[0] * _row_bytes(grid))))
    bands, every = _bands(stores, limit)
    total = sum(band.rows.stop - band.rows.start for band in bands)
    window = max(8, total // _COLUMNS)
    lines = np.unique(np.linspace(0, grid.shape[1], _LINES, endpoint=False).astype(int))
    times, columns = list[int](), list[NDArray[Any]]()
    for band in bands:
        values = band.data.read((band.rows, slice(0, grid.shape[1])))
        clock = band.times.read((band.rows,))
        pieces = max(1, len(values) // window) if every else 1
        for rows in np.array_split(np.arange(len(values)), pieces):
            part = values[rows[0] : rows[-1] + 1, lines].real.astype(np.float32)
            with np.errstate(all="ignore"):
                columns.append(20 * np.log10(part.std(axis=0, dtype=np.float64)))
            times.append(int(clock[len(clock) // 2 if not every else rows[len(rows) // 2]]))
    centres = np.array(times)
    usual = int(np.median(np.abs(np.diff(centres)))) if len(centres) > 1 else 0
    start, span = centres.min() - usual // 2, max(1, int(np.ptp(centres)) + usual)
    # Even columns of time: those in which nothing was recorded stay blank.
    edges = start + np.linspace(0, span, 2 * _COLUMNS + 1).astype(np.int64)
    order = np.argsort(centres, kind="stable")
    middles = edges[:-1] + np.diff(edges) // 2
    halfway = centres[order][:-1] + np.diff(centres[order]) // 2
    nearest = order[np.searchsorted(halfway, middles)]
    levels = np.array(columns)[nearest].T
    levels[:, np.abs(centres[nearest] - middles) > max(usual, span / _COLUMNS)] = np.nan
    return edges, levels
