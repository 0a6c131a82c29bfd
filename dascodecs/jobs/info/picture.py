"""What `plot` draws: a selection shrunk to fewer cells than the figure has pixels.

Every cell keeps the largest value that falls in it, so a spike of one sample still shows.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.metadata import DATA
from dascodecs.archive.overview.levels import Codes, from_codes, measure, value_type
from dascodecs.archive.overview.pyramid import FACTOR
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.records.manifest import Track
from dascodecs.archive.times import SECOND
from dascodecs.errors import StoreError
from dascodecs.reading.overview_reading import OverviewReader
from dascodecs.reading.selection import Piece, Selection, covering
from dascodecs.reading.stretches import split, step_of

COLUMNS, LINES = 560, 200
# With fewer windows than these, the samples show more; the first is for a span that was asked for.
_FEW_WINDOWS, _VERY_FEW_WINDOWS = 120, 30
_MOST_SAMPLES = 1 << 25
# What is decoded of the stores that have no overview.
_SAMPLED_BYTES = 1 << 30


@dataclass(frozen=True)
class Strip:
    """Physical values by (window, channel), and the compression ratio of each window."""

    windows: Windows
    values: NDArray[Any]
    ratios: NDArray[np.float64]


@dataclass(frozen=True)
class Picture:
    """`image` is by (line, column), with NaN where nothing was recorded or read.

    Attributes
    ----------
    span : (start, end)
        Of the columns together, as the store counts time.
    signed : bool
        The image is of samples about their channel's mean. Otherwise it is of peaks.
    loudest : array
        For each column, the most by which a channel exceeds its own median, as a factor.
    sampled : float or None
        The share of the rows that was read, if a store has no overview.
    """

    span: tuple[int, int]
    image: NDArray[np.float64]
    signed: bool
    loudest: NDArray[np.float64]
    ratios: NDArray[np.float64]
    sampled: float | None


def picture_of(selection: Selection) -> Picture:
    """From the overview, or from the samples where they are few enough to show more."""
    pieces, reader = selection.pieces, OverviewReader(selection.pieces)
    step = step_of(pieces[0].part) or 1
    rows, zoomed = sum(piece.shape[0] for piece in pieces), selection.ends != (None, None)
    few = _FEW_WINDOWS if zoomed else _VERY_FEW_WINDOWS
    lacking = set(reader.lacking)
    windows = (
        rows * (step / SECOND if pieces[0].part.timed else 1e-3) if lacking else reader.windows
    )
    if rows * pieces[0].shape[1] <= _MOST_SAMPLES and windows < few:
        try:
            strips = [it for piece in pieces for it in _of_samples(piece, rows, reader)]
            return replace(_painted(strips, step, signed=True), sampled=1.0 if lacking else None)
        except StoreError:
            if lacking or zoomed:
                raise
    strips = []
    for piece, tile in reader.read(reader.level_for(COLUMNS * FACTOR * 3 // 4)):
        peaks = _peaks(piece, tile.codes)
        strips.append(_strip(piece, tile.windows, peaks, reader))
    unmeasured = [piece for piece in pieces if piece.part in lacking]
    sampled = list(_sampled(unmeasured, rows, reader))
    picture = _painted(strips + sampled, step, signed=False)
    if not lacking:
        return picture
    unread = sum(piece.shape[0] for piece in unmeasured)
    unread -= sum(int(np.ptp(strip.windows.edges)) for strip in sampled)
    return replace(picture, sampled=1 - unread / rows)


def _peaks(piece: Piece, codes: Codes) -> NDArray[Any]:
    part = piece.part
    return from_codes(codes[1], value_type(part.data.dtype), abs(part.scaling.scale or 1))


def _of_samples(whole: Piece, total: int, reader: OverviewReader) -> Iterator[Strip]:
    """Of each few rows, the sample that is furthest from its channel's mean."""
    size = max(1, total // (2 * COLUMNS))
    for stretch in split(whole):
        piece = stretch.piece
        values = piece.part.scaling(piece.part.samples(piece.rows, piece.columns)).real
        windows = Windows.of(piece.part.times(piece.rows), piece.rows.start, size)
        firsts, finite = windows.edges[:-1] - piece.rows.start, np.isfinite(values)
        mean = values.sum(axis=0, dtype=np.float64, where=finite) / finite.sum(axis=0).clip(1)
        values = values if finite.all() else np.where(finite, values, np.nan)
        low, high = (way.reduceat(values, firsts) - mean for way in (np.fmin, np.fmax))
        yield _strip(piece, windows, np.where(-low > high, low, high), reader)


def _sampled(pieces: Sequence[Piece], total: int, reader: OverviewReader) -> Iterator[Strip]:
    """The peaks in rows of chunks that are evenly spread."""
    counts = [_chunk_rows(piece) for piece in pieces]
    if not counts:
        return
    grid, ends = pieces[0].part.data, np.cumsum(counts)
    width = max(grid.chunks[1], covering(pieces[0].columns).stop - int(pieces[0].columns[0]))
    most = max(2, _SAMPLED_BYTES // (grid.chunks[0] * width * grid.dtype.itemsize))
    for number in np.unique(np.linspace(0, ends[-1] - 1, min(most, ends[-1])).round().astype(int)):
        piece = pieces[which := int(np.searchsorted(ends, number, "right"))]
        part, height = piece.part, piece.part.data.chunks[0]
        top = (piece.rows.start // height + int(number - ends[which]) + counts[which]) * height
        rows = slice(max(top, piece.rows.start), min(top + height, piece.rows.stop))
        windows = Windows.of(part.times(rows), rows.start, max(64, total // (2 * COLUMNS)))
        codes = measure(part.samples(rows, piece.columns), windows.edges - rows.start)
        yield _strip(piece, windows, _peaks(piece, codes), reader)


def _chunk_rows(piece: Piece) -> int:
    height = piece.part.data.chunks[0]
    return ceil_div(piece.rows.stop, height) - int(piece.rows.start) // height


def _strip(piece: Piece, windows: Windows, values: NDArray[Any], reader: OverviewReader) -> Strip:
    return Strip(windows, values, _ratios(reader.track(piece.part), windows))


def _ratios(track: Track | None, windows: Windows) -> NDArray[np.float64]:
    """From the sizes of the blocks, as the manifest lists them."""
    if track is None:
        return np.full(len(windows), np.nan)
    height, across = track.block[0], ceil_div(track.kind.channels, track.block[1])
    first, stop = int(windows.edges[0]) // height, ceil_div(int(windows.edges[-1]), height)
    blocks = track.blocks[DATA][first * across : stop * across]
    sizes = np.array([size for size, _ in blocks], float).reshape(-1, across).sum(axis=1)
    tops = np.minimum(np.arange(first, stop + 1) * height, track.rows)
    stored = np.diff(np.interp(windows.edges, tops, np.append(0, np.cumsum(sizes))))
    raw = np.diff(windows.edges) * track.kind.channels * np.dtype(track.kind.dtype).itemsize
    return np.asarray(raw / np.where(stored > 0, stored, np.nan))


def _painted(strips: Sequence[Strip], step: float, signed: bool) -> Picture:
    starts = np.concatenate([strip.windows.starts for strip in strips])
    ends = np.concatenate([strip.windows.ends for strip in strips]) + max(1, round(step))
    values = np.concatenate([strip.values for strip in strips])
    ratios = np.concatenate([strip.ratios for strip in strips])
    span = int(starts.min()), int(ends.max())
    per_column = (span[1] - span[0]) / COLUMNS
    lefts, rights = (
        np.rint((it - float(span[0])) / per_column).astype(int) for it in (starts, ends)
    )
    lefts = lefts.clip(0, COLUMNS - 1)

    sizes = np.abs(values) if signed else values
    usual = np.median(np.nan_to_num(sizes[:: max(1, len(sizes) // 200)]), axis=0)
    with np.errstate(all="ignore"):
        loudest = np.fmax.reduce(sizes / np.where(usual > 0, usual, np.nan), axis=1)
    lines = np.unique(np.linspace(0, values.shape[1], LINES, endpoint=False).astype(int))

    def paint(by_window: NDArray[Any]) -> NDArray[np.float64]:
        canvas = np.full((COLUMNS, *by_window.shape[1:]), np.nan)
        for left, right, value in zip(lefts, np.maximum(rights, lefts + 1), by_window, strict=True):
            np.fmax(canvas[left:right], value, out=canvas[left:right])
        return canvas.T

    image = paint(np.fmax.reduceat(values, lines, axis=1))
    if signed:
        depth = paint(np.fmax.reduceat(-values, lines, axis=1))
        image = np.where(depth > image, -depth, image)
    return Picture(span, image, signed, paint(loudest), paint(ratios), None)
