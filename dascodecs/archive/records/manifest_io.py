"""Storing a manifest as a head and pages, and reading it back without trusting it."""

import math
import posixpath
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

from dascodecs.archive import identity, metadata, records
from dascodecs.archive.checks import block_checks
from dascodecs.archive.kept.rebuild import kept_frames, stored_files
from dascodecs.archive.records import copies
from dascodecs.archive.records.copies import BadCopy
from dascodecs.archive.records.manifest import (
    KEY,
    MOST_CHUNKS_PER_BLOCK,
    PROMISES,
    Entry,
    Manifest,
    Pages,
    group_of,
)
from dascodecs.errors import DamagedStoreError, TooNewError
from dascodecs.storage import Location

# A head that would hold as many files or finished blocks passes them to a new page.
PAGE_FILES, PAGE_BLOCKS = 32, 1024
# So many blocks of each array, and as many files, show whose objects a store has.
_SAMPLED = 8


@dataclass(frozen=True)
class _Page:
    """Files, named from the `root` of their day, and blocks by their array's path."""

    root: str
    files: list[Entry]
    blocks: dict[str, list[tuple[int, int]]]


@dataclass(frozen=True)
class Found:
    """A manifest, the frame of its head, and the copies of it that need writing again."""

    manifest: Manifest
    head: bytes
    bad: list[BadCopy] = field(default_factory=list)


def write(location: Location, manifest: Manifest, each: copies.Each = map) -> bytes:
    """Store a manifest, which commits all that it lists. Returns the frame of its head."""
    manifest.summary = identity.summarise(location, manifest)
    _turn_page(location, manifest)
    pages = manifest.pages
    tracks = [
        replace(
            track,
            blocks={
                name: blocks[pages.blocks.get(_path(number, name), 0) :]
                for name, blocks in sorted(track.blocks.items())
            },
        )
        for number, track in enumerate(manifest.tracks)
    ]
    frame = records.to_frame(replace(manifest, tracks=tracks, files=manifest.files[pages.files :]))
    copies.write(location, KEY, frame, each)
    return frame


def read(location: Location) -> Manifest | None:
    """The whole manifest of a store, or None if it has none."""
    head = find_head(location)
    return with_pages(location, head).manifest if head else None


def find_head(location: Location) -> Found | None:
    """A manifest without the files and blocks that its pages hold; None if there is none."""

    def build(parsed: Any) -> Manifest:
        if parsed["version"] > metadata.VERSION:
            raise TooNewError(f"{location} was written by a newer dascodecs; upgrade to read it")
        return records.build(Manifest, parsed)

    bad: list[BadCopy] = []
    if (
        head := copies.read_head(location, KEY, build, partial(_better_head, location), bad)
    ) is None:
        return None
    manifest, frame = head
    with _explained(location):
        _check_head(manifest)
    return Found(manifest, frame, bad)


def with_pages(location: Location, head: Found, spares: Sequence[Location] = ()) -> Found:
    """The whole manifest of a head. A page that is lost may come from one of `spares`."""
    bad = list(head.bad)
    tracks = [replace(track, blocks=dict(track.blocks)) for track in head.manifest.tracks]
    manifest = replace(head.manifest, tracks=tracks)
    with _explained(location):
        names = manifest.pages.names
        _join(manifest, [copies.read_page(location, KEY, n, _Page, bad, spares) for n in names])
        _check_blocks(manifest)
        _check_files(manifest)
    if manifest.version == 1:
        manifest.first_release_files = len(manifest.files)
        for number, track in enumerate(manifest.tracks):
            for _, placed in manifest.placed(number):
                track.follow_with(placed.timing)
    return Found(manifest, head.head, bad)


@contextmanager
def _explained(location: Location) -> Iterator[None]:
    try:
        yield
    except TooNewError:
        raise
    except (ValueError, TypeError, LookupError) as error:
        raise DamagedStoreError(f"{location}: {KEY} is damaged: {error}") from error


def is_current(location: Location, head: bytes | None, bad: Sequence[BadCopy] = ()) -> bool:
    """Tell whether a store still has the head that a writer last saw; None stands for none."""
    keys = {KEY, copies.copy_key(KEY)} - {copy.key for copy in bad}
    return all(location.get(key) == head for key in keys)


def rewrite(location: Location, manifest: Manifest) -> bytes:
    """As `write`, for a manifest that has changed other than by growing."""
    manifest.pages, manifest.repairs, manifest.summary = Pages(), manifest.repairs + 1, None
    return write(location, manifest)


def _better_head(location: Location, heads: dict[bytes, Manifest]) -> bytes:
    """Of two sound heads, the later; but if one is another store's, the one that fits this store.

    Repair writes the choice over the other copy, so a stray manifest must never win by its size.
    """
    earlier, later = sorted(heads, key=lambda frame: _age(heads[frame]))
    ids = {head.summary.store_id if head.summary else None for head in heads.values()}
    if heads[later].stream and heads[earlier].stream and (len(ids) == 1 or None in ids):
        return later  # as at any flush
    wholes: dict[bytes, Manifest] = {}
    for frame, head in heads.items():
        with suppress(DamagedStoreError):
            with _explained(location):
                _check_head(head)
            wholes[frame] = with_pages(location, Found(head, frame)).manifest
    if len(wholes) < 2:
        return next(iter(wholes), later)
    if identity.continues(
        location, wholes[later], identity.whole_generation(location, wholes[earlier])
    ):
        return later
    return min([later, earlier], key=lambda frame: _misfits(location, wholes[frame]))


def _misfits(location: Location, manifest: Manifest) -> int:
    """How many of a manifest's last blocks and kept objects are not in a store as it lists them."""
    count = 0
    for array in manifest.all_arrays():
        first_row = max(0, array.grid.shape[0] - _SAMPLED * array.block[0])
        checks = block_checks(location, manifest, array, True, first_row)
        count += sum(bool(check.faults()) for check in checks)
    for file in stored_files(location, manifest, range(len(manifest.files))[-_SAMPLED:]):
        try:
            deque(kept_frames(file), maxlen=0)
        except DamagedStoreError:
            count += 1
    return count


def _age(head: Manifest) -> tuple[int, ...]:
    return head.repairs, head.pages.files + len(head.files), head.rows, head.version


def _path(track: int, name: str) -> str:
    return metadata.join(group_of(track), name)


def _turn_page(location: Location, manifest: Manifest) -> None:
    pages, finished = manifest.pages, {}
    for array in manifest.all_arrays():
        blocks = manifest.tracks[array.track].blocks[array.name]
        path = array.grid.path
        finished[path] = blocks[pages.blocks.get(path, 0) : array.finished_blocks()]
    files = manifest.files[pages.files :]
    if len(files) >= PAGE_FILES or sum(map(len, finished.values())) >= PAGE_BLOCKS:
        name = copies.write_page(location, KEY, _Page(manifest.root, files, finished))
        counts = {path: pages.blocks.get(path, 0) + len(some) for path, some in finished.items()}
        manifest.pages = Pages((*pages.names, name), len(manifest.files), counts)


def _join(head: Manifest, pages: Sequence[_Page]) -> None:
    """Put what the pages hold before what the head does."""
    files: list[Entry] = []
    for page in pages:
        if page.root != head.root:
            folder = posixpath.relpath(f"/{page.root}", f"/{head.root}")
            for entry in page.files:
                entry.name = f"{folder}/{entry.name}"
        files += page.files
    counts = {}
    for number, track in enumerate(head.tracks):
        for name, blocks in track.blocks.items():
            path = _path(number, name)
            earlier = [block for page in pages for block in page.blocks.get(path, ())]
            track.blocks[name], counts[path] = earlier + blocks, len(earlier)
    if len(files) != head.pages.files or any(
        counts[path] != head.pages.blocks.get(path, 0) for path in counts
    ):
        raise ValueError("its pages do not hold what its head says")
    head.files = files + head.files


def _check_head(manifest: Manifest) -> None:
    if manifest.settings.zarr_format not in (2, 3):
        raise ValueError("it names no Zarr format")
    files = manifest.pages.files + len(manifest.files)
    if manifest.stream and (files or len(manifest.tracks) != 1 or manifest.tracks[0].shards):
        raise ValueError("it is not that of a stream")
    if manifest.summary and manifest.summary.files != files:
        raise ValueError("its summary is of other files than it has")
    for array in manifest.all_arrays():
        grid, block = array.grid, array.block
        uneven = any(n < 1 or n % c for n, c in zip(block, grid.chunks, strict=True))
        if uneven or math.prod(block) > MOST_CHUNKS_PER_BLOCK * math.prod(grid.chunks):
            raise ValueError(f"{grid.path} has blocks of {block}")
        if grid.shards and any(n % b for n, b in zip(grid.shards, block, strict=True)):
            raise ValueError(f"{grid.path} has blocks of {block} in shards of {grid.shards}")
        window = manifest.tracks[array.track].window
        if array.name == metadata.DATA and window and (window < 0 or grid.chunks[0] % window):
            raise ValueError(f"{grid.path} has an overview in windows of {window} rows")


def _check_blocks(manifest: Manifest) -> None:
    for array in manifest.all_arrays():
        count = array.block_count()
        if len(manifest.tracks[array.track].blocks[array.name]) != count:
            raise ValueError(f"it does not list the {count} blocks of {array.grid.path}")


def _check_files(manifest: Manifest) -> None:
    if manifest.stream:
        return
    if not 0 <= manifest.first_release_files <= len(manifest.files):
        raise ValueError("it counts more files of the first release than it has")
    rows = dict.fromkeys(range(len(manifest.tracks)), 0)
    for number, entry in enumerate(manifest.files):
        if entry.kept is None or entry.kept.promise not in PROMISES or entry.size < 0:
            raise ValueError(f"its entry for {entry.name} is incomplete")
        if (other := entry.same_as) is not None and not (
            0 <= other < number and manifest.files[other].same_as is None and not entry.arrays
        ):
            raise ValueError(f"{entry.name} is the same as no earlier file")
        for placed in entry.arrays:
            dtype = manifest.tracks[placed.track].kind.dtype
            follows = placed.first_row + placed.repeats == rows[placed.track]
            sound = placed.first_row >= 0 and 0 <= placed.repeats <= placed.rows and placed.rows
            if not (follows and sound) or placed.dtype not in (dtype, f">{dtype[1:]}"):
                raise ValueError(f"{entry.name} does not follow the file before it")
            rows[placed.track] = placed.stop
    if list(rows.values()) != [track.rows for track in manifest.tracks] or 0 in rows.values():
        raise ValueError("its files do not add up to its rows")
