"""Cutting a selection wherever time has a gap or an overlap, for tools that cannot span one."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from dascodecs.archive.breaks import usual_step
from dascodecs.archive.metadata import TIME_CHUNK
from dascodecs.archive.records.streamed import uneven_rows
from dascodecs.archive.times import SECOND, sample_rate_in
from dascodecs.reading.selection import Part, Piece, Selection

_SCAN_ROWS = 1 << 20


@dataclass(frozen=True)
class Stretch:
    """Rows that follow one another by `step` nanoseconds, give or take less than half of it.

    `first` and `last` are the times of its ends. `step` is None if the times never advance.
    """

    piece: Piece
    first: int
    last: int
    step: float | None


def stretches(selection: Selection) -> list[Stretch]:
    """Those that hold samples, in the order of the selection."""
    return [it for piece in selection.pieces if piece.columns.size for it in split(piece)]


def runs(selection: Selection) -> list[list[Stretch]]:
    """The stretches, with those together that follow one another from store to store."""
    found: list[list[Stretch]] = []
    for it in stretches(selection):
        if found and it.step and not _breaks(it.first - found[-1][-1].last, it.step):
            found[-1].append(it)
        else:
            found.append([it])
    return found


def split(piece: Piece) -> Iterator[Stretch]:
    """The stretches of a piece. Times are read only where the manifest does not vouch for them."""
    part, rows, edges = piece.part, piece.rows, {piece.rows.start, piece.rows.stop}
    step, clock = step_of(part), part.clock()
    for doubtful in _doubtful_rows(part, step) if part.timed and step else ():
        stop = min(doubtful.stop, rows.stop)
        for top in range(max(doubtful.start, rows.start + 1), stop, _SCAN_ROWS):
            steps = np.diff(clock.read((slice(top - 1, min(top + _SCAN_ROWS, stop)),)))
            edges.update((top + np.flatnonzero(_breaks(steps, step or 0))).tolist())
    for start, stop in pairwise(sorted(edges)):
        first, last = (int(clock.read((slice(row, row + 1),))[0]) for row in (start, stop - 1))
        yield Stretch(replace(piece, rows=slice(start, stop)), first, last, step)


def step_of(part: Part) -> float | None:
    """The nanoseconds between rows: as stated, or else as the first rows have it."""
    if part.timed and (rate := sample_rate_in(part.tree[part.group].attributes)):
        return SECOND / rate
    return usual_step(part.times(slice(0, min(part.rows, TIME_CHUNK))))


def _breaks(steps: Any, step: float) -> Any:
    return np.abs(steps - step) >= step / 2


def _doubtful_rows(part: Part, step: float) -> Iterator[slice]:
    """Ranges that hold every row that does not follow the one before it."""
    manifest = part.snapshot.manifest_if_sound()
    if manifest is None or manifest.stream:
        yield from uneven_rows(manifest, part.rows)
        return
    expected = None
    for _, placed in manifest.placed(part.track):
        timing = placed.timing
        assert timing is not None
        is_smooth = all(it.kind == "jitter" for it in timing.breaks) and not timing.disorder
        # A file's own step is what its breaks were found by.
        if not is_smooth or (placed.rows > 1 and _breaks(timing.step or 0, step)):
            yield slice(placed.first_row, placed.stop + 1)
        elif expected is not None and _breaks(timing.first - expected, step):
            yield slice(placed.first_row, placed.first_row + 1)
        expected = timing.latest
