"""AP Sensing: ``DAS``, with a header of small datasets."""

import re
from dataclasses import replace

import numpy as np

from dascodecs.formats import contract, dates
from dascodecs.formats.hdf5_layouts import fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset, Hdf5File
from dascodecs.notes import Note


def read(recording: Recording) -> Found | None:
    handle = recording.handle
    dataset = fields.dataset(handle, "DAS", 2)
    if dataset is None or "Metadata" not in handle:
        return None
    if fields.number(handle, "Metadata/TraceCount") not in (None, len(dataset)):
        recording.notes.append(
            Note(Code.DISAGREEMENT, "Metadata/TraceCount disagrees with the count of rows in /DAS")
        )
    array = contract.with_meaning(
        _located(recording, _timed(recording, dataset)),
        data_category="DAS",
        gauge_length=fields.number(handle, "ProcessingServer/GaugeLength"),
        radians_to_nano_strain=fields.number(handle, "ProcessingServer/RadiansToNanoStrain"),
        instrument_id=fields.text(handle, "Interrogator/SerialNumber", "DAQ/SerialNumber"),
    )
    if kind := fields.text(handle, "ProcessingServer/DataType"):
        array = replace(array, metadata={**array.metadata, "vendor_data_type": kind})
    return Found("APSensing", [array], fields.text(handle, "FileVersion"))


def _timed(recording: Recording, dataset: Dataset) -> SourceArray:
    handle, start = recording.handle, _start(recording.handle)
    step = contract.step_at(fields.required(handle, "ProcessingServer/DataRate"))
    for series in filter(stamps.is_series, fields.members(handle.get("Timestamps"))):
        if series.size == len(dataset) and (unit := dates.unit_of(stamps.first(series))):
            array = recording.stamped(dataset, False, series, unit)
            recording.check_start(array, "Metadata/Timestamp", start)
            recording.check_step(array, "ProcessingServer/DataRate", step)
            return array
    if start is None:
        raise fields.HeaderError("its Metadata/Timestamp and Timezone give no time in UTC")
    return contract.with_clock(recording.array(dataset), start, step)


def _start(handle: Hdf5File) -> int | None:
    """A stamp that names no zone of its own is in ``Timezone``."""
    stamp = fields.text(handle, "Metadata/Timestamp")
    has_zone = re.search(r"(Z|:\d\d[.\d]*[+-][\d:]+)$", stamp)
    return dates.parse(stamp if has_zone else f"{stamp} {fields.text(handle, 'Metadata/Timezone')}")


def _located(recording: Recording, array: SourceArray) -> SourceArray:
    """The channels share out the stretch from ``PositionStart`` to ``PositionEnd``."""
    handle = recording.handle
    units = fields.length_unit(handle.get("DAQ/PositionStart"), "Unit")
    if (listed := fields.values(handle, "Distances")).size == array.channels:
        return contract.with_distances(array, listed, units)
    start, end = (float(fields.required(handle, f"DAQ/Position{it}")) for it in ("Start", "End"))
    distances = np.linspace(start, end, array.channels, endpoint=False)
    if spacing := fields.number(handle, "ProcessingServer/SpatialSampling"):
        apart = abs(end - start - spacing * array.channels)
        if apart > spacing:
            recording.notes.append(
                Note(
                    Code.DISAGREEMENT,
                    "SpatialSampling disagrees with PositionEnd by {apart:.2g} {units} at the far "
                    "end; the distances run from PositionStart to PositionEnd",
                    apart=apart,
                    units=units,
                )
            )
    return contract.with_distances(array, distances, units)
