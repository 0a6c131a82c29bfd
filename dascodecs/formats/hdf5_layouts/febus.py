"""Febus's A1: for each zone, blocks of (time, channel) with one stamp a block.

Blocks may overlap, and the attributes that say by how much are often absent or wrong. So the stamps
decide: of each block, the middle rows that last until the next one are taken, at the block's own
time. DASCore assumes that half is overlap, and counts on from the first stamp.
"""

import re
from dataclasses import replace
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept.spans import Folding
from dascodecs.archive.times import SECOND, Clock
from dascodecs.formats import contract, dates, hdf5, remarks
from dascodecs.formats.hdf5_layouts import axes, fields, stamps
from dascodecs.formats.hdf5_layouts.recording import Found, Recording, largest_first
from dascodecs.formats.model import SourceArray
from dascodecs.formats.remarks import Code
from dascodecs.hdf5_gate import Dataset, Group
from dascodecs.notes import Note

_MILLISECOND = 10**6
# Stamps come from the computer, and wander by 2% of a block.
_WANDER = 0.05
# Stamps whose intervals are all this near to one whole number of rows do not wander.
_STEADY = 0.05
# The earliest files give the digitizer's rate as their SamplingRate.
_DIGITIZER_RATE = 1e8


def read(recording: Recording) -> Found | None:
    arrays, version = [], "1"
    for device in fields.members(recording.handle):
        for source in fields.members(device, "source"):
            series = fields.dataset(source, "time")
            zones = [zone for zone in fields.members(source) if "Spacing" in zone.attrs]
            for zone in zones if stamps.is_series(series) else ():
                version = fields.text(source, "Version").partition(".")[0] or version
                blocks = (it for it in fields.members(zone) if getattr(it, "ndim", 0) == 3)
                arrays += [_zone(recording, dataset, series) for dataset in blocks]
    return Found("febus", largest_first(arrays), version)


def _zone(recording: Recording, dataset: Dataset, series: Dataset) -> SourceArray:
    zone, name = dataset.parent, hdf5.name_of(dataset)
    origin, spacing, extent = (fields.values(zone, key) for key in ("Origin", "Spacing", "Extent"))
    if min(origin.size, spacing.size, extent.size - 2) < 2:
        raise fields.HeaderError(f"{name} has no Origin, Spacing and Extent")
    blocks, length = min(len(dataset), stamps.written(series)), dataset.shape[1]
    if blocks < len(dataset):
        recording.notes.append(
            Note(
                Code.CUT_SHORT,
                "the recording is cut short: the last blocks of {name} have no times",
                name=name,
            )
        )
    starts = dates.from_counts(stamps.counts(series, slice(0, blocks)), SECOND)
    step = _step(recording, zone)
    count = _rows_per_block(recording, zone, length, np.diff(starts) / float(step), step)
    if count < length:
        recording.notes.append(
            Note(
                Code.LEFT_OUT,
                "{overlap} of the {length} rows in each block of {name} are overlap: not in data, "
                "but kept for restore",
                overlap=length - count,
                length=length,
                name=name,
            )
        )
    if extent[2]:
        recording.notes.append(
            Note(
                Code.READ_AS,
                "Extent skips rows of {name}; their times follow Origin alone",
                name=name,
            )
        )
    folding = Folding((blocks, *dataset.shape[1:]), False, (length - count) // 2, count)
    array = hdf5.source_array(recording.file, dataset, folding)

    clock = Clock.every(step, round(contract.exact(origin[1]) * _MILLISECOND))
    times = np.add.outer(starts, clock.read(slice(folding.first, folding.first + count))).ravel()
    array = contract.with_stamps(array, contract.ListedTimes.of(times), times.__getitem__)
    if array.timing:
        array = replace(array, timing=replace(array.timing, step=clock.step, slack=0.0))
    first = float(extent[0]) * float(spacing[0]) + float(origin[0])
    return _with_meaning(recording.spaced(array, first, float(spacing[0])), dataset)


def _step(recording: Recording, zone: Group) -> Fraction:
    """Files without a Version were decimated without a change to their Spacing."""
    spaced = contract.exact(fields.values(zone, "Spacing")[1]) * _MILLISECOND
    rate = fields.number(zone, "SamplingRate") or _DIGITIZER_RATE
    if "Version" in zone.attrs or rate >= _DIGITIZER_RATE:
        if spaced < 1:
            raise fields.HeaderError("its Spacing gives no time step")
        return spaced
    step = contract.step_at(rate)
    if abs(spaced - step) > step / 1000:
        recording.notes.append(
            Note(Code.DISAGREEMENT, "Spacing disagrees with SamplingRate, which was taken")
        )
    return step


def _rows_per_block(
    recording: Recording, zone: Group, length: int, apart: NDArray[np.float64], step: Fraction
) -> int:
    """The header's count where the stamps, `apart` by so many rows, bear it out; else theirs."""
    stated: dict[str, float] = {}
    if millihertz := fields.number(zone, "BlockRate"):
        stated["BlockRate"] = 1000 * SECOND / millihertz / step
    if (percent := fields.number(zone, "Overlap", "BlockOverlap")) is not None and percent >= 0:
        stated["the stated overlap"] = length / (1 + percent / 100)
    counts = {name: max(1, min(length, round(rows))) for name, rows in stated.items()}
    apart = np.sort(apart[apart >= 0.5])
    if not apart.size:
        return next(iter(counts.values()), length)

    def fits(count: int) -> bool:
        # Lost blocks only lengthen an interval, so the shortest may bear the header out too.
        return any(abs(min(rows, length) - count) <= _WANDER * count for rows in (usual, apart[0]))

    usual = apart[(apart.size - 1) // 2]
    count = next(filter(fits, [*counts.values(), length]), None) or round(min(usual, length))
    adjacent = apart[apart < 1.5 * usual]
    if adjacent.size > 1 and np.abs(adjacent - round(usual)).max() < _STEADY:
        count = min(round(usual), length)
    for name in (name for name, rows in counts.items() if rows != count):
        recording.notes.append(remarks.disagreement(name, "the blocks' stamps"))
    return max(1, count)


def _with_meaning(array: SourceArray, dataset: Dataset) -> SourceArray:
    """The dataset's name is all that says what it holds: strain rate, unless it is "Strain"."""
    zone = dataset.parent
    is_strain = re.fullmatch(r"strain\s*(\[nstrain\])?", axes.base_name(dataset).lower())
    return contract.with_meaning(
        array,
        data_type="strain" if is_strain else "strainrate",
        data_units="nanostrain" if is_strain else "nanostrain/s",
        gauge_length=fields.number(zone, "GaugeLength"),
        pulse_width=fields.number(zone, "PulseWidth"),
        group=axes.base_name(zone.parent.parent),
        source=axes.base_name(zone.parent),
        zone=axes.base_name(zone),
    )
