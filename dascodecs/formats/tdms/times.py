"""The times of TDMS channels: Silixa's header, LabVIEW's waveforms, or a channel of stamps."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Span
from dascodecs.archive.times import SECOND, Clock
from dascodecs.formats import contract, dates, piecewise, remarks, silixa
from dascodecs.formats.model import File, SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.formats.run_samples import RunSamples
from dascodecs.formats.tdms.channels import Channel, rows_before, runs_of
from dascodecs.formats.tdms.segments import SECONDS_FROM_1904, STAMP, Contents
from dascodecs.notes import Note, Option

_START, _OFFSET = "wf_start_time", "wf_start_offset"
_STEP, _UNIT = AXIS = "wf_increment", "wf_xunit_string"
_GPS, _CPU = "GPSTimeStamp", "CPUTimeStamp"
WATCHED = frozenset({_START, _STEP, _GPS, _CPU, silixa.RATE})


def of_silixa(
    array: SourceArray, contents: Contents, channel: Channel, notes: list[Note]
) -> SourceArray:
    """Give an array all that an iDAS's header says."""
    _require_steady(contents, "/", silixa.RATE)
    first = {key: values[0][1] for (path, key), values in contents.history.items() if path == "/"}
    array = silixa.describe(array, contents.properties["/"] | first, notes)
    if not isinstance(clock := array.times, Clock):
        return array
    key = _GPS if _date(first.get(_GPS)) is not None else _CPU
    pieces = _pieces(contents, "/", key, channel, notes)
    step = Fraction(clock.numerator, clock.denominator)
    return piecewise.with_times(array, step, pieces) if len(pieces) > 1 else array


def lags(channels: Sequence[Channel]) -> list[int | None]:
    """How many rows each of some waveforms of one step starts after the first that has a date."""
    step, starts = _step(channels[0]), [_start(channel) for channel in channels]
    first = next((start for start in starts if start is not None), 0)
    return [None if at is None or not step else round((at - first) / step) for at in starts]


def of_waveform(
    array: SourceArray, contents: Contents, channels: Sequence[Channel], notes: list[Note]
) -> SourceArray:
    """Give an array the times in its first channel's waveform properties, if it has any."""
    first = channels[0]
    if (step := _step(first)) is None:
        return array
    _require_steady(contents, first.path, _STEP)
    if not (pieces := _pieces(contents, first.path, _START, first, notes)):
        notes.append(remarks.undated(step))
        return array
    if len(set(map(_start, channels))) > 1:
        notes.append(
            Note(
                Code.DISAGREEMENT,
                "its channels' starts disagree by under half a step; the first one's is used",
            )
        )
    shift = _offset(first)
    return piecewise.with_times(array, step, [(row, time + shift, 0) for row, time, _ in pieces])


def _step(channel: Channel) -> Fraction | None:
    interval = channel.properties.get(_STEP)
    # A spectrum is a waveform too, along another axis than time.
    in_seconds = channel.properties.get(_UNIT, "") in ("", "s", "sec", "second", "seconds")
    return piecewise.step_from(interval, SECOND) if in_seconds and _is_real(interval) else None


def _start(channel: Channel) -> int | None:
    date = _date(channel.properties.get(_START))
    return None if date is None else date + _offset(channel)


def _offset(channel: Channel) -> int:
    seconds = channel.properties.get(_OFFSET)
    return round(contract.exact(seconds) * SECOND) if _is_real(seconds) else 0


def _is_real(value: Any) -> TypeGuard[float]:
    return type(value) in (int, float) and math.isfinite(value)


def stamp_channel(channels: Sequence[Channel], dated: Sequence[Channel]) -> Channel | None:
    """The channel that has a time stamp for each row of others in its group."""
    stamps = (channel for channel in channels if channel.has_stamps)
    rows = {channel.rows for channel in dated}
    return next((c for c in stamps if c.group == dated[0].group and c.rows in rows), None)


def of_stamps(
    file: File, array: SourceArray, contents: Contents, stamps: Channel, notes: list[Note]
) -> SourceArray:
    """Give an array the times in a channel, which outrank those of its waveform properties."""
    runs = runs_of(contents, [stamps], array.rows)
    seconds = _halves(file, runs, array.rows, upper=True).view(np.int64)
    ends = int(seconds.min()), int(seconds.max()) + 1
    if not all(dates.is_set((end - SECONDS_FROM_1904) * SECOND) for end in ends):
        notes.append(
            Note(
                Code.UNDATED,
                "{name} has stamps that are no dates, and was not used for the times",
                name=stamps.name,
            )
        )
        return array
    # The upper 34 bits of the fraction are finer than a nanosecond, and their product fits.
    fractions = (_halves(file, runs, array.rows, upper=False) >> 30) * SECOND + (1 << 33) >> 34
    times = (seconds - SECONDS_FROM_1904) * SECOND + fractions.astype(np.int64)
    if array.times and array.timing and array.timing.step:
        apart = np.abs(array.times.read(slice(0, array.rows)) - times).max()
        if apart >= array.timing.step / 2:
            notes.append(
                Note(
                    Code.DISAGREEMENT,
                    "{name} and the waveform properties disagree; the stamps are used",
                    name=stamps.name,
                )
            )
    return contract.with_stamps(array, contract.ListedTimes.of(times), times.__getitem__)


def _halves(file: File, runs: Sequence[Run], rows: int, upper: bool) -> NDArray[np.uint64]:
    """The whole seconds of stamps, or their fractions."""
    halves = []
    for run in runs:
        count = run.lines * run.width // STAMP.itemsize
        stride = STAMP.itemsize if run.channel_first else run.width + run.pad
        offset = run.offset + 8 * (upper != bool(run.big_endian))
        span = Span(offset, count, 8, stride - 8, 0, run.row)
        halves.append(Run.of(span, np.dtype(">u8" if run.big_endian else "<u8")))
    found = np.empty((rows, 1), np.uint64)
    RunSamples.of(file, halves).read_into(found, 0, slice(0, rows), slice(0, 1))
    return found[:, 0]


def _pieces(
    contents: Contents, path: str, key: str, channel: Channel, notes: list[Note]
) -> list[piecewise.Piece]:
    """A start time that is stated anew dates the rows that follow it."""
    history = contents.history.get((path, key), [])
    stated = [(at, time) for at, value in history if (time := _date(value)) is not None]
    if len(stated) < 2:
        return [(0, time, 0) for _, time in stated]
    notes.append(
        Note(
            Code.READ_AS,
            "{key} changes within the file; each value dates the rows that follow it",
            key=key,
        )
    )
    before = rows_before(contents, channel.path)
    starts = {0: stated[0][1]} | {before[at]: time for at, time in stated[1:]}
    return [(row, time, 0) for row, time in starts.items() if row < channel.rows]


def _date(value: Any) -> int | None:
    time = int(value.astype(np.int64)) if isinstance(value, np.datetime64) else None
    return time if dates.is_set(time) else None


def _require_steady(contents: Contents, path: str, key: str) -> None:
    if len({repr(value) for _, value in contents.history.get((path, key), [])}) > 1:
        template = "its {key} changes between segments; {option} stores it without times"
        raise ValueError(Note(Code.UNREADABLE, template, key=key, option=Option("plain", True)))
