"""The files below a folder, at a cost that hardly grows with their number."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.sources.disk import DiskFolder
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.source_file import SourceFile

# A change within a tick of the file system's clock leaves a folder's time as it was.
_FINE_TICK_NS, _COARSE_TICK_NS = 20_000_000, 2_000_000_000
# Some network file systems do not keep a folder's time at all.
_RELIST_SECONDS = 60.0


@dataclass
class _Listed:
    """A folder as it was last listed."""

    folder: DiskFolder
    modified_ns: int | None = None
    when: float = 0.0
    names: set[str] = field(default_factory=set)


class Tree:
    """A folder's entries, kept up to date by listing again each folder whose time has changed.

    Attributes
    ----------
    files : set of Path
        The entries that are no folders.
    new : set of Path
        Those that have appeared. The caller clears it.
    new_folders : list of DiskFolder
        The folders that have appeared, links that lead in a circle too. The caller clears it.
    unlistable : dict
        The entry of each folder that cannot be listed now.
    """

    def __init__(self, top: Path, own: OwnFiles) -> None:
        self._top, self._own = top, own
        self._folders = {top: _Listed(DiskFolder.at(top))}
        # Our stores' folders grow with the campaign, and a user seldom puts a file there.
        self._outside_stores = {top: None}
        self._last_thorough = time.monotonic()
        self.files: set[Path] = set()
        self.new: set[Path] = set()
        self.new_folders: list[DiskFolder] = []
        self.unlistable: dict[Path, SourceFile] = {}

    def refresh(self, thorough: bool = False) -> None:
        """Bring the entries up to date. Our own stores are looked into if `thorough`, or rarely."""
        if thorough or time.monotonic() - self._last_thorough >= _RELIST_SECONDS:
            self._last_thorough, waiting = time.monotonic(), list(self._folders)
        else:
            waiting = list(self._outside_stores)
        while waiting:
            listed = self._folders.get(waiting.pop())
            if listed is None or (names := self._names_if_changed(listed)) is None:
                continue
            gone, appeared, listed.names = listed.names - names, names - listed.names, names
            for name in gone:
                self._drop(listed.folder.path / name)
            for entry in map(listed.folder.entry, appeared):
                if isinstance(entry, DiskFolder):
                    waiting += self._enter(entry)
                elif not self._own.holds(entry):
                    self.files.add(entry.path)
                    self.new.add(entry.path)

    def entry(self, path: Path) -> SourceFile:
        """One of the `files`, as it is now."""
        listed = self._folders.get(path.parent)
        entry = (listed.folder if listed else DiskFolder.at(path.parent)).entry(path.name)
        if isinstance(entry, SourceFile):
            return entry
        # A folder has taken the file's name, and the next listing is to find it.
        if listed:
            listed.names.discard(path.name)
            listed.modified_ns = None
        self.files.discard(path)
        return SourceFile(path, problem="has become a folder")

    def _enter(self, folder: DiskFolder) -> list[Path]:
        """Take note of a new folder, and return it if it is to be listed."""
        self.new_folders.append(folder)
        if folder.is_loop:
            return []
        self._folders[folder.path] = _Listed(folder)
        if not self._own.is_in_a_store(folder.real_path):
            self._outside_stores[folder.path] = None
        return [folder.path]

    def _names_if_changed(self, listed: _Listed) -> set[str] | None:
        path = listed.folder.path
        try:
            modified, now = os.stat(path).st_mtime_ns, time.monotonic()
            if modified == listed.modified_ns and now - listed.when < _RELIST_SECONDS:
                return None
            tick = _FINE_TICK_NS if modified % 10**7 else _COARSE_TICK_NS
            is_recent = abs(time.time_ns() - modified) < tick
            names = set(os.listdir(path))
        except OSError as error:
            entry, listed.modified_ns = listed.folder.unlistable(error), None
            if path == self._top:
                raise SourceError(f"{path}: {entry.problem}") from error
            if isinstance(error, FileNotFoundError) and not os.path.lexists(path):
                return set()
            self.unlistable[path] = entry
            return None
        self.unlistable.pop(path, None)
        listed.modified_ns, listed.when = None if is_recent else modified, now
        return names

    def _drop(self, path: Path) -> None:
        self.files.discard(path)
        self.unlistable.pop(path, None)
        self._outside_stores.pop(path, None)
        if listed := self._folders.pop(path, None):
            for name in listed.names:
                self._drop(path / name)
