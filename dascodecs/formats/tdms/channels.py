"""Putting the channels of a TDMS file side by side, and finding the runs of such an array."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from dascodecs.archive.kept.runs import Run
from dascodecs.archive.kept.spans import Span
from dascodecs.formats.contract import require_few_pieces
from dascodecs.formats.tdms.segments import STAMP, Chunks, Contents, Layout, Slot


@dataclass
class Channel:
    """`dtype` is None if its values are no samples, or change their type."""

    path: str
    dtype: np.dtype[Any] | None
    properties: dict[str, Any]
    rows: int = 0

    @property
    def group(self) -> str:
        return self.path.rpartition("'/'")[0] + "'"

    @property
    def label(self) -> str:
        return self.path[:-1].rpartition("'/'")[2].replace("''", "'")

    @property
    def name(self) -> str:
        """As "group/channel"."""
        return self.group[2:-1].replace("''", "'") + "/" + self.label

    @property
    def size(self) -> int:
        return self.rows

    @property
    def has_stamps(self) -> bool:
        return self.dtype is not None and self.dtype == STAMP


class _Band(NamedTuple):
    """Channels that are neighbours both in a chunk and in an array, from `column` on."""

    first: Slot
    column: int
    channels: int


def with_values(contents: Contents) -> list[Channel]:
    """The channels that have values, in the order of their first."""
    repeats: Counter[Layout] = Counter()
    for chunks in contents.chunks:
        repeats[chunks.layout] += chunks.repeats
    found: dict[str, Channel] = {}
    for layout, count in repeats.items():
        for slot in layout.slots:
            new = Channel(slot.channel, slot.dtype, contents.properties[slot.channel])
            channel = found.setdefault(slot.channel, new)
            channel.rows += count * slot.rows
            if slot.dtype is None or channel.dtype is None or slot.dtype != channel.dtype:
                channel.dtype = None
    return list(found.values())


def rows_before(contents: Contents, path: str) -> list[int]:
    """How many values a channel has before each of the file's `Chunks`, and after the last."""
    rows, shares = [0], {}
    for _, repeats, layout in contents.chunks:
        if layout not in shares:
            shares[layout] = sum(slot.rows for slot in layout.slots if slot.channel == path)
        rows.append(rows[-1] + repeats * shares[layout])
    return rows


def runs_of(contents: Contents, channels: Sequence[Channel], rows: int) -> list[Run]:
    """Where the first `rows` values of some channels of one type lie."""
    columns = {channel.path: column for column, channel in enumerate(channels)}
    done = np.zeros(len(channels), np.int64)
    bands: dict[Layout, list[_Band]] = {}
    found: list[Run] = []
    for chunks in contents.chunks:
        if chunks.layout not in bands:
            bands[chunks.layout] = _bands(chunks.layout, columns)
        for band in bands[chunks.layout]:
            tops = done[band.column : band.column + band.channels]
            level = band.channels == 1 or (tops == tops[0]).all()
            for part in [band] if level else _singly(band):
                for run in _runs(chunks, part, int(done[part.column]), rows):
                    found.append(run)
                    require_few_pieces(len(found))
            tops += chunks.repeats * band.first.rows
    return found


def _bands(layout: Layout, columns: dict[str, int]) -> list[_Band]:
    bands: list[_Band] = []
    for slot in layout.slots:
        if slot.channel not in columns:
            continue
        if bands:
            first, column, channels = bands[-1]
            following = first.rows, first.stride, first.at + channels * _pitch(first)
            inside = _is_alone(first) or (channels + 1) * _itemsize(first) <= first.stride
            beside = columns[slot.channel] == column + channels
            if beside and inside and (slot.rows, slot.stride, slot.at) == following:
                bands[-1] = _Band(first, column, channels + 1)
                continue
        bands.append(_Band(slot, columns[slot.channel], 1))
    return bands


def _singly(band: _Band) -> Iterator[_Band]:
    for i in range(band.channels):
        slot = band.first._replace(at=band.first.at + i * _pitch(band.first))
        yield _Band(slot, band.column + i, 1)


def _runs(chunks: Chunks, band: _Band, top: int, limit: int) -> Iterator[Run]:
    slot, layout, size = band.first, chunks.layout, _itemsize(band.first)
    assert slot.dtype is not None
    # A run of stamps only tells where they lie, so any word of their size will do.
    dtype = np.dtype("c16") if slot.dtype.kind == "V" else slot.dtype
    stored = dtype.newbyteorder(">" if layout.big_endian else "<")
    # Rows that run on evenly from chunk to chunk are one run.
    stride = layout.size if slot.rows == 1 else slot.stride
    continuous = stride * slot.rows == layout.size
    repeats, rows = (1, chunks.repeats * slot.rows) if continuous else (chunks.repeats, slot.rows)
    require_few_pieces(min(repeats, (limit - top) // rows))
    for i in range(repeats):
        offset, row = chunks.offset + i * layout.size + slot.at, top + i * rows
        if (count := min(rows, limit - row)) <= 0:
            return
        if stride == size:
            span = Span(
                offset, band.channels, count * size, (rows - count) * size, 0, row, band.column, 1
            )
        else:
            width = band.channels * size
            span = Span(offset, count, width, stride - width, 0, row, band.column)
        yield Run.of(span, stored)


def _itemsize(slot: Slot) -> int:
    return slot.dtype.itemsize if slot.dtype is not None else 0


def _is_alone(slot: Slot) -> bool:
    """Whether a channel's values lie together."""
    return slot.stride == _itemsize(slot)


def _pitch(slot: Slot) -> int:
    """The bytes from a channel's first value to that of its neighbour."""
    return _itemsize(slot) * (slot.rows if _is_alone(slot) else 1)
