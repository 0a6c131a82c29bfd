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
from dascodecs.packing import stages
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning import order
from dascodecs.packing.planning.known import find_known
from dascodecs.packing.report import RepackReport
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Runner, no_progress
from dascodecs.sources.discover import NO_RECORDING, Listing, natural_key, ours_at, suffix_rank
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
        self._request = request = replace(request, unattended=True, skip_bad=True)
        self._dest, self._is_surveyed = Destination(dest, request), True
        self._arrivals = Arrivals(Tree(folder, ours_at(dest, single=not request.many)), settle)
        self._scanned: dict[Path, Source] = {}
        self._last: tuple[str, Timing] | None = None
        self._newest = natural_key(folder)
        self._said: set[str] = set()
        # It never rises, since recordings are deleted once stored, and their sidecars may stay.
        stored = (Path(e.name) for it in self._dest.stores for e in it.manifest.files if e.arrays)
        self._rank = min((suffix_rank(path, path) for path in stored), default=NO_RECORDING)
        self.failed: dict[Path, str] = {}
        self.waiting = False

    def look(self, stop: threading.Event, last: bool = False) -> None:
        """Repack whatever has become complete. If this may be the `last` look, leave nothing."""
        if not self._is_surveyed:
            self._dest.survey()
            self._is_surveyed = True
        arrivals = self._arrivals
        settled = arrivals.settled(thorough=last)
        self._rank = min([self._rank, *(suffix_rank(p, self._folder) for p in arrivals.pending)])
        ready = self._unstored(settled)
        self.failed = {p: why for p, why in self.failed.items() if p in arrivals.tree.files}
        waited_for = [
            natural_key(path)
            for path, arrival in arrivals.pending.items()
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
            if last or not may_resume or arrivals.pending[source.path].is_overdue:
                self._add([source.path])
        others = [p for p in ready if p in arrivals.pending and p not in self._scanned]
        if others := [path for path in others if self._target(path) not in arrivals.pending]:
            self._add(others)
        if self._dest.unfinished or (self._dest.marked and self._dest.by_name):
            self._add([])
        self._scanned = {p: it for p, it in self._scanned.items() if p in arrivals.pending}
        self.waiting = any(not arrival.is_overdue for arrival in arrivals.pending.values())

    def give_up(self) -> None:
        """Count the files that are still being written as failures."""
        for path in list(self._arrivals.pending):
            self._fail(path, f"{path}: is still being written")

    def _is_recording(self, path: Path) -> bool:
        return suffix_rank(path, self._folder) == self._rank != NO_RECORDING

    def _target(self, path: Path) -> Path | None:
        """The file in the folder of which `path` is only another name."""
        real = Path(os.path.realpath(path))
        return real if real != path and real in self._arrivals.tree.files else None

    def _listing(self, paths: Sequence[Path]) -> Listing:
        links = {path: target for path in paths if (target := self._target(path))}
        # The target of a link is stored, or has failed, or is no recording.
        own = [p for p in dict.fromkeys([*paths, *links.values()]) if p not in links]
        own = [path for path in own if path in paths or path not in self.failed]
        recordings = tuple(filter(self._is_recording, own))
        others = tuple(path for path in own if not self._is_recording(path))
        return Listing(recordings, others, self._folder, links)

    def _unstored(self, paths: list[Path]) -> dict[Path, None]:
        present, catalog = self._arrivals.tree.files, self._dest.catalog
        stored = find_known(self._listing(paths), catalog, self._runner, present).stored
        for path in paths:
            self.failed.pop(path, None)
            if path in stored:
                self._arrivals.dealt_with(path)
        return dict.fromkeys(path for path in paths if path not in stored)

    def _scan(self, path: Path) -> Source | None:
        """None for a file that is no sound recording; adding it then says why, or keeps it."""
        held = self._scanned.pop(path, None)
        try:
            same = held and held.file == self._arrivals.pending[path].file
            self._scanned[path] = held if held and same else scan(path, self._request.reading)
        except SourceError:
            if self._request.clock:
                self._add([path])  # before the files after it, whose times depend on it
            return None
        return self._scanned[path]

    def _add(self, paths: list[Path]) -> None:
        listing = self._listing(paths)
        if self._request.clock and listing.files:
            # The user's clock must not run on past a file of unknown length.
            unread = [path for path in self.failed if self._is_recording(path)]
            listing = replace(listing, files=(*unread, *listing.files))
        if paths and not (listing.files or listing.links or self._request.all_files):
            self._pass_over(paths)
            return
        scanned = {path: self._scanned[path] for path in paths if path in self._scanned}
        present, self._is_surveyed = self._arrivals.tree.files, False
        try:
            report = stages.run(listing, self._dest, self._runner, no_progress, scanned, present)
        except (SourceError, OptionError, StoreExistsError) as error:
            self._dest.survey()
            self._is_surveyed = True
            for path in paths:
                self._fail(path, str(error))
            return
        self._is_surveyed = True
        self._pass_over([p for p in paths if p in report.left_out and p not in report.skipped])
        for path in paths:
            if path in report.skipped:
                self._fail(path, report.skipped[path])
            elif path in self._arrivals.pending:
                self._arrivals.dealt_with(path)
        self._log(report)

    def _pass_over(self, paths: list[Path]) -> None:
        for path in paths:
            self._arrivals.dealt_with(path)
            self._say_once(f"{path} is no recording, and is in no store; --all keeps such files")

    def _fail(self, path: Path, reason: str) -> None:
        self.failed[path] = reason
        self._arrivals.dealt_with(path)
        log.error("NOT STORED: %s", reason.replace("\n", "; "))

    def _say_once(self, warning: str) -> None:
        if warning not in self._said:
            self._said.add(warning)
            log.warning("%s", warning)

    def _log(self, report: RepackReport) -> None:
        notes = (note for source in report.sources for note in source.notes)
        doubts = [str(note) for note in notes if note.code in remarks.DOUBTS]
        old = () if self._last else report.old_coordinates
        for trouble in (*report.troubles, *old, *doubts):
            self._say_once(trouble)
        for path, reason in report.kept.items():
            log.info("%s: kept%s", path.name, f", but is not in data: {reason}" * bool(reason))
        for source in report.sources:
            log.info("%s", _summary(source, report))
            if timing := source.arrays[0].timing:
                name, last = source.path.name, self._last
                arrays = [(last[0], 0, last[1])] if last and last[0] != name else []
                for found in timeline.between([*arrays, (name, 0, timing)]):
                    if found.file == name:
                        log.warning("%s", found)
                self._last = name, timing


def _summary(source: Source, report: RepackReport) -> str:
    text = f"{source.path.name}: ratio {source.file.size / max(1, report.added_bytes):.2f}"
    array = source.arrays[0]
    if not (array.timing and array.timing.step):
        return (
            f"{text}, in {report.seconds:.2f} s (--sample-rate would compare that with real time)"
        )
    recorded = array.rows * array.timing.step / SECOND
    speed = f"{recorded / report.seconds:.1f}x real time"
    return f"{text}, {recorded:.1f} s of data in {report.seconds:.2f} s, {speed}"
