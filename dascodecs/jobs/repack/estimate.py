"""What a plan would store and how long that would take, from a sample of its chunks and files."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import accumulate
from typing import Any

import numpy as np

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive import documents, metadata, records
from dascodecs.archive.blocks import encode_chunk
from dascodecs.archive.grid import Grid, extents
from dascodecs.archive.metadata import DATA, DISTANCE, TIME
from dascodecs.archive.records.manifest import Manifest
from dascodecs.errors import SourceError
from dascodecs.packing.planning.store_plan import StorePlan
from dascodecs.packing.writing.keep import KeepTask, KeptWriter
from dascodecs.packing.writing.source_rows import ONE_COLUMN, SourceRows, within
from dascodecs.packing.writing.tasks import keep_tasks, source_rows
from dascodecs.parallel.runner import Progress

# Sampling ends once its standard error is this share of the estimate, or at the most draws.
_ERROR = 0.01
_LEAST_CHUNKS, _MOST_CHUNKS = 32, 400
_LEAST_FILES, _MOST_FILES = 3, 60
# Steps that scatter any number of draws evenly over a square: along time, and across channels.
_DOWN, _ACROSS = 0.7548776662466927, 0.5698402909980532
# In a manifest, as they compress: a file's hash, and a block's size and digest.
_FILE_BYTES, _BLOCK_BYTES = 48, 9
# Of the overview: a window of one channel, and the rest of a tile.
_WINDOW_BYTES, _TILE_BYTES = 1.1, 130


@dataclass(frozen=True)
class Cost:
    """Stored bytes, and seconds of one core."""

    stored: float = 0.0
    seconds: float = 0.0

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.stored + other.stored, self.seconds + other.seconds)


@dataclass(frozen=True, eq=False)
class _NewRows:
    """The rows that a plan adds to one array of one store."""

    grid: Grid
    sources: Sequence[SourceRows]
    rows: slice

    @property
    def nbytes(self) -> int:
        return math.prod((*extents((self.rows,)), *self.grid.shape[1:], self.grid.dtype.itemsize))

    @property
    def chunk_count(self) -> int:
        """How many chunks the rows would fill."""
        return ceil_div(self.nbytes, math.prod(self.grid.chunks) * self.grid.dtype.itemsize)

    def chunks(self) -> list[Any]:
        return list(self.grid.touched((self.rows, *(slice(0, n) for n in self.grid.shape[1:]))))

    def chunk_at(self, down: float, across: float) -> tuple[int, ...]:
        row = self.rows.start + int(down * (self.rows.stop - self.rows.start))
        place = row, *(int(across * extent) for extent in self.grid.shape[1:])
        return tuple(at // length for at, length in zip(place, self.grid.chunks, strict=True))

    def attempt(self, chunk: tuple[int, ...]) -> tuple[int, int]:
        """The bytes of a chunk's new rows, and of their frame."""
        grid, (rows, *rest) = self.grid, self.grid.region(chunk)
        rows, channels = slice(max(rows.start, self.rows.start), rows.stop), (*rest, ONE_COLUMN)[0]
        values = np.zeros((*grid.chunks, 1)[:2], grid.dtype)
        for source in within(self.sources, rows):
            source.read_into(values, rows.start, channels)
        frame = encode_chunk(grid, chunk, values.reshape(grid.chunks))
        return math.prod(extents((rows, channels))) * grid.dtype.itemsize, len(frame)


def estimate(plans: Sequence[StorePlan], tell: Progress) -> tuple[Cost, list[str]]:
    """Estimate the cost of some plans. Also returns what is wrong with the files that were read."""
    sampler = _Sampler(tell)
    total = Cost(sum(_records(plan.manifest) - _records(plan.store.manifest) for plan in plans))
    samples = [rows for plan in plans for rows in _new_rows(plan, [DATA])]
    coordinates = [rows for plan in plans for rows in _new_rows(plan, [TIME, DISTANCE])]
    for arrays in samples, coordinates:
        total += sampler.of_chunks(arrays, total.stored)
    files = [task for plan in plans for task in keep_tasks(plan)]
    recordings = [task for task in files if task.arrays]
    other_files = [task for task in files if not task.arrays]
    for tasks in recordings, other_files:
        total += sampler.of_files(tasks, total.stored)
    return total, list(dict.fromkeys(sampler.faults))


def _new_rows(plan: StorePlan, names: Sequence[str]) -> Iterator[_NewRows]:
    """The rows that a plan adds to each of its arrays that has one of these names."""
    old_tracks = plan.store.manifest.tracks
    for array in plan.manifest.all_arrays():
        count = array.grid.shape[0]
        if array.track >= len(old_tracks):
            first = 0
        elif array.name == DISTANCE:
            first = count
        else:
            first = old_tracks[array.track].rows
        if array.name in names and first < count:
            yield _NewRows(array.grid, list(source_rows(plan, array)), slice(first, count))


class _Sampler:
    """Measures chunks and files, drawn in proportion to their size; or all, if they are few."""

    def __init__(self, tell: Progress) -> None:
        self._tell, self.faults = tell, list[str]()

    def of_chunks(self, arrays: list[_NewRows], others: float) -> Cost:
        attempt = self._timed(lambda pair: pair[0].attempt(pair[1]))
        if sum(array.chunk_count for array in arrays) <= 2 * _LEAST_CHUNKS:
            costs = (attempt((array, chunk))[1] for array in arrays for chunk in array.chunks())
            return sum(costs, Cost())

        def draw(number: int, down: float, across: float) -> tuple[int, Cost]:
            return attempt((arrays[number], arrays[number].chunk_at(down, across)))

        sizes = [array.nbytes for array in arrays]
        return self._drawn(sizes, draw, _LEAST_CHUNKS, _MOST_CHUNKS, others)

    def of_files(self, tasks: list[KeepTask], others: float) -> Cost:
        def kept(number: int) -> tuple[int, int]:
            return tasks[number].file.size, sum(map(len, KeptWriter(tasks[number]).parts()))

        attempt, sizes = self._timed(kept), [max(1, task.file.size) for task in tasks]
        if len(tasks) <= _LEAST_FILES:
            return sum((attempt(number)[1] for number in range(len(tasks))), Cost())
        return self._drawn(sizes, lambda n, *_: attempt(n), _LEAST_FILES, _MOST_FILES, others)

    def _timed(self, work: Callable[[Any], tuple[int, int]]) -> Callable[[Any], tuple[int, Cost]]:
        @cache
        def attempt(what: Hashable) -> tuple[int, Cost]:
            began = time.perf_counter()
            try:
                raw, stored = work(what)
            except SourceError as error:
                self.faults.append(str(error))
                return 0, Cost()
            return raw, Cost(stored, time.perf_counter() - began)

        return attempt

    def _drawn(
        self,
        sizes: list[int],
        draw: Callable[[int, float, float], tuple[int, Cost]],
        least: int,
        most: int,
        others: float,
    ) -> Cost:
        """`others` is the rest of the store, beside which an error may not matter."""
        ends, estimates = list(accumulate(sizes)), list[tuple[float, float]]()
        for count in range(most):
            self._tell("estimate", count, most)
            at = (0.5 + count * _DOWN) % 1 * ends[-1]
            number = bisect_right(ends, at)
            down = 1 - (ends[number] - at) / sizes[number]
            raw, cost = draw(number, down, (0.5 + count * _ACROSS) % 1)
            if raw:
                estimates.append((cost.stored * ends[-1] / raw, cost.seconds * ends[-1] / raw))
            if len(estimates) >= least:
                stored = np.array([size for size, _ in estimates])
                error = stored.std(ddof=1) / math.sqrt(len(stored))
                if error <= _ERROR * (stored.mean() + others):
                    break
        self._tell("estimate", most, most)
        return Cost(*np.mean(estimates, axis=0).tolist()) if estimates else Cost()


def _records(manifest: Manifest) -> float:
    """The bytes of a store that are neither frames of its arrays nor kept objects."""
    if not manifest.files:
        return 0
    tree, settings = documents.nodes(manifest, "complete"), manifest.settings
    texts = metadata.documents(tree, settings.zarr_format, manifest.lower_case).values()
    total: float = sum(len(metadata.to_text(document)) for document in texts)
    listed = len(records.to_frame(manifest))
    listed += _FILE_BYTES * sum(entry.kept is None for entry in manifest.files)
    for array in manifest.all_arrays():
        grid, track = array.grid, manifest.tracks[array.track]
        blocks = math.prod(map(ceil_div, grid.shape, array.block))
        listed += _BLOCK_BYTES * (blocks - len(track.blocks.get(array.name, ())))
        if grid.shards:
            index = 16 * math.prod(grid.per_object) + 4
            total += index * math.prod(map(ceil_div, grid.shape, grid.shards))
        if array.name == DATA and track.window:
            cells = ceil_div(track.rows, track.window) * grid.shape[1]
            total += _WINDOW_BYTES * cells + _TILE_BYTES * blocks
    return total + 2 * listed  # the manifest is stored twice
