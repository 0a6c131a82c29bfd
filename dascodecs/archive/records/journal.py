"""The tasks that a job has finished, so that the next one need not repeat them."""

import time
import uuid
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Protocol, Self

from dascodecs.archive import deleter, records
from dascodecs.archive.blocks import BlockSummary
from dascodecs.archive.ownership import JOURNAL_FOLDER, JOURNAL_NAME
from dascodecs.archive.records.manifest import Kept, Settings
from dascodecs.archive.records.task_identity import identity_of
from dascodecs.storage import Location

KEY = JOURNAL_FOLDER
# A stopped job loses at most this share of its work, within these bounds in seconds.
_SHARE, _SOONEST, _LATEST = 0.05, 0.05, 60.0


@dataclass(frozen=True)
class Basis:
    """The store that a task adds to. Every task holds one, so that it is part of its identity."""

    settings: Settings
    # The hash of the manifest's head, on whose rows the task builds. None for a new store.
    generation: str | None


@dataclass(frozen=True)
class Outcome:
    """What a task has stored, and what the manifest is to record of it."""

    # The size of each object, by key.
    objects: dict[str, int]
    blocks: list[BlockSummary] = field(default_factory=list)
    kept: Kept | None = None
    # How long the task took to hash its file.
    hash_seconds: float = 0.0


class Task(Protocol):
    """A task that stores objects of its own. It is a dataclass; see `task_identity`."""

    @property
    def location(self) -> Location: ...

    @property
    def basis(self) -> Basis: ...

    @property
    def name(self) -> str:
        """What the task writes. No two tasks of one store have the same name."""

    @property
    def nbytes(self) -> int:
        """The bytes that the task reads."""

    def run(self) -> Outcome:
        """Store the objects. To run again, or twice at once, does no harm."""

    def read_back(self, earlier: Outcome) -> Outcome | None:
        """Read what an earlier run has stored. Returns its outcome, or None if it has decayed."""


@dataclass(frozen=True)
class Receipt:
    """The record of a finished task."""

    name: str
    identity: str | None
    nbytes: int
    outcome: Outcome

    @classmethod
    def of(cls, task: Task, outcome: Outcome) -> Self:
        return cls(task.name, identity_of(task), task.nbytes, outcome)


class Journal:
    """The receipts of one store. They are small objects, since an object store cannot append."""

    def __init__(self, location: Location) -> None:
        self._location, self._folder = location, location.child(KEY)
        self._unwritten: list[Receipt] = []
        self._began = self._last_written = time.monotonic()

    def recover(self, tasks: Iterable[Task]) -> dict[str, Outcome]:
        """What an earlier job says that it did of `tasks`, by name. It still has to be read back.

        The other receipts are forgotten, since their objects may now be overwritten.
        """
        pages = [name for name in self._folder.names() if JOURNAL_NAME.fullmatch(name)]
        earlier: dict[tuple[str, str | None], Receipt] = {
            (receipt.name, receipt.identity): receipt
            for page in pages
            for receipt in self._read_page(page)
            if receipt.identity is not None
        }
        recovered = {}
        if earlier:
            for task in tasks:
                if receipt := earlier.get((task.name, identity_of(task))):
                    self._unwritten.append(receipt)
                    recovered[task.name] = receipt.outcome
        self.flush()
        deleter.delete_journal(self._location, pages)
        return recovered

    def add(self, receipt: Receipt) -> None:
        """Note a finished task. Receipts are written in groups, which grow with the job's age."""
        self._unwritten.append(receipt)
        now = time.monotonic()
        interval = min(max(_SHARE * (now - self._began), _SOONEST), _LATEST)
        if now - self._last_written >= interval:
            self.flush()

    def flush(self) -> None:
        """Write the receipts that are only in memory."""
        if self._unwritten:
            self._location.put(f"{KEY}/{uuid.uuid4().hex}", [records.to_frame(self._unwritten)])
        self._unwritten, self._last_written = [], time.monotonic()

    def _read_page(self, name: str) -> list[Receipt]:
        """The work on a page that is damaged, or of another release's form, is done again."""
        try:
            return records.build(list[Receipt], records.parse_frame(self._folder.get(name) or b""))
        except ValueError:
            return []
