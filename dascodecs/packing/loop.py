"""The loop of every job that adds files: read a batch, plan it, write it, and take the next."""

import time
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from dascodecs.archive.hashes import SHA256
from dascodecs.errors import DamagedStoreError, SourceError
from dascodecs.formats.model import Source
from dascodecs.packing.batches import FetchedBatches, batch_of_disk
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning.known import find_known
from dascodecs.packing.planning.plan import Batch, Plan, make_plan
from dascodecs.packing.planning.refusals import Code, Refusal, refused_error, stop_at
from dascodecs.packing.report import RepackReport, changed_files, unused_options
from dascodecs.packing.scanning import refusal_for
from dascodecs.packing.writing.store_writer import StoreWriter
from dascodecs.packing.writing.write import write_stores
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.inventory import Inventory, Kind
from dascodecs.sources.rules import disk_folder_of
from dascodecs.sources.scratch import scratch_space
from dascodecs.sources.source_file import SourceFile

# Hashing is worth a word to the user once it takes this share of the time of writing.
_LIMITING_SHARE = 0.5


def pack(inventory: Inventory, dest: Destination, runner: Runner, tell: Progress) -> RepackReport:
    """Add the listed files to a destination, which must be surveyed again if this fails."""
    packer, total_bytes = Packer(dest, runner), sum(file.size for file in inventory.files)
    notes = inventory.notes
    with scratch_space(dest.request.scratch, total_bytes) as scratch:
        if inventory.kind is Kind.DISK:
            packer.add(batch_of_disk(inventory, dest, runner, tell), tell)
        else:
            batches = FetchedBatches(inventory, dest, scratch, runner)
            packer.count_as_stored(batches.stored)
            notes += batches.notes
            for batch in batches.each(tell):
                packer.add(batch)
    if not dest.by_name:
        if packer.skipped:
            raise refused_error(packer.skipped, ["that leaves nothing to repack"])
        raise SourceError("there is nothing to repack")
    report = packer.report(inventory.files)
    unused = unused_options(dest.request, inventory, report.sources)
    return replace(
        report,
        left_out=(*report.left_out, *(file.path for file in inventory.extras)),
        warnings=(*report.warnings, *unused),
        source_notes=notes,
    )


class Packer:
    """Adds batches to a destination, and keeps count of what has become of their files."""

    def __init__(self, dest: Destination, runner: Runner) -> None:
        self._dest, self._request, self._runner = dest, dest.request, runner
        self._began = time.perf_counter()
        self._already: list[Path] = []
        self._sources: list[Source] = []
        self._kept: dict[Path, str] = {}
        # A store's versions of one file share its path, so the revision tells them apart.
        self._in_a_store: set[tuple[Path, int]] = set()
        self._added_bytes = 0
        self._hash_share = 0.0
        self._has_checked_stores = False
        self.skipped: list[Refusal] = []

    def count_as_stored(self, files: Iterable[SourceFile]) -> None:
        """Take note of files that the destination held before the job."""
        for file in files:
            self._already.append(file.path)
            self._in_a_store.add(_version_of(file))

    def add(self, batch: Batch, tell: Progress = no_progress) -> None:
        """Plan a batch and write it. Raises SourceError for the files that stand in the way."""
        dest = self._dest
        dest.warn_of_strangers(batch.root)
        self.count_as_stored(batch.files[path] for path in batch.known.stored)
        while True:
            plan = make_plan(batch, dest)
            stop_at(plan.obstacles, batch.keeps_all)
            if not (dest.by_name or self._is_worth_a_store(plan, batch)):
                break
            writers = [StoreWriter(store_plan, dest) for store_plan in plan.stores]
            try:
                self._write(writers, batch, tell)
                break
            except SourceError as error:
                # Damage inside a file shows only now. The rows after it move up, so plan again.
                refusal = self._late_refusal(error, batch, plan)
                if refusal is None:
                    raise
                batch.refusals[refusal.path] = refusal
            finally:
                self._count(writers, batch)
            dest.survey()
            files = list(batch.files.values())
            batch.known = find_known(files, batch.root, batch.present, dest.catalog, self._runner)
        self.skipped += plan.skipped

    def report(self, files: Iterable[SourceFile]) -> RepackReport:
        """What has been done, by a job that was given these files."""
        left_out = [file for file in files if _version_of(file) not in self._in_a_store]
        is_limited = self._request.digest == SHA256 and self._hash_share > _LIMITING_SHARE
        return RepackReport(
            dest=self._dest.location.name,
            stores=tuple(self._dest.held),
            sources=tuple(self._sources),
            already=tuple(self._already),
            skipped={refusal.path: str(refusal) for refusal in self.skipped},
            ignored=tuple(
                file.path for file in left_out if not (file.is_recording or file.same_as)
            ),
            added_bytes=self._added_bytes,
            seconds=time.perf_counter() - self._began,
            kept=self._kept,
            left_out=tuple(file.path for file in left_out),
            troubles=tuple(self._dest.troubles),
            hash_limited=is_limited,
            warnings=tuple(changed_files(self._kept)),
        )

    def _is_worth_a_store(self, plan: Plan, batch: Batch) -> bool:
        """Tell whether a plan has anything with which to begin an empty destination."""
        if plan.kept or any(store_plan.manifest.tracks for store_plan in plan.stores):
            return True
        empty = [source for store_plan in plan.stores for source in store_plan.sources]
        if plan.skipped or not empty:
            return False
        if not batch.keeps_all:
            raise SourceError(f"{empty[0].path}: holds no samples, and no other source does")
        return True

    def _write(self, writers: list[StoreWriter], batch: Batch, tell: Progress) -> None:
        dest, request = self._dest, self._request
        if writers:
            dest.begin()
        elif not (request.unattended or self._has_checked_stores):
            _require_every_object(dest)
            self._has_checked_stores = True
        if request.many:
            self._clear_begun_stores(writers, batch)
        self._hash_share = write_stores(writers, self._runner, tell)
        dest.end()

    def _clear_begun_stores(self, writers: list[StoreWriter], batch: Batch) -> None:
        """Delete the stores that were begun under a name that no file gives now."""
        needed = {writer.location.last_name for writer in writers}
        if self._request.start is not None or self._request.end is not None:
            # Those for files outside this job's range are left for the job that began them.
            planned = [source.path for writer in writers for source in writer.plan.sources]
            dealt_with = [*planned, *batch.refusals, *batch.known.stored]
            needed |= self._dest.begun_for_other_files(dealt_with)
        self._dest.clear_begun(but=needed)

    def _count(self, writers: list[StoreWriter], batch: Batch) -> None:
        for writer in writers:
            self._added_bytes += writer.added_bytes
            if not writer.is_committed:
                continue
            for source, entry in zip(writer.plan.sources, writer.plan.added, strict=True):
                self._in_a_store.add(_version_of(batch.files[source.path]))
                if source.arrays:
                    self._sources.append(source)
                else:
                    self._kept[source.path] = entry.reason

    def _late_refusal(self, error: SourceError, batch: Batch, plan: Plan) -> Refusal | None:
        """The refusal for a file that failed while it was written; None if that ends the job."""
        read_at = {(file.copy or file).path: file for file in batch.files.values()}
        if error.path not in read_at:
            return None
        file = read_at[error.path]
        earlier = batch.refusals.get(file.path)
        if earlier and earlier.code is Code.LOST:
            return None
        source = batch.sources.get(file.path)
        is_damaged = source and not earlier and file.path not in plan.kept and _is_unchanged(source)
        may_skip = self._request.skip_bad or disk_folder_of(file.path, batch.root) is not None
        if is_damaged and (may_skip or batch.keeps_all):
            return refusal_for(error, Code.UNREADABLE, file.copy or file.path)
        return refusal_for(error, Code.LOST, file.copy or file.path) if may_skip else None


def _version_of(file: SourceFile) -> tuple[Path, int]:
    return file.path, file.in_store.entry.revision if file.in_store else 0


def _is_unchanged(source: Source) -> bool:
    try:
        return source.file.is_as_it_was()
    except SourceError:
        return False


def _require_every_object(dest: Destination) -> None:
    """Look for lost objects, before saying that there is nothing to do."""
    for store in dest.held:
        present = store.location.sizes()
        for key in store.manifest.keys():  # noqa: SIM118
            if key not in present:
                raise DamagedStoreError(
                    f"{store.location}: {key} is missing; verify names the files affected, and "
                    "repair mends the store from them or from a second copy"
                )
