"""Repacking files that have to be fetched: from a URL, or out of another store.

They go through `stages` in the order of their times, a few at a time. Each batch is committed
before the next is fetched, so a job that is run again begins at the first file that is not stored.
"""

import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.formats.model import File, Source
from dascodecs.formats.scan import scan
from dascodecs.packing import stages
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning import order
from dascodecs.packing.planning.plan import raise_problems
from dascodecs.packing.report import RepackReport
from dascodecs.packing.supplies import Supply
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.discover import Listing
from dascodecs.sources.scratch import Fetchable, Scratch, scratch_space

_FETCHES_AT_ONCE = 4


def run(supply: Supply, dest: Destination, runner: Runner, tell: Progress) -> RepackReport:
    """As `stages.run`."""
    request = dest.request
    with scratch_space(request.scratch, sum(file.size for file in supply.files)) as scratch:
        try:
            return _Job(supply, dest, runner, tell, scratch).run()
        finally:
            dest.request = request


class _Job:
    def __init__(
        self, supply: Supply, dest: Destination, runner: Runner, tell: Progress, scratch: Scratch
    ) -> None:
        self._supply, self._dest, self._runner, self._tell = supply, dest, runner, tell
        self._scratch, self._request = scratch, dest.request
        self._present = {file.path for file in supply.files}
        self._stored = {f: held for f in supply.files if (held := supply.find(f, dest.catalog))}
        self._reports: list[RepackReport] = []
        self._skipped: dict[Path, str] = {}
        self._left_out = set(supply.files) - set(self._stored)
        self._done = self._total = 0

    def run(self) -> RepackReport:
        began, supply, dest = time.perf_counter(), self._supply, self._dest
        recordings, others = self._in_order(), [f for f in supply.others if f not in self._stored]
        others = others if supply.keeps_others else []
        self._total = sum(file.size for file in (*recordings, *others))
        for files, keep in (recordings, self._request.all_files), (others, True):
            dest.request = replace(self._request, start=None, end=None, all_files=keep)
            for batch in self._batches(files):
                self._add(batch)
        if not self._reports:
            if not dest.by_name:
                raise_problems(list(self._skipped.values()), "that leaves nothing to repack")
            self._reports.append(self._stages(Listing((), (), supply.root)))
        return self._report(time.perf_counter() - began)

    def _in_order(self) -> list[Fetchable]:
        """The recordings to add. Those that are fetched only for their times may have to go."""
        ranks, problems, files = {}, [], self._supply.recordings
        for done, file in enumerate(files):
            self._tell("scan", done, len(files))
            if held := self._stored.get(file):
                ranks[file] = order.rank(file.path, held.entry.arrays)
                continue
            try:
                ranks[file] = self._supply.rank(file, self._scratch) or self._rank_of_copy(file)
            except SourceError as error:
                problems.append(self._scratch.reworded(str(error)))
                ranks[file] = order.rank(file.path, ())
            if file not in self._scratch.held or self._scratch.is_overfull:
                self._scratch.drop(file)
        self._tell("scan", len(files), len(files))
        if not (self._request.skip_bad or self._request.all_files):
            raise_problems(problems, "--skip-bad goes on without such files, and --all keeps them")
        chosen = order.chosen(ranks, self._request.start, self._request.end)
        return [file for file in chosen if file not in self._stored]

    def _rank_of_copy(self, file: Fetchable) -> order.Rank:
        source = scan(self._scratch.fetch(file).path, self._request.reading)
        return self._supply.rank_as_read(file, source)

    def _batches(self, files: Sequence[Fetchable]) -> Iterator[list[Fetchable]]:
        """A path is in a batch only once, and a link comes after the batch of its target."""
        batch, paths, size = list[Fetchable](), set[Path](), 0
        for file in files:
            clash = file.path in paths or self._supply.target(file) in paths
            if clash or not self._scratch.takes(len(batch) + 1, size + file.size):
                yield batch
                batch, paths, size = [], set(), 0
            batch.append(file)
            paths.add(file.path)
            size += file.size
        if batch:
            yield batch

    def _add(self, batch: list[Fetchable]) -> None:
        supply, scratch = self._supply, self._scratch
        copies = self._fetched(batch)
        scanned, refused = dict[Path, Source](), dict[Path, str]()
        for file, copy in copies.items():
            try:
                if source := supply.read(file, copy, self._dest.catalog):
                    scanned[file.path] = source
            except SourceError as error:
                refused[file.path] = str(error).replace(str(copy.path), str(file.path))
        others = tuple(file.path for file in copies if file.path not in scanned | refused)
        if self._request.clock and not self._dest.request.all_files:
            # The user's clock must not run on past a file of unknown length.
            refused |= self._skipped
        listed = {file.path: copy for file, copy in copies.items()}
        listing = Listing((*scanned, *refused), others, supply.root, copies=listed)
        if scanned or others or (refused and self._dest.request.all_files):
            self._reports.append(report := self._stages(listing, scanned, refused))
            self._skipped |= report.skipped
            self._left_out -= {file for file in copies if file.path not in report.left_out}
        else:
            self._skip(refused)
        for file in batch:
            scratch.drop(file)
        self._done += sum(file.size for file in batch)
        self._tell("write", self._done, self._total)

    def _fetched(self, batch: list[Fetchable]) -> dict[Fetchable, File]:
        scratch, catalog = self._scratch, self._dest.catalog
        copies = {f: f.at(scratch.path(f)) for f in batch if self._supply.is_link(f, catalog)}
        wanted = [file for file in batch if file not in copies]
        for file in wanted:
            scratch.path(file)  # numbered here, and not by the threads
        with ThreadPoolExecutor(_FETCHES_AT_ONCE, "dascodecs") as pool:
            fetches = {file: pool.submit(scratch.fetch, file) for file in wanted}
        lost = {}
        for file, fetch in fetches.items():
            try:
                copies[file] = fetch.result()
            except SourceError as error:
                lost[file.path] = str(error)
        self._skip(lost)
        return copies

    def _skip(self, problems: dict[Path, str]) -> None:
        if not self._request.skip_bad:
            raise_problems(list(problems.values()), "--skip-bad goes on without such files")
        self._skipped |= problems

    def _stages(
        self,
        listing: Listing,
        scanned: dict[Path, Source] | None = None,
        refused: dict[Path, str] | None = None,
    ) -> RepackReport:
        return stages.run(
            listing, self._dest, self._runner, no_progress, scanned, self._present, refused
        )

    def _report(self, seconds: float) -> RepackReport:
        reports, supply, reworded = self._reports, self._supply, self._scratch.reworded
        already = [file.path for file in self._stored] + [p for r in reports for p in r.already]
        left_out = [file for file in supply.files if file in self._left_out]
        others = set(supply.others)
        return replace(
            reports[-1],
            sources=tuple(source for report in reports for source in report.sources),
            already=tuple(already),
            skipped={path: reworded(why) for path, why in self._skipped.items()},
            ignored=tuple(file.path for file in left_out if file in others),
            added_bytes=sum(report.added_bytes for report in reports),
            seconds=seconds,
            kept={path: why for report in reports for path, why in report.kept.items()},
            left_out=(*(file.path for file in left_out), *supply.strays),
        )
