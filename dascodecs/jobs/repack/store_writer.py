"""Writing one store, such that a stop at any moment loses nothing.

1. The root is marked unfinished. What the store held stays readable.
2. Tasks write their objects, and a journal notes them. Only the last rows' objects are replaced,
   each by one that holds the same rows and more.
3. The manifest is written, which commits the new files.
4. The metadata is made from it, and the root is marked complete.
"""

import heapq
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

from dascodecs.errors import StoreError
from dascodecs.formats.model import Samples
from dascodecs.jobs.repack import destination
from dascodecs.jobs.repack.blocks import Constants, Piece, Series, blocks
from dascodecs.jobs.repack.keep import Keep
from dascodecs.jobs.repack.shared_shard import shared_shards
from dascodecs.jobs.repack.store_plan import StorePlan
from dascodecs.storage import is_partial
from dascodecs.store import documents as tree
from dascodecs.store import journal, metadata, records
from dascodecs.store.journal import Done, Task
from dascodecs.store.manifest import Kept, Manifest, Part, kept_key
from dascodecs.store.metadata import DATA, DISTANCE
from dascodecs.store.times import Clock

_OUR_OBJECTS = re.compile(r"(array_\d+/.*|(data|time|distance)/[c\d].*|archive/files/\d+)")
_ROW_NUMBERS = Series(Clock(0, 1, 1))


class StoreWriter:
    """The work on one store."""

    def __init__(self, draft: StorePlan) -> None:
        self.draft, self.location, self._new = draft, draft.location, draft.manifest
        held = draft.before.manifest if draft.before else None
        self._old = held if held and held.files else Manifest(self._new.settings, "")
        self._resumed = draft.before is not None and not draft.before.finished
        self._journal = journal.Journal(self.location)
        self._done: dict[str, Done] = {}
        self._running, self._all_handed_out = 0, False

    @property
    def nbytes(self) -> int:
        """The bytes that the tasks read."""
        samples = sum(
            a.rows * a.channels * a.dtype.itemsize for s in self.draft.sources for a in s.arrays
        )
        return samples + sum(source.file.size for source in self.draft.sources)

    def begin(self) -> int:
        """Mark the store unfinished. Returns the bytes of work that an earlier job has done."""
        documents = tree.documents(self._old, "unfinished")
        metadata.publish(self.location, documents)
        before = self.draft.before
        if before is None or before.manifest.settings != self._new.settings:
            destination.empty(self.location, keep=documents)
            replace(self._old, root=self._new.root).write(self.location)
        self._done = self._journal.recover(self._units())
        return sum(done.nbytes for done in self._done.values())

    def hand_out(self) -> Iterator[Task]:
        """The tasks that are left. Each one's outcome must be passed to `record`."""
        for unit in self._units():
            if unit.name not in self._done:
                self._running += 1
                yield unit
        self._all_handed_out = True

    def record(self, done: Done) -> None:
        for key in done.missing(self.location):
            raise StoreError(
                f"{self.location}: {key} is not as its worker wrote it; is the folder shared?"
            )
        self._done[done.name] = done
        self._running -= 1
        self._journal.add(done)

    @property
    def ready(self) -> bool:
        return self._all_handed_out and not self._running

    def suspend(self) -> None:
        """Note what is done, for the next job."""
        self._journal.flush()

    def finish(self) -> None:
        """Commit, once every task is recorded."""
        manifest = self._new
        for part, _, _ in self._work():
            track = manifest.tracks[part.track]
            results = (
                d.result for name, d in self._done.items() if name.startswith(f"{part.grid.path}#")
            )
            new = sorted(records.build(list[tuple[int, int, int]], [*chain(*results)]))
            earlier = track.blocks.get(part.name, [])[: new[0][0]]
            track.blocks = track.blocks | {part.name: earlier + [block[1:] for block in new]}
        for number in range(len(self._old.files), len(manifest.files)):
            manifest.files[number].kept = records.build(Kept, self._done[kept_key(number)].result)
        manifest.write(self.location)

        self.location.remove(journal.KEY)
        documents = tree.documents(manifest, "complete")
        litter = list(filter(is_partial, self.location.names()))
        if self._resumed:
            # The stopped job may have had other files than this one.
            wanted = {*manifest.keys(), *documents}
            litter += [
                k for k in self.location.sizes() if _OUR_OBJECTS.fullmatch(k) and k not in wanted
            ]
        for key in litter:
            self.location.remove(key)
        metadata.publish(self.location, documents)

    def _work(self) -> Iterator[tuple[Part, int, int]]:
        """The arrays to write, each with the row to start at and the rows that it had."""
        for part in self._new.all_parts():
            is_new = part.track >= len(self._old.tracks)
            old_rows = 0 if is_new else self._old.tracks[part.track].rows
            # A stopped job may have left more rows in the last objects than are wanted now.
            ragged = self._resumed and old_rows % (part.grid.shards or part.block)[0]
            if is_new or (part.name != DISTANCE and (ragged or part.grid.shape[0] > old_rows)):
                yield part, old_rows - old_rows % (part.grid.shards or part.block)[0], old_rows

    def _units(self) -> Iterator[Task]:
        """In the order of time, so that a file is hashed while its pages are in the cache."""
        added = list(zip(self.draft.sources, self._new.files[len(self._old.files) :], strict=True))
        stored = [
            [
                (array, placed)
                for placed in entry.arrays
                for array in source.arrays
                if array.name == placed.name
            ]
            for source, entry in added
        ]
        lossless = self._new.parts(0)[0].grid.codec.lossless
        streams: list[Iterator[tuple[float, Task]]] = []

        def by_share(
            part: Part, first_row: int, old_rows: int, pieces: list[Piece]
        ) -> Iterator[tuple[float, Task]]:
            some, layout = (
                blocks(self.location, part, old_rows, first_row, pieces),
                self._new.settings.layout,
            )
            if layout and part.name == DATA:
                for shard in shared_shards(some, layout):
                    yield shard.blocks[0].region[0].start / part.grid.shape[0], shard
            else:
                yield from ((block.region[0].start / part.grid.shape[0], block) for block in some)

        for part, first_row, old_rows in self._work():
            pieces = []
            for array, placed in (pair for pairs in stored for pair in pairs):
                if placed.track == part.track and part.name != DISTANCE:
                    numbers = Series(Clock(placed.first_row, 1, 1))
                    times = Series(array.times) if array.times else numbers
                    samples: Samples = array.samples if part.name == DATA else times
                    pieces.append(Piece(samples, slice(0, placed.rows), placed.first_row))
            if part.name == DISTANCE:
                content = self.draft.distances(part.track)
                samples = _ROW_NUMBERS if content is None else Constants(content)
                pieces.append(Piece(samples, slice(0, part.grid.shape[0]), 0))
            streams.append(by_share(part, first_row, old_rows, pieces))

        def keeps() -> Iterator[tuple[float, Task]]:
            share = 0.0
            for i, ((source, _), pairs) in enumerate(zip(added, stored, strict=True)):
                share = pairs[0][1].first_row / self._new.tracks[0].rows if pairs else share
                arrays = tuple(replace(array, distances=None, timing=None) for array, _ in pairs)
                yield (
                    share,
                    Keep(self.location, len(self._old.files) + i, source.file, arrays, lossless),
                )

        return (unit for _, unit in heapq.merge(keeps(), *streams, key=lambda pair: pair[0]))
