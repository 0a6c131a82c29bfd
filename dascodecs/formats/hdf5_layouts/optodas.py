"""ASN's OptoDAS. A sample times ``dataScale`` is in ``unit``; over a sensitivity, it is strain."""

from dataclasses import replace
from fractions import Fraction

import numpy as np

from dascodecs.archive.times import SECOND, Clock
from dascodecs.formats import attributes, contract
from dascodecs.formats.attributes import as_text
from dascodecs.formats.hdf5_layouts import fields
from dascodecs.formats.hdf5_layouts.recording import Found, Recording
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Group
from dascodecs.notes import Note

# Distances that differ by less than this many metres are the same, but for rounding.
_SAME_PLACE = 0.01


def read(recording: Recording) -> Found | None:
    handle = recording.handle
    dataset, header = fields.dataset(handle, "data", 2), handle.get("header")
    if dataset is None or fields.dataset(header, "time") is None:
        return None
    names = [as_text(name) for name in fields.values(header, "dimensionNames")] or ["time"]
    if "time" not in names[:2]:
        return None
    axis = names.index("time")
    array = _timed(recording, recording.array(dataset, axis == 1), header, axis)
    array = contract.with_meaning(
        _located(recording, array, header, 1 - axis),
        data_category="DAS",
        data_units=fields.text(header, "unit"),
        data_scale=fields.number(header, "dataScale"),
        **fields.gauge(header, "gaugeLength"),
        sensitivities=_listed(header, "sensitivities", "sensitivity"),
        sensitivity_units=_listed(header, "sensitivityUnits", "sensitivityUnit"),
        instrument_id=fields.text(header, "instrument"),
        acquisition_id=fields.text(header, "experiment"),
    )
    return Found("OptoDAS", [array], fields.text(handle, "fileVersion"))


def _timed(recording: Recording, array: SourceArray, header: Group, axis: int) -> SourceArray:
    """Rows are numbered from ``min`` to ``max``, and number 0 is at ``time``."""
    ranges = header.get(f"dimensionRanges/dimension{axis}")
    stated = (header, "dt") if ranges is None else (ranges, "unitScale")
    step: Fraction = contract.exact(fields.required(*stated)) * SECOND
    if (dt := fields.number(header, "dt")) and abs(dt * SECOND - step) > step / 10**6:
        recording.notes.append(
            Note(
                Code.DISAGREEMENT, "header/dt disagrees with the time's unitScale, which was taken"
            )
        )
    if fields.number(recording.handle, "timing/sampleSkew"):
        recording.notes.append(
            Note(Code.READ_AS, "timing/sampleSkew is not 0, and was not added to the times")
        )
    low, high = int(fields.number(ranges, "min") or 0), fields.number(ranges, "max")
    start = round(contract.exact(fields.required(header, "time")) * SECOND + low * step)
    array = contract.with_clock(array, start, step)

    missing = np.unique(fields.values(header, "missingSamples")).astype(np.int64)
    span = array.rows if high is None else int(high) - low + 1
    if missing.size and span == array.rows + missing.size:
        present = np.setdiff1d(np.arange(span), missing - low)
        if present.size == array.rows:
            recording.notes.append(
                Note(Code.READ_AS, "the rows in header/missingSamples are absent, and leave gaps")
            )
            times = Clock.every(step, start).read(slice(0, span))[present]
            return contract.with_stamps(array, contract.ListedTimes.of(times))
    if missing.size:
        recording.notes.append(
            Note(
                Code.READ_AS,
                "header/missingSamples lists rows that were not measured; they are in data as the "
                "instrument filled them, and info --attributes FILE gives their numbers",
            )
        )
        of_file, of_array = attributes.unpack(array.attributes)
        of_file["header.missingSamples"] = missing.tolist()
        array = replace(array, attributes=attributes.pack(of_file, of_array))
    if span != array.rows:
        recording.notes.append(
            Note(
                Code.DISAGREEMENT,
                "header/dimensionRanges disagrees with the count of rows in /data",
            )
        )
    return contract.with_meaning(array, missing_samples=missing.tolist() or None)


def _located(recording: Recording, array: SourceArray, header: Group, axis: int) -> SourceArray:
    """``sensorDistances`` is for the channels as recorded, which an edited file no longer has."""
    spacing = fields.number(header, f"dimensionRanges/dimension{axis}/unitScale", "dx")
    numbers = fields.values(header, "channels")
    counted = numbers * spacing if spacing and numbers.size == array.channels else None
    listed = fields.values(recording.handle, "cableSpec/sensorDistances")
    if listed.size != array.channels:
        return array if counted is None else contract.with_distances(array, counted)
    if counted is not None and not np.allclose(listed, counted, 0, _SAME_PLACE):
        recording.notes.append(
            Note(
                Code.DISAGREEMENT,
                "header/channels times dx disagrees with cableSpec/sensorDistances, which were "
                "taken",
            )
        )
    return contract.with_distances(array, listed)


def _listed(header: Group, *keys: str) -> list[object] | None:
    return next((found for key in keys if (found := fields.values(header, key).tolist())), None)
