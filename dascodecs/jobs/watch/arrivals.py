"""Which of a folder's files are new or changed, and have stopped changing."""

import time
from collections import OrderedDict
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.formats.model import File
from dascodecs.jobs.watch.tree import Tree
from dascodecs.system.writers import is_open_for_writing

# A file that never stops changing holds back those after it for no longer than this.
PATIENCE_SECONDS = 600.0
# Of the files that are dealt with, each look checks the latest, and so many others in turn.
_LATEST, _IN_TURN = 16, 64


@dataclass
class Arrival:
    """A file as it was last seen, since when it has been so, and when it was first seen."""

    file: File | None
    since: float
    first_seen: float
    # Whether it was dealt with before, and has been written to since.
    has_returned: bool = False

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self.first_seen >= PATIENCE_SECONDS


class Arrivals:
    """`pending` files are yet to be dealt with. One that is dealt with returns if it changes."""

    def __init__(self, tree: Tree, settle: float) -> None:
        self.tree, self._settle = tree, settle
        self.pending: dict[Path, Arrival] = {}
        self._dealt_with: OrderedDict[Path, File | None] = OrderedDict()
        self._latest: list[Path] = []

    def settled(self, thorough: bool) -> list[Path]:
        """Look at the folder, and return the pending files that have stopped changing."""
        now = time.monotonic()
        self.tree.refresh(thorough)
        in_turn = list(islice(self._dealt_with, None if thorough else _IN_TURN))
        for path in filter(self._dealt_with.__contains__, dict.fromkeys(self._latest + in_turn)):
            self._dealt_with.move_to_end(path)
            if path not in self.tree.files:
                del self._dealt_with[path]
            elif _status(path) != self._dealt_with[path]:
                self.tree.new.add(path)
        for path in self.tree.new & self.tree.files:
            has_returned = self._dealt_with.pop(path, None) is not None
            arrival = Arrival(_status(path), now, now + self._settle, has_returned)
            self.pending.setdefault(path, arrival)
        self.tree.new.clear()

        ready = []
        for path, arrival in list(self.pending.items()):
            if path not in self.tree.files:
                del self.pending[path]
                continue
            if (file := _status(path)) != arrival.file:
                arrival.file, arrival.since = file, now
            if now - arrival.since >= self._settle and not is_open_for_writing(path):
                ready.append(path)
        return ready

    def dealt_with(self, path: Path) -> None:
        self._dealt_with[path] = self.pending.pop(path).file
        self._latest = [*self._latest[1 - _LATEST :], path]


def _status(path: Path) -> File | None:
    try:
        return File.at(path)
    except SourceError:
        return None
