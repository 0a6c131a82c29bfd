"""Febus's T1, which measures temperature. Its Stokes traces are larger, but are not the result."""

from dascodecs.archive.times import SECOND
from dascodecs.formats import contract
from dascodecs.formats.hdf5_layouts import fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording


def read(recording: Recording) -> Found | None:
    group = recording.handle.get("Data")
    dataset, series = fields.dataset(group, "Temperature", 2), fields.dataset(group, "Time")
    if dataset is None or not stamps.is_series(series) or "DistanceSignal" not in group:
        return None
    array = recording.stamped(dataset, False, series, SECOND)
    array = contract.with_meaning(
        contract.with_distances(array, fields.values(group, "Distance")),
        data_type="temperature",
        data_units="\u00b0C",
        data_category="DTS",
        instrument_make="FEBUS",
        instrument_model="T1",
    )
    return Found("FEBUS_T1", [array], "1")
