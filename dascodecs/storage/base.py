"""What every back end promises. tests/storage/test_contract.py holds each to it."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, Self

from dascodecs.errors import (
    DamagedStoreError,
    DascodecsError,
    StoreError,
    StoreExistsError,
    UnreadableError,
)

# In a locked place, FENCES/TOKEN lasts as long as the lock does, and a write through the lock is
# renamed out of it. So once that folder is deleted, no such write can land. Listings leave it out.
FENCES = ".writer.partial"

PART_BYTES = 16 << 20

# Tells by its key whether an entry, and all below it, is to be left out of a listing.
Skip = Callable[[str], bool]
# As `map`; it may make several calls at once.
Each = Callable[..., Iterable[Any]]


@dataclass(frozen=True)
class ListedFile:
    """A file in a `Listing`."""

    # Its path below the listed place, as the storage spells it. In a zip file or a bucket, two
    # files may share a key, and a key may hold "..", "." or an empty name.
    key: str
    size: int
    # None where the storage states no time.
    modified_ns: int | None
    # This very file, as the object with the empty key.
    place: "Location"


@dataclass
class Listing:
    """All that lies below a place."""

    # Sorted by key.
    files: list[ListedFile] = field(default_factory=list)
    # By key, the folders that could not be listed, and the entries that are no readable files.
    unlisted: dict[str, StoreError] = field(default_factory=dict)


class Location(ABC):
    """A place that every worker reaches under the same name. It holds no open connection.

    A key is a name below it, with "/" between its parts, and never a pattern. An object appears
    whole or not at all. A failure is raised, and never taken for absence.
    """

    # Set on what a lock has yielded, and on its children.
    fence: object | None = None

    @property
    @abstractmethod
    def name(self) -> Path | str:
        """What to pass to zarr or xarray."""

    @property
    def address(self) -> str:
        """The whole address, which differs between any two places. It may hold secrets."""
        return str(self.name)

    def __str__(self) -> str:
        """The address as it may be shown or stored: without passwords, tokens and signatures."""
        return str(self.name)

    @property
    @abstractmethod
    def last_name(self) -> str:
        """This place's name in its parent."""

    @property
    @abstractmethod
    def parent(self) -> "Location":
        """The place that holds this one."""

    @abstractmethod
    def child(self, name: str) -> Self:
        """A place inside this one."""

    @abstractmethod
    def open(self, key: str) -> BinaryIO:
        """Open an object for reading; raises FileNotFoundError if it is not there.

        All that is read is of one version of the object, or else `ReplacedError` is raised.
        """

    def get(self, key: str) -> bytes | None:
        """A whole object, or None if it is not found; see `missing`."""
        try:
            with self.open(key) as file:
                return file.read()
        except FileNotFoundError:
            return None

    def parts(self, key: str) -> Iterator[bytes]:
        """All of an object, which by its end has passed any checksum that the storage keeps."""
        with self.explained("read", key), self.open(key) as file:
            yield from iter(partial(file.read, PART_BYTES), b"")

    @abstractmethod
    def size(self, key: str) -> int | None:
        """The size of an object, or None if it is not found; see `missing`."""

    def modified_ns(self, key: str) -> int | None:
        """When an object was last written, if the storage says."""
        return None

    def missing(self, key: str) -> StoreError:
        """The error for an object that is needed, and that `get` or `size` did not find."""
        return DamagedStoreError(f"{self}: {key} is missing")

    @abstractmethod
    def names(self) -> list[str]:
        """The objects and folders directly inside, sorted. May raise NotListableError."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The size of every object at any depth, by key; holes in a file do not count.

        May raise NotListableError.
        """

    @abstractmethod
    def listing(self, skip: Skip | None = None, each: Each = map) -> Listing:
        """Every file at any depth, as a reader of them all needs it: links are followed.

        What cannot be listed below this place is named. If this place itself cannot, that is
        raised; if it is not there, the listing is empty. Where a file's size or time takes a
        request of its own, `each` makes those requests.
        """

    def is_link(self, key: str) -> bool:
        """Tell whether a key is a symbolic link. The empty key is this place itself."""
        return False

    def links(self) -> list[str]:
        """The keys of the symbolic links at any depth, none of which is followed."""
        return []

    @abstractmethod
    def put(self, key: str, parts: Iterable[bytes]) -> int:
        """Store an object durably, and return its size."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Delete one object, or a folder that is empty. The empty key is this place itself.

        A folder that holds anything stays, and so do a link and whatever lies behind one. A
        locked folder goes only when its lock ends. Outside `storage`, only the deleter calls this.
        """

    def sync_names(self) -> None:  # noqa: B027
        """Make the deletions directly inside this place survive a power cut."""

    @abstractmethod
    def locked(self) -> AbstractContextManager[Self]:
        """Become the one writer. Write through what this yields, which is equal to this place.

        It pickles, and its children share its fence: once the lock has ended, or a later job has
        taken the place, nothing can be replaced through it. A folder refuses a second writer.
        Storage that cannot tell a live writer from a dead one lets the later one win.
        """

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Keep out a writer of all this place, but not the writers of its other children."""
        yield

    def move_to(self, target: "Location", last: Iterable[str] = ()) -> None:
        """Move all that is here to a place that holds nothing. One of the two is always whole.

        Where that takes copying, the keys in `last` are the last to arrive and the last to go,
        and a move that was stopped can be run again. Locks stay with their places' names.
        """
        if self.holds(target) or target.holds(self):
            raise StoreError(f"cannot move {self} to {target}: one lies in the other")
        self._check_fence()
        if self.size("") is not None:
            raise StoreError(f"cannot move {self}: it is an object, and not a folder")
        if self.is_link("") or self.links():
            raise StoreError(f"cannot move {self} to {target}: a copy would lose its links")
        ranks = {key: rank for rank, key in enumerate(last, 1)}
        keys = sorted(self.sizes(), key=lambda key: ranks.get(key, 0))
        ours, theirs = set(keys), set(target.sizes())
        resumed = ours <= theirs or theirs <= ours
        if not resumed or any(self._digest(k) != target._digest(k) for k in ours & theirs):
            raise StoreExistsError(f"cannot move {self} to {target}, which is not empty")
        for key in keys:
            if key not in theirs:
                self._copy(key, target)
        for key in keys:
            self.delete(key)
        self._remove_empty_folders()

    def require_lock(self) -> None:
        """Raise StoreError unless this was yielded by a lock that still stands."""
        if self.fence is None:
            raise StoreError(f"cannot change {self}: this job has not locked it")
        self._check_fence()

    def holds(self, other: "Location") -> bool:
        """Tell whether another place is this one, or lies in it."""
        while other != self and other.parent != other:
            other = other.parent
        return other == self

    @contextmanager
    def explained(self, verb: str, key: str = "") -> Iterator[None]:
        """Put this location's name on the storage's errors."""
        try:
            yield
        except DascodecsError:
            raise
        except OSError as error:
            raise self.failure(verb, key, error) from error

    def failure(self, verb: str, key: str, error: Exception) -> StoreError:
        """The storage's error in our words."""
        cause = getattr(error, "strerror", None) or str(error) or type(error).__name__
        kind = UnreadableError if verb in ("read", "list") else StoreError
        return kind(f"cannot {verb} {self.child(key)}: {cause}")

    def _check_fence(self) -> None:  # noqa: B027
        """Raise `_fenced_out` if this was yielded by a lock that has ended."""

    def _fenced_out(self) -> StoreError:
        return StoreError(
            f"cannot write {self}: this job's lock has ended, or another writer has taken its "
            "place; on a cluster, check that the folder is shared"
        )

    def _meets_link(self, key: str) -> bool:
        """Tell whether a key is a link, or leads through one below this place."""
        parts = key_parts(key)
        ways = ["/".join(parts[: depth + 1]) for depth in range(len(parts))]
        return any(map(self.is_link, ways or [""]))

    def _remove_empty_folders(self) -> None:
        if self.size("") is None and not self.is_link(""):
            for name in self.names():
                self.child(name)._remove_empty_folders()
            self.delete("")

    def _copy(self, key: str, target: "Location") -> None:
        sent = hashlib.sha256()

        def parts() -> Iterator[bytes]:
            for part in self.parts(key):
                sent.update(part)
                yield part

        target.put(key, parts())
        if target._digest(key) != sent.digest():
            target.delete(key)
            raise StoreError(f"cannot move {self}: the copy of {key} in {target} differs from it")

    def _digest(self, key: str) -> bytes:
        digest = hashlib.sha256()
        for part in self.parts(key):
            digest.update(part)
        return digest.digest()


def key_parts(key: str) -> list[str]:
    """The names in a key. Keys may come from a store, and must not lead out of it."""
    parts = [part for part in key.split("/") if part not in ("", ".")]
    if key.startswith("/") or ".." in parts or "\0" in key:
        raise StoreError(f"{key!r} is not the name of anything inside a store")
    return parts
