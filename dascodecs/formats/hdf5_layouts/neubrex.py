"""Neubrex: strain surveys (RFS), whose rows may be days apart, and acoustic recordings."""

import re

import numpy as np

from dascodecs.archive.times import SECOND
from dascodecs.formats import contract, dates
from dascodecs.formats.attributes import as_text
from dascodecs.formats.hdf5_layouts import fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset
from dascodecs.notes import Note

_MONTH_FIRST = re.compile(r"^(\d\d?)/(\d\d?)/(\d{4})")
_WELL = {"api": "API", "field_name": "FieldName", "well_id": "WellID", "well_name": "WellName"}


def read(recording: Recording) -> Found | None:
    survey, acoustic = (fields.dataset(recording.handle, name, 2) for name in ("data", "Acoustic"))
    if survey is not None and {"DataUnitLabel", "StartDateTime"} <= set(survey.attrs):
        return Found("NeubrexRFS", [_survey(recording, survey)], "1")
    if acoustic is not None and "NEUBRESCOPE.DAS.Model" in acoustic.attrs:
        return Found("NeubrexDAS", [_acoustic(recording, acoustic)], "1")
    return None


def _survey(recording: Recording, dataset: Dataset) -> SourceArray:
    """``stamps_unix`` is in UTC, and ``stamps`` the same as text, in local time."""
    handle, zone = recording.handle, fields.text(dataset, "TimeZoneFormat")
    texts = (_MONTH_FIRST.sub(r"\3-\1-\2", as_text(it)) for it in fields.values(handle, "stamps"))
    local = [dates.parse(text + zone) for text in texts] if zone else []
    series = fields.dataset(handle, "stamps_unix")
    if stamps.is_series(series) and (unit := dates.unit_of(stamps.first(series))):
        array = recording.stamped(dataset, False, series, unit)
        recording.check_start(array, "the local time in /stamps", local[0] if local else None)
    else:
        array = recording.array(dataset)
        if len(local) == array.rows and all(map(dates.is_set, local)):
            recording.notes.append(
                Note(Code.READ_AS, "/stamps_unix has no dates, so the times are from /stamps")
            )
            array = contract.with_stamps(array, contract.ListedTimes.of(np.array(local, np.int64)))
    # Wells are measured in feet as often as in metres, so no unit is assumed.
    units = fields.length_unit(handle.get("depth"), "units", "Unit", "UnitLabel", default="")
    array = contract.with_distances(array, fields.values(handle, "depth"), units)
    well = {name: fields.text(dataset, key) for name, key in _WELL.items()}
    return contract.with_meaning(array, data_units=_units(dataset, "DataUnitLabel"), **well)


def _acoustic(recording: Recording, dataset: Dataset) -> SourceArray:
    array = recording.array(dataset)
    gps, cpu = (fields.time(dataset, f"{clock}TimeStamp(UTC)") for clock in ("GPS", "CPU"))
    start = contract.better_clock(gps, cpu, recording.notes)
    if start is not None:
        step = contract.exact(fields.required(dataset, "TimeSamplingInterval(seconds)")) * SECOND
        array = contract.with_clock(array, start, step)
    decimation = {axis: f"{axis.title()}DecimationFilter" for axis in ("time", "distance")}
    for key in decimation.values():
        if fields.number(dataset, key) not in (None, 0, 1):
            recording.notes.append(
                Note(
                    Code.READ_AS,
                    "{key} is set; the stated interval is taken to allow for it",
                    key=key,
                )
            )
    array = recording.spaced(
        array,
        float(fields.required(dataset, "StartPosition")),
        float(fields.required(dataset, "SpatialSamplingInterval")),
        fields.length_unit(dataset, "StartStopPositionUnit"),
        ("StopPosition", fields.number(dataset, "StopPosition")),
    )
    return contract.with_meaning(
        array,
        data_units=_units(dataset, "DataPhysicalUnit"),
        **fields.gauge(dataset, "GaugeLength", "GaugeLengthUnits", "GaugeLengthUnit"),
        index_of_refraction=fields.number(dataset, "IndexOfRefraction"),
        phase_to_strain=fields.number(dataset, "PhaseToStrainConversion(MicroStrainPerRadian)"),
        instrument_id=fields.text(dataset, "NEUBRESCOPE.DAS.SerialNum"),
        instrument_model=fields.text(dataset, "NEUBRESCOPE.DAS.Model"),
    )


def _units(dataset: Dataset, key: str) -> str:
    """Neubrex writes "micro-strain", which a parser of units takes for a difference."""
    return re.sub(r"(?<=[a-z])-(?=[a-z])", "", fields.text(dataset, key), flags=re.IGNORECASE)
