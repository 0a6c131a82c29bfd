"""The tasks that write the new files of one store."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dascodecs.archive.blocks import blocks_of
from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.records.journal import Basis, Outcome, Task
from dascodecs.archive.records.manifest import Entry, Placed, StoredArray
from dascodecs.archive.records.task_identity import hash_of
from dascodecs.archive.times import Clock
from dascodecs.formats.model import Samples, Source, SourceArray
from dascodecs.packing.planning.store_plan import StorePlan
from dascodecs.packing.writing.blocks import BlockTask, BlockTimes
from dascodecs.packing.writing.keep import KeepTask
from dascodecs.packing.writing.shared_shard import shared_shards
from dascodecs.packing.writing.source_rows import BytesAsColumn, SourceRows, TimesAsColumn, within


@dataclass(frozen=True)
class Extension:
    """An array that is to be written, and the rows that the store has of it already."""

    array: StoredArray
    old_rows: int

    @property
    def first_row(self) -> int:
        """The first row of the first object to write."""
        height = (self.array.grid.shards or self.array.block)[0]
        return self.old_rows - self.old_rows % height


@dataclass(frozen=True)
class Recheck:
    """A task that an earlier job says that it has finished."""

    task: Task
    earlier: Outcome

    @property
    def nbytes(self) -> int:
        return self.task.nbytes

    def run(self) -> Outcome:
        """Read back what the task stored, and run it again unless all of that is sound."""
        return self.task.read_back(self.earlier) or self.task.run()


@dataclass(frozen=True)
class _Scheduled:
    """A task, and the share of the store's rows that lie before its own."""

    share_before: float
    task: Task


def tasks_of(plan: StorePlan, extensions: Iterable[Extension]) -> Iterator[Task]:
    """A store's tasks in the order of time. A file's is just before its first block's."""
    basis = _basis_of(plan)
    series = [_schedule_files(plan, basis)]
    series += [_schedule_blocks(plan, basis, extension) for extension in extensions]
    for scheduled in heapq.merge(*series, key=lambda scheduled: scheduled.share_before):
        yield scheduled.task


def keep_tasks(plan: StorePlan) -> list[KeepTask]:
    """The tasks of a store's new files, without those of its blocks."""
    return [task for task in tasks_of(plan, ()) if isinstance(task, KeepTask)]


def source_rows(plan: StorePlan, stored: StoredArray) -> Iterator[SourceRows]:
    """Where the new rows of an array come from, in their order."""
    samples: Samples
    if stored.name == DISTANCE:
        distances = plan.distances(stored.track)
        samples = _numbers_from(0) if distances is None else BytesAsColumn(distances)
        yield SourceRows(samples, slice(0, stored.grid.shape[0]), 0)
        return
    for source, entry in zip(plan.sources, plan.added, strict=True):
        for array, placed in _stored_arrays(source, entry):
            if placed.track != stored.track:
                continue
            if stored.name == DATA:
                samples = array.samples
            elif array.times is None:
                samples = _numbers_from(placed.first_row)
            else:
                samples = TimesAsColumn(array.times)
            yield SourceRows(samples, slice(0, placed.rows), placed.first_row, source.file)


def _numbers_from(first: int) -> TimesAsColumn:
    """The coordinate of rows or channels that have only their numbers."""
    return TimesAsColumn(Clock(first, 1, 1))


def _basis_of(plan: StorePlan) -> Basis:
    store = plan.store
    generation = hash_of(store.head) if store.head and store.manifest.files else None
    return Basis(plan.manifest.settings, generation)


def _stored_arrays(source: Source, entry: Entry) -> list[tuple[SourceArray, Placed]]:
    """The arrays of a file that are in the store, each with its place."""
    by_name = {array.name: array for array in source.arrays}
    return [(by_name[placed.name], placed) for placed in entry.arrays]


def _schedule_files(plan: StorePlan, basis: Basis) -> Iterator[_Scheduled]:
    manifest, added = plan.manifest, plan.added
    is_lossless, first_number = manifest.lossless, len(manifest.files) - len(added)
    share_before = 0.0
    for number, (source, entry) in enumerate(zip(plan.sources, added, strict=True), first_number):
        if entry.same_as is not None:
            continue
        if entry.arrays:
            row, height = entry.arrays[0].first_row, manifest.tracks[0].block[0]
            share_before = (row - row % height) / manifest.rows
        # The coordinates are of no use to the task, and would travel to its worker.
        arrays = tuple(
            replace(array, times=None, timing=None, distances=None)
            for array, _ in _stored_arrays(source, entry)
        )
        # Out of another store, a file keeps its hash, by which that store is then proved.
        origin = source.file.origin
        algorithm = origin.algorithm if origin and origin.algorithm else plan.digest
        task = KeepTask(
            plan.location,
            basis,
            number,
            source.file,
            arrays,
            lossless=is_lossless or not arrays,
            algorithm=algorithm,
            has_blocks=bool(arrays) and not manifest.settings.layout,
        )
        yield _Scheduled(share_before, task)


def _schedule_blocks(plan: StorePlan, basis: Basis, extension: Extension) -> Iterator[_Scheduled]:
    rows, layout = extension.array.grid.shape[0], plan.manifest.settings.layout
    tasks = _block_tasks(plan, basis, extension)
    if layout and extension.array.name == DATA:
        for shard in shared_shards(tasks, layout):
            yield _Scheduled(shard.parts[0].block.rows.start / rows, shard)
    else:
        for task in tasks:
            yield _Scheduled(task.block.rows.start / rows, task)


def _block_tasks(plan: StorePlan, basis: Basis, extension: Extension) -> Iterator[BlockTask]:
    """The blocks follow the store's grid, and never the ends of the files."""
    array = extension.array
    sources = list(source_rows(plan, array))
    window = plan.manifest.tracks[array.track].window if array.name == DATA else 0
    _, time, _ = plan.manifest.arrays(array.track)
    time_sources = list(source_rows(plan, time)) if window else []
    for block in blocks_of(array, extension.first_row, window):
        times = BlockTimes(time.grid, within(time_sources, block.rows)) if window else None
        yield BlockTask(
            plan.location, basis, block, extension.old_rows, within(sources, block.rows), times
        )
