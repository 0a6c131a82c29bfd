"""Terra15's Treble, which stamps each row by GPS and by its computer. DASCore evens them out."""

import numpy as np

from dascodecs.archive.times import SECOND
from dascodecs.formats import contract, dates
from dascodecs.formats.hdf5_layouts import fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset, Group
from dascodecs.notes import Note


def read(recording: Recording) -> Found | None:
    root = recording.handle
    if "file_start_computer_time" not in root.attrs or "file_version" not in root.attrs:
        return None
    # Up to version 4, the group is named after what it holds.
    kind = fields.text(root, "data_product")
    group = root.get("data_product") or (root.get(kind) if kind else None)
    dataset = fields.dataset(group, "data", 2)
    if dataset is None:
        return None
    series = _clock(recording, group)
    array = (
        recording.array(dataset)
        if series is None
        else recording.stamped(dataset, False, series, SECOND)
    )
    if fields.number(root, "nx") not in (None, array.channels):
        recording.notes.append(
            Note(
                Code.DISAGREEMENT,
                "nx disagrees with the {channels} channels of {name}",
                channels=array.channels,
                name=array.name,
            )
        )
    start, spacing = (float(fields.required(root, key)) for key in ("sensing_range_start", "dx"))
    end = "sensing_range_end", fields.number(root, "sensing_range_end")
    array = contract.with_meaning(
        recording.spaced(array, start, spacing, end=end),
        data_type=kind,
        data_units=fields.text(root, "data_product_units"),
        instrument_id=fields.text(root, "serial_number"),
        **{key: fields.number(root, key) for key in ("gauge_length", "pulse_rate", "pulse_length")},
    )
    return Found("TERRA15", [array], fields.text(root, "file_version"))


def _clock(recording: Recording, group: Group) -> Dataset | None:
    """GPS, unless the computer dates a row that it does not. Unlocked, it follows the computer."""
    gps, computer = (fields.dataset(group, name) for name in ("gps_time", "posix_time"))
    if not (stamps.is_series(gps) and stamps.is_series(computer)):
        return next(filter(stamps.is_series, (gps, computer)), None)
    ours, theirs = (stamps.counts(series).astype(np.float64) for series in (gps, computer))
    dated = np.flatnonzero(theirs * SECOND > dates.EARLIEST_SET_CLOCK)
    if not dated.size:
        return gps
    has_fix = dated[-1] < ours.size and (ours[dated] * SECOND > dates.EARLIEST_SET_CLOCK).all()
    apart = has_fix and np.abs(ours[dated] - theirs[dated]).max() > 1
    if not has_fix or (apart and fields.number(recording.handle, "gps_locked") == 0):
        recording.notes.append(
            Note(Code.READ_AS, "gps_time has no fix, so the times are from posix_time")
        )
        return computer
    if apart:
        recording.notes.append(
            Note(
                Code.DISAGREEMENT, "posix_time disagrees by over 1 s with gps_time, which was taken"
            )
        )
    return gps
