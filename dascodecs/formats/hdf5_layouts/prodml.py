"""Energistics' PRODML 2, as Silixa, OptaSense, Sintela and others write it.

Each ``Raw[n]`` and ``Fbe[n]`` has its own stamps and its own loci. DASCore takes the times from
text attributes, without their zone, and the loci from the acquisition as a whole.
"""

from typing import Any

from dascodecs.archive.times import SECOND
from dascodecs.formats import cf, contract, dates, hdf5
from dascodecs.formats.hdf5_layouts import axes, fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording, largest_first
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset, Group
from dascodecs.notes import Note

_MICROSECOND = 1000
# The descriptions that name a kind of data, as DASCore spells them; others are free text.
_DATA_TYPES = {
    "displacement", "velocity", "acceleration", "phase", "phase_difference", "phase_rate",
    "strain", "strain_rate", "temperature", "temperature_gradient",
}  # fmt: skip
_BAND_NUMBERS = {"start_frequency": "StartFrequency", "end_frequency": "EndFrequency"}


def read(recording: Recording) -> Found | None:
    acquisition = recording.handle.get("Acquisition")
    if not isinstance(acquisition, Group):
        return None
    bands = fields.members(acquisition.get("Processed"), "fbe")
    found = [
        (group, dataset, fields.dataset(group, f"{kind}DataTime"))
        for kind, groups in (("Raw", fields.members(acquisition, "raw")), ("Fbe", bands))
        for group in groups
        for dataset in fields.members(group, f"{kind.lower()}data")
        if isinstance(dataset, Dataset) and dataset.ndim == 2 and not _is_stamps(dataset)
    ]
    arrays = []
    for group, dataset, series in found:
        array = _timed(recording, group, dataset, series if stamps.is_series(series) else None)
        array = _located(recording, array, acquisition, group)
        arrays.append(contract.with_meaning(array, **_meaning(acquisition, group, dataset)))
    return Found("PRODML", largest_first(arrays), fields.text(acquisition, "schemaVersion"))


def _timed(
    recording: Recording, group: Group, dataset: Dataset, series: Dataset | None
) -> SourceArray:
    named = axes.named_time_axis(dataset, group)
    fits_second = series is not None and dataset.shape[0] != series.size == dataset.shape[1]
    channel_first = fits_second if named is None else named == 1
    start, end = (_stated(key, series, dataset) for key in ("PartStartTime", "PartEndTime"))
    rate = fields.number(group, "OutputDataRate")
    step = contract.step_at(fields.required(group, "OutputDataRate")) if rate else None

    if series is None or (series.size > 1 and not stamps.written(series)):
        array = recording.array(dataset, channel_first)
        if start is None or step is None:
            return array
        recording.notes.append(
            Note(Code.READ_AS, "the rows have no stamps, so the times follow PartStartTime")
        )
        array = contract.with_clock(array, start, step)
        recording.check_end(array, "PartEndTime", end, "the start and the rate")
        return array

    first = stamps.first(series)
    unit, epoch = _unit(series, first, start), 0
    if start is not None and dates.is_set(start) and not dates.is_set(int(first) * unit):
        recording.notes.append(
            Note(Code.READ_AS, "the rows' stamps are no dates, so they count from PartStartTime")
        )
        epoch = start - round(float(first) * unit)
    array = recording.stamped(dataset, channel_first, series, unit, epoch)
    recording.check_start(array, "PartStartTime", start)
    recording.check_end(array, "PartEndTime", end, "the rows' stamps")
    recording.check_step(array, "OutputDataRate", step)
    return array


def _stated(key: str, *nodes: Any) -> int | None:
    return next((time for node in nodes if (time := fields.time(node, key)) is not None), None)


def _unit(series: Dataset, first: Any, start: int | None) -> int:
    """Microseconds, by the standard, unless the file shows that it has another unit."""
    stated = cf.time_unit(fields.text(series, "Uom", "uom")) or _MICROSECOND
    shown = dates.unit_of(first)
    agrees = shown and (start is None or abs(float(first) * shown - start) < 86400 * SECOND)
    return shown if shown and agrees and dates.is_set(start) else stated


def _located(
    recording: Recording, array: SourceArray, acquisition: Group, group: Group
) -> SourceArray:
    key = "SpatialSamplingInterval"
    spacing = fields.number(acquisition, key)
    if not spacing:
        return array
    owner = group if fields.number(group, "StartLocusIndex") is not None else acquisition
    count = fields.number(group, "NumberOfLoci") or fields.number(owner, "NumberOfLoci")
    if count not in (None, array.channels):
        recording.notes.append(
            Note(
                Code.DISAGREEMENT,
                "NumberOfLoci disagrees with the {channels} channels of {name}, which were "
                "counted from StartLocusIndex",
                channels=array.channels,
                name=array.name,
            )
        )
    start = (fields.number(owner, "StartLocusIndex") or 0) * spacing
    return recording.spaced(array, start, spacing, fields.length_unit(acquisition, *_units(key)))


def _meaning(acquisition: Group, group: Group, dataset: Dataset) -> dict[str, Any]:
    kind = fields.text(group, "RawDescription").lower().replace(" ", "_")
    units = fields.text(group, "RawDataUnit", "FbeDataUnit") or fields.text(dataset, "FbeDataUnit")
    return {
        "data_type": kind if kind in _DATA_TYPES else None,
        "data_units": None if units.lower() == "unitless" else units,
        **fields.gauge(acquisition, "GaugeLength", *_units("GaugeLength")),
        "pulse_width": fields.number(acquisition, "PulseWidth"),
        "pulse_width_units": fields.text(acquisition, *_units("PulseWidth")),
        "pulse_rate": fields.number(acquisition, "PulseRate"),
        "pulse_rate_units": fields.text(acquisition, *_units("PulseRate")),
        "schema_version": fields.text(acquisition, "schemaVersion"),
        **{name: fields.number(dataset, key) for name, key in _BAND_NUMBERS.items()},
    }


def _units(key: str) -> tuple[str, ...]:
    """The names that versions and vendors give to the unit of a field."""
    return f"{key}.uom", f"{key}Unit", f"{key}Units"


def _is_stamps(dataset: Dataset) -> bool:
    return hdf5.name_of(dataset).endswith("Time")
