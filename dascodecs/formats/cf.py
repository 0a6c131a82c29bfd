"""The CF conventions, which NetCDF 3 and 4 share: time units, coordinates and packed values."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND
from dascodecs.formats import contract, dates
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note

_UNITS = {
    name: nanoseconds
    for names, nanoseconds in {
        "day d": 86400 * SECOND,
        "hour hr h": 3600 * SECOND,
        "minute min": 60 * SECOND,
        "second sec s": SECOND,
        "millisecond millisec msec ms": 10**6,
        "microsecond microsec usec us \u00b5s \u03bcs": 10**3,
        "nanosecond nanosec nsec ns": 1,
    }.items()
    for name in names.split()
}
_PROLEPTIC = "proleptic_gregorian"
_CALENDARS = ("", "standard", "gregorian", _PROLEPTIC)
# Before this day, the standard calendar is the Julian one.
_GREGORIAN_REFORM = -12219292800 * SECOND


@dataclass(frozen=True)
class Axis:
    """A dimension of an array. `values` and `attributes` are its coordinate variable's, if any."""

    name: str
    values: Any = None
    attributes: Mapping[str, Any] = field(default_factory=dict)

    def text(self, key: str) -> str:
        return str(to_json(self.attributes.get(key, ""))).strip()

    @property
    def origin(self) -> tuple[int, int] | None:
        """The nanoseconds in a unit of its values, and the time of zero; None if not dates."""
        match = re.fullmatch(r"(\S+)\s+(?:since|after|from)\s+(.+)", self.text("units"), re.I)
        unit, epoch = (time_unit(match[1]), dates.parse(match[2])) if match else (None, None)
        calendar = self.text("calendar").lower()
        if unit is None or epoch is None or calendar not in _CALENDARS:
            return None
        return (unit, epoch) if epoch >= _GREGORIAN_REFORM or calendar == _PROLEPTIC else None

    def unpacked(self, values: NDArray[Any]) -> NDArray[Any]:
        """A coordinate's values, after its own scale_factor and add_offset."""
        scale, offset = packing(self.attributes)
        if scale is None and offset is None:
            return values
        return values.astype(np.float64) * (1 if scale is None else scale) + (offset or 0)


def time_unit(name: str) -> int | None:
    """The nanoseconds in a unit of time."""
    return _UNITS.get(name.lower()) or _UNITS.get(name.lower().removesuffix("s"))


def time_axis(axes: Sequence[Axis]) -> int | None:
    """The axis that is time, by its units or else its name; None if nothing tells."""
    for clues in (
        [" since " in axis.text("units").lower() for axis in axes],
        [axis.text("axis") == "T" or axis.text("standard_name") == "time" for axis in axes],
        [time_unit(axis.text("units")) is not None for axis in axes],
        ["time" in axis.name.lower() or axis.name.lower() == "t" for axis in axes],
    ):
        if sum(clues) == 1:
            return clues.index(True)
    along = [bool(re.search("dist|chan|loc[ui]|depth|offset", axis.name.lower())) for axis in axes]
    return along.index(False) if sorted(along) == [False, True] else None


def best_times(axes: Sequence[Axis]) -> Axis:
    """Of the coordinates along one dimension, the first that has dates, or else the first."""
    return next((axis for axis in axes if axis.origin and axis.values is not None), axes[0])


def best_distances(axes: Sequence[Axis]) -> Axis:
    """Of the coordinates along one dimension, the first; but distances outrank mere numbers."""
    if axes[0].values is not None and axes[0].text("units") not in ("", "1"):
        return axes[0]
    named = (axis for axis in axes if re.search("dist|depth", axis.name, re.IGNORECASE))
    return next((axis for axis in named if axis.values is not None), axes[0])


def with_times(array: SourceArray, axis: Axis, notes: list[Note]) -> SourceArray:
    """Give an array the dates of its time axis, if that has any."""
    if axis.values is None or not array.rows:
        return array
    if axis.origin is None:
        if " since " in axis.text("units"):
            calendar = axis.text("calendar") or "standard"
            notes.append(
                Note(
                    Code.UNDATED,
                    "the units of {name}, in the {calendar} calendar, give no dates in UTC",
                    name=axis.name,
                    calendar=calendar,
                )
            )
        return array
    times = dates.from_counts(axis.unpacked(np.asarray(axis.values[: array.rows])), *axis.origin)
    return contract.with_stamps(array, contract.ListedTimes.of(times), times.__getitem__)


def with_distances(array: SourceArray, axis: Axis) -> SourceArray:
    """Give an array the values of its other axis, if that has any."""
    if axis.values is None:
        return array
    distances = axis.unpacked(np.asarray(axis.values[:]))
    return contract.with_distances(array, distances, axis.text("units"))


def with_meaning(array: SourceArray, attributes: Mapping[str, Any]) -> SourceArray:
    """Give an array what its variable's attributes say of its numbers."""
    scale, offset = packing(attributes)
    units = attributes.get("units", attributes.get("data_units"))
    kind = attributes.get("data_type")
    return contract.with_meaning(
        array,
        data_scale=scale,
        data_offset=offset,
        data_units=units if isinstance(units, str | bytes) else None,
        data_type=kind if isinstance(kind, str | bytes) else None,
        gauge_length=_number(attributes.get("gauge_length")),
    )


def packing(attributes: Mapping[str, Any]) -> tuple[float | None, float | None]:
    """A variable's scale_factor and add_offset."""
    return _number(attributes.get("scale_factor")), _number(attributes.get("add_offset"))


def _number(value: Any) -> float | None:
    values = np.ravel(value)
    return float(values[0]) if values.size == 1 and values.dtype.kind in "iuf" else None
