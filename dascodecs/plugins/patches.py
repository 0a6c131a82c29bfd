"""Stretches of a store as DASCore's patches, and as the summaries that its spools list."""

import numbers
from dataclasses import replace
from typing import Any

import dascore
import numpy as np
from dascore.core.coords import CoordArray, CoordMonotonicArray, get_coord
from numpy.typing import NDArray

from dascodecs.archive.breaks import rounding
from dascodecs.archive.metadata import DISTANCE, TIME
from dascodecs.errors import OptionError
from dascodecs.formats.vendor import known_units
from dascodecs.reading.patch_terms import even_start, patch_attributes, whole_step
from dascodecs.reading.selection import Piece
from dascodecs.reading.stretches import Stretch

DIMS = TIME, DISTANCE
# Distances count as even within this share of their spacing: the noise of a vendor's arithmetic.
_EVEN_DISTANCES = 1e-6


def summary(stretch: Stretch, **about_file: Any) -> Any:
    """The PatchAttrs of a stretch's patch. No sample is read."""
    piece, step = stretch.piece, whole_step(stretch)
    first, last = stretch.first, stretch.last
    if step and abs((end := first + (piece.shape[0] - 1) * step) - last) <= rounding(step):
        last = max(last, end)
    time: dict[str, Any] = {"min": first, "max": last, "step": step}
    if piece.part.timed:
        time = {"min": np.datetime64(first, "ns"), "max": np.datetime64(last, "ns"), "units": "s"}
        time["step"] = np.timedelta64(step or "NaT", "ns")
    coords = {TIME: time, DISTANCE: _distances(piece).to_summary()}
    return dascore.PatchAttrs(
        **patch_attributes(piece.part), **about_file, coords=coords, dims=DIMS
    )


def load(stretch: Stretch, time: Any = None, distance: Any = None) -> Any | None:
    """The part of a stretch in two of DASCore's spans, in physical values; None if it is empty."""
    piece, part = stretch.piece, stretch.piece.part
    if not isinstance(time, tuple | list | None):
        raise OptionError(f"time must be a pair (start, end), not {time!r}")
    rows = _rows_near(stretch, time)
    if rows.start >= rows.stop:
        return None
    down = _times(stretch, rows).select(time if _is_given(time) else (None, None))[1]
    across = _distances(piece).select(distance if _is_given(distance) else (None, None))[1]
    wanted, piece = (
        np.arange(rows.start, rows.stop)[down],
        replace(piece, columns=piece.columns[across]),
    )
    if not (wanted.size and piece.columns.size):
        return None
    rows = slice(int(wanted[0]), int(wanted[-1]) + 1)
    # Given as a mapping, coordinates would be evened out, or lose the step that filters need.
    coords = dascore.CoordManager(
        coord_map={TIME: _times(stretch, rows), DISTANCE: _distances(piece)},
        dim_map={name: (name,) for name in DIMS},
        dims=DIMS,
    )
    samples = part.scaling(part.samples(rows, piece.columns))
    return dascore.Patch(samples, coords, attrs=dascore.PatchAttrs(**patch_attributes(part)))


def _is_given(span: Any) -> bool:
    """A spool passes NaN or NaT for the ends of a coordinate that it knows nothing of."""
    if not isinstance(span, tuple | list):
        return span is not None
    return any(end is not None and end is not ... and end == end for end in span)


def _rows_near(stretch: Stretch, time: Any) -> slice:
    """Rows that hold a span of time; its exact ends are left to DASCore's own rules."""
    part, rows = stretch.piece.part, stretch.piece.rows
    if not _is_given(time):
        return rows
    margin, ends = round(stretch.step or 0), list[int | None]()
    for end, outwards in zip(time, (-margin, margin), strict=True):
        if end is None or end is ... or end != end:
            ends.append(None)
        elif not (part.timed or isinstance(end, numbers.Real)):
            raise OptionError(
                f"{part.location} has no times; dascodecs.open_spool selects by row number"
            )
        else:
            moment = dascore.to_datetime64(end).astype("M8[ns]") if part.timed else np.ceil(end)
            ends.append(int(np.asarray(moment).astype(np.int64)) + outwards)
    shared = [
        (max(some.start, rows.start), min(some.stop, rows.stop)) for some in part.between(*ends)
    ]
    shared = [(start, stop) for start, stop in shared if start < stop]
    return slice(shared[0][0], shared[-1][1]) if shared else slice(0, 0)


def _times(stretch: Stretch, rows: slice) -> Any:
    part = stretch.piece.part
    times = part.times(rows)
    if not part.timed:
        return get_coord(start=int(times[0]), stop=int(times[-1]) + 1, step=1)
    step = np.timedelta64(whole, "ns") if (whole := whole_step(stretch)) else None
    if (first := even_start(stretch, rows.start, times)) is None or step is None:
        return _as_they_are(times.view("M8[ns]"), "s", step)
    start = np.datetime64(first, "ns")
    return get_coord(start=start, stop=start + len(times) * step, step=step, units="s")


def _distances(piece: Piece) -> Any:
    values, units = piece.distances, known_units(piece.part.distance_units)
    step = (values[-1] - values[0]) / (len(values) - 1) if len(values) > 1 else 0
    line = values[0] + step * np.arange(len(values))
    if step and np.abs(values - line).max() <= _EVEN_DISTANCES * abs(step):
        even = get_coord(data=line.astype(values.dtype), units=units)
        if len(even) == len(values):
            return even
    return _as_they_are(values, units)


def _as_they_are(values: NDArray[Any], units: str | None, step: Any = None) -> Any:
    """`get_coord` would even out values that are nearly even."""
    is_sorted = (values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()
    return (CoordMonotonicArray if is_sorted else CoordArray)(values=values, units=units, step=step)


def for_index(attrs: Any) -> Any:
    """The summary of rows without times. DASCore's index lists only what has dates."""
    fields = attrs.model_dump()
    ends = (np.datetime64(int(fields["coords"][TIME][end]), "s") for end in ("min", "max"))
    fields["coords"][TIME] = dict(
        zip(("min", "max"), ends, strict=True), step=np.timedelta64(1, "s")
    )
    return dascore.PatchAttrs(**fields)
