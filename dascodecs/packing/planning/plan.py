"""Deciding what becomes of each file of a batch: it is added, grown, aliased, kept or refused.

Planning reads files and stores, and changes neither. A job and its dry run make the same plan.
"""

from bisect import bisect_right, insort
from collections.abc import Container
from dataclasses import dataclass, field, replace
from pathlib import Path

from dascodecs.archive.catalog import StoredVersion
from dascodecs.archive.kept.rebuild import rebuilds, stored_files
from dascodecs.archive.records.manifest import NO_PROMISE, OTHER_FORMAT, Placed
from dascodecs.archive.times import Clock
from dascodecs.errors import OptionError, SourceError, StoreExistsError
from dascodecs.formats.model import Source
from dascodecs.packing.destination import Destination
from dascodecs.packing.planning import order, versions
from dascodecs.packing.planning.known import Known
from dascodecs.packing.planning.placement import Placement
from dascodecs.packing.planning.refusals import Code, Refusal
from dascodecs.packing.planning.store_plan import StorePlan
from dascodecs.sources.rules import disk_folder_of, natural_key
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Location


@dataclass
class Batch:
    """Some files that are at hand together, and what their reading has shown."""

    files: dict[Path, SourceFile]
    # The folder that holds all the job's sources, and their paths.
    root: Path
    present: Container[Path]
    known: Known
    # Whether a file that cannot join ``data`` is to be kept whole.
    keeps_all: bool
    # The new recordings that could be scanned, and the reasons against the others.
    sources: dict[Path, Source] = field(default_factory=dict)
    refusals: dict[Path, Refusal] = field(default_factory=dict)
    # The numbers of the first and the last recording to take, in the order of time.
    start: int | None = None
    end: int | None = None
    # The recordings that earlier batches could not read. A user's clock cannot pass them.
    unread: tuple[Path, ...] = ()


@dataclass
class Plan:
    """What is to be done with a batch."""

    # The stores that have anything to write, each with the files that it gains.
    stores: list[StorePlan] = field(default_factory=list)
    # The files that are kept whole. For a recording, why it cannot join ``data``.
    kept: dict[Path, Refusal | None] = field(default_factory=dict)
    # The files that are left out though they were wanted, and that the job goes on without.
    skipped: list[Refusal] = field(default_factory=list)
    # The files that stop the job. `stores` has the plan for all the others.
    obstacles: list[Refusal] = field(default_factory=list)


@dataclass(frozen=True)
class _Ticks:
    """The ticks of the user's clock that a stored file has."""

    first: int
    stop: int
    name: str
    store: Location


def make_plan(batch: Batch, dest: Destination) -> Plan:
    """Plan the adding of a batch to a destination."""
    return _Planner(batch, dest).plan()


class _Planner:
    def __init__(self, batch: Batch, dest: Destination) -> None:
        self._batch, self._dest, self._request = batch, dest, dest.request
        self._placement = Placement(dest, batch.root)
        self._plan = Plan()
        self._aliases = dict(batch.known.aliases)
        self._grown: list[Source] = []
        # In their order. Empty if the new files all follow the stored ones.
        self._taken_ticks: list[_Ticks] = []
        # For each changed file, the version that has its rows.
        self._has_rows: dict[Path, StoredVersion] = {}

    def plan(self) -> Plan:
        batch = self._batch

        # 1. Set aside the files that cannot be read as recordings.
        for path, refusal in batch.refusals.items():
            if path not in batch.known:
                self._keep_or_refuse(refusal)

        # 2. Deal with the recordings that are stored in some form. The others are new.
        new = []
        for path, source in batch.sources.items():
            if not (path in batch.known or path in batch.refusals or self._is_a_version(source)):
                new.append(source)

        # 3. Add the new recordings to ``data``, in the order of their times.
        if self._request.clock:
            new = self._on_users_clock(new, self._request.clock)
        self._require_related(new)
        for source in self._chosen(new):
            if refusal_of_store := self._placement.add(source):
                self._keep_or_refuse(refusal_of_store)

        # 4. Keep the other files whole.
        for path, file in batch.files.items():
            is_other = not (file.same_as or path in batch.sources or path in batch.refusals)
            if batch.keeps_all and is_other and path not in batch.known:
                self._plan.kept[path] = None
        for path, reason in list(self._plan.kept.items()):
            self._keep(path, reason)

        # 5. Enter the further names of files that are stored by now.
        for path, stored in self._aliases.items():
            self._add_name(path, stored)
        for path, file in batch.files.items():
            if file.same_as is None or path in batch.known or path in batch.refusals:
                continue
            if file.in_store:
                self._keep(path, None)  # its target was left out, so it has been fetched itself
            elif file.same_as in self._placement.places:
                self._add_name(path, file.same_as)
            elif file.same_as in batch.known.stored:
                self._add_name(path, batch.known.stored[file.same_as])

        self._plan.stores = self._placement.stores
        return self._plan

    def _keep_or_refuse(self, refusal: Refusal) -> None:
        if self._batch.keeps_all and refusal.code is not Code.LOST:
            self._plan.kept[refusal.path] = refusal
        else:
            self._refuse(refusal)

    def _refuse(self, refusal: Refusal) -> None:
        is_in_disk_folder = disk_folder_of(refusal.path, self._batch.root) is not None
        if refusal.can_be_skipped and (self._request.skip_bad or is_in_disk_folder):
            self._plan.skipped.append(refusal)
        else:
            self._plan.obstacles.append(refusal)

    def _is_a_version(self, source: Source) -> bool:
        """Tell whether a recording is stored in some form, and if so decide what becomes of it."""
        path, twins = source.path, self._twins(source)
        for twin in twins:
            if versions.is_same(source.file, twin):
                self._aliases[path] = twin
                return True

        # Its latest rows in data may be those of a version before the newest.
        with_rows = [stored for stored in self._dest.catalog.versions(path) if stored.entry.arrays]
        if not with_rows:
            moved = [twin for twin in twins if Path(twin.path).name == path.name]
            if moved and self._grow(source, moved[-1]):
                return True
            # A copy that is made again may get another name, such as "f1 (1).h5".
            for twin in reversed(moved or twins):
                if self._completes(source, twin):
                    if moved or not self._grow(source, twin):
                        self._keep_as_changed(path, twin)
                    return True
            return False
        # Several recordings may have had this path, one after the other.
        alike = (it for it in with_rows if not versions.starts_at_another_time(source, it.entry))
        earlier, origin = next(alike, with_rows[0]), source.file.origin
        manifest = self._dest.by_name[earlier.location.last_name].manifest
        if versions.is_unfinished_copy(source, earlier, manifest):
            self._plan.kept[path] = Refusal.of(path, Code.UNFINISHED_COPY)
            return True
        starts_anew = versions.starts_at_another_time(source, earlier.entry)
        if starts_anew and not self._completes(source, earlier):
            return False
        if origin and origin.revision is not None and origin.revision < earlier.entry.revision:
            self._plan.kept[path] = Refusal.of(path, Code.REPLACED)
            return True
        if self._grow(source, earlier):
            return True

        is_dated = source.arrays[0].timing and not source.arrays[0].assumed
        keeps = self._batch.keeps_all or self._request.unattended
        if keeps or is_dated or self._completes(source, earlier):
            self._keep_as_changed(path, earlier)
        else:
            self._refuse(Refusal.of(path, Code.SAME_NAME))
        return True

    def _completes(self, source: Source, earlier: StoredVersion) -> bool:
        store = self._dest.by_name[earlier.location.last_name]
        return versions.completes(source.file, earlier, store.manifest)

    def _keep_as_changed(self, path: Path, with_rows: StoredVersion) -> None:
        self._plan.kept[path] = Refusal.of(path, Code.CHANGED)
        self._has_rows[path] = with_rows

    def _twins(self, source: Source) -> list[StoredVersion]:
        """The stored recordings that begin when this does: it may have been renamed or moved."""
        timing = source.arrays[0].timing
        twins = self._dest.catalog.starting_at(timing.first) if timing else []
        return [twin for twin in twins if twin.kept.promise != NO_PROMISE]

    def _grow(self, source: Source, earlier: StoredVersion) -> bool:
        # On a user's clock, the files in later stores have taken the times of any further rows.
        rows, last = earlier.entry.arrays[0], self._dest.last_clocked
        if rows.clock and last and last[1].clock and source.arrays[0].rows != rows.rows:
            last_end = _end_on(replace(rows.clock, first=0), last[1])
            if last_end is not None and last[1].clock.first > rows.clock.first:
                return False
        grown = self._placement.extend(source, earlier)
        if grown:
            self._grown.append(grown)
        return grown is not None

    def _on_users_clock(self, sources: list[Source], clock: Clock) -> list[Source]:
        """The recordings that have times of their own, or can be given the user's."""
        ends = self._ends_on(clock, [source.path for source in sources])
        for source in self._grown:
            if isinstance(own_clock := source.arrays[0].times, Clock):
                ends[source.path] = own_clock.first + source.arrays[0].rows
        batch = self._batch
        unread = [path for path in batch.refusals if batch.files[path].is_recording]
        unread = [path for path in unread if path not in batch.known]
        unread += [path for path in (*batch.unread, *self._dest.unread) if path not in ends]
        timed, stranded = order.with_clock(sources, clock, ends, unread)
        stopping = {refusal.path for refusal in self._plan.obstacles}
        for path, culprit in stranded.items():
            if culprit not in stopping:
                self._keep_or_refuse(Refusal.of(path, Code.TIMES_UNKNOWN, other=culprit.name))
        return [source for source in timed if self._has_free_times(source)]

    def _has_free_times(self, source: Source) -> bool:
        """Refuse a late file whose place on the user's clock a stored file has taken."""
        clock, rows = source.arrays[0].times, source.arrays[0].rows
        if self._request.split or not (source.arrays[0].assumed and isinstance(clock, Clock)):
            return True
        after = bisect_right(self._taken_ticks, clock.first, key=lambda taken: taken.stop)
        if after == len(self._taken_ticks) or self._taken_ticks[after].first >= clock.first + rows:
            return True
        taken = self._taken_ticks[after]
        self._keep_or_refuse(
            Refusal.of(source.path, Code.EARLY, other=taken.name, store=taken.store)
        )
        return False

    def _ends_on(self, clock: Clock, new: list[Path]) -> dict[Path, int]:
        """The tick at which each stored file ends that is on the user's clock."""
        listed = {id(stored.entry): path for path, stored in self._batch.known.stored.items()}
        # The last file is enough for those that follow it, however large the store is.
        if self._dest.last_clocked and not listed:
            last_path, last = self._dest.last_clocked
            end = _end_on(clock, last)
            if end is not None and all(natural_key(last_path) < natural_key(path) for path in new):
                return {last_path: end}
        ends = {}
        for store in self._dest.stores:
            for entry, placed in store.manifest.placed(0):
                if (end := _end_on(clock, placed)) is not None:
                    ends[listed.get(id(entry), Path(store.manifest.root, entry.name))] = end
                    taken = _Ticks(end - placed.rows, end, entry.name, store.location)
                    insort(self._taken_ticks, taken, key=lambda taken: taken.stop)
                elif id(entry) in listed and (placed.clock or not placed.timing):
                    raise OptionError(
                        f"{store.location} holds {entry.name} with another sample rate or start "
                        "time; give the same, or name another store"
                    )
        return ends

    def _require_related(self, sources: list[Source]) -> None:
        """Files without times extend a store only if they come from where its own did."""
        arrays = [source.arrays[0] for source in sources]
        if self._request.many or all(array.timing and not array.assumed for array in arrays):
            return
        if any(stored.entry.arrays for stored in self._batch.known.stored.values()):
            return
        for store in self._dest.stores:
            if not self._batch.root.is_relative_to(store.manifest.root):
                raise StoreExistsError(
                    f"{store.location} already holds files from {store.manifest.root}, and nothing "
                    "shows that these follow them; name another store"
                )

    def _chosen(self, sources: list[Source]) -> list[Source]:
        """The new recordings in their order, but only those from the batch's start to its end."""
        recordings = {
            path: stored.entry
            for path, stored in self._batch.known.stored.items()
            if stored.entry.same_as is None and stored.entry.format != OTHER_FORMAT
        }
        # A range that only misses the files that stop the job is not the thing to report.
        start = None if self._plan.obstacles and not sources else self._batch.start
        return order.select(sources, recordings, start, self._batch.end)

    def _keep(self, path: Path, reason: Refusal | None) -> None:
        try:
            file = self._batch.files[path].local_file()
            words = reason.stored_reason if reason else ""
            self._placement.keep(file, words, beside=self._has_rows.get(path))
            self._plan.kept[path] = reason
        except SourceError as error:
            self._plan.kept.pop(path, None)
            self._refuse(Refusal.of(path, Code.LOST, cause=error.reason))

    def _add_name(self, path: Path, target: StoredVersion | Path) -> None:
        file = self._batch.files[path].local_file()
        is_sound = isinstance(target, Path) or self._can_be_given_back(target)
        if not (is_sound and self._placement.add_name(file, target)):
            self._keep(path, None)

    def _can_be_given_back(self, stored: StoredVersion) -> bool:
        """A new file must not become only a name for content that the store has lost."""
        manifest = self._dest.by_name[stored.location.last_name].manifest
        (recipe,) = stored_files(stored.location, manifest, [stored.number])
        return recipe.kept.promise == NO_PROMISE or rebuilds(recipe)


def _end_on(clock: Clock, placed: Placed) -> int | None:
    """The tick at which some rows end, or None if they are not on this clock."""
    if placed.clock is None or replace(placed.clock, first=0) != clock:
        return None
    return placed.clock.first + placed.rows
