"""Silixa's iDAS header: the root properties of its TDMS files, and attributes in its HDF5 files.

DASCore counts distances from "StartPosition[m]", which includes the fibre inside the instrument.
The header's own "Start Distance (m)" and "Stop Distance (m)" are taken here.
"""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.formats import contract, dates
from dascodecs.formats.attributes import to_json
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.notes import Note

RATE = "SamplingFrequency[Hz]"
_STARTS = ("Start Distance (m)", "Zero Offset (m)", "StartPosition[m]")
_DAY_FIRST = re.compile(r"^\s*(\d\d?)/(\d\d?)/(\d{4})")


def recognises(properties: Mapping[str, Any]) -> bool:
    """Whether these are an iDAS's properties."""
    return RATE in properties and ("GPSTimeStamp" in properties or "CPUTimeStamp" in properties)


def describe(array: SourceArray, properties: Mapping[str, Any], notes: list[Note]) -> SourceArray:
    """Give an array its times, distances and meaning. Stamps are datetime64, text or None."""
    gps, cpu = (_time(properties.get(key)) for key in ("GPSTimeStamp", "CPUTimeStamp"))
    start = contract.better_clock(gps, cpu, notes)
    if start is not None:
        array = contract.with_clock(array, start, contract.step_at(_number(properties, RATE) or 0))
    distances = _distances(properties, array.channels, notes)
    if distances is not None:
        array = contract.with_distances(array, distances)
    serials = (properties.get(f"SystemInfomation.Devices{i}.SerialNum") for i in (0, 1))
    is_rate = to_json(properties.get("Acoustic Output", "Differential")) == "Differential"
    return contract.with_meaning(
        array,
        data_type="strain_rate" if is_rate else None,
        gauge_length=_number(properties, "GaugeLength"),
        pulse_width=_number(properties, "PulseWidth[ns]"),
        instrument_id=next(filter(None, serials), None),
        tag=properties.get("Tags"),
    )


def _time(stamp: Any) -> int | None:
    return dates.parse(_DAY_FIRST.sub(r"\3-\2-\1", str(to_json(stamp))))


def _distances(
    properties: Mapping[str, Any], channels: int, notes: list[Note]
) -> NDArray[np.float64] | None:
    starts = (_number(properties, key) for key in _STARTS)
    start = next((value for value in starts if value is not None), None)
    stop = _number(properties, "Stop Distance (m)")
    resolution = _number(properties, "SpatialResolution[m]")
    if start is None or not resolution:
        return None if start is None or stop is None else np.linspace(start, stop, channels)
    step = resolution * (_number(properties, "Fibre Length Multiplier") or 1)
    stepped = start + step * np.arange(channels, dtype=np.float64)
    if stop is None or not channels:
        return stepped
    if abs(stop - stepped[-1]) < step / 2:
        return np.linspace(start, stop, channels)
    notes.append(
        Note(
            Code.DISAGREEMENT,
            "Stop Distance is {stop:.6g} m, but {channels} channels {step:.6g} m apart end at "
            "{end:.6g} m; the distances follow the start and the spacing",
            stop=stop,
            channels=channels,
            step=step,
            end=float(stepped[-1]),
        )
    )
    return stepped


def _number(properties: Mapping[str, Any], key: str) -> float | None:
    try:
        number = float(np.ravel(properties[key])[0])
    except (LookupError, TypeError, ValueError):
        return None
    return number if np.isfinite(number) else None
