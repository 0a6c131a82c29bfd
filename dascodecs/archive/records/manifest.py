"""The record of what a store holds, from which all else in it can be checked.

Zarr's metadata is made from it. `manifest_io` stores it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive import hashes, metadata
from dascodecs.archive.breaks import Timing
from dascodecs.archive.grid import Grid, Region, Shape, cell, cells, whole
from dascodecs.archive.metadata import DATA, DISTANCE, TIME, TIME_CHUNK, join, make_grid
from dascodecs.archive.times import Clock, Wide
from dascodecs.codecs import LPCEntropy

KEY = metadata.MANIFEST
FOLDER = KEY.partition("/")[0]
KEPT_FOLDER = f"{FOLDER}/files"

BYTES, VALUES, NO_PROMISE = "bytes", "values", "none"
PROMISES = {
    BYTES: "byte for byte",
    VALUES: "the same objects, attributes and values",
    NO_PROMISE: "cannot be restored: the codec is lossy",
}

# The format of a file that is kept whole.
OTHER_FORMAT = "other"
# The `reason` of a file whose earlier version has rows in ``data``, which may therefore be false.
CHANGED = "it has changed since its rows were stored"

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


@dataclass(frozen=True)
class Expected:
    """How the last array that the first release put in a track is read by later ones.

    Even `distances` are given by their two ends. `first` is the array's first time.
    """

    kind: Kind
    distances: list[float | None]
    first: int | None


@dataclass
class Track:
    """Arrays joined along time, with their coordinates. The first track is the root group.

    A block is what one task encodes. `blocks` has the stored size and digest of each, in
    row-major order, for each of the three arrays; a size of 0 means that neither is known.
    `retired` has the attributes that the files once shared, lest they be taken for a user's.
    `latest` and `disorder` sum up the times, as in `Timing`. If it `expects` something, new arrays
    are compared with that, and not with `kind` and the stored distances. `window` is the rows in
    a window of the overview, and 0 if there is none.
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
    retired: dict[str, list[Any]] = field(default_factory=dict)
    latest: int | None = None
    disorder: int = 0
    window: int = 0
    expects: Expected | None = None
    distance_checksum: int | None = None

    def follow_with(self, timing: Timing | None, before: Timing | None = None) -> None:
        """Count the times of the next array; `before` are those that it had until it grew."""
        if timing is None:
            return
        counted = self.latest is None or (before and before.earliest <= timing.earliest)
        behind = 0 if counted or self.latest is None else self.latest - timing.earliest
        self.disorder = max(self.disorder, timing.disorder, behind)
        self.latest = timing.latest if self.latest is None else max(self.latest, timing.latest)


@dataclass(frozen=True)
class Placed:
    """Where one array of a file is. `clock` is set if its times came from the user.

    If the file has grown, its first `repeats` rows are those of its earlier version.
    """

    track: int
    name: str
    dtype: str
    first_row: int
    rows: int
    timing: Timing | None
    clock: Clock | None
    repeats: int = 0

    @property
    def stop(self) -> int:
        return self.first_row + self.rows


@dataclass(frozen=True)
class Kept:
    """The object that holds the rest of a file, and the file's hash under its algorithm's name.

    `proof` is the same hash of what `rebuild` yields, which for `BYTES` is the file.
    """

    size: int
    digest: int
    promise: str
    sha256: str | None
    proof: str
    blake3: str | None = None

    def __post_init__(self) -> None:
        if bool(self.sha256) == bool(self.blake3):
            raise ValueError("a file must have one hash")

    @property
    def algorithm(self) -> str:
        return hashes.SHA256 if self.sha256 else hashes.BLAKE3

    @property
    def hash(self) -> str:
        """In hexadecimal. Those of two algorithms differ, even for one content."""
        return self.sha256 or self.blake3 or ""

    def is_of(self, path: Path, size: int | None = None) -> bool:
        """Read a file, or its first `size` bytes, and tell whether it has this hash."""
        return self.hash in hashes.of_file(path, [self.algorithm], size)

    def standing_for(self, original: str | None) -> "Kept":
        """The record of a restored copy, which has the values of the file with this hash."""
        if original in (None, self.hash):
            return self
        promise = VALUES if self.promise == BYTES else self.promise
        hashed: dict[str, Any] = {self.algorithm: original}
        return replace(self, promise=promise, **hashed)


@dataclass
class Entry:
    """One version of a source file. `name` is relative to the manifest's `root`.

    Attributes
    ----------
    revision : int
        How many versions of this path were stored before.
    supersedes : str or None
        The hash of the earlier version, if this one has only grown from it, or completes an
        unfinished copy that lay in another folder.
    same_as : int or None
        The number of the file whose content this shares, as a link does.
    reason : str
        Why a recording is not in ``data``.
    original_size : int or None
        The size of the file that has `kept`'s hash, if what was stored is a restored copy of
        it with the same values and another size.
    """

    name: str
    size: int
    modified_ns: Wide
    format: str
    arrays: list[Placed]
    kept: Kept | None = None
    revision: int = 0
    supersedes: str | None = None
    same_as: int | None = None
    reason: str = ""
    original_size: int | None = None

    @property
    def source_size(self) -> int:
        """The size by which to know the original file."""
        return self.size if self.original_size is None else self.original_size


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
class StoredArray:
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

    def block_count(self) -> int:
        return math.prod(map(ceil_div, self.grid.shape, self.block))

    def finished_blocks(self) -> int:
        """How many blocks no later row can change."""
        across = math.prod(map(ceil_div, self.grid.shape[1:], self.block[1:]))
        return self.grid.shape[0] // self.block[0] * across


@dataclass(frozen=True)
class Stream:
    """What only a streamed store has.

    Its last chunks are replaced before the manifest is, and Zarr's metadata after. So `tails` has
    the CRC-32C of each array's rows in chunks that are not full, which outlasts their frames, and
    `earlier_rows` is what the metadata may still show. `uneven` has ranges of rows, outside which
    each time follows the one before by the sample rate's step; None if that is not known.
    """

    fortran: bool
    earlier_rows: int = 0
    tails: dict[str, int] = field(default_factory=dict)
    uneven: tuple[tuple[int, int], ...] | None = None


@dataclass(frozen=True)
class Pages:
    """The pages of a manifest, and how many of its files and of each array's blocks they hold."""

    names: tuple[str, ...] = ()
    files: int = 0
    blocks: dict[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class ChangedFile:
    """A recording whose new version is kept whole, and the rows that its old one has in ``data``.

    `rows` is 0 if those lie in another store of the folder.
    """

    path: str
    first_row: int
    rows: int


@dataclass(frozen=True)
class Summary:
    """What a manifest's head says of all its files, so that readers need none of its pages."""

    # None until the store has rows; see `identity`.
    store_id: str | None = None
    # How many files this sums up, and a checksum of their hashes.
    files: int = 0
    mark: int = 0
    # The earliest and latest time of the files' rows, and the least that one file spans.
    span: tuple[int, int] | None = None
    shortest_file: int = 0
    changed: tuple[ChangedFile, ...] = ()


@dataclass
class Manifest:
    """The files of a store, in the order in which they were added.

    Attributes
    ----------
    lower_case : bool
        Whether Zarr format 3 names the codecs in lower case.
    member : bool
        Whether the store was written into a folder that lists it.
    repairs : int
        How often `repair` has replaced this record.
    first_release_files : int
        How many of the files were stored in format 1, with the coordinates of its day.
    summary : Summary or None
        As of the last time that it was written. Earlier releases wrote none.
    """

    settings: Settings
    root: str
    tracks: list[Track] = field(default_factory=list)
    files: list[Entry] = field(default_factory=list)
    version: int = metadata.VERSION
    lower_case: bool = False
    member: bool = False
    repairs: int = 0
    stream: Stream | None = None
    pages: Pages = field(default_factory=Pages)
    first_release_files: int = 0
    summary: Summary | None = None

    def arrays(self, track: int) -> list[StoredArray]:
        """The samples, times and distances of a track."""
        it, version = self.tracks[track], self.settings.zarr_format
        width = (it.kind.channels,)
        times = (TIME_CHUNK * (1 if self.stream else _TIME_CHUNKS_PER_BLOCK),)
        data, time, distance = (join(group_of(track), name) for name in (DATA, TIME, DISTANCE))
        shape, codec = (it.rows, *width), self.settings.codec
        samples = make_grid(data, shape, it.kind.dtype, it.chunks, it.shards, codec, version)
        samples = replace(samples, fortran=bool(self.stream and self.stream.fortran))
        shards = times if version == 3 and not self.stream else None
        small = LPCEntropy().get_config()
        clock = make_grid(time, (it.rows,), "<i8", (TIME_CHUNK,), shards, small, version)
        dtype = "<f8" if it.kind.has_distances else "<i8"
        places = make_grid(distance, width, dtype, width, None, small, version)
        return [
            StoredArray(track, DATA, samples, it.block),
            StoredArray(track, TIME, clock, times),
            StoredArray(track, DISTANCE, places, width),
        ]

    def all_arrays(self) -> Iterator[StoredArray]:
        return (array for track in range(len(self.tracks)) for array in self.arrays(track))

    @property
    def rows(self) -> int:
        return self.tracks[0].rows if self.tracks else 0

    @property
    def lossless(self) -> bool:
        return not self.tracks or self.arrays(0)[0].grid.codec.lossless

    def placed(self, track: int) -> Iterator[tuple[Entry, Placed]]:
        """The arrays of a track in the order of their rows, each row in one of them."""
        every = [(file, it) for file in self.files for it in file.arrays if it.track == track]
        yield from (one for one, (_, following) in pairwise(every) if not following.repeats)
        yield from every[-1:]

    def files_at(self, track: int, rows: slice) -> list[int]:
        """The numbers of the files that have samples among some rows of a track."""
        return [
            number
            for number, entry in enumerate(self.files)
            for it in (entry if entry.same_as is None else self.files[entry.same_as]).arrays
            if it.track == track and it.first_row < rows.stop and rows.start < it.stop
        ]

    def keys(self) -> Iterator[str]:
        """Every chunk, shard and kept object."""
        for array in self.all_arrays():
            grid = array.grid
            for position in cells(whole(grid.shape), grid.shards or grid.chunks):
                yield grid.key(tuple(i * n for i, n in zip(position, grid.per_object, strict=True)))
        yield from (kept_key(n) for n, entry in enumerate(self.files) if entry.same_as is None)

    def copy(self) -> "Manifest":
        """A manifest that can grow, in the present format, while this one stays as it is."""
        tracks = [replace(track) for track in self.tracks]
        return replace(self, tracks=tracks, files=list(self.files), version=metadata.VERSION)


def group_of(track: int) -> str:
    """The path of a track's group."""
    return f"array_{track}" if track else ""


def kept_key(number: int) -> str:
    """The object that holds the rest of a file."""
    return f"{KEPT_FOLDER}/{number}"
