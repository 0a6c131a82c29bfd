"""OptaSense's ODH4 export: ``raw_data`` as (channel, time), under the root's attributes."""

from dascodecs.formats import contract
from dascodecs.formats.hdf5_layouts import fields
from dascodecs.formats.hdf5_layouts.recording import Found, Recording

_RATE, _SPACING = "sampling rate Hz", "channel spacing m"


def read(recording: Recording) -> Found | None:
    root = recording.handle
    dataset = fields.dataset(root, "raw_data", 2)
    if dataset is None or not {"starttime", _RATE, _SPACING} <= set(root.attrs):
        return None
    start = fields.time(root, "starttime")
    if start is None:
        raise fields.HeaderError("its starttime is no date")
    first, last = fields.number(root, "channel_start") or 0, fields.number(root, "channel_end")
    # The range of channels may or may not include its end.
    fits = [last is not None and length - (last - first) in (0, 1) for length in dataset.shape]
    array = recording.array(dataset, channel_first=fits != [False, True])
    array = contract.with_clock(array, start, contract.step_at(fields.required(root, _RATE)))
    recording.check_end(array, "endtime", fields.time(root, "endtime"), "the start and the rate")
    spacing = float(fields.required(root, _SPACING))
    end = "channel_end", None if last is None else last * spacing
    scale = fields.number(root, "scale factor to strain")
    array = contract.with_meaning(
        recording.spaced(array, first * spacing, spacing, end=end),
        data_category="DAS",
        data_scale=scale or None,
        data_units="strain" if scale else fields.text(root, "raw_data_units"),
        gauge_length=fields.number(root, "GL m"),
    )
    return Found("ODH4", [array])
