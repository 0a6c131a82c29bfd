"""Repacking the files that an interrogator drops, one by one, as each is complete."""

import fcntl
import logging
import os
import signal
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from dascodecs.errors import (
    DamagedStoreError,
    OptionError,
    SourceError,
    StoreError,
    StoreExistsError,
)
from dascodecs.formats.model import File, Source
from dascodecs.formats.scan import scan
from dascodecs.jobs.discover import Listing, discover, natural_key
from dascodecs.jobs.repack import destination, job, order
from dascodecs.jobs.repack.known import find_known
from dascodecs.jobs.repack.options import Options
from dascodecs.jobs.repack.report import RepackReport
from dascodecs.parallel.runner import Runner, no_progress
from dascodecs.storage import Location
from dascodecs.store.times import SECOND

log = logging.getLogger(__name__)

# A file that never stops changing holds back those after it for no longer than this.
_PATIENCE_SECONDS = 600.0
_RETRY_SECONDS = 30.0


class Watcher:
    """Adds a folder's files to `dest`, which the caller has locked. All its state is in `dest`."""

    def __init__(
        self, folder: Path, dest: Location, options: Options, runner: Runner, settle: float
    ) -> None:
        self._folder, self._dest, self._options, self._runner = folder, dest, options, runner
        self._settle = settle
        # Each file as it was last seen, since when it has been so, and when it was first seen.
        self._seen: dict[Path, tuple[File, float, float]] = {}
        self._stored: set[File] = set()
        self.failed: set[File] = set()
        self.waiting = 0
        self._stores = self._survey()
        options.settings(self._stores)

    def look(self, stop: threading.Event) -> None:
        """Repack whatever has become complete."""
        listing = discover(self._folder, allow_none=True)
        ready, changing = self._settled(listing.files)
        known, changed = find_known([file.path for file in ready], self._stores, self._runner)
        sources = []
        for file in ready:
            if file.path in known:
                self._stored.add(file)
            elif file.path in changed:
                self._fail(file, changed[file.path])
            else:
                try:
                    sources.append(scan(file.path, self._options.reading))
                except SourceError as error:
                    self._fail(file, str(error))
        self.waiting = len(changing)
        newest = max(map(natural_key, listing.files), default=None)
        for source in sorted(sources, key=lambda source: order.rank(source.path, source.arrays)):
            key = natural_key(source.path)
            if stop.is_set() or any(natural_key(path) < key for path in changing):
                self.waiting += 1
                break
            # A writer may only have paused, unless it has gone on to another file.
            if source.cut_short and key == newest:
                continue
            self._add(source, listing)
        if not all(store.finished for store in self._stores if store.manifest.files):
            self._run(replace(listing, files=()))

    def _settled(self, paths: Sequence[Path]) -> tuple[list[File], list[Path]]:
        """The unhandled files that have stopped changing, and those still worth waiting for."""
        now, seen = time.monotonic(), {}
        ready, changing = list[File](), list[Path]()
        for path in paths:
            with suppress(SourceError):  # it has just been moved or deleted
                file = File.at(path)
                before, since, found = self._seen.get(path, (file, now, now))
                seen[path] = file, since if file == before else now, found
        self._seen, present = seen, {file for file, _, _ in seen.values()}
        self._stored &= present
        self.failed &= present
        for file, since, found in seen.values():
            if file in self._stored or file in self.failed:
                continue
            if now - since >= self._settle and not _open_for_writing(file.path):
                ready.append(file)
            elif now - found < _PATIENCE_SECONDS + self._settle:
                changing.append(file.path)
        return ready, changing

    def _add(self, source: Source, listing: Listing) -> None:
        # The user's clock must not run on past a file of unknown length.
        bad = [file.path for file in self.failed] if self._options.clock else []
        try:
            report = self._run(replace(listing, files=(*bad, source.path)))
        except (SourceError, OptionError, StoreExistsError) as error:
            self._fail(source.file, str(error))
            return
        if source.path in report.skipped:
            self._fail(source.file, report.skipped[source.path])
            return
        self._stored.add(source.file)
        for added in report.sources:
            _log_added(added, report)

    def _run(self, listing: Listing) -> RepackReport:
        options = replace(self._options, skip_bad=True)
        try:
            report = job.run(listing, self._dest, options, self._runner, no_progress, self._stores)
        except BaseException:
            self._stores = self._survey()
            raise
        self._stores = list(report.stores)
        return report

    def _survey(self) -> list[destination.Stored]:
        return destination.survey(self._dest, self._options.pattern.many, overwrite=False)

    def _fail(self, file: File, reason: str) -> None:
        self.failed.add(file)
        log.error("NOT STORED: %s", reason.replace("\n", "; "))


def watch(
    folder: Path,
    dest: Location,
    options: Options,
    runner: Runner,
    stop: threading.Event,
    *,
    settle: float,
    poll: float,
    once: bool = False,
) -> int:
    """Look at a folder until `stop` is set, or with `once`, until nothing in it is left to do.

    Returns the number of files in it that could not be stored.
    """
    if not folder.is_dir():
        raise SourceError(f"{folder}: no such folder")
    with dest.locked():
        watcher = Watcher(folder, dest, options, runner, settle)
        log.info("watching %s", folder)
        while not stop.is_set():
            began, pause = time.process_time(), poll
            try:
                watcher.look(stop)
            except DamagedStoreError:
                raise
            except (StoreError, SourceError) as error:
                # A full disk may be cleared, and a network folder may come back.
                if once:
                    raise
                log.error("%s; trying again in %.0f s", error, pause := _RETRY_SECONDS)
            if once and not watcher.waiting:
                break
            # A folder of very many files is listed less often.
            stop.wait(max(pause, min(time.process_time() - began, 10 * poll)))
        return len(watcher.failed)


def _open_for_writing(path: Path) -> bool:
    """Linux refuses a read lease on such a file. False wherever it cannot tell."""
    if not hasattr(fcntl, "F_SETLEASE"):
        return False
    try:
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK)
    except OSError:
        return False
    try:
        # A writer that came during the lease would otherwise send a signal that kills us.
        fcntl.fcntl(descriptor, fcntl.F_SETSIG, signal.SIGURG)
        fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_RDLCK)
    except BlockingIOError:
        # NFS answers so too when it merely holds no delegation.
        return os.major(os.fstat(descriptor).st_dev) != 0 or _has_writer(descriptor)
    except OSError:
        pass
    finally:
        os.close(descriptor)
    return False


def _has_writer(descriptor: int) -> bool:
    """Search the processes that we may see for one that has the same file open to write."""
    ours = os.fstat(descriptor)
    for link in Path("/proc").glob("[0-9]*/fd/*"):
        with suppress(OSError):
            if link.lstat().st_mode & 0o200 and os.path.samestat(link.stat(), ours):
                return True
    return False


def _log_added(source: Source, report: RepackReport) -> None:
    text = f"{source.path.name}: ratio {source.file.size / max(1, report.added_bytes):.2f}"
    array = source.arrays[0]
    if array.timing and array.timing.step:
        recorded = array.rows * array.timing.step / SECOND
        text += f", {recorded:.1f} s of data in {report.seconds:.2f} s"
        text += f", {recorded / report.seconds:.1f}x real time"
    else:
        text += f", in {report.seconds:.2f} s (--sample-rate would compare that with real time)"
    log.info("%s", text)
    for found in report.breaks:
        if source.path.as_posix().endswith(f"/{found.file}"):
            log.warning("%s", found)
