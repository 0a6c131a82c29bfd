"""AI4EPS's events: ``data`` as (channel, time). No first distance is stated, so they start at 0."""

from dascodecs.archive.times import SECOND
from dascodecs.formats import contract
from dascodecs.formats.hdf5_layouts import fields
from dascodecs.formats.hdf5_layouts.recording import Found, Recording


def read(recording: Recording) -> Found | None:
    dataset = fields.dataset(recording.handle, "data", 2)
    if dataset is None or not {"begin_time", "dt_s"} <= set(dataset.attrs):
        return None
    start = fields.time(dataset, "begin_time")
    if start is None:
        raise fields.HeaderError("its begin_time is no date")
    step = contract.exact(fields.required(dataset, "dt_s")) * SECOND
    array = contract.with_clock(recording.array(dataset, channel_first=True), start, step)
    recording.check_end(array, "end_time", fields.time(dataset, "end_time"), "begin_time and dt_s")
    if spacing := fields.number(dataset, "dx_m"):
        array = recording.spaced(array, 0, spacing)
    units = fields.text(dataset, "unit")
    return Found("AI4EPS", [contract.with_meaning(array, data_category="DAS", data_units=units)])
