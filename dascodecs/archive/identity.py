"""Which store this is, and which generation of it.

A store's *id* is made from what no append changes, so the same job always gives the same id. Its
*generation* says how far it has grown, and by its `mark` with which files. Two copies that have
grown apart therefore share their id, but neither continues the other.
"""

import hashlib
import json
import posixpath
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

from dascodecs.archive.grid import Grid
from dascodecs.archive.metadata import DATA
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import CHANGED, ChangedFile, Entry, Manifest, Summary
from dascodecs.core import native
from dascodecs.errors import DamagedStoreError
from dascodecs.storage import Location

_ID_BYTES = 8


@dataclass(frozen=True)
class Generation:
    """A store at one moment. None stands for what is not known, and is never a difference."""

    store_id: str | None
    files: int
    rows: int
    # A checksum of the files' hashes; for a stream, the digest of its first block.
    mark: int | None


class Relation(Enum):
    """How a store stands to a generation that was seen before."""

    # It is that generation, or has grown from it.
    CONTINUES = 1
    # It holds less, and nothing shows that it is another store.
    BEHIND = 2
    # It is another store, or a copy that has grown in another way.
    OTHER = 3


def relation(
    now: Generation, before: Generation, mark_at: Callable[[Generation], int | None]
) -> Relation:
    """Compare two generations. `mark_at` gives the mark that the store had at an earlier one."""
    if now.store_id and before.store_id and now.store_id != before.store_id:
        return Relation.OTHER
    if now.files < before.files or now.rows < before.rows:
        # No earlier generation has more of anything.
        has_more = now.files > before.files or now.rows > before.rows
        return Relation.OTHER if has_more else Relation.BEHIND
    if before.mark is None:
        return Relation.CONTINUES
    has_grown = (now.files, now.rows) != (before.files, before.rows)
    mark = mark_at(before) if has_grown else now.mark
    return Relation.CONTINUES if mark in (None, before.mark) else Relation.OTHER


def generation_of(head: Manifest, summary: Summary) -> Generation:
    """The generation of a manifest, of which only the head need have been read."""
    mark = stream_mark(head) if head.stream else summary.mark
    return Generation(summary.store_id, summary.files, head.rows, mark)


def whole_generation(location: Location, manifest: Manifest) -> Generation:
    """The generation of a whole manifest, which need not have been written yet."""
    return generation_of(manifest, summarise(location, manifest))


def continues(location: Location, manifest: Manifest, earlier: Generation) -> bool:
    """Tell whether a whole manifest is that generation of its store, or a later one."""
    now = whole_generation(location, manifest)
    return relation(now, earlier, partial(earlier_mark, manifest)) is Relation.CONTINUES


def earlier_mark(manifest: Manifest, earlier: Generation) -> int | None:
    """The mark that a store had when it held as much as `earlier` does."""
    if not manifest.stream:
        mark = 0
        for entry in manifest.files[: earlier.files]:
            mark = _next_mark(mark, entry)
        return mark
    # Until its first block is full, each flush changes that block's digest.
    return stream_mark(manifest) if earlier.rows >= manifest.tracks[0].block[0] else None


def summarise(location: Location, manifest: Manifest) -> Summary:
    """The summary of a whole manifest. Only the files that its last summary lacks are looked at."""
    summary = manifest.summary or Summary()
    if manifest.stream:
        if not manifest.rows:
            return Summary()
        data, time, _ = (array.grid for array in manifest.arrays(0))
        return Summary(summary.store_id or id_from_arrays(location, data, time))
    if summary.files > len(manifest.files):
        summary = Summary()
    for number in range(summary.files, len(manifest.files)):
        summary = _with_file(summary, manifest, number)
    return summary


def id_from_arrays(location: Location, data: Grid, time: Grid) -> str | None:
    """The id of a store that has no list of files; None if its first time cannot be read."""
    if time.shape[0]:
        with suppress(DamagedStoreError):
            first_time = int(Reader(location, time).read((slice(0, 1),))[0])
            return _id_of([first_time, data.shape[1], data.dtype.str])
    return None


def path_of(manifest: Manifest, entry: Entry) -> str:
    """The absolute path that a stored file had."""
    return posixpath.normpath(posixpath.join("/", manifest.root, entry.name))


def _with_file(summary: Summary, manifest: Manifest, number: int) -> Summary:
    entry = manifest.files[number]
    summary = replace(summary, files=number + 1, mark=_next_mark(summary.mark, entry))
    if entry.revision or entry.reason == CHANGED:
        summary = replace(summary, changed=_changed_files(summary.changed, manifest, number))
    if not entry.arrays:
        return summary
    main = entry.arrays[0]
    if summary.store_id is None:
        start = [main.timing.first, main.timing.step] if main.timing else None
        channels = manifest.tracks[main.track].kind.channels
        store_id = _id_of([_hash_of(entry), main.name, channels, main.dtype, start])
        summary = replace(summary, store_id=store_id)
    for timing in filter(None, (placed.timing for placed in entry.arrays)):
        earliest, latest = summary.span or (timing.earliest, timing.latest)
        duration = min(timing.latest - timing.earliest, (1 << 63) - 1)
        summary = replace(
            summary,
            span=(min(earliest, timing.earliest), max(latest, timing.latest)),
            shortest_file=min(summary.shortest_file, duration) if summary.span else duration,
        )
    return summary


def _changed_files(
    changed: tuple[ChangedFile, ...], manifest: Manifest, number: int
) -> tuple[ChangedFile, ...]:
    """The files whose rows are outdated, once file `number`, a new version of one, is stored."""
    entry = manifest.files[number]
    path = path_of(manifest, entry)
    others = tuple(file for file in changed if file.path != path)
    content = entry if entry.same_as is None else manifest.files[entry.same_as]
    if content.reason == CHANGED:
        for earlier in reversed(manifest.files[:number]):
            is_its_version = earlier.name == entry.name or _hash_of(earlier) == content.supersedes
            if is_its_version and earlier.arrays:
                main = earlier.arrays[0]
                return (*others, ChangedFile(path, main.first_row, main.rows))
        return (*others, ChangedFile(path, 0, 0))
    # It is the version that has the rows again, or has only grown from that.
    is_restored = entry.same_as is not None and bool(manifest.files[entry.same_as].arrays)
    has_grown = any(placed.repeats for placed in entry.arrays)
    return others if is_restored or has_grown else changed


def _next_mark(mark: int, entry: Entry) -> int:
    before = (mark % (1 << 32)).to_bytes(4, "little")
    return native.crc32c(before + _hash_of(entry).encode(errors="replace"))


def stream_mark(head: Manifest) -> int | None:
    """The digest of a stream's first block; None if it has none, or its page has not been read."""
    blocks, total = head.tracks[0].blocks.get(DATA), head.arrays(0)[0].block_count()
    if not blocks or len(blocks) != total:
        return None
    size, digest = blocks[0]
    return digest if size else None


def _hash_of(entry: Entry) -> str:
    return entry.kept.hash if entry.kept else ""


def _id_of(facts: list[object]) -> str:
    return hashlib.sha256(json.dumps(facts).encode()).digest()[:_ID_BYTES].hex()
