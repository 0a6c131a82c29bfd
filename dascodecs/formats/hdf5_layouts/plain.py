"""NetCDF 4, and HDF5 of no known layout: a dataset, with whatever coordinates the file gives it.

Those are its dimension scales, or else its tie points, or else datasets beside it with names such
as "time" and "distance". With `Reading.plain`, only the first count.
"""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from dascodecs.formats import attributes, cf, dates, hdf5, remarks
from dascodecs.formats.hdf5_layouts import axes, fields, matlab, stamps, tie_points
from dascodecs.formats.hdf5_layouts.recording import Recording
from dascodecs.formats.model import SourceArray, unreadable
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset, h5t
from dascodecs.notes import Note

# For each kind of coordinate, the likeliest names first.
TIME_NAMES = "time|t", "time_?stamps?|times|start_?times?", ".*times?(_?stamps?)?"
DISTANCE_NAMES = "distances?", ".*distance.*|depths?|offsets?", "channels?|loci"
_TIME_NAME = re.compile("|".join(TIME_NAMES), re.IGNORECASE)
_OF_THE_FILE = "data_type", "data_units"


def read(recording: Recording, dataset: Dataset, time_axis: int | None) -> SourceArray:
    """Describe a dataset, whose `time_axis` the user may have given."""
    name = hdf5.name_of(dataset)
    if time_axis == 1 and dataset.ndim != 2:
        shown = hdf5.describe(dataset)
        raise unreadable(recording.file.path, f"time axis 1 needs a 2-D array, not {shown}")
    if dataset.ndim == 3:
        recording.notes.append(
            Note(
                Code.READ_AS,
                "{name} was read as blocks of (time, channel), laid end to end; any overlap "
                "between blocks is kept",
                name=name,
            )
        )
        array = recording.array(dataset)
    else:
        array = _with_coordinates(recording, dataset, time_axis)
    of_file, of_array = map(attributes.of_node, (recording.handle, dataset))
    stated = {key: of_file[key] for key in _OF_THE_FILE if key in of_file and key not in of_array}
    for node in recording.handle, dataset:
        stated |= fields.gauge(node, "gauge_length", "gauge_length_units")
    return cf.with_meaning(array, of_array | stated)


def beside(dataset: Dataset, patterns: tuple[str, ...], *lengths: int) -> list[cf.Axis]:
    """The series in a dataset's group that have such a name and length, the likeliest first."""
    group, found = dataset.parent, []
    names = [name for name in group if isinstance(name, str)]
    for pattern in patterns:
        for name in (name for name in names if re.fullmatch(pattern, name, re.IGNORECASE)):
            series = hdf5.find(group, name)
            is_variable = "not a netCDF variable" not in fields.text(series, "NAME")
            if stamps.is_series(series) and series.size in lengths and series != dataset:
                found += [axes.with_values(name, series)] * is_variable
    return found


def _with_coordinates(recording: Recording, dataset: Dataset, time_axis: int | None) -> SourceArray:
    own = axes.of(dataset, recording.handle)
    times: list[cf.Axis] = []
    places: list[cf.Axis] = []
    if not recording.reading.plain:
        for axis in tie_points.axes_of(dataset):
            is_time = axis.origin is not None or cf.time_axis([axis]) == 0
            (times if is_time else places).append(axis)
        listed = tuple(map(re.escape, fields.text(dataset, "coordinates").split()))
        times += beside(dataset, TIME_NAMES, *dataset.shape)
        times += [axis for axis in beside(dataset, listed, *dataset.shape) if axis.origin]
        times += _written_dates(dataset)
        places += beside(dataset, DISTANCE_NAMES, *dataset.shape)
    if time_axis is None:
        time_axis = _time_axis(recording, dataset, own, times, places)

    def best(number: int, others: list[cf.Axis]) -> list[cf.Axis]:
        given = (axis for axis in [own[number], *others] if axis.values is not None)
        return [axis for axis in given if axis.values.size == dataset.shape[number]]

    array = _timed(recording, dataset, time_axis == 1, best(time_axis, times))
    if dataset.ndim == 2 and (across := best(1 - time_axis, places)):
        array = cf.with_distances(array, _loaded(cf.best_distances(across)))
    return array


def _written_dates(dataset: Dataset) -> list[cf.Axis]:
    """The series of text beside a dataset that are named as times, and have a date for each row."""
    found = []
    for series in fields.members(dataset.parent):
        is_text = isinstance(series, Dataset) and series.ndim == 1 and _is_text(series)
        name = axes.base_name(series)
        if is_text and len(series) in dataset.shape and re.fullmatch(_TIME_NAME, name):
            times = [dates.parse(attributes.as_text(text)) for text in hdf5.read(series)]
            if times and all(map(dates.is_set, times)):
                found.append(cf.Axis(name, np.array(times, np.int64), tie_points.NANOSECONDS))
    return found


def _is_text(series: Dataset) -> bool:
    return bool(series.id.get_type().get_class() == h5t.STRING)


def _time_axis(
    recording: Recording,
    dataset: Dataset,
    own: list[cf.Axis],
    times: list[cf.Axis],
    places: list[cf.Axis],
) -> int:
    """The shape alone tells nothing: a short file has more channels than rows."""
    if dataset.ndim == 1:
        return 0
    if (named := cf.time_axis(own)) is not None:
        return named
    if dataset.shape[0] != dataset.shape[1]:
        if times:
            return int(dataset.shape.index(times[0].values.size))
        if places:
            return 1 - int(dataset.shape.index(places[0].values.size))
    axis = matlab.usual_time_axis(dataset) or 0
    guess = remarks.guessed_axis(hdf5.name_of(dataset), axis)
    if axis:
        guess = Note(Code.GUESSED_AXIS, "{guess} (MATLAB's rows are HDF5's axis 1)", guess=guess)
    recording.notes.append(guess)
    return axis


def _timed(
    recording: Recording, dataset: Dataset, channel_first: bool, candidates: list[cf.Axis]
) -> SourceArray:
    for axis in candidates:
        series = axis.values
        is_stored = isinstance(series, Dataset) and cf.packing(axis.attributes) == (None, None)
        if is_stored and axis.origin:
            return recording.stamped(dataset, channel_first, series, *axis.origin, _blank(series))
        if " since " in axis.text("units"):
            array = recording.array(dataset, channel_first)
            return cf.with_times(array, _loaded(axis), recording.notes)
        if is_stored and (unit := _unit_since_1970(recording, axis)):
            recording.notes.append(
                Note(
                    Code.READ_AS,
                    "{name} was read as {unit} since 1970, UTC",
                    name=axis.name,
                    unit=dates.UNITS[unit],
                )
            )
            return recording.stamped(dataset, channel_first, series, unit)
    return recording.array(dataset, channel_first)


def _unit_since_1970(recording: Recording, axis: cf.Axis) -> int | None:
    """Numbers with no stated origin are dates only if they look like dates."""
    if recording.reading.plain or not re.search("time|^t$", axis.name, re.IGNORECASE):
        return None
    unit = dates.unit_of(stamps.first(axis.values))
    return unit if cf.time_unit(axis.text("units")) in (None, unit) else None


def _blank(series: Dataset) -> Any:
    """What NetCDF leaves in a time that was never written. Here 0 is a time like any other."""
    return next(iter(fields.values(series, "_FillValue")), series.fillvalue) or float("nan")


def _loaded(axis: cf.Axis) -> cf.Axis:
    is_stored = isinstance(axis.values, Dataset)
    return replace(axis, values=stamps.counts(axis.values)) if is_stored else axis
