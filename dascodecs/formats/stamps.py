"""Coordinates that an HDF5 file stores value by value."""

import re
from dataclasses import dataclass, replace
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from dascodecs.errors import OptionError, SourceError
from dascodecs.formats import hdf5
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import File, SourceArray
from dascodecs.store.breaks import Break, Timing, find_breaks, usual_step
from dascodecs.store.times import SECOND, parse_time

_SLAB_ROWS = 1 << 21
_BREAKS_LISTED = 1000
_UNITS = {
    "day": 86400 * SECOND,
    "hour": 3600 * SECOND,
    "minute": 60 * SECOND,
    "second": SECOND,
    "millisecond": 10**6,
    "microsecond": 10**3,
    "nanosecond": 1,
}
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
# A rate measured from stamps wanders with the clock that wrote them: Terra15's by 0.06%.
_RATE_SLACK = 0.002
_STAMP_ROUNDING = 1000
# DASCore rounds a start to the microsecond, or to a float's precision.
_SAME_START = 2000


@dataclass(frozen=True)
class Stamps:
    """A dataset that counts `unit` nanoseconds from `epoch`."""

    file: File
    dataset: str
    unit: int
    epoch: int = 0

    def read(self, rows: slice) -> NDArray[np.int64]:
        with hdf5.opened(self.file) as handle:
            hdf5.load_filters(stamps := handle[self.dataset])
            return self.convert(stamps[rows])

    def convert(self, counts: NDArray[Any]) -> NDArray[np.int64]:
        rough = counts.astype(np.float64) * self.unit
        if not (np.abs(rough) < 2.0**63).all() or not (np.abs(rough + self.epoch) < 2.0**63).all():
            raise SourceError(f"{self.file.path}: {self.dataset} holds values that are no times")
        exact = np.rint(rough) if counts.dtype.kind == "f" else counts.astype(np.int64) * self.unit
        return exact.astype(np.int64) + self.epoch


def with_stamps(array: SourceArray, dataset: h5py.Dataset, stamps: Stamps) -> SourceArray:
    """Give an array the times in `dataset`."""
    breaks: list[Break] = []
    step, disorder = None, 0
    first = earliest = latest = int(stamps.convert(dataset[:1])[0])
    for top in range(0, array.rows, _SLAB_ROWS):
        start = max(0, top - 1)
        times = stamps.convert(dataset[start : min(top + _SLAB_ROWS, array.rows)])
        step = step or usual_step(times)
        if step:
            breaks += find_breaks(times, step, start, max(0, _BREAKS_LISTED - len(breaks)))
        peaks = np.maximum(np.maximum.accumulate(times), latest)
        disorder = max(disorder, int((peaks - times).max()))
        earliest, latest = min(earliest, int(times.min())), int(peaks[-1])
    slack = _RATE_SLACK + _STAMP_ROUNDING / max(1, latest - earliest)
    timing = Timing(first, earliest, latest, step, slack, disorder, tuple(breaks))
    return replace(array, times=stamps, timing=timing)


def with_scales(
    file: File, array: SourceArray, dataset: h5py.Dataset, time_axis: int
) -> SourceArray:
    """Give an array the coordinates that NetCDF's conventions attach to it, if any."""
    if dataset.ndim == 3 or not array.rows:
        return array
    for axis, dimension in enumerate(dataset.dims):
        for scale in dimension.values():
            about = to_json(
                {key: scale.attrs.get(key, "") for key in ("units", "NAME", "calendar")}
            )
            units, name, calendar = map(str, about.values())
            is_variable = "not a netCDF variable" not in name and scale.dtype.kind in "iuf"
            if not is_variable or scale.shape != (dataset.shape[axis],):
                continue
            if axis != time_axis:
                distances = scale[:].astype("<f8").tobytes()
                array = replace(array, distances=distances, distance_units=units)
            elif (origin := _origin(units)) and calendar in ("", *_CALENDARS):
                array = with_stamps(array, scale, Stamps(file, scale.name, *origin))
    return array


def find_stamps(
    file: File, dataset: h5py.Dataset, length: int, start: int, step: float
) -> tuple[h5py.Dataset, Stamps] | None:
    """Find the stamps beside a dataset that a vendor's header sums up as `start` and `step`."""
    found = []
    for name in dataset.parent:
        if "time" not in name.lower() and name != "t":
            continue
        item = dataset.parent.get(name)
        if isinstance(item, h5py.Dataset) and item.shape == (length,) and item.dtype.kind in "iuf":
            hdf5.load_filters(item)
            head = item[:2].astype(np.float64)
            for unit in (SECOND, 10**6, 10**3, 1):
                error = abs(head[0] * unit - start)
                # Near 1970 the start fits every unit; they are a thousand apart, so the step tells.
                fits = abs(start) > SECOND or 1 / 30 < (head[-1] - head[0]) * unit / step < 30
                if error <= _SAME_START and fits:
                    found.append((error, item, Stamps(file, item.name, unit)))
    return min(found, key=lambda match: match[0])[1:] if found else None


def recorded_rows(stamps: h5py.Dataset) -> int:
    """The rows before the zeros that an unfinished recording ends with."""
    stop = len(stamps)
    while stop and not stamps[stop - 1]:
        start = max(0, stop - _SLAB_ROWS)
        written = np.flatnonzero(stamps[start:stop])
        stop = start + (int(written[-1]) + 1 if written.size else 0)
    return max(1, stop)


def _origin(units: str) -> tuple[int, int] | None:
    match = re.fullmatch(r"\s*(\w+?)s?\s+since\s+(.+?)(\s+UTC)?\s*", units)
    try:
        return (_UNITS[match[1].lower()], parse_time(match[2])) if match else None
    except (KeyError, OptionError):
        return None
