"""Writing one store, such that a stop at any moment loses nothing.

1. The root is marked unfinished. What the store held stays readable.
2. Tasks write their objects, and a journal notes them. Only the last rows' objects are replaced,
   each by one that holds the same rows and more.
3. The manifest is written, which commits the new files.
4. The metadata is made from it, and the root is marked complete.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any

from dascodecs.archive import documents, metadata, records
from dascodecs.archive.metadata import DISTANCE
from dascodecs.archive.overview.pyramid import Pyramid, pyramids
from dascodecs.archive.records import copies, journal, manifest_io
from dascodecs.archive.records.journal import Receipt, Task
from dascodecs.archive.records.manifest import (
    KEPT_FOLDER,
    KEY,
    PROMISES,
    Kept,
    Manifest,
    StoredArray,
    kept_key,
)
from dascodecs.errors import StoreError
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning.store_plan import StorePlan
from dascodecs.packing.writing.blocks import Block
from dascodecs.packing.writing.keep import SMALL_FILE_BYTES, lies_plainly
from dascodecs.packing.writing.shared_shard import SharedShard
from dascodecs.packing.writing.tasks import Extension, tasks_of
from dascodecs.parallel.runner import Runner
from dascodecs.storage import Location, is_partial

_OUR_OBJECTS = re.compile(
    r"(array_\d+/)?(data|time|distance)/[c\d].*|archive/(files/\d+|overview/.*)"
)
# The number, size and digest of each of some blocks.
_Summaries = list[tuple[int, int, int]]


class StoreWriter:
    """The work on one store."""

    def __init__(self, plan: StorePlan, dest: Destination) -> None:
        self.plan, self.location, self._new, self._dest = plan, plan.location, plan.manifest, dest
        held, self._head = plan.store.manifest, plan.store.head
        self._old = held if held.files else replace(self._new, tracks=[], files=[])
        self._resumed = self._head is not None and not plan.store.finished
        self._journal = journal.Journal(self.location)
        self._done: dict[str, Receipt] = {}
        self._running, self._all_handed_out = 0, False
        self.is_committed, self.added_bytes = False, 0

    @property
    def nbytes(self) -> int:
        """The bytes that the tasks read."""
        sources = self.plan.sources
        samples = sum(a.rows * a.channels * a.dtype.itemsize for s in sources for a in s.arrays)
        return samples + self.source_bytes

    @property
    def source_bytes(self) -> int:
        return sum(entry.size for entry in self.plan.added if entry.same_as is None)

    @property
    def locked_bytes(self) -> int:
        """Those of the files that threads cannot read side by side."""
        return sum(
            max(source.file.size, SMALL_FILE_BYTES)
            for source in self.plan.sources
            if source.file.size < SMALL_FILE_BYTES or not all(map(lies_plainly, source.arrays))
        )

    def begin(self) -> int:
        """Mark the store unfinished. Returns the bytes of work that an earlier job has done."""
        store = self.plan.store
        for record in *self.plan.added, *(replace(it, blocks={}) for it in self._new.tracks):
            records.require_readable(record)
        self._require_alone(store.bad)
        copies.mend(self.location, store.bad)
        if self._head is None or (
            self._old is not store.manifest and self._differs(store.manifest)
        ):
            tree = documents.nodes(self._old, "unfinished")
            roots = metadata.documents(tree, self._old.settings.zarr_format, self._old.lower_case)
            metadata.publish(self.location, roots)
            empty(self.location, keep=roots)
            self._head = manifest_io.write(self.location, self._old)
        else:
            # Once a store is complete, an attribute with a retired value is a user's.
            fresh = [replace(track, retired={}) for track in self._old.tracks]
            shown = replace(self._old, tracks=fresh) if store.finished else self._old
            documents.publish(self.location, shown, "unfinished", keep_edits=store.finished)
        self._done = self._journal.recover(self._tasks(), _check_result)
        return sum(done.nbytes for done in self._done.values())

    def hand_out(self) -> Iterator[Task]:
        """The tasks that are left. Each one's outcome must be passed to `record`."""
        for task in self._tasks():
            if task.name not in self._done:
                self._running += 1
                yield task
        self._all_handed_out = True

    def record(self, done: Receipt) -> None:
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
        added = sum(map(self._enter_blocks, self._extensions())) + self._enter_files()
        self._require_alone()
        self._write_coarse_tiles()
        head = manifest_io.write(self.location, manifest)
        self.is_committed, self.added_bytes = True, added
        self.location.remove(journal.KEY)
        if self._resumed:
            self._remove_litter()
        documents.publish(self.location, manifest, "complete")
        self._dest.committed(self.plan.store, manifest, head)

    def _write_coarse_tiles(self) -> None:
        """Those of the overview that the new rows have filled. The blocks wrote the finest."""
        for number in (n for n, track in enumerate(self._new.tracks) if track.window):
            old_rows = self._old.tracks[number].rows if number < len(self._old.tracks) else 0
            Pyramid(self.location, self._new, number).write_coarse(old_rows, Runner().run)

    def _summaries(self, array: StoredArray) -> _Summaries:
        prefix = f"{array.grid.path}#"
        results = (done.result for name, done in self._done.items() if name.startswith(prefix))
        return sorted(records.build(_Summaries, [*chain(*results)]))

    def _differs(self, begun: Manifest) -> bool:
        return (begun.settings, begun.lower_case) != (self._new.settings, self._new.lower_case)

    def _require_alone(self, bad: Sequence[copies.BadCopy] = ()) -> None:
        """Where there are no locks, only this keeps a job from writing over another's files."""
        if not manifest_io.is_current(self.location, self._head, bad):
            raise StoreError(f"{self.location} has been changed by another writer")

    def _enter_blocks(self, extension: Extension) -> int:
        array = extension.array
        track, new = self._new.tracks[array.track], self._summaries(array)
        old, first = track.blocks.get(array.name, []), new[0][0]
        track.blocks = track.blocks | {array.name: old[:first] + [block[1:] for block in new]}
        return sum(size for _, size, _ in new) - sum(size for size, _ in old[first:])

    def _enter_files(self) -> int:
        files, size = self._new.files, 0
        for number, entry in enumerate(self.plan.added, start=len(self._old.files)):
            if entry.same_as is None:
                entry.kept = records.build(Kept, self._done[kept_key(number)].result)
                if origin := self.plan.sources[number - len(self._old.files)].file.origin:
                    entry.kept = entry.kept.standing_for(origin.hash)
                size += entry.kept.size
            else:
                entry.kept = files[entry.same_as].kept
        return size

    def _remove_litter(self) -> None:
        """The stopped job may have had other files than this one."""
        levels = (it for pyramid in pyramids(self.location, self._new) for it in pyramid.stored())
        wanted = {*self._new.keys(), *(place.key for level in levels for place in level)}
        for key in self.location.sizes():
            if _OUR_OBJECTS.fullmatch(key) and key not in wanted:
                self.location.remove(key)
        copies.remove_other_pages(self.location, KEY, self._new.pages.names)

    def _extensions(self) -> Iterator[Extension]:
        for array in self._new.all_arrays():
            is_new = array.track >= len(self._old.tracks)
            old_rows = 0 if is_new else self._old.tracks[array.track].rows
            extension = Extension(array, old_rows)
            # A stopped job may have left more rows in the last objects than are wanted now.
            ragged = self._resumed and extension.first_row < old_rows
            if is_new or (array.name != DISTANCE and (ragged or array.grid.shape[0] > old_rows)):
                yield extension

    def _tasks(self) -> Iterator[Task]:
        return tasks_of(self.plan, self._extensions())


def _check_result(task: Task, result: Any) -> None:
    if isinstance(task, Block | SharedShard):
        blocks = task.blocks if isinstance(task, SharedShard) else [task]
        summaries = records.build(_Summaries, result)
        is_sound = sorted(it[0] for it in summaries) == sorted(it.number for it in blocks)
        is_sound &= all(min(it) >= 0 for it in summaries)
    else:
        is_sound = records.build(Kept, result).promise in PROMISES
    if not is_sound:
        raise ValueError(f"{task.name} cannot have had this result")


def empty(location: Location, keep: Iterable[str] = ()) -> None:
    """Delete what a store holds. Stopped halfway, it leaves nothing that reads as zeros."""
    spared = set(keep)
    location.remove(KEPT_FOLDER)
    for key in location.sizes():
        if "/" in key and key.rpartition("/")[2] in metadata.DOCUMENT_NAMES:
            location.remove(key)
    names = [name for name in location.names() if name not in spared and not is_partial(name)]
    # The root goes last, so that the next job still knows the folder for a store.
    for name in sorted(names, key=metadata.DOCUMENT_NAMES.__contains__):
        location.remove(name)
