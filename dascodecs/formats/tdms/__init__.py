"""NI's TDMS, and Silixa's use of it.

Channels that are alike in type, length, unit and timing are the columns of one array.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dascodecs.archive.kept.runs import Run
from dascodecs.formats import attributes, choice, contract, remarks, silixa
from dascodecs.formats.contract import Reading
from dascodecs.formats.model import File, Source, SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.formats.run_samples import located
from dascodecs.formats.tdms import segments, times
from dascodecs.formats.tdms.channels import Channel, runs_of, with_values
from dascodecs.formats.tdms.segments import Contents
from dascodecs.notes import Note

_ONLY_ARRAY = "TDMS channels"
_ALIKE_IN = ("unit_string", *times.AXIS)


@dataclass
class _Table:
    channels: list[Channel]
    rows: int
    name: str = _ONLY_ARRAY

    @property
    def size(self) -> int:
        return self.rows * len(self.channels)


def read(file: File, reading: Reading) -> Source:
    """Describe a TDMS file. Of a truncated one, the rows that are whole are taken."""
    with file.path.open("rb") as stream:
        contents = segments.read(stream, file.size, times.WATCHED)
    channels = with_values(contents)
    tables = _tables(channels, contents, reading.plain)
    if not tables and contents.cut_short:
        raise ValueError("it is cut short before its first whole row")
    if not tables:
        raise ValueError("it holds no channel of numbers" if channels else "it holds no samples")
    if len(tables) > 1:
        tables = choice.chosen(tables, reading)

    notes = [remarks.cut_short("rows")] if contents.cut_short else []
    runs = [runs_of(contents, table.channels, table.rows) for table in tables]
    dtypes = [_dtype(table, found) for table, found in zip(tables, runs, strict=True)]
    readers = located(file, list(zip(dtypes, runs, strict=True)))
    arrays, used = [], {channel.path for table in tables for channel in table.channels}
    for table, dtype, samples in zip(tables, dtypes, readers, strict=True):
        array = SourceArray(table.name, table.rows, len(table.channels), dtype, samples)
        array = replace(array, attributes=_attributes(contents, table.channels))
        root = contents.properties.get("/", {})
        if reading.plain:
            arrays.append(array)
        elif silixa.recognises(root):
            arrays.append(times.of_silixa(array, contents, table.channels[0], notes))
        else:
            array = times.of_waveform(array, contents, table.channels, notes)
            if stamps := times.stamp_channel(channels, table.channels):
                array = times.of_stamps(file, array, contents, stamps, notes)
                used.add(stamps.path)
            arrays.append(_with_meaning(array, table.channels, notes))
    if others := [channel for channel in channels if channel.path not in used]:
        notes.append(remarks.left_out(f"the channels {choice.listed(others)}"))
    return Source(file, "TDMS", tuple(arrays), tuple(dict.fromkeys(notes)))


def _tables(channels: Sequence[Channel], contents: Contents, plain: bool) -> list[_Table]:
    stamped = {channel.group for channel in channels if channel.has_stamps}
    kinds: dict[str, list[Channel]] = {}
    for channel in channels:
        if channel.dtype is not None and not channel.has_stamps:
            stated = [channel.properties.get(key) for key in _ALIKE_IN]
            meaning = None if plain else (stated, channel.group in stamped and channel.group)
            kinds.setdefault(repr((channel.dtype, meaning)), []).append(channel)
    lengths, tables = _lengths(channels, contents), []
    for alike in kinds.values():
        together: dict[tuple[int, int | None], list[Channel]] = {}
        for channel, lag in zip(alike, times.lags(alike), strict=True):
            together.setdefault((lengths[channel.path], None if plain else lag), []).append(channel)
        tables += [_Table(some, min(c.rows for c in some)) for some in together.values()]
    for table in tables if len(tables) > 1 else ():
        table.name = table.channels[0].name
    return tables


def _lengths(channels: Sequence[Channel], contents: Contents) -> dict[str, int]:
    """The rows that channels were meant to have: a cut leaves some of a group a write short."""
    last = contents.chunks[-1].layout.slots if contents.cut_short and contents.chunks else ()
    write = max((slot.rows for slot in last), default=0) if len(last) < len(channels) else 0
    longest: dict[str, int] = {}
    for channel in channels:
        longest[channel.group] = max(channel.rows, longest.get(channel.group, 0))
    return {
        c.path: longest[c.group] if c.rows + write >= longest[c.group] else c.rows for c in channels
    }


def _dtype(table: _Table, runs: Sequence[Run]) -> np.dtype[Any]:
    assert table.channels[0].dtype is not None
    return table.channels[0].dtype.newbyteorder(">" if runs[0].big_endian else "<")


def _attributes(contents: Contents, channels: Sequence[Channel]) -> bytes:
    """Those of the file and the group; and the channels', as a list where they differ."""
    of_file = dict(contents.properties.get("/", {}))
    if len(groups := {channel.group for channel in channels}) == 1:
        prefix = (group := groups.pop())[2:-1]
        of_file |= {f"{prefix}.{k}": v for k, v in contents.properties.get(group, {}).items()}
    of_array = {}
    for key in channels[0].properties:
        values = [channel.properties.get(key) for channel in channels]
        of_array[key] = values[0] if len(set(map(repr, values))) == 1 else values
    return attributes.pack(attributes.to_json(of_file), attributes.to_json(of_array))


def _with_meaning(
    array: SourceArray, channels: Sequence[Channel], notes: list[Note]
) -> SourceArray:
    # Without the group, whose name is often the time of the recording.
    array = contract.with_meaning(array, channel_names=[channel.label for channel in channels])
    scalings = {_scaling(channel.properties) for channel in channels}
    if len(scalings) > 1 or (scaling := scalings.pop()) is None:
        notes.append(
            Note(
                Code.READ_AS,
                "data has raw values, which no one scale converts; see its NI_Scale attributes",
            )
        )
        return array
    units = channels[0].properties.get("unit_string")
    return contract.with_meaning(array, data_units=units, **dict(scaling))


def _scaling(properties: dict[str, Any]) -> tuple[tuple[str, Any], ...] | None:
    """What turns a channel's values into its unit; None if that is more than a straight line."""
    scales = [key.removesuffix("Scale_Type") for key in properties if key.endswith("]_Scale_Type")]
    if not scales or properties.get("NI_Scaling_Status") == "scaled":
        return ()
    stated = {
        k.removeprefix(scales[0]): v for k, v in properties.items() if k.startswith(scales[0])
    }
    if stated["Scale_Type"] == "Linear":
        terms = [stated.get("Linear_Y_Intercept", 0.0), stated.get("Linear_Slope")]
    else:
        terms = [v for k, v in sorted(stated.items()) if k.startswith("Polynomial_Coefficients[")]
    if len(scales) > 1 or len(terms) < 2 or any(terms[2:]) or {*map(type, terms)} - {int, float}:
        return None
    return ("data_offset", terms[0]), ("data_scale", terms[1])
