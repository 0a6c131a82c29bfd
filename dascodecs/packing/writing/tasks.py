"""The tasks that write the new files of one store."""

import heapq
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.overview.tiles import Place
from dascodecs.archive.records.journal import Task
from dascodecs.archive.records.manifest import Entry, Placed, StoredArray
from dascodecs.archive.times import Clock
from dascodecs.formats.model import Samples, Source, SourceArray
from dascodecs.packing.planning.store_plan import StorePlan
from dascodecs.packing.writing.blocks import (
    Block,
    Constants,
    Overview,
    Rows,
    Series,
    blocks,
    within,
)
from dascodecs.packing.writing.keep import Keep
from dascodecs.packing.writing.shared_shard import shared_shards

# A task, after the share of the store's rows that lie before it.
Timed = tuple[float, Task]


@dataclass(frozen=True)
class Extension:
    """An array to write, which had `old_rows`."""

    array: StoredArray
    old_rows: int

    @property
    def first_row(self) -> int:
        """That of the first object to write."""
        return self.old_rows - self.old_rows % (self.array.grid.shards or self.array.block)[0]


def tasks_of(plan: StorePlan, extensions: Iterable[Extension]) -> Iterator[Task]:
    """In the order of time, each file just before the first block that has rows of it."""
    streams: list[Iterable[Timed]] = [
        _keeps(plan),
        *(_blocks(plan, extension) for extension in extensions),
    ]
    return (task for _, task in heapq.merge(*streams, key=lambda timed: timed[0]))


def stored_arrays(source: Source, entry: Entry) -> list[tuple[SourceArray, Placed]]:
    """The arrays of a file that are in the store, each with its place."""
    by_name = {array.name: array for array in source.arrays}
    return [(by_name[placed.name], placed) for placed in entry.arrays]


def keep_tasks(plan: StorePlan) -> list[Keep]:
    """Those of the files alone."""
    return [task for _, task in _keeps(plan)]


def _keeps(plan: StorePlan) -> Iterator[tuple[float, Keep]]:
    manifest, share, added = plan.manifest, 0.0, plan.added
    lossless, first = manifest.lossless, len(manifest.files) - len(added)
    for number, (source, entry) in enumerate(zip(plan.sources, added, strict=True), start=first):
        if entry.same_as is None:
            pairs = stored_arrays(source, entry)
            if pairs:
                row, height = pairs[0][1].first_row, manifest.tracks[0].block[0]
                share = (row - row % height) / manifest.rows
            arrays = tuple(replace(array, distances=None, timing=None) for array, _ in pairs)
            # Out of another store, a file keeps its hash, by which that store is then proved.
            digest = (source.file.origin and source.file.origin.algorithm) or plan.digest
            keep = Keep(plan.location, number, source.file, arrays, lossless or not arrays, digest)
            yield share, replace(keep, has_blocks=bool(arrays) and not manifest.settings.layout)


def _blocks(plan: StorePlan, extension: Extension) -> Iterator[Timed]:
    array, layout = extension.array, plan.manifest.settings.layout
    rows = list(source_rows(plan, array))
    some = blocks(plan.location, array, extension.old_rows, extension.first_row, rows)
    if array.name == DATA and plan.manifest.tracks[array.track].window:
        some = _with_overview(plan, array, some)
    if layout and array.name == DATA:
        for shard in shared_shards(some, layout):
            yield shard.blocks[0].region[0].start / array.grid.shape[0], shard
    else:
        yield from ((block.region[0].start / array.grid.shape[0], block) for block in some)


def _with_overview(plan: StorePlan, array: StoredArray, some: Iterable[Block]) -> Iterator[Block]:
    window, clock = plan.manifest.tracks[array.track].window, plan.manifest.arrays(array.track)[1]
    times = list(source_rows(plan, clock))
    for block in some:
        position = tuple(part.start // n for part, n in zip(block.region, array.block, strict=True))
        place, runs = Place(array.track, 0, position, block.region), within(times, block.region[0])
        yield replace(block, overview=Overview(place, window, clock.grid, runs))


def source_rows(plan: StorePlan, stored: StoredArray) -> Iterator[Rows]:
    """Where the new rows of an array come from."""
    if stored.name == DISTANCE:
        content = plan.distances(stored.track)
        samples: Samples = Series(Clock(0, 1, 1)) if content is None else Constants(content)
        yield Rows(samples, slice(0, stored.grid.shape[0]), 0)
        return
    for source, entry in zip(plan.sources, plan.added, strict=True):
        for array, placed in stored_arrays(source, entry):
            if placed.track == stored.track:
                times = Series(array.times or Clock(placed.first_row, 1, 1))
                samples = array.samples if stored.name == DATA else times
                yield Rows(samples, slice(0, placed.rows), placed.first_row, source.file)
