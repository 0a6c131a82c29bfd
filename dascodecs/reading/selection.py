"""The rows and channels that some spans pick out of a store, or out of a folder of stores.

Whatever reads samples for a user starts here, so that all select alike.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import faults, physical
from dascodecs.archive.archive import Archive
from dascodecs.archive.grid import Grid, whole
from dascodecs.archive.member import Member
from dascodecs.archive.metadata import (
    DATA,
    DISORDER,
    DISTANCE,
    TIME,
    TIME_ATTRIBUTES,
    Json,
    join,
)
from dascodecs.archive.reader import Reader
from dascodecs.archive.search import rows_between
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.times import format_time
from dascodecs.errors import (
    DamagedStoreError,
    DascodecsError,
    NoRecordingError,
    OptionError,
    StoreError,
    warn,
)
from dascodecs.formats import likeness
from dascodecs.notes import Note
from dascodecs.reading import like_stores
from dascodecs.reading.bounds import Ends, Spans
from dascodecs.storage import Location

_TIME_CACHE_BYTES = 8 << 20


class Part:
    """One group of one store, as of one moment."""

    def __init__(self, snapshot: Snapshot, group: str) -> None:
        location, tree = snapshot.location, snapshot.tree
        self.snapshot, self.location, self.tree, self.group = snapshot, location, tree, group
        if join(group, DATA) not in tree:
            groups = [path.rpartition("/")[0] for path in tree if path.endswith(f"/{DATA}")]
            raise OptionError(f"{location} has no group {group!r}; its groups: {groups or 'none'}")
        self.data, self.time, self._places = map(self._grid, (DATA, TIME, DISTANCE))
        clock = self.attributes(TIME)
        self.disorder = clock.get(DISORDER, 0)
        fits = self.data.shape == (*self.time.shape, *self._places.shape)
        if not fits or type(self.disorder) is not int:
            raise DamagedStoreError(f"{location}: its coordinates do not fit its samples")
        self.rows = self.data.shape[0]
        self.timed = clock.get("units") == TIME_ATTRIBUTES["units"]
        self.time_dtype = np.dtype("datetime64[ns]" if self.timed else "int64")

    def attributes(self, name: str) -> Json:
        """Those of one of the three arrays."""
        own = self.tree[join(self.group, name)].attributes
        # Format 1 has the physical attributes only on the group.
        return physical.among(self.tree[self.group].attributes) | own if name == DATA else own

    @property
    def track(self) -> int:
        """Its number in the manifest."""
        return int(self.group.removeprefix("array_") or 0)

    @cached_property
    def distances(self) -> NDArray[Any]:
        return Reader(self.location, self._places).read(whole(self._places.shape))

    @property
    def distance_units(self) -> str:
        return str(self.attributes(DISTANCE).get("units", ""))

    @property
    def scaling(self) -> physical.Scaling:
        try:
            return physical.Scaling.of(self.attributes(DATA))
        except ValueError as error:
            raise OptionError(f"{self.location} cannot be scaled: {error}") from None

    def clock(self) -> Reader:
        """A reader of the times, for many small reads. It is not kept: a folder has thousands."""
        return self.snapshot.reader(self.time, _TIME_CACHE_BYTES)

    def times(self, rows: slice) -> NDArray[np.int64]:
        return self.snapshot.reader(self.time).read((rows,))

    def time_at(self, row: int) -> int:
        return int(self.times(slice(row, row + 1))[0])

    def samples(self, rows: slice, columns: NDArray[np.intp]) -> NDArray[Any]:
        span = covering(columns)
        values = self.snapshot.read(self.data, (rows, span))
        return values if len(columns) == values.shape[1] else values[:, columns - span.start]

    def between(self, low: int | None, high: int | None) -> list[slice]:
        """The ranges of rows whose times are from `low` to `high`."""
        return rows_between(self.clock(), self.disorder, low, high)

    def _grid(self, name: str) -> Grid:
        node = self.tree.get(join(self.group, name))
        if node is None or node.grid is None:
            raise DamagedStoreError(f"{self.location} has no array {name!r}")
        return node.grid


@dataclass(frozen=True)
class Piece:
    """Consecutive rows of one store, and some of its channels."""

    part: Part
    rows: slice
    columns: NDArray[np.intp]

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, len(self.columns)

    @property
    def distances(self) -> NDArray[Any]:
        return self.part.distances[self.columns]

    def slabs(self, cells: int) -> list[slice]:
        """Its rows in ranges of about so many samples, cut where the store's chunks end."""
        height, span = self.part.data.chunks[0], covering(self.columns)
        size = height * max(1, cells // (height * max(1, span.stop - span.start)))
        tops = range(self.rows.start - self.rows.start % height, self.rows.stop, size)
        return [slice(max(top, self.rows.start), min(top + size, self.rows.stop)) for top in tops]


@dataclass(frozen=True)
class Selection:
    """`pieces` are in the order of time. `parts` are all the stores, whether selected or not."""

    location: Location
    spans: Spans
    ends: Ends
    parts: list[Part]
    pieces: list[Piece]
    unfinished: bool

    @property
    def first(self) -> Piece:
        """The first piece; if there is none, one without rows."""
        if self.pieces:
            return self.pieces[0]
        return Piece(self.parts[0], slice(0, 0), self.spans.columns(self.parts[0].distances))

    def require_alike(self, scaled: bool = False) -> None:
        """Refuse pieces that would be wrong as one array."""
        first, *others = dict.fromkeys(piece.part for piece in [self.first, *self.pieces])
        if others and not all(part.timed for part in (first, *others)):
            raise OptionError(f"{self.location} has stores without times, so in no order; open one")
        like_stores.require_alike([first, *others], scaled)

    def like(self, name: str, scaled: bool = False) -> "Selection":
        """Only the stores that can be joined with the one of this name."""
        parts = like_stores.those_like(name, self.parts, scaled)
        return replace(self, parts=parts, pieces=[it for it in self.pieces if it.part in parts])

    def why_empty(self) -> str | None:
        """If the spans select nothing, a sentence that says what the store does hold."""
        held = [part for part in self.parts if part.rows]
        if not held or any(piece.columns.size for piece in self.pieces):
            return None
        if not self.pieces:
            show = format_time if held[0].timed else "row {}".format
            start = min(part.time_at(0) for part in held)
            end = max(part.time_at(part.rows - 1) for part in held)
            low, high = self.ends
            in_gap = low is not None and high is not None and start < low <= high < end
            problem = "falls between two rows" if in_gap else _fault(self.ends)
            return (
                f"the span of time {problem}: {self.location} holds {show(start)} to {show(end)}"
                + " UTC" * held[0].timed
            )
        part = self.first.part
        low, high = np.nanmin(part.distances), np.nanmax(part.distances)
        return (
            f"the span of channels or distance {_fault(self.spans.channel, self.spans.distance)}: "
            f"{self.location} holds channels 0 to {len(part.distances) - 1}, at distances "
            f"{low:.9g} to {high:.9g} {part.distance_units}"
        ).rstrip()

    def warn_if_empty(self) -> None:
        """To be called by the function that the user called."""
        if reason := self.why_empty():
            warn(Note("empty_selection", "{reason}", reason=reason), stacklevel=3)

    def require_samples(self) -> None:
        if not any(piece.columns.size for piece in self.pieces):
            raise OptionError(self.why_empty() or f"{self.location} holds no samples yet")


def select(location: Location, spans: Spans, group: str = "") -> Selection:
    """Find what the spans include, from the metadata and a few chunks of the time axis."""
    archive = Archive.open(location, heads_only=True)
    archive.require_ours()
    for fault in archive.folder_faults:
        if fault.is_loss:
            raise fault.error()

    parts: dict[Member, Part] = {}
    unreadable: dict[Member, DascodecsError] = {}
    for member in archive.members:
        if error := _why_unreadable(member):
            unreadable[member] = error
        elif member.snapshot and DATA in member.snapshot.tree:
            parts[member] = Part(member.snapshot, group)
    timed = not parts or any(part.timed for part in parts.values())
    ends = spans.times(lambda: _earliest(parts, unreadable)) if timed else spans.rows()
    for member, error in unreadable.items():
        if _may_be_wanted(member, ends):
            raise error
    if not parts:
        if archive.is_unfinished:
            raise faults.Unfinished(location).error()
        raise NoRecordingError(f"{location} has no array {DATA!r}: it holds no recording")
    if ends != (None, None) and len({part.timed for part in parts.values()}) > 1:
        raise OptionError(f"{location} has stores without times, so in no order; open one")

    rows: dict[Member, list[slice]] = {}
    for member, part in parts.items():
        if not _is_outside(_recorded_span(member), ends) and (ranges := part.between(*ends)):
            rows[member] = ranges
    _warn_of_faults(archive, rows)
    chosen = [(parts[member], ranges) for member, ranges in rows.items()]
    if len(chosen) > 1 and timed:
        chosen.sort(key=lambda pair: pair[0].time_at(pair[1][0].start))
    pieces: list[Piece] = []
    for part, ranges in chosen:
        # Noise in the distances must not move a bound from one store to the next.
        is_same = pieces and _same_channels(pieces[-1].part, part)
        columns = pieces[-1].columns if is_same else spans.columns(part.distances)
        pieces += [Piece(part, part_rows, columns) for part_rows in ranges]
    return Selection(location, spans, ends, list(parts.values()), pieces, archive.is_unfinished)


def _why_unreadable(member: Member) -> DascodecsError | None:
    """The error for a store whose samples cannot all be read, or must not be."""
    for fault in member.faults:
        # Samples are read through Zarr's metadata, so they outlive their manifest.
        if isinstance(fault, faults.ManifestLost | faults.ManifestBehind):
            continue
        if isinstance(fault, faults.Missing | faults.NoStore | faults.Foreign) and member.listed:
            return type(fault.error())(
                f"{fault}; if it was removed on purpose, dascodecs repair --forget says so"
            )
        if fault.is_loss or isinstance(fault, faults.MetadataBehind):
            return fault.error()
    try:
        _ = member.snapshot and member.snapshot.tree
    except StoreError as error:
        return error
    return None


def _may_be_wanted(member: Member, ends: Ends) -> bool:
    """A store may be lost, if the folder's list shows that none of its rows is wanted."""
    listed = member.listed
    if listed is None:
        return True
    if listed.files and not listed.rows:
        return False
    return not _is_outside(listed.span, ends) or not _is_outside(
        _recorded_span(member) or listed.span, ends
    )


def _recorded_span(member: Member) -> tuple[int, int] | None:
    """The times that a store's manifest states, if it can be relied on for them."""
    snapshot = member.usable
    return snapshot.summary.span if snapshot and not member.has(faults.ManifestBehind) else None


def _is_outside(span: tuple[int, int] | None, ends: Ends) -> bool:
    if span is None:
        return False
    low, high = ends
    return (low is not None and span[1] < low) or (high is not None and high < span[0])


def _warn_of_faults(archive: Archive, rows: Mapping[Member, list[slice]]) -> None:
    """Tell the user of whatever casts doubt on the selected rows."""
    notes = [fault.note for fault in archive.folder_faults if isinstance(fault, faults.ListMissing)]
    if archive.is_unfinished:
        notes.append(faults.Unfinished(archive.location).note)
    for member in archive.members:
        if member.has(faults.NotOurs):
            reason = faults.NotOurs(member.location).note
            notes.append(Note(reason.code, "{reason}, so it is left out", reason=reason))
    rows_by_place = {member.location: ranges for member, ranges in rows.items()}
    for fault in archive.faults_among(list(rows)):
        if isinstance(fault, faults.OutdatedRows):
            ranges = rows_by_place[fault.location]
            if not any(it.start <= fault.last_row and fault.first_row < it.stop for it in ranges):
                continue
        if not isinstance(fault, faults.Unfinished):
            notes.append(fault.note)
    for note in notes:
        warn(note, stacklevel=4)


def _same_channels(one: Part, other: Part) -> bool:
    ours, theirs = (part.distances.astype("<f8").tobytes() for part in (one, other))
    return len(ours) == len(theirs) and not likeness.moved(ours, theirs)


def covering(columns: NDArray[np.intp]) -> slice:
    """The range of channels that holds some."""
    return slice(int(columns[0]), int(columns[-1]) + 1) if columns.size else slice(0, 0)


def _fault(*spans: tuple[Any, Any]) -> str:
    is_reversed = any(low is not None and high is not None and low > high for low, high in spans)
    return "is reversed" if is_reversed else "is outside the store"


def _earliest(parts: Mapping[Member, Part], unreadable: Iterable[Member]) -> int:
    starts = [
        member.listed.span[0] for member in unreadable if member.listed and member.listed.span
    ]
    return min([*starts, *(part.time_at(0) for part in parts.values() if part.rows)], default=0)
