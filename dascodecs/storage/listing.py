"""Listing all that lies below a place, on storage that lists one folder at a time."""

from abc import ABC, abstractmethod
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Generic, TypeVar

from dascodecs.errors import SourceError, StoreError, UnreadableError
from dascodecs.storage.base import FENCES, Each, ListedFile, Listing, Location, Skip

Place = TypeVar("Place", bound=Location)

# Where folders have no identity, only its depth shows that a folder holds itself.
_DEEPEST = 32


@dataclass(frozen=True)
class Entry(Generic[Place]):
    """One name in a folder, with what the folder's listing says of it."""

    name: str
    place: Place
    is_folder: bool = False
    is_link: bool = False
    size: int | None = None
    modified_ns: int | None = None
    # Equal for two names of one folder, where the storage can tell.
    identity: Hashable = None
    # Why it can be neither read nor listed.
    error: StoreError | None = None


@dataclass(frozen=True)
class _Branch(Generic[Place]):
    """A folder that is still to be listed."""

    key: str
    place: Place
    # The identities of this folder and of those that it lies in.
    lineage: tuple[Hashable, ...]


class Walk(ABC, Generic[Place]):
    """The making of one `Listing`. A back end says how to list a folder and to look at an entry."""

    def __init__(self, skip: Skip | None, each: Each) -> None:
        self._skip, self._each = skip, each

    @abstractmethod
    def entries(self, folder: Place) -> list[Entry[Place]]:
        """What lies directly in a folder. Raises FileNotFoundError if it is not there."""

    @abstractmethod
    def complete(self, entry: Entry[Place]) -> Entry[Place]:
        """Add what the folder's listing did not say. The result is a folder, or has a size."""

    def run(self, top: Place, identity: Hashable = None) -> Listing:
        """List everything below `top`."""
        listing = Listing()
        branches = [_Branch("", top, (identity,))]
        while branches:
            branch = branches.pop()
            try:
                entries = self.entries(branch.place)
            except StoreError as error:
                if not branch.key:
                    raise
                listing.unlisted[branch.key] = error
            except FileNotFoundError:
                if branch.key:
                    listing.unlisted[branch.key] = _not_found(branch.place)
            else:
                branches += self._sort_into(listing, branch, entries)
        listing.files.sort(key=lambda file: file.key)
        return listing

    def _sort_into(
        self, listing: Listing, branch: _Branch[Place], entries: list[Entry[Place]]
    ) -> list[_Branch[Place]]:
        """Add a folder's files to the listing, and return its folders."""
        prefix = f"{branch.key}/" if branch.key else ""
        wanted = [entry for entry in entries if entry.name != FENCES]
        if self._skip:
            wanted = [entry for entry in wanted if not self._skip(prefix + entry.name)]
        folders = []
        for entry in list(self._each(self._completed, wanted)):
            key = prefix + entry.name
            if entry.error:
                listing.unlisted[key] = entry.error
            elif not entry.is_folder:
                assert entry.size is not None
                listing.files.append(ListedFile(key, entry.size, entry.modified_ns, entry.place))
            elif entry.identity is None and len(branch.lineage) > _DEEPEST:
                raise SourceError(
                    f"{entry.place}: is over {_DEEPEST} folders deep; does a folder hold itself?"
                )
            elif entry.identity is None or entry.identity not in branch.lineage:
                folders.append(_Branch(key, entry.place, (*branch.lineage, entry.identity)))
            # What is left leads back to a folder above it, whose files are listed from there.
        return folders

    def _completed(self, entry: Entry[Place]) -> Entry[Place]:
        try:
            return entry if entry.error else self.complete(entry)
        except StoreError as error:
            return Entry(entry.name, entry.place, error=error)
        except FileNotFoundError:
            return Entry(entry.name, entry.place, error=_not_found(entry.place))


def nanoseconds(time: datetime) -> int:
    """A server's time since 1970. One without a zone is in UTC."""
    if time.tzinfo is None:
        time = time.replace(tzinfo=UTC)
    return round(time.timestamp() * 10**6) * 1000


def _not_found(place: Location) -> StoreError:
    return UnreadableError(f"cannot read {place}: its folder lists it, but it is not found")
