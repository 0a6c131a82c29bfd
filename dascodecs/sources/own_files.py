"""Telling the files of an archive from the sources among which it lies."""

from pathlib import Path

from dascodecs.archive import faults, metadata, outputs, ownership
from dascodecs.archive.archive import Archive
from dascodecs.archive.catalog import without_marks
from dascodecs.archive.ownership import StoreKeys
from dascodecs.archive.records.members import STORE_SUFFIX
from dascodecs.archive.snapshot import Snapshot
from dascodecs.sources.address import plain_path
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Location

# The names of an archive's replacement and predecessors begin with at least so much of its own.
_SHARED_NAME = 32


class OwnFiles:
    """What we wrote in or beside a store or a folder of them. Whatever else lies there is a source.

    No record is read until a listed file lies there. Without an archive, nothing is ours.

    Attributes
    ----------
    places : dict
        By name: the archive, its replacement and those that it has replaced, as far as files have
        been met in them. None for a name that only looks like one of these.
    """

    def __init__(self, archive: Location | None = None) -> None:
        self._archive = archive
        self._parent = plain_path(archive).parent if archive else Path()
        self._start = str(self._parent / archive.last_name[:_SHARED_NAME]) if archive else ""
        self.places: dict[str, Location | None] = {}
        self._keys: dict[Location, StoreKeys | None] = {}
        self._snapshots: dict[Location, Snapshot | None] = {}

    def holds(self, file: SourceFile) -> bool:
        """Tell whether a listed file is of our making, or is a link to one that is."""
        if self._archive is None:
            return False
        return any(map(self._holds_path, {file.path, file.real_path or file.path}))

    def is_in_a_store(self, folder: Path) -> bool:
        """Tell whether a folder is one of our stores, or lies in one."""
        place, names = self._place_of(folder)
        if place is None:
            return False
        return metadata.is_store(place) or bool(names and self._is_member(place, names[0]))

    def _holds_path(self, path: Path) -> bool:
        place, names = self._place_of(path)
        if place is None or not names:
            return False
        key = "/".join(names)
        if self._keys_of(place):
            return self._is_stores_key(place, key)
        if len(names) > 1 and self._is_member(place, names[0]):
            return self._is_stores_key(place.child(names[0]), "/".join(names[1:]))
        if key == ownership.UNFINISHED_MARK:
            return ownership.read_mark(place) is not None
        return ownership.is_ours_in_folder(key, {})

    def _place_of(self, path: Path) -> tuple[Location | None, tuple[str, ...]]:
        """The place of ours in which a path lies, and its names below that."""
        text = without_marks(str(path))
        if self._archive is None or not text.startswith(self._start):
            return None, ()
        names = Path(text).relative_to(self._parent).parts
        if plain_path(self._archive) == self._parent:  # it is the top of a disk
            return self._archive, names
        name = names[0]
        if self.places.get(name) is None:
            if name == self._archive.last_name:
                self.places[name] = self._archive
            elif name not in self.places:
                is_ours = outputs.is_ours_beside(self._archive, name)
                self.places[name] = self._archive.parent.child(name) if is_ours else None
        return self.places[name], names[1:]

    def _is_member(self, folder: Location, name: str) -> bool:
        return name.endswith(STORE_SUFFIX) and self._keys_of(folder.child(name)) is not None

    def _is_stores_key(self, store: Location, key: str) -> bool:
        keys = self._keys_of(store)
        if keys and keys.is_ours(key):
            return True
        # A job that watches its sources may have given the store more arrays since.
        snapshot = self._snapshots[store]
        if snapshot and snapshot.has_changed():
            del self._keys[store]
            keys = self._keys_of(store)
        return keys is not None and keys.is_ours(key)

    def _keys_of(self, place: Location) -> StoreKeys | None:
        """None if the place is no store of ours."""
        if place in self._keys:
            return self._keys[place]
        (member,) = Archive.of_store(place).members
        if member.has(faults.Missing):
            # It holds no more than a job's first files, and may yet become a store or a folder.
            self._snapshots[place] = None
            return StoreKeys(None)
        keys = None
        if not member.has(faults.NotOurs, faults.NoStore):
            keys = StoreKeys(member.usable.manifest if member.usable else None)
        self._keys[place], self._snapshots[place] = keys, member.usable
        return keys
