"""xdas's NetCDF, whose coordinates are CF's tie points: values at some rows, and lines between.

``coordinate_interpolation`` is in CF's words ("time_values: time_interpolation") or in xdas's older
ones ("time: time_indices time_values"). ``coordinate_sampling`` gives runs at one interval instead.
"""

import re
from collections.abc import Iterator
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import Clock
from dascodecs.formats import attributes, cf, contract, dates
from dascodecs.formats.hdf5_layouts import fields
from dascodecs.hdf5_gate import Dataset

NANOSECONDS = {"units": "nanoseconds since 1970-01-01"}
_GROUP = re.compile(r"(\S+):\s+(\S+)(?:\s+([^\s:]+)(?=\s|$))?")


def axes_of(dataset: Dataset) -> list[cf.Axis]:
    """The coordinates that a dataset has as tie points, with a value for every row or channel."""
    found = []
    for name, about, places, values in _groups(dataset, "coordinate_interpolation"):
        if fields.text(about, "interpolation_name") not in ("", "linear"):
            raise fields.HeaderError(f"its tie points for {name} are not joined by straight lines")
        if places[0] or (np.diff(places) <= 0).any() or places[-1] + 1 not in dataset.shape:
            raise fields.HeaderError(f"its tie points for {name} do not fit its samples")
        found.append(_interpolated(name, places, values))
    for name, about, lengths, values in _groups(dataset, "coordinate_sampling"):
        if (lengths < 0).any() or lengths.sum() not in dataset.shape:
            raise fields.HeaderError(f"its runs for {name} do not fit its samples")
        found.append(_sampled(name, about, lengths, values))
    return found


def _groups(dataset: Dataset, key: str) -> Iterator[tuple[str, Any, NDArray[Any], cf.Axis]]:
    """Yield each dimension, the variable that describes it, its integers and its tie values."""
    group = dataset.parent
    for first, second, third in _GROUP.findall(fields.text(dataset, key)):
        about, names = None, (first, second, third)
        if not third:
            about = fields.dataset(group, second)
            mapping = fields.text(about, "tie_point_mapping").replace(":", " ").split()
            if len(mapping) < 2:
                raise fields.HeaderError(f"its {second} has no tie_point_mapping")
            names = mapping[0], mapping[1], first
        integers, values = (fields.values(group, name) for name in names[1:])
        if not integers.size or integers.size != values.size:
            raise fields.HeaderError(f"its tie points for {names[0]} are incomplete")
        ties = cf.Axis(names[0], values, attributes.of_node(group[names[2]]))
        yield names[0], about, integers.astype(np.int64), ties


def _interpolated(name: str, places: NDArray[np.int64], ties: cf.Axis) -> cf.Axis:
    if ties.origin is None:
        values = np.interp(np.arange(places[-1] + 1), places, ties.values)
        return cf.Axis(name, values, ties.attributes)
    # In integers: a float64 cannot hold the nanoseconds since 1970.
    times = dates.from_counts(ties.values, *ties.origin)
    runs = [
        Clock.every(Fraction(stop - start, high - low), start).read(slice(0, high - low))
        for (low, start), (high, stop) in pairwise(
            zip(places.tolist(), times.tolist(), strict=True)
        )
    ]
    return cf.Axis(name, np.concatenate([*runs, times[-1:]]), NANOSECONDS)


def _sampled(name: str, about: Any, lengths: NDArray[np.int64], ties: cf.Axis) -> cf.Axis:
    is_ratio = fields.number(about, "sampling_denominator") is not None
    key = "sampling_numerator" if is_ratio else "sampling_interval"
    step = contract.exact(fields.required(about, key))
    step /= int(fields.number(about, "sampling_denominator") or 1)
    if ties.origin is None:
        pairs = zip(ties.values, lengths, strict=True)
        runs = [start + float(step) * np.arange(length) for start, length in pairs]
        return cf.Axis(name, np.concatenate(runs), ties.attributes)
    unit = cf.time_unit(fields.text(about, f"{key}_units"))
    if unit is None:
        raise fields.HeaderError(f"its {key} has no unit of time")
    starts = dates.from_counts(ties.values, *ties.origin).tolist()
    clocks = zip((Clock.every(step * unit, start) for start in starts), lengths, strict=True)
    times = np.concatenate([clock.read(slice(0, int(length))) for clock, length in clocks])
    return cf.Axis(name, times, NANOSECONDS)
