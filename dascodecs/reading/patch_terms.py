"""A stretch in DASCore's terms: an even time axis, and attributes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import physical
from dascodecs.archive.breaks import rounding
from dascodecs.archive.metadata import DATA
from dascodecs.formats.vendor import known_units
from dascodecs.reading.selection import Part
from dascodecs.reading.stretches import Stretch

_LABELS = ("tag", "station", "network")
# DASCore's index has columns of these widths.
_LONGEST = {"tag": 100, "station": 12, "network": 12, "instrument_id": 50, "acquisition_id": 50}
_LONGEST |= {"data_type": 32, "data_category": 4}


def whole_step(stretch: Stretch) -> int | None:
    """The step of a stretch in the whole nanoseconds that DASCore counts in."""
    if not stretch.step:
        return None
    stated, count = max(1, round(stretch.step)), stretch.piece.shape[0] - 1
    if abs(stretch.first + count * stated - stretch.last) <= rounding(stated):
        return stated
    return max(1, round((stretch.last - stretch.first) / count))


def even_start(stretch: Stretch, first_row: int, times: NDArray[np.int64]) -> int | None:
    """Where some rows begin on their stretch's even grid, if only rounding keeps them off it."""
    step = whole_step(stretch)
    # Times from a rate whose step is no whole number of nanoseconds are exact, not rounded.
    if step is None or (len(times) > 2 and np.ptp(np.diff(times)) == 1):
        return None
    start = stretch.first + (first_row - stretch.piece.rows.start) * step
    off = np.abs(times - start - np.arange(len(times)) * step).max()
    return start if off <= rounding(step) else None


def patch_attributes(part: Part, scaled: bool = True) -> dict[str, Any]:
    """The physical attributes and labels. Counts get units that have their scale in them."""
    about, of_group = part.attributes(DATA), part.tree[part.group].attributes
    found = physical.among(about) | {name: of_group[name] for name in _LABELS if name in of_group}
    found = physical.without_packing(found)
    scaling = part.scaling
    if not scaled and (scaling.offset or scaling.scale not in (None, 1)):
        units = found.pop("data_units", None)
        found |= {name: about[name] for name in ("data_scale", "data_offset") if name in about}
        if units and not scaling.offset:
            found["data_units"] = f"{scaling.scale!r} * ({units})"
    # What DASCore would refuse, and the whole patch with it, is kept under another name.
    if "data_units" in found and known_units(found["data_units"]) is None:
        found["source_data_units"] = found.pop("data_units")
    for name, longest in _LONGEST.items():
        if name in found and not (isinstance(found[name], str) and len(found[name]) <= longest):
            found[f"source_{name}"] = found.pop(name)
    # Patches are joined only if their attributes compare equal, which lists of them do not.
    return {k: ", ".join(map(str, v)) if isinstance(v, list) else v for k, v in found.items()}
