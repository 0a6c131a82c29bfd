"""Lining up the channels of a miniSEED file, with no sample invented or moved.

Each sample of the channels of one rate gets a *place*: a whole number that is the same for samples
taken at the same time. Samples that fall between the ticks of others, or that repeat a time in
their channel, get places far from those, and so never share their rows.
"""

import heapq
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from dascodecs.formats.mseed.records import Record, Share

# Version 2 rounds times to this, unless a record has the blockette for microseconds.
ROUNDING = 100_000
_FAR = 1 << 80

Cover = tuple[tuple[int, int], ...]
# A channel's records, each with the place of its first sample, by rising place.
Placed = list[tuple[int, Record]]


class Stretch(NamedTuple):
    """Places `start` to `stop` - 1, as the rows of an array from `row` on."""

    start: int
    stop: int
    row: int


def place(channels: Sequence[Sequence[Record]], step: Fraction) -> list[Placed]:
    """Give each record of each channel its place."""
    origin, seconds = channels[0][0].start, float(step)
    segments = [list(_segments(records, seconds)) for records in channels]
    ticks = {s[0].start: round((s[0].start - origin) / step) for some in segments for s in some}
    grids = _grids(
        {start: float(start - origin - tick * step) for start, tick in ticks.items()}, seconds
    )
    found = []
    for some in segments:
        starts = [(grids[s[0].start] * _FAR + ticks[s[0].start], s) for s in some]
        found.append(sorted(_in_layers(sorted(starts, key=lambda pair: pair[0]))))
    return found


def _segments(records: Sequence[Record], step: float) -> Iterator[list[Record]]:
    """Records that each begin within half a step of where the last one ended."""
    segment = [records[0]]
    for record in records[1:]:
        last = segment[-1]
        if abs(record.start - last.start - last.samples * step) >= step / 2:
            yield segment
            segment = []
        segment.append(record)
    yield segment


def _grids(phases: dict[int, float], step: float) -> dict[int, int]:
    """Number the start times so that those with the same number are whole steps apart."""
    numbers, number, lowest = {}, 0, -step * 2
    for start, phase in sorted(phases.items(), key=lambda pair: pair[1]):
        if phase - lowest > min(ROUNDING, step / 4):
            number, lowest = number + 1, phase
        numbers[start] = number
    return numbers


def _in_layers(segments: Sequence[tuple[int, list[Record]]]) -> Iterator[tuple[int, Record]]:
    """Move each segment to the lowest layer in which it overlaps no earlier one."""
    free: list[int] = []
    busy: list[tuple[int, int]] = []
    for start, records in segments:
        while busy and busy[0][0] <= start:
            heapq.heappush(free, heapq.heappop(busy)[1])
        layer = heapq.heappop(free) if free else len(busy)
        for record in records:
            yield layer * _FAR * _FAR + start, record
            start += record.samples
        heapq.heappush(busy, (start, layer))


def cover(placed: Placed) -> Cover:
    """The places that a channel has, as (start, stop)."""
    found: list[tuple[int, int]] = []
    for start, record in placed:
        first = found.pop()[0] if found and found[-1][1] == start else start
        found.append((first, start + record.samples))
    return tuple(found)


def blocks(covers: Sequence[Cover]) -> list[tuple[list[int], Cover]]:
    """Cut the samples into full rectangles: the channels and the places of each.

    What all channels have is one, if that is most; the rest goes by channels that have the same.
    """
    common = covers[0]
    for other in covers[1:]:
        common = _without(common, _without(common, other))
    if 2 * len(covers) * length(common) <= sum(map(length, covers)):
        common = ()
    alike: dict[Cover, list[int]] = {}
    for channel, own in enumerate(covers):
        alike.setdefault(_without(own, common), []).append(channel)
    found = [(list(range(len(covers))), common), *((some, own) for own, some in alike.items())]
    return [(channels, places) for channels, places in found if places]


def length(places: Cover) -> int:
    return sum(stop - start for start, stop in places)


def _without(ours: Cover, theirs: Cover) -> Cover:
    found = []
    for start, stop in ours:
        i = bisect_right(theirs, start, key=lambda pair: pair[1])
        while i < len(theirs) and theirs[i][0] < stop:
            found.append((start, theirs[i][0]))
            start, i = theirs[i][1], i + 1
        found.append((start, stop))
    return tuple((start, stop) for start, stop in found if start < stop)


def in_order(places: Cover, first: Placed, step: Fraction) -> list[Stretch]:
    """Lay stretches of places end to end, by their times in the channel `first`."""

    def time(pair: tuple[int, int]) -> Fraction:
        start, record = first[_holder(first, pair[0])]
        return record.start + (pair[0] - start) * step

    stretches, row = [], 0
    for start, stop in sorted(places, key=time):
        stretches.append(Stretch(start, stop, row))
        row += stop - start
    return stretches


def shares(
    stretches: Sequence[Stretch], placed: Placed, column: int
) -> Iterator[tuple[Record, Share]]:
    """The parts of a channel's records that fill an array's column, by rising row."""
    for start, stop, row in stretches:
        i, at = _holder(placed, start), start
        while at < stop:
            first, record = placed[i]
            count = min(stop, first + record.samples) - at
            yield record, Share(row + at - start, column, at - first, count)
            i, at = i + 1, at + count


def _holder(placed: Placed, wanted: int) -> int:
    return bisect_right(placed, wanted, key=lambda pair: pair[0]) - 1
