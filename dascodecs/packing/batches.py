"""Dividing a job's files into batches, and reading each as far as its plan needs.

The files of a disk are one batch. Those that have to be fetched, from a URL or out of a store, come
in the order of their times, a few at a time. Each batch is committed before the next is fetched, so
a job that is run again begins at the first file that is not stored.
"""

from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dascodecs.archive.catalog import without_marks
from dascodecs.archive.records.manifest import OTHER_FORMAT
from dascodecs.errors import OptionError, SourceError
from dascodecs.formats.model import Source
from dascodecs.notes import Option
from dascodecs.packing.destination import Destination
from dascodecs.packing.from_stores import OldStores
from dascodecs.packing.planning import order
from dascodecs.packing.planning.known import find_known, stored_as_listed, stored_target
from dascodecs.packing.planning.plan import Batch
from dascodecs.packing.planning.refusals import Code, Refusal, stop_at
from dascodecs.packing.scanning import scan_all, scan_one
from dascodecs.parallel.pools import io_pool
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.sources.address import with_urls
from dascodecs.sources.inventory import Inventory
from dascodecs.sources.peeking import peek
from dascodecs.sources.scratch import Scratch
from dascodecs.sources.source_file import SourceFile

_FETCHES_AT_ONCE = 4


def read_batch(
    files: Sequence[SourceFile],
    root: Path,
    present: Container[Path],
    dest: Destination,
    runner: Runner,
    tell: Progress = no_progress,
    scanned: Mapping[Path, Source] | None = None,
) -> Batch:
    """Find out which of some files are stored, and scan the recordings among the others.

    The files are on a disk, or have their copies. `root` and `present` are the folder and the paths
    of all the job's sources. The caller may have `scanned` some recordings already.
    """
    request = dest.request
    known = find_known(files, root, present, dest.catalog, runner)
    batch = Batch({file.path: file for file in files}, root, present, known, request.all_files)
    batch.sources.update(scanned or {})
    to_scan = []
    for file in files:
        if file.path in known or file.path in batch.sources or file.same_as:
            continue
        if file.problem and (file.is_recording or request.all_files or file.in_store):
            batch.refusals[file.path] = Refusal.of(file.path, Code.LOST, cause=file.problem)
        elif file.is_recording:
            to_scan.append(file)
    sources, refusals = scan_all(to_scan, request.reading, runner, tell)
    batch.sources |= sources
    batch.refusals |= refusals
    if request.many:
        for path, source in batch.sources.items():
            if not source.arrays[0].rows:
                batch.refusals[path] = Refusal.of(path, Code.NO_SAMPLES)
    return batch


def batch_of_disk(inventory: Inventory, dest: Destination, runner: Runner, tell: Progress) -> Batch:
    """The one batch of a job whose files are on a disk."""
    batch = read_batch(inventory.files, inventory.root, inventory.paths, dest, runner, tell)
    return replace(batch, start=dest.request.start, end=dest.request.end)


class FetchedBatches:
    """The batches of a job whose files have to be fetched. Each is gone when the next is taken.

    Attributes
    ----------
    stored : list of SourceFile
        The files that the destination held before, and that are in no batch.
    """

    def __init__(
        self, inventory: Inventory, dest: Destination, scratch: Scratch, runner: Runner
    ) -> None:
        self._inventory, self._dest, self._request = inventory, dest, dest.request
        self._scratch, self._runner = scratch, runner
        self._old_stores = OldStores(inventory.files, dest.request)
        self._stored = {file: stored_as_listed(file, dest.catalog) for file in inventory.files}
        self.stored = [file for file, stored in self._stored.items() if stored]
        self._unread: list[Path] = []

    @property
    def notes(self) -> tuple[str, ...]:
        """A note, if some of the `stored` files may have changed without a sign."""
        count = sum(
            bool(file.place and stored and not stored.entry.modified_ns)
            for file, stored in self._stored.items()
        )
        note = (
            f"no modification time is known for {count} of the stored files, so only their sizes "
            "were compared; verify with the sources compares their bytes"
        )
        return (note,) if count else ()

    def each(self, tell: Progress) -> Iterator[Batch]:
        """Yield the recordings in the order of their times, and then the other files."""
        recordings = self._recordings_in_order(tell)
        others = [
            file
            for file in self._inventory.files
            if not (file.is_recording or self._stored[file])
            and (self._request.all_files or file.in_store)
        ]
        done, total = 0, sum(file.size for file in (*recordings, *others))
        groups = [*self._in_groups(recordings), *self._in_groups(others)]
        # Even with nothing new, there may be a store to complete.
        for group in groups or [[]]:
            yield self._fetch_and_read(group)
            for file in group:
                self._scratch.drop(file)
            done += sum(file.size for file in group)
            if group:
                tell("write", done, total)

    def _recordings_in_order(self, tell: Progress) -> list[SourceFile]:
        """The recordings to add. Those that are fetched only for their times may have to go."""
        request, scratch = self._request, self._scratch
        files = [file for file in self._inventory.files if file.is_recording]
        ranks, refusals = dict[SourceFile, order.Rank](), list[Refusal]()
        for done, file in enumerate(files):
            tell("scan", done, len(files))
            rank = self._rank(file)
            if isinstance(rank, Refusal):
                refusals.append(rank)
                rank = order.rank(file.path, ())
            ranks[file] = rank
            if file not in scratch.copies or scratch.is_overfull:
                scratch.drop(file)
        tell("scan", len(files), len(files))
        if not (request.skip_bad or request.all_files):
            stop_at(refusals, keeps_all=False)

        refused = {refusal.path for refusal in refusals}
        undated = [file for file in files if ranks[file].is_undated and file.path not in refused]
        _require_an_order(undated)
        chosen = order.chosen(ranks, request.start, request.end)
        if request.clock and request.start and ranks[chosen[0]].is_undated:
            passed = [file for file in undated if ranks[file] < ranks[chosen[0]]]
            if not all(self._stored[file] for file in passed):
                raise OptionError(
                    f"with {Option('sample_rate')}, the times of {chosen[0].path.name} depend on "
                    f"the files before it, which {Option('start')} leaves unfetched; store those "
                    f"first, or name only the later files, with their own {Option('start_time')}"
                )
        return [file for file in chosen if not self._stored[file]]

    def _rank(self, file: SourceFile) -> order.Rank | Refusal:
        """A recording's place in time, from the cheapest thing that tells it."""
        reading = self._request.reading
        if stored := self._stored[file]:
            return order.rank(file.path, stored.entry.arrays)
        if file.problem:
            return Refusal.of(file.path, Code.LOST, cause=file.problem)
        if rank := self._old_stores.rank(file):
            return rank
        if file.place and (header := peek(file, self._scratch.path(file), reading)):
            return order.rank(file.path, header.arrays)
        try:
            source = scan_one(self._scratch.fetch(file), reading)
        except SourceError as error:
            return Refusal.of(file.path, Code.LOST, cause=error.reason)
        if isinstance(source, Refusal):
            return source
        return self._old_stores.rank(file, source) or order.rank(file.path, source.arrays)

    def _in_groups(self, files: Sequence[SourceFile]) -> Iterator[list[SourceFile]]:
        """A path is in a group only once, and a link comes after the group of its target."""
        group, paths, size = list[SourceFile](), set[Path](), 0
        for file in files:
            clashes = file.path in paths or file.same_as in paths
            if clashes or not self._scratch.takes(len(group) + 1, size + file.size):
                yield group
                group, paths, size = [], set(), 0
            group.append(file)
            paths.add(file.path)
            size += file.size
        if group:
            yield group

    def _fetch_and_read(self, group: list[SourceFile]) -> Batch:
        inventory, dest = self._inventory, self._dest
        files, kept_as_before = [], {}
        for file in io_pool.map(self._with_copy, group, _FETCHES_AT_ONCE):
            if file.in_store and not file.problem:
                entry = file.in_store.entry
                if refusal := self._old_stores.reason_to_keep(file):
                    kept_as_before[file.path] = refusal
                elif entry.reason or entry.format != OTHER_FORMAT:
                    file = replace(file, is_recording=True)
            files.append(file)
        batch = read_batch(files, inventory.root, inventory.paths, dest, self._runner)
        batch.refusals |= kept_as_before
        # All that a store holds comes along, whatever the options.
        batch.keeps_all |= any(file.in_store and not file.is_recording for file in group)
        for path, source in batch.sources.items():
            file = batch.files[path]
            batch.sources[path] = self._old_stores.on_old_clock(file, source, dest.catalog)
        batch.unread = tuple(self._unread)
        self._unread += [path for path in batch.refusals if batch.files[path].is_recording]
        return batch

    def _with_copy(self, file: SourceFile) -> SourceFile:
        """A file with its copy, or with the problem that has kept it from having one."""
        if file.problem:
            return file
        if stored_target(file, self._dest.catalog):  # a link needs no bytes
            return replace(file, copy=file.as_copy(self._scratch.path(file)))
        try:
            return replace(file, copy=self._scratch.fetch(file))
        except SourceError as error:
            return replace(file, problem=str(error.reason), same_as=None)


def _require_an_order(undated: Sequence[SourceFile]) -> None:
    """Recordings without times go by name, so two at different addresses must not share one."""
    paths: dict[str, Path] = {}
    for file in undated:
        name = without_marks(str(file.path))
        if paths.setdefault(name, file.path) != file.path:
            raise SourceError(
                f"{with_urls(name)}: several recordings have this name, and no times, so nothing "
                "says which comes first; save them under names that sort in their order"
            )
