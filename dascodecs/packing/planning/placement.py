"""Sharing the new files out among stores, before anything is written."""

from bisect import bisect_right
from pathlib import Path

from dascodecs.archive.catalog import StoredVersion
from dascodecs.errors import DamagedStoreError
from dascodecs.formats.model import File, Source
from dascodecs.packing.destination import OTHER_FILES, Destination, Stored
from dascodecs.packing.planning import versions
from dascodecs.packing.planning.order import rank
from dascodecs.packing.planning.refusals import Refusal
from dascodecs.packing.planning.store_plan import StorePlan, Version


class Placement:
    """The stores that a job will write, each with the files that it gains."""

    def __init__(self, dest: Destination, root: Path) -> None:
        self._dest, self._request, self._root = dest, dest.request, root
        self._plans: dict[Stored, StorePlan] = {}
        self._in_order, self._reserved = list(dest.stores), set[str]()
        self._for_others: Stored | None = None
        self.places: dict[Path, tuple[Stored, int]] = {}
        for store in dest.unfinished:
            if self._is_sound(store):
                self._of(store)

    @property
    def stores(self) -> list[StorePlan]:
        """Those that have anything to write."""
        unfinished = self._dest.unfinished
        return [plan for plan in self._plans.values() if plan.sources or plan.store in unfinished]

    def add(self, source: Source) -> Refusal | None:
        """Add a recording, after those that are earlier. Returns why not, if it cannot be."""
        request, position = self._request, rank(source.path, source.arrays)
        if request.many:
            # A job may have been stopped with a later store finished before an earlier one.
            place = bisect_right(self._in_order, position, key=lambda store: store.start)
            store = self._in_order[place - 1] if place else None
        else:
            place, store = 0, self._store_for_others()
        if store and self._has_room(store):
            if not (refusal := self._of(store).refusal(source)):
                self._entering(store, source.path).add(source, self._version(source.path))
                return None
            if not request.split:
                return refusal
        store = self._dest.new_store(source.path.stem, self._reserved)
        store.start = position
        self._in_order.insert(place, store)
        self._entering(store, source.path).add(source, self._version(source.path))
        return None

    def extend(self, source: Source, earlier: StoredVersion) -> Source | None:
        """Add the new rows of a recording, if it has only grown and is the last of its store."""
        store = self._dest.by_name[earlier.location.last_name]
        if not self._is_sound(store):
            return None
        plan = self._of(store)
        grown = versions.as_grown(source, earlier.entry, store.location, store.manifest)
        if grown is None or plan.refusal(grown, grown=True):
            return None
        longer = grown.arrays[0].rows > earlier.entry.arrays[0].rows
        version = self._version(source.path, earlier.kept.hash if longer else None)
        self._entering(store, source.path).add(grown, version, earlier.entry)
        return grown

    def keep(self, file: File, reason: str, beside: StoredVersion | None = None) -> None:
        """Add a file that is in no ``data``.

        `beside` is its earlier version with rows. It joins that one's store, if that is sound.
        """
        store = self._dest.by_name[beside.location.last_name] if beside else None
        if store is None or not self._is_sound(store):
            store = self._store_for_others()
        older = self._dest.catalog.versions(file.known_as)
        supersedes = None
        if beside and beside.path != str(file.known_as):
            supersedes = beside.kept.hash  # nothing else leads to its rows, since it has moved
        elif older and versions.has_only_grown(file, older[0].entry):
            supersedes = older[0].kept.hash
        version = self._version(file.known_as, supersedes)
        self._entering(store, file.known_as).keep(file, version, reason)

    def add_name(self, file: File, target: StoredVersion | Path) -> bool:
        """Add another name for a stored file, or for one that this plan adds, if that can be."""
        if isinstance(target, Path):
            store, number = self.places[target]
        else:
            store, number = self._dest.by_name[target.location.last_name], target.number
        if not self._is_sound(store):
            return False
        self._entering(store, file.known_as).add_name(file, self._version(file.known_as), number)
        return True

    def _of(self, store: Stored) -> StorePlan:
        if store not in self._plans:
            self._plans[store] = StorePlan(store, self._dest.settings, self._request, self._root)
        return self._plans[store]

    def _entering(self, store: Stored, path: Path) -> StorePlan:
        plan = self._of(store)
        self.places[path] = store, len(plan.manifest.files)
        return plan

    def _version(self, path: Path, supersedes: str | None = None) -> Version:
        older = self._dest.catalog.versions(path)
        return Version(older[0].entry.revision + 1 if older else 0, supersedes)

    def _has_room(self, store: Stored) -> bool:
        if not self._request.many:
            return True
        manifest = self._plans[store].manifest if store in self._plans else store.manifest
        full = len(manifest.files) >= (self._request.files_per_store or float("inf"))
        return not full and store.manifest.lossless and self._is_sound(store)

    def _is_sound(self, store: Stored) -> bool:
        """In a folder, a new store can follow one that is damaged at its end."""
        try:
            self._dest.check_end(store)
        except DamagedStoreError as error:
            if not self._request.many:
                raise
            if str(error) not in self._dest.troubles:
                self._dest.troubles.append(str(error))
            return False
        return True

    def _store_for_others(self) -> Stored:
        """Without a folder of stores, this is the one store."""
        if self._for_others is None:
            stores = self._dest.others if self._request.many else self._dest.held
            store = next((store for store in reversed(stores) if self._is_sound(store)), None)
            self._for_others = store or self._dest.new_store(OTHER_FILES, self._reserved)
        return self._for_others
