"""Aragon Photonics' HDAS, whose header is 200 numbers.

``HDAS_DATA`` is (time, channel). The variant ``data`` is (channel, time), and has its start as
text, because its header is float32. Version 3 stamps each row, and numbers its header otherwise.
None names its axes, so `Reading.time_axis` outranks these, and so does the header's range of
points where it is as long as the other axis alone.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.times import SECOND
from dascodecs.formats import contract, dates, remarks
from dascodecs.formats.hdf5_layouts import fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset
from dascodecs.notes import Note

_HEADER_LENGTH = 200
_SPACING, _PULSE_RATE, _FIRST_DISTANCE, _START = 1, 6, 11, 100
_DECIMATIONS = 15, 98
_FIRST_POINT, _END_POINT = 12, 14
_SPACING_3, _FIRST_DISTANCE_3 = 44, 72


def read(recording: Recording) -> Found | None:
    for version, header_name, name in (
        ("1", "File_Header", "HDAS_DATA"),
        ("2", "hdas_header", "data"),
        ("3", "Header/Header_Data", "StrainRate/StrainRate_Data"),
    ):
        header = fields.values(recording.handle, header_name)
        dataset = fields.dataset(recording.handle, name, 2)
        if dataset is not None and header.size == _HEADER_LENGTH and header.dtype.kind in "iuf":
            if version == "3":
                array = _stamped(recording, dataset, header)
            else:
                array = _counted(recording, dataset, header, channel_first=version == "2")
            kind = None if version == "2" else "strain_rate"
            array = contract.with_meaning(array, data_category="DAS", data_type=kind)
            return Found("HDAS", [array], version)
    return None


def _counted(
    recording: Recording, dataset: Dataset, header: NDArray[Any], channel_first: bool
) -> SourceArray:
    if not all(header[i] > 0 for i in (_SPACING, _PULSE_RATE, *_DECIMATIONS)):
        raise fields.HeaderError("its HDAS header has no positive rate and spacing")
    step = contract.step_at(header[_PULSE_RATE])
    for place in _DECIMATIONS:
        step *= contract.exact(header[place])
    axis = recording.reading.time_axis
    fits = [length == header[_END_POINT] - header[_FIRST_POINT] for length in dataset.shape]
    if axis is None and sum(fits) == 1:
        axis = fits.index(False)
    if axis is None and not channel_first:
        recording.notes.append(remarks.guessed_axis(dataset.name))
    array = recording.array(dataset, channel_first if axis is None else axis == 1)
    start = fields.time(dataset, "start_time")
    if start is None:
        seconds = fields.number(dataset, "start_time")
        if seconds is None and header.dtype == np.float32:
            recording.notes.append(
                Note(Code.READ_AS, "the start is a float32, so it may be off by a minute")
            )
        start = round(contract.exact(seconds or float(header[_START])) * SECOND)
    if dates.is_set(start):
        array = contract.with_clock(array, start, step)
    return recording.spaced(array, float(header[_FIRST_DISTANCE]), float(header[_SPACING]))


def _stamped(recording: Recording, dataset: Dataset, header: NDArray[Any]) -> SourceArray:
    series = fields.dataset(recording.handle, "Timestamps/Timestamps_Data")
    if series is None or not stamps.is_series(series):
        raise fields.HeaderError("it has no Timestamps/Timestamps_Data")
    channel_first = dataset.shape[0] != series.size == dataset.shape[1]
    array = recording.stamped(dataset, channel_first, series, SECOND)
    return recording.spaced(array, float(header[_FIRST_DISTANCE_3]), float(header[_SPACING_3]))
