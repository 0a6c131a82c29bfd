"""The work of a repack on one store: handing out its tasks, and committing what they stored.

A journal notes each finished task. The job after a stop reads back what those tasks stored, and
does again only what is missing or has decayed. `archive.transaction` gives the order of the writes.
"""

from collections.abc import Iterator
from dataclasses import replace

from dascodecs.archive import deleter, records
from dascodecs.archive.blocks import BlockSummary
from dascodecs.archive.metadata import DISTANCE
from dascodecs.archive.overview.pyramid import Pyramid, pyramids
from dascodecs.archive.records import journal
from dascodecs.archive.records.journal import Outcome, Receipt, Task
from dascodecs.archive.records.manifest import Kept, kept_key
from dascodecs.archive.transaction import Transaction
from dascodecs.errors import StoreError
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning.store_plan import StorePlan
from dascodecs.packing.writing.keep import SMALL_FILE_BYTES, lies_plainly
from dascodecs.packing.writing.tasks import Extension, Recheck, tasks_of
from dascodecs.parallel.runner import Runner


class StoreWriter:
    """Writes one store. Call `begin`, `record` the receipt of each of `hand_out`, and `finish`."""

    def __init__(self, plan: StorePlan, dest: Destination) -> None:
        self.plan, self.location, self._dest = plan, plan.location, dest
        self.is_committed = False
        # How much the store has grown, once it is committed.
        self.added_bytes = 0

        store = plan.store
        self._new = plan.manifest
        self._old = store.manifest
        if not store.manifest.files:
            self._old = replace(plan.manifest, tracks=[], files=[])
        self._is_resumed = store.head is not None and not store.finished
        self._transaction = Transaction(self.location, store.head, store.bad, dest.folder)
        self._journal = journal.Journal(self.location)

        # What a stopped job says that it did, by the name of the task.
        self._recovered: dict[str, Outcome] = {}
        # The results so far: by the path of the array, and by the key of the kept object.
        self._blocks: dict[str, list[BlockSummary]] = {}
        self._kept: dict[str, Kept] = {}
        self._running = 0
        self._all_are_handed_out = False

    @property
    def nbytes(self) -> int:
        """The bytes that the tasks read: each file, and its samples once more."""
        arrays = (array for source in self.plan.sources for array in source.arrays)
        samples = sum(array.rows * array.channels * array.dtype.itemsize for array in arrays)
        return samples + self.source_bytes

    @property
    def source_bytes(self) -> int:
        """The size of the new files."""
        return sum(entry.size for entry in self.plan.added if entry.same_as is None)

    @property
    def locked_bytes(self) -> int:
        """The size of the new files that threads cannot read side by side."""
        return sum(
            max(source.file.size, SMALL_FILE_BYTES)
            for source in self.plan.sources
            if source.file.size < SMALL_FILE_BYTES or not all(map(lies_plainly, source.arrays))
        )

    @property
    def ready(self) -> bool:
        """Whether every task is recorded."""
        return self._all_are_handed_out and not self._running

    def begin(self) -> None:
        """Mark the store unfinished, and find out what a stopped job has done."""
        for entry in self.plan.added:
            records.require_readable(entry)
        for track in self._new.tracks:
            records.require_readable(replace(track, blocks={}))
        if self._starts_afresh():
            store = self.plan.store
            self._transaction.create(self._old, begun=store.manifest if store.head else None)
            self._transaction.write_manifest(self._old)
        elif self.plan.store.finished:
            # Once a store is complete, an attribute with a retired value is a user's.
            tracks = [replace(track, retired={}) for track in self._old.tracks]
            self._transaction.begin(replace(self._old, tracks=tracks), keep_edits=True)
        else:
            self._transaction.begin(self._old)
        self._recovered = self._journal.recover(self._tasks())

    def hand_out(self) -> Iterator[Task | Recheck]:
        """Yield the work to do. What a stopped job did comes first, and the rest in its order."""
        if self._recovered:
            for task in self._tasks():
                if task.name in self._recovered:
                    self._running += 1
                    yield Recheck(task, self._recovered[task.name])
        for task in self._tasks():
            if task.name not in self._recovered:
                self._running += 1
                yield task
        self._all_are_handed_out = True

    def record(self, receipt: Receipt) -> None:
        """Take note of a finished task."""
        outcome = receipt.outcome
        for key, size in outcome.objects.items():
            if self.location.size(key) != size:
                raise StoreError(
                    f"{self.location}: {key} is not as its worker wrote it; is the folder shared?"
                )
        if outcome.kept:
            self._kept[receipt.name] = outcome.kept
        else:
            path = receipt.name.partition("#")[0]
            self._blocks.setdefault(path, []).extend(outcome.blocks)
        self._running -= 1
        self._journal.add(receipt)

    def suspend(self) -> None:
        """Note what is done, for the next job."""
        self._journal.flush()

    def finish(self) -> None:
        """Commit the store, once it is `ready`."""
        manifest, transaction = self._new, self._transaction
        added_bytes = sum(map(self._enter_blocks, self._extensions())) + self._enter_files()
        transaction.require_same_head()
        self._write_coarse_tiles()
        transaction.write_manifest(manifest)
        self.is_committed, self.added_bytes = True, added_bytes
        deleter.delete_journal(self.location)
        if self._is_resumed:
            # The stopped job may have had other files than this one.
            deleter.delete_leftovers(self.location, manifest, self._tile_keys())
        transaction.finish(manifest)
        assert transaction.head is not None
        self._dest.committed(self.plan.store, manifest, transaction.head)

    def _starts_afresh(self) -> bool:
        """Tell whether there is no store yet, or only one that was begun with other settings."""
        store, new = self.plan.store, self._new
        if store.head is None:
            return True
        begun = store.manifest
        is_alike = (begun.settings, begun.lower_case) == (new.settings, new.lower_case)
        return not begun.files and not is_alike

    def _old_rows(self, track: int) -> int:
        return self._old.tracks[track].rows if track < len(self._old.tracks) else 0

    def _extensions(self) -> Iterator[Extension]:
        """The arrays that are to be written."""
        for array in self._new.all_arrays():
            extension = Extension(array, self._old_rows(array.track))
            if array.track >= len(self._old.tracks):
                yield extension
            elif array.name != DISTANCE:
                grows = array.grid.shape[0] > extension.old_rows
                # A stopped job may have left more rows in the last objects than are wanted now.
                may_hold_more = self._is_resumed and extension.first_row < extension.old_rows
                if grows or may_hold_more:
                    yield extension

    def _tasks(self) -> Iterator[Task]:
        return tasks_of(self.plan, self._extensions())

    def _enter_blocks(self, extension: Extension) -> int:
        """Enter an array's new blocks in the manifest. Returns by how many bytes it has grown."""
        array = extension.array
        track = self._new.tracks[array.track]
        summaries = sorted(self._blocks[array.grid.path], key=lambda summary: summary.number)
        old_records, first = track.blocks.get(array.name, []), summaries[0].number
        new_records = [summary.record for summary in summaries]
        track.blocks = track.blocks | {array.name: old_records[:first] + new_records}
        replaced_bytes = sum(size for size, _ in old_records[first:])
        return sum(summary.size for summary in summaries) - replaced_bytes

    def _enter_files(self) -> int:
        """Enter the new files' kept objects in the manifest. Returns their size."""
        size = 0
        new_files = zip(self.plan.sources, self.plan.added, strict=True)
        for number, (source, entry) in enumerate(new_files, start=len(self._old.files)):
            if entry.same_as is not None:
                entry.kept = self._new.files[entry.same_as].kept
                continue
            entry.kept = self._kept[kept_key(number)]
            if source.file.origin:
                entry.kept = entry.kept.standing_for(source.file.origin.hash)
            size += entry.kept.size
        return size

    def _write_coarse_tiles(self) -> None:
        """Write the overview's tiles that the new rows have filled. The blocks wrote the finest."""
        for number, track in enumerate(self._new.tracks):
            if track.window:
                pyramid = Pyramid(self.location, self._new, number)
                pyramid.write_coarse(self._old_rows(number), Runner().run)

    def _tile_keys(self) -> Iterator[str]:
        for pyramid in pyramids(self.location, self._new):
            for level in pyramid.stored():
                yield from (place.key for place in level)
