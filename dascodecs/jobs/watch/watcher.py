"""One look at a folder, and the repacks that follow from it."""

import logging
import os
import threading
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from dascodecs.archive import timeline
from dascodecs.archive.breaks import Timing
from dascodecs.archive.times import SECOND
from dascodecs.errors import OptionError, SourceError, StoreExistsError
from dascodecs.formats import remarks
from dascodecs.formats.model import Source
from dascodecs.formats.scan import scan
from dascodecs.jobs.watch.arrivals import Arrivals
from dascodecs.jobs.watch.tree import Tree
from dascodecs.notes import Option
from dascodecs.packing.batches import read_batch
from dascodecs.packing.destination import Destination
from dascodecs.packing.loop import Packer
from dascodecs.packing.planning import order
from dascodecs.packing.planning.known import find_known
from dascodecs.packing.report import RepackReport, unused_clock
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Runner
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.rules import (
    NO_RECORDING,
    disk_folder_of,
    is_hidden,
    natural_key,
    suffix_rank,
)
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Location

log = logging.getLogger(__name__)


class Watcher:
    """Adds a folder's files to `dest`, which the caller has locked. All its state is in `dest`.

    Attributes
    ----------
    failed : dict
        Why each file could not be stored. It is tried again when it changes.
    waiting : bool
        Whether the last look left files that a later one may store.
    """

    def __init__(
        self, folder: Path, dest: Location, request: Request, runner: Runner, settle: float
    ) -> None:
        self._folder, self._runner = folder, runner
        self._request = replace(request, unattended=True, skip_bad=True)
        self._dest, self._is_surveyed = Destination(dest, self._request), True
        self._tree = Tree(folder, OwnFiles(dest))
        self._arrivals = Arrivals(self._tree, settle)
        self._scanned: dict[Path, Source] = {}
        # The name and times of the last recording that was added, and the latest name seen.
        self._last: tuple[str, Timing] | None = None
        self._newest = natural_key(folder)
        self._said: set[str] = set()
        # It never rises, since recordings are deleted once stored, and their sidecars may stay.
        self._rank = NO_RECORDING
        for store in self._dest.stores:
            names = [Path(entry.name) for entry in store.manifest.files if entry.arrays]
            self._rank = min([self._rank, *(suffix_rank(name, name) for name in names)])
        self.failed: dict[Path, str] = {}
        self.waiting = False

    def look(self, stop: threading.Event, last: bool = False) -> None:
        """Repack whatever has become complete. If this may be the `last` look, leave nothing."""
        if not self._is_surveyed:
            self._dest.survey()
            self._is_surveyed = True
        settled, pending = self._arrivals.settled(thorough=last), self._arrivals.pending
        self._rank = min([self._rank, *(suffix_rank(path, self._folder) for path in pending)])
        self._note_folders()
        ready = self._unstored(settled)

        # The recordings go in one by one, in the order of their times.
        waited_for = [
            natural_key(path)
            for path, arrival in pending.items()
            if self._is_recording(path) and path not in ready and not arrival.is_overdue
        ]
        recordings = [path for path in ready if self._is_recording(path) and not self._target(path)]
        self._newest = max([self._newest, *waited_for, *map(natural_key, recordings)])
        sources = [source for path in recordings if (source := self._scan(path))]
        for source in sorted(sources, key=lambda source: order.rank(source.path, source.arrays)):
            key = natural_key(source.path)
            if stop.is_set() or any(other < key for other in waited_for):
                break
            # A writer may only have paused, unless it has gone on to another file.
            may_resume = source.cut_short and key == self._newest
            if last or not may_resume or pending[source.path].is_overdue:
                self._add([source.path])

        # All other files go in together, but a link waits for its target.
        others = [path for path in ready if path in pending and path not in self._scanned]
        if others := [path for path in others if self._target(path) not in pending]:
            self._add(others)
        if self._dest.unfinished or (self._dest.marked and self._dest.by_name):
            self._add([])
        self._scanned = {path: self._scanned[path] for path in self._scanned if path in pending}
        self.waiting = any(not arrival.is_overdue for arrival in pending.values())

    def give_up(self) -> None:
        """Count the files that are still being written as failures."""
        for path in list(self._arrivals.pending):
            self._fail(path, f"{path}: is still being written")

    def _note_folders(self) -> None:
        """Name the folders that are not searched, and forget the failures that are gone."""
        tree = self._tree
        for folder in tree.new_folders:
            if folder.is_loop:
                self._say_once(f"{folder.path} is a link to a folder that holds it")
            elif disk_folder_of(folder.path, self._folder, is_folder=True) == folder.path:
                self._say_once(f"{folder.path} is the disk's own: no file in it is a recording")
        tree.new_folders.clear()
        self.failed = {
            path: reason
            for path, reason in self.failed.items()
            if path in tree.files or path in tree.unlistable
        }
        for path, entry in tree.unlistable.items():
            reason = f"{path}: {entry.problem}"
            is_unwanted = is_hidden(path, self._folder) and not self._request.all_files
            if is_unwanted or disk_folder_of(path, self._folder, is_folder=True):
                self._say_once(reason)
            elif path not in self.failed:
                self.failed[path] = reason
                log.error("NOT STORED: %s", reason)

    def _is_recording(self, path: Path) -> bool:
        return suffix_rank(path, self._folder) == self._rank != NO_RECORDING

    def _target(self, path: Path) -> Path | None:
        """The file in the folder of which `path` is only another name."""
        real = Path(os.path.realpath(path))
        return real if real != path and real in self._tree.files else None

    def _entries(self, paths: Sequence[Path]) -> list[SourceFile]:
        """The entries of some files, and of the targets of the links among them."""
        links = {path: target for path in paths if (target := self._target(path))}
        # The target of a link is stored, or has failed, or is no recording.
        targets = [target for target in links.values() if target not in self.failed]
        entries = []
        for path in dict.fromkeys([*paths, *targets]):
            arrival = self._arrivals.pending.get(path)
            entry = replace(
                self._tree.entry(path),
                is_recording=path not in links and self._is_recording(path),
                same_as=links.get(path),
                must_be_read=arrival is not None and arrival.has_returned,
            )
            entries.append(entry)
        return entries

    def _unstored(self, paths: list[Path]) -> dict[Path, None]:
        """Those of some settled files that are yet to be stored, as an ordered set."""
        entries, catalog = self._entries(paths), self._dest.catalog
        stored = find_known(entries, self._folder, self._tree.files, catalog, self._runner).stored
        for path in paths:
            self.failed.pop(path, None)
            if path in stored:
                self._arrivals.dealt_with(path)
        return dict.fromkeys(path for path in paths if path not in stored)

    def _scan(self, path: Path) -> Source | None:
        """None for a file that is no sound recording; adding it then says why, or keeps it."""
        source = self._scanned.pop(path, None)
        try:
            if source is None or source.file != self._arrivals.pending[path].file:
                source = scan(path, self._request.reading)
        except SourceError:
            if self._request.clock:
                self._add([path])  # before the files after it, whose times depend on it
            return None
        self._scanned[path] = source
        return source

    def _add(self, paths: list[Path]) -> None:
        """Store some files as one batch."""
        entries = self._entries(paths)
        is_wanted = any(entry.is_recording or entry.same_as for entry in entries)
        if paths and not (is_wanted or self._request.all_files):
            self._pass_over(paths)
            return
        self._is_surveyed = False
        try:
            report = self._store(entries)
        except (SourceError, OptionError, StoreExistsError) as error:
            self._dest.survey()
            self._is_surveyed = True
            for path in paths:
                self._fail(path, str(error))
            return
        self._is_surveyed = True
        for path in paths:
            if path in report.skipped and disk_folder_of(path, self._folder):
                self._arrivals.dealt_with(path)
                self._say_once(report.skipped[path])
            elif path in report.skipped:
                self._fail(path, report.skipped[path])
            elif path in report.left_out and self._is_recording(path) and not self._target(path):
                self._fail(path, f"{path}: holds no samples")
            elif path in report.left_out:
                self._pass_over([path])
            elif path in self._arrivals.pending:
                self._arrivals.dealt_with(path)
        self._log(report)

    def _store(self, entries: list[SourceFile]) -> RepackReport:
        dest, runner, present = self._dest, self._runner, self._tree.files
        packer = Packer(dest, runner)
        paths = [entry.path for entry in entries]
        scanned = {path: self._scanned[path] for path in paths if path in self._scanned}
        batch = read_batch(entries, self._folder, present, dest, runner, scanned=scanned)
        if self._request.clock:
            # The user's clock must not run on past a file or a folder of unknown length.
            batch.unread = tuple(
                path
                for path in self.failed
                if self._is_recording(path) or path in self._tree.unlistable
            )
        packer.add(batch)
        return packer.report(entries)

    def _pass_over(self, paths: list[Path]) -> None:
        for path in paths:
            self._arrivals.dealt_with(path)
            # The disk's own folders have been named, and a snapshot may hold a whole campaign.
            if not disk_folder_of(path, self._folder):
                keeps = f"{Option('all_files', True)} keeps such files"
                self._say_once(f"{path} is no recording, and is in no store; {keeps}")

    def _fail(self, path: Path, reason: str) -> None:
        self.failed[path] = reason
        self._arrivals.dealt_with(path)
        log.error("NOT STORED: %s", reason.replace("\n", "; "))

    def _say_once(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            log.warning("%s", warning)

    def _log(self, report: RepackReport) -> None:
        doubts = []
        for source in report.sources:
            for note in source.notes:
                if note.code in (remarks.Code.CUT_SHORT, remarks.Code.ZERO_TAIL):
                    log.warning("%s: %s", source.path.name, note)
                elif note.code in remarks.DOUBTS:
                    doubts.append(str(note))
        old = () if self._last else report.old_coordinates
        unused = unused_clock(self._request, report.sources)
        for warning in (*report.troubles, *old, *doubts, *unused):
            self._say_once(warning)
        for warning in report.warnings:
            log.warning("%s", warning)
        for path, reason in report.kept.items():
            if reason:
                log.info("%s: kept, but is not in data: %s", path.name, reason)
            else:
                log.info("%s: kept", path.name)
        for source in report.sources:
            log.info("%s", _summary(source, report))
            if timing := source.arrays[0].timing:
                name, last = source.path.name, self._last
                arrays = [(last[0], 0, last[1])] if last and last[0] != name else []
                for finding in timeline.between([*arrays, (name, 0, timing)]):
                    if finding.file == name:
                        log.warning("%s", finding)
                self._last = name, timing


def _summary(source: Source, report: RepackReport) -> str:
    text = f"{source.path.name}: ratio {source.file.size / max(1, report.added_bytes):.2f}"
    array = source.arrays[0]
    if not (array.timing and array.timing.step):
        hint = f"{Option('sample_rate')} would compare that with real time"
        return f"{text}, in {report.seconds:.2f} s ({hint})"
    recorded = array.rows * array.timing.step / SECOND
    speed = f"{recorded / report.seconds:.1f}x real time"
    return f"{text}, {recorded:.1f} s of data in {report.seconds:.2f} s, {speed}"
