"""The record of what a repacked store holds. Writing it commits a job.

Everything else in the store can be checked against it, and Zarr's metadata is made from it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from dascodecs.adapters.chunking import ceil_div
from dascodecs.codecs import LPCEntropy
from dascodecs.errors import DamagedStoreError, TooNewError
from dascodecs.storage import Location
from dascodecs.store import metadata, records
from dascodecs.store.breaks import Timing
from dascodecs.store.grid import Grid, Region, Shape, cell, cells, whole
from dascodecs.store.metadata import DATA, DISTANCE, TIME, TIME_CHUNK, join, make_grid
from dascodecs.store.times import Clock

KEY = metadata.MANIFEST
FOLDER = KEY.partition("/")[0]

BYTES, VALUES, NO_PROMISE = "bytes", "values", "none"
PROMISES = {
    BYTES: "byte for byte",
    VALUES: "the same objects, attributes and values",
    NO_PROMISE: "cannot be restored: the codec is lossy",
}

# A task lists the chunks of its block.
MOST_CHUNKS_PER_BLOCK = 1 << 16
_TIME_CHUNKS_PER_BLOCK = 64


@dataclass(frozen=True)
class Kind:
    """What the arrays that are joined must share, beside the channels' distances.

    `meaning` holds the metadata that says what the numbers are, such as their units.
    """

    channels: int
    dtype: str
    timed: bool
    step: float | None
    slack: float
    has_distances: bool
    distance_units: str
    meaning: dict[str, Any]


@dataclass
class Track:
    """Arrays joined along time, with their coordinates. The first track is the root group.

    A block is what one task encodes. `blocks` has the stored size and digest of each, in
    row-major order, for each of the three arrays.
    """

    role: str
    kind: Kind
    chunks: tuple[int, int]
    block: tuple[int, int]
    shards: tuple[int, int] | None
    group_attributes: dict[str, Any]
    data_attributes: dict[str, Any]
    rows: int = 0
    blocks: dict[str, list[tuple[int, int]]] = field(default_factory=dict)


@dataclass(frozen=True)
class Placed:
    """Where one array of a file is. `clock` is set if its times came from the user."""

    track: int
    name: str
    dtype: str
    first_row: int
    rows: int
    timing: Timing | None
    clock: Clock | None


@dataclass(frozen=True)
class Kept:
    """The object that holds the rest of a file, and the SHA-256 of the file.

    `proof` is the SHA-256 of what `rebuild` yields, which for `BYTES` is the file.
    """

    size: int
    digest: int
    promise: str
    sha256: str
    proof: str


@dataclass
class Entry:
    """A source file. `name` is relative to the manifest's `root`."""

    name: str
    size: int
    modified_ns: int
    format: str
    arrays: list[Placed]
    kept: Kept | None = None


@dataclass(frozen=True)
class Settings:
    """The options that a job must share with the one that began the store."""

    zarr_format: int
    codec: dict[str, Any]
    dataset: str | None
    time_axis: int | None
    plain: bool
    layout: str | None


@dataclass(frozen=True)
class Part:
    """One of a track's three arrays, with the shape of its blocks."""

    track: int
    name: str
    grid: Grid
    block: Shape

    def regions(self, first_row: int = 0) -> Iterator[tuple[int, Region]]:
        """Number and cut out the blocks, from the row of blocks that holds `first_row`."""
        rest = whole(self.grid.shape[1:])
        across = math.prod(map(ceil_div, self.grid.shape[1:], self.block[1:]))
        top = first_row // self.block[0]
        positions = cells((slice(top * self.block[0], self.grid.shape[0]), *rest), self.block)
        for number, position in enumerate(positions, start=top * across):
            yield number, cell(position, self.block, self.grid.shape)


@dataclass
class Manifest:
    """The files of a store, in the order of their rows."""

    settings: Settings
    root: str
    tracks: list[Track] = field(default_factory=list)
    files: list[Entry] = field(default_factory=list)
    version: int = metadata.VERSION

    def parts(self, track: int) -> list[Part]:
        """The samples, times and distances of a track."""
        it, version = self.tracks[track], self.settings.zarr_format
        width, times = (it.kind.channels,), (TIME_CHUNK * _TIME_CHUNKS_PER_BLOCK,)
        data, time, distance = (join(group_of(track), name) for name in (DATA, TIME, DISTANCE))
        shape, codec = (it.rows, *width), self.settings.codec
        samples = make_grid(data, shape, it.kind.dtype, it.chunks, it.shards, codec, version)
        shards, small = times if version == 3 else None, LPCEntropy().get_config()
        clock = make_grid(time, (it.rows,), "<i8", (TIME_CHUNK,), shards, small, version)
        dtype = "<f8" if it.kind.has_distances else "<i8"
        places = make_grid(distance, width, dtype, width, None, small, version)
        return [
            Part(track, DATA, samples, it.block),
            Part(track, TIME, clock, times),
            Part(track, DISTANCE, places, width),
        ]

    def all_parts(self) -> Iterator[Part]:
        return (part for track in range(len(self.tracks)) for part in self.parts(track))

    def placed(self, track: int) -> Iterator[tuple[Entry, Placed]]:
        """The arrays of a track, in the order of their rows."""
        return ((file, it) for file in self.files for it in file.arrays if it.track == track)

    @property
    def stored_bytes(self) -> int:
        """The size of the chunks and kept objects, without the metadata."""
        blocks = (
            block for track in self.tracks for some in track.blocks.values() for block in some
        )
        return sum(size for size, _ in blocks) + sum(f.kept.size for f in self.files if f.kept)

    def keys(self) -> Iterator[str]:
        """Every chunk, shard and kept object."""
        for part in self.all_parts():
            grid = part.grid
            for position in cells(whole(grid.shape), grid.shards or grid.chunks):
                yield grid.key(tuple(i * n for i, n in zip(position, grid.per_object, strict=True)))
        yield from map(kept_key, range(len(self.files)))

    def write(self, location: Location) -> None:
        location.put(KEY, [records.to_frame(self)])


def group_of(track: int) -> str:
    """The path of a track's group."""
    return f"array_{track}" if track else ""


def kept_key(number: int) -> str:
    """The object that holds the rest of a file."""
    return f"{FOLDER}/files/{number}"


def read(location: Location) -> Manifest | None:
    """The manifest of a store, or None if it has none."""
    frame = location.get(KEY)
    if frame is None:
        return None
    try:
        found = records.parse_frame(frame)
        if found["version"] > metadata.VERSION:
            raise TooNewError(f"{location} was written by a newer dascodecs; upgrade to read it")
        manifest = records.build(Manifest, found)
        _check(manifest)
    except TooNewError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise DamagedStoreError(f"{location}: {KEY} is damaged: {error}") from error
    return manifest


def _check(manifest: Manifest) -> None:
    if manifest.settings.zarr_format not in (2, 3):
        raise ValueError("it names no Zarr format")
    for part in manifest.all_parts():
        uneven = any(n < 1 or n % c for n, c in zip(part.block, part.grid.chunks, strict=True))
        if uneven or math.prod(part.block) > MOST_CHUNKS_PER_BLOCK * math.prod(part.grid.chunks):
            raise ValueError(f"{part.grid.path} has blocks of {part.block}")
        count = math.prod(map(ceil_div, part.grid.shape, part.block))
        if len(manifest.tracks[part.track].blocks[part.name]) != count:
            raise ValueError(f"it does not list the {count} blocks of {part.grid.path}")
    rows = dict.fromkeys(range(len(manifest.tracks)), 0)
    for entry in manifest.files:
        if entry.kept is None or entry.kept.promise not in PROMISES or entry.size < 0:
            raise ValueError(f"its entry for {entry.name} is incomplete")
        for placed in entry.arrays:
            dtype = manifest.tracks[placed.track].kind.dtype
            follows = placed.first_row == rows[placed.track] and placed.rows > 0
            if not follows or placed.dtype not in (dtype, f">{dtype[1:]}"):
                raise ValueError(f"{entry.name} does not follow the file before it")
            rows[placed.track] += placed.rows
    if list(rows.values()) != [track.rows for track in manifest.tracks]:
        raise ValueError("its files do not add up to its rows")
