"""The files below a folder, at a cost that hardly grows with their number."""

import os
import time
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.sources.discover import Excluded, is_recording

# A change within a tick of the file system's clock leaves a folder's time as it was.
_FINE_TICK_NS, _COARSE_TICK_NS = 20_000_000, 2_000_000_000
# Some network file systems do not keep a folder's time at all.
_RELIST_SECONDS = 60.0


@dataclass
class _Listed:
    """A folder as it was last listed. `above` has the real paths of those that lead to it."""

    above: tuple[Path, ...]
    modified_ns: int | None = None
    when: float = 0.0
    names: set[str] = field(default_factory=set)


class Tree:
    """Lists a folder again only when its time has changed."""

    def __init__(self, top: Path, excluded: Excluded) -> None:
        self._top, self._excluded = top, excluded
        self._folders = {top: _Listed((top,))}
        self.files: set[Path] = set()
        self.new: set[Path] = set()

    def refresh(self) -> None:
        """Bring `files` up to date, and add those that have appeared to `new`."""
        waiting = list(self._folders)
        while waiting:
            if (here := waiting.pop()) not in self._folders:
                continue
            listed = self._folders[here]
            if (names := self._names_if_changed(here, listed)) is None:
                continue
            changed, listed.names = names ^ listed.names, names
            for name in changed:
                path = here / name
                if name not in names:
                    self._drop(path)
                elif not os.path.isdir(path):
                    if not self._excluded(path):
                        self.files.add(path)
                        self.new.add(path)
                elif not ((real := path.resolve()) in listed.above or self._excluded(real)):
                    self._folders[path] = _Listed((*listed.above, real))
                    waiting.append(path)

    def _names_if_changed(self, here: Path, listed: _Listed) -> set[str] | None:
        try:
            modified, now = os.stat(here).st_mtime_ns, time.monotonic()
            if modified == listed.modified_ns and now - listed.when < _RELIST_SECONDS:
                return None
            tick = _FINE_TICK_NS if modified % 10**7 else _COARSE_TICK_NS
            is_recent = abs(time.time_ns() - modified) < tick
            names = set(os.listdir(here))
        except OSError as error:
            is_gone = isinstance(error, FileNotFoundError) and here != self._top
            if is_gone or not is_recording(here / "any.h5", self._top):
                return set()
            raise SourceError(f"{here}: cannot be listed: {error.strerror}") from error
        listed.modified_ns, listed.when = None if is_recent else modified, now
        return names

    def _drop(self, path: Path) -> None:
        self.files.discard(path)
        if listed := self._folders.pop(path, None):
            for name in listed.names:
                self._drop(path / name)
