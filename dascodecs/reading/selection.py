"""The rows and channels that some spans pick out of a store, or out of a folder of stores.

Whatever reads samples for a user starts here, so that all select alike.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import folder, physical
from dascodecs.archive.fingerprint import Fingerprint
from dascodecs.archive.grid import Grid, whole
from dascodecs.archive.metadata import (
    DATA,
    DISORDER,
    DISTANCE,
    STATE,
    TIME,
    TIME_ATTRIBUTES,
    Json,
    Tree,
    join,
    read_tree,
)
from dascodecs.archive.reader import Reader
from dascodecs.archive.search import rows_between
from dascodecs.archive.stale import FreshReader
from dascodecs.archive.times import format_time
from dascodecs.errors import DamagedStoreError, NoRecordingError, OptionError, UnfinishedStoreError
from dascodecs.formats import likeness
from dascodecs.reading import like_stores
from dascodecs.reading.bounds import Ends, Spans
from dascodecs.storage import Location

_TIME_CACHE_BYTES = 8 << 20


class Part:
    """One group of one store, as of one moment."""

    def __init__(self, location: Location, tree: Tree, group: str) -> None:
        self.location, self.tree, self.group = location, tree, group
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

    @cached_property
    def fingerprint(self) -> Fingerprint:
        """Whoever reads samples later must take this on opening."""
        return Fingerprint.of(self.location, self.tree, self.group, self.rows)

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
        return FreshReader(self.location, self.time, _TIME_CACHE_BYTES)

    def times(self, rows: slice) -> NDArray[np.int64]:
        return FreshReader(self.location, self.time).read((rows,))

    def time_at(self, row: int) -> int:
        return int(self.times(slice(row, row + 1))[0])

    def samples(self, rows: slice, columns: NDArray[np.intp]) -> NDArray[Any]:
        span = covering(columns)
        with self.fingerprint.holding():
            values = FreshReader(self.location, self.data).read((rows, span))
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
            warnings.warn(reason, stacklevel=3)

    def require_samples(self) -> None:
        if not any(piece.columns.size for piece in self.pieces):
            raise OptionError(self.why_empty() or f"{self.location} holds no samples yet")


def select(location: Location, spans: Spans, group: str = "") -> Selection:
    """Find what the spans include, from the metadata and a few chunks of the time axis."""
    found = folder.contents(location)
    if found.list_error:
        raise found.list_error
    unfinished, parts = found.unfinished, []
    for member in found.stores:
        tree = read_tree(member)
        unfinished |= tree[""].attributes[STATE] == "unfinished"
        listed, samples = found.listed(member.last_name), tree.get(DATA)
        if listed and listed.rows > (samples.grid.shape[0] if samples and samples.grid else 0):
            raise DamagedStoreError(f"{member} is an old copy: it once held more than it does")
        if DATA in tree:
            parts.append(Part(member, tree, group))
    timed = not parts or any(part.timed for part in parts)
    ends = spans.times(lambda: _earliest(found, parts)) if timed else spans.rows()
    _require_present(found, ends)
    if unfinished:
        message = f"{location} is unfinished: run the same repack again to complete it"
        if not parts:
            raise UnfinishedStoreError(message)
        warnings.warn(message, stacklevel=3)
    if not parts:
        raise NoRecordingError(f"{location} has no array {DATA!r}: it holds no recording")
    if ends != (None, None) and len({part.timed for part in parts}) > 1:
        raise OptionError(f"{location} has stores without times, so in no order; open one")

    chosen = [(part, ranges) for part in parts if (ranges := part.between(*ends))]
    if len(chosen) > 1 and timed:
        chosen.sort(key=lambda pair: pair[0].time_at(pair[1][0].start))
    pieces: list[Piece] = []
    for part, ranges in chosen:
        # Noise in the distances must not move a bound from one store to the next.
        is_same = pieces and _same_channels(pieces[-1].part, part)
        columns = pieces[-1].columns if is_same else spans.columns(part.distances)
        pieces += [Piece(part, rows, columns) for rows in ranges]
    return Selection(location, spans, ends, parts, pieces, unfinished)


def _same_channels(one: Part, other: Part) -> bool:
    ours, theirs = (part.distances.astype("<f8").tobytes() for part in (one, other))
    return len(ours) == len(theirs) and not likeness.moved(ours, theirs)


def covering(columns: NDArray[np.intp]) -> slice:
    """The range of channels that holds some."""
    return slice(int(columns[0]), int(columns[-1]) + 1) if columns.size else slice(0, 0)


def _fault(*spans: tuple[Any, Any]) -> str:
    is_reversed = any(low is not None and high is not None and low > high for low, high in spans)
    return "is reversed" if is_reversed else "is outside the store"


def _earliest(found: folder.Contents, parts: Sequence[Part]) -> int:
    lost = [listed.span[0] for name in found.lost if (listed := found.listed(name)) and listed.span]
    return min([*lost, *(part.time_at(0) for part in parts if part.rows)], default=0)


def _require_present(found: folder.Contents, ends: Ends) -> None:
    """A store may be lost, if the folder's list shows that none of its rows is wanted."""
    low, high = ends
    for name, error in found.lost.items():
        listed = found.listed(name)
        if listed and listed.files and not listed.rows:
            continue
        if listed and listed.span:
            is_before = low is not None and listed.span[1] < low
            if is_before or (high is not None and high < listed.span[0]):
                continue
        if isinstance(error, DamagedStoreError):
            raise DamagedStoreError(
                f"{error}; if it was removed on purpose, dascodecs repair --forget says so"
            )
        raise error
