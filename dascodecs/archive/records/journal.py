"""The tasks that a job has finished, so that the next one need not repeat them."""

import hashlib
import time
import uuid
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from dascodecs.archive import records
from dascodecs.archive.records.manifest import FOLDER
from dascodecs.errors import StoreError
from dascodecs.storage import Location
from dascodecs.storage.base import key_parts

KEY = f"{FOLDER}/journal"
# A stopped job loses at most this share of its work, within these bounds in seconds.
_SHARE, _SOONEST, _LATEST = 0.05, 0.05, 60.0
# Changes with the form of the tasks' results, so that work noted in another form is done again.
_RECEIPTS = b"3"


class Task(Protocol):
    """A task that stores objects of its own."""

    @property
    def location(self) -> Location: ...
    @property
    def name(self) -> str: ...
    @property
    def identity(self) -> str: ...
    @property
    def nbytes(self) -> int: ...
    def run(self) -> tuple[dict[str, int], Any]: ...


@dataclass(frozen=True)
class Receipt:
    """A finished task: the size of each object by key, and what the manifest records."""

    name: str
    fingerprint: str
    nbytes: int
    objects: dict[str, int]
    result: Any

    @classmethod
    def of(cls, task: Task, objects: dict[str, int], result: Any) -> "Receipt":
        return cls(task.name, _fingerprint(task), task.nbytes, objects, result)

    def missing(self, location: Location) -> list[str]:
        """The objects that are not there as the task wrote them."""
        return [key for key, size in self.objects.items() if location.size(key) != size]


class Journal:
    """Kept as small objects, since an object store cannot append."""

    def __init__(self, location: Location) -> None:
        self._location, self._folder = location, location.child(KEY)
        self._unwritten: list[Receipt] = []
        self._began = self._written = time.monotonic()

    def recover(
        self, tasks: Iterable[Task], check: Callable[[Task, Any], None]
    ) -> dict[str, Receipt]:
        """What an earlier job did of `tasks`. The rest may be overwritten, so is forgotten.

        `check` raises ValueError for a result that its task cannot have had.
        """
        names = self._folder.names()
        earlier: dict[tuple[str, str], Receipt] = {}
        for name in names:
            try:
                found = records.build(
                    list[Receipt], records.parse_frame(self._folder.get(name) or b"")
                )
            except ValueError:
                continue  # then that work is done again
            earlier |= {(done.name, done.fingerprint): done for done in found}
        for task in tasks if earlier else ():
            done = earlier.get((task.name, _fingerprint(task)))
            if done and _is_sound(done, task, check) and not done.missing(self._location):
                self._unwritten.append(done)
        recovered = {done.name: done for done in self._unwritten}
        self.flush()
        for name in names:
            self._folder.remove(name)
        return recovered

    def add(self, done: Receipt) -> None:
        self._unwritten.append(done)
        now = time.monotonic()
        if now - self._written >= min(max(_SHARE * (now - self._began), _SOONEST), _LATEST):
            self.flush()

    def flush(self) -> None:
        if self._unwritten:
            self._location.put(f"{KEY}/{uuid.uuid4().hex}", [records.to_frame(self._unwritten)])
        self._unwritten, self._written = [], time.monotonic()


def _is_sound(done: Receipt, task: Task, check: Callable[[Task, Any], None]) -> bool:
    try:
        check(task, done.result)
        return done.nbytes == task.nbytes and all(map(key_parts, done.objects))
    except (ValueError, StoreError):
        return False


def _fingerprint(task: Task) -> str:
    identity = task.identity.encode(errors="replace")
    return hashlib.blake2b(identity, digest_size=16, person=_RECEIPTS).hexdigest()
