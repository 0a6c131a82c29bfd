"""Proving that a store is whole, without its sources."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import TYPE_CHECKING, Any

from dascodecs.errors import DamagedStoreError
from dascodecs.parallel.runner import Progress, Runner, batches, no_progress
from dascodecs.storage import Location, StrPath, locate
from dascodecs.store import documents as tree
from dascodecs.store import folder, metadata
from dascodecs.store import manifest as manifests
from dascodecs.store.grid import Grid, Region, extents
from dascodecs.store.manifest import Manifest, Part
from dascodecs.store.reader import Reader, checksum_of, digest
from dascodecs.store.rebuild import Rebuilder, StoredFile, kept_frames, stored_files

if TYPE_CHECKING:
    from distributed import Client

_BATCH_BYTES, _BATCH_TASKS = 64 << 20, 32
_STREAM_CHUNKS = 16
_MOST_MISSING = 1000


@dataclass(frozen=True)
class Problem:
    """Something wrong, and the source files whose samples, times or other bytes it touches."""

    message: str
    files: tuple[str, ...] = ()


@dataclass
class VerifyReport:
    """What `verify` found. It is true if nothing is wrong.

    `proven` has the promise that holds for each file that was rebuilt with its SHA-256.
    """

    stores: int = 0
    chunks: int = 0
    files: int = 0
    lossy: bool = False
    proven: list[tuple[str, str]] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def affected(self) -> list[str]:
        """The source files that any problem touches."""
        return list(dict.fromkeys(name for problem in self.problems for name in problem.files))

    def __bool__(self) -> bool:
        return self.ok


@dataclass(frozen=True)
class _BlockCheck:
    store: int
    location: Location
    part: Part
    region: Region
    digest: int | None

    @property
    def nbytes(self) -> int:
        return math.prod(extents(self.region)) * self.part.grid.dtype.itemsize


def verify(
    store: StrPath,
    *,
    quick: bool = False,
    client: Client | str | None = None,
    workers: int | None = None,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> VerifyReport:
    """Check every chunk of a store, and rebuild every source file against its SHA-256.

    Parameters
    ----------
    store : path or URL
        A repacked or streamed store, or a folder of them. It is only read.
    quick : bool
        Check the checksums, and rebuild nothing.
    client, workers : optional
        A dask cluster, as for `repack`. By default, threads of this process.
    storage_options : mapping, optional
        For fsspec, if `store` is a URL.
    progress : callable, optional
        Called with ``("check", bytes done, bytes)``, then with ``"rebuild"``.

    Returns
    -------
    VerifyReport
        Damage is reported here, not raised.
    """
    location, tell = locate(store, storage_options), progress or no_progress
    members = folder.stores_at(location)
    report = VerifyReport(stores=len(members))
    if folder.is_marked(location):
        report.problems.append(_unfinished(location))
    stores = [found for member in members if (found := _open(member, report))]
    tasks = [task for number, found in enumerate(stores) for task in found.checks(number)]
    harmed: set[tuple[int, str]] = set()
    with Runner(client, workers) as runner:
        done, total = 0, sum(task.nbytes for task in tasks)
        work = batches(tasks, lambda task: task.nbytes, _BATCH_BYTES, _BATCH_TASKS)
        for nbytes, chunks, faults in runner.run(_check_blocks, work):
            report.chunks += chunks
            for task, rows, message in faults:
                names = stores[task.store].files_at(task.part, rows)
                report.problems.append(Problem(message, names))
                harmed.update((task.store, name) for name in names)
            tell("check", done := done + nbytes, total)

        files = [
            (recipe, quick or (number, recipe.entry.name) in harmed)
            for number, found in enumerate(stores)
            if found.manifest
            for recipe in stored_files(found.location, found.manifest)
        ]
        done, total = 0, sum(recipe.entry.size for recipe, _ in files)
        report.files = len(files)
        rebuilds = batches(files, lambda task: task[0].entry.size, _BATCH_BYTES, _BATCH_TASKS)
        for outcomes in runner.run(_check_files, rebuilds):
            for name, size, promise, fault in outcomes:
                if fault:
                    report.problems.append(Problem(fault, (name,)))
                elif promise:
                    report.proven.append((name, promise))
                tell("rebuild", done := done + size, total)
    report.proven.sort()
    report.problems.sort(key=lambda problem: (bool(problem.files), problem.message))
    return report


@dataclass(frozen=True)
class _Opened:
    location: Location
    parts: list[Part]
    manifest: Manifest | None
    finished: bool

    def checks(self, number: int) -> Iterator[_BlockCheck]:
        for part in self.parts:
            for block, region in part.regions():
                # The last block of an unfinished store may already hold more than is recorded.
                settled = self.finished or extents(region)[0] == part.block[0]
                known = self.manifest.tracks[part.track].blocks[part.name] if self.manifest else []
                expected = known[block][1] if known and settled else None
                yield _BlockCheck(number, self.location, part, region, expected)

    def files_at(self, part: Part, rows: slice) -> tuple[str, ...]:
        placed = list(self.manifest.placed(part.track)) if self.manifest else []
        if part.name != metadata.DISTANCE:
            first, last = (
                bisect_right(placed, row, key=lambda pair: pair[1].first_row)
                for row in (rows.start, rows.stop - 1)
            )
            placed = placed[max(0, first - 1) : last]
        return tuple(entry.name for entry, _ in placed)


def _unfinished(location: Location) -> Problem:
    return Problem(f"{location} is unfinished: run the same repack again to complete it")


def _open(location: Location, report: VerifyReport) -> _Opened | None:
    """Read a store's records, and note what is wrong with them."""
    try:
        manifest = manifests.read(location)
        if manifest is None:
            return _open_stream(location, report)
    except DamagedStoreError as error:
        report.problems.append(Problem(str(error)))
        return None
    finished = True
    try:
        finished = metadata.read_attributes(location).get(metadata.STATE) != "unfinished"
        if not finished:
            report.problems.append(_unfinished(location))
        for key, expected in tree.documents(manifest, "complete").items() if finished else ():
            if not _holds(metadata.read_document(location, key), expected):
                raise DamagedStoreError(f"{location}: {key} is missing, or was changed")
    except DamagedStoreError as error:
        report.problems.append(Problem(f"{error}; restore does not need it"))
    parts = list(manifest.all_parts())
    report.lossy |= not all(part.grid.codec.lossless for part in parts)
    return _Opened(location, parts, manifest, finished)


def _open_stream(location: Location, report: VerifyReport) -> _Opened | None:
    nodes = metadata.read_tree(location)
    if nodes[""].attributes.get(metadata.WRITER) != "stream":
        if metadata.DATA in nodes:
            raise DamagedStoreError(f"{location}: {manifests.KEY} is missing")
        report.problems.append(_unfinished(location))
        return None
    grids: list[Grid] = [node.grid for node in nodes.values() if node.grid]
    # Missing chunks are named one by one, unless the shape itself must be wrong.
    claimed, objects = sum(grid.count for grid in grids), len(location.sizes())
    if claimed > 2 * objects + _MOST_MISSING:
        raise DamagedStoreError(f"{location} should have {claimed} chunks, but has {objects} files")
    report.lossy |= not all(grid.codec.lossless for grid in grids)
    blocks = [(grid.chunks[0] * _STREAM_CHUNKS, *grid.shape[1:]) for grid in grids]
    parts = [Part(0, grid.path, grid, block) for grid, block in zip(grids, blocks, strict=True)]
    return _Opened(location, parts, None, True)


def _holds(found: Any, expected: Any) -> bool:
    """Users may add attributes, and zarr may add fields when it rewrites a document."""
    if isinstance(expected, dict) and isinstance(found, dict):
        return all(key in found and _holds(found[key], item) for key, item in expected.items())
    if isinstance(expected, list) and isinstance(found, list):
        return len(found) == len(expected) and all(map(_holds, found, expected))
    return bool(found == expected)


def _check_blocks(
    tasks: Sequence[_BlockCheck],
) -> tuple[int, int, list[tuple[_BlockCheck, slice, str]]]:
    faults, count = [], 0
    for task in tasks:
        grid, checksums = task.part.grid, {}
        reader, chunks = Reader(task.location, grid), list(grid.touched(task.region))
        count += len(chunks)
        found: list[tuple[slice, str]] = []
        try:
            for chunk, frame in reader.frames(chunks):
                # Without a digest, nothing else shows that a frame belongs to this array.
                (reader.decode if task.digest is None else reader.check)(chunk, frame)
                checksums[chunk] = checksum_of(frame)
        except DamagedStoreError:
            # Slowly now, to tell which rows are lost.
            for chunk in chunks:
                try:
                    reader.read(grid.region(chunk))
                except DamagedStoreError as error:
                    found.append((grid.region(chunk)[0], str(error)))
        if not found and task.digest not in (None, digest(checksums.get(c, b"") for c in chunks)):
            message = f"{task.location}: {grid.key(chunks[0])} or its neighbours hold other chunks"
            found.append((task.region[0], f"{message} than were written"))
        for message, same in groupby(found, key=lambda fault: fault[1]):
            spans = [rows for rows, _ in same]
            faults.append((task, slice(spans[0].start, spans[-1].stop), message))
    return sum(task.nbytes for task in tasks), count, faults


def _check_files(tasks: Sequence[tuple[StoredFile, bool]]) -> list[tuple[str, int, str, str]]:
    outcomes = []
    for recipe, shallow in tasks:
        promise = fault = ""
        try:
            if shallow or recipe.kept.promise == manifests.NO_PROMISE:
                deque(kept_frames(recipe), maxlen=0)
            else:
                rebuilder = Rebuilder(recipe)
                deque(rebuilder.content(), maxlen=0)
                deque(rebuilder.values(), maxlen=0)
                rebuilder.confirm()
                promise = recipe.kept.promise
        except DamagedStoreError as error:
            fault = str(error)
        outcomes.append((recipe.entry.name, recipe.entry.size, promise, fault))
    return outcomes
