"""A folder of stores, which commands take wherever they take one store."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field

from dascodecs.archive.metadata import is_store
from dascodecs.archive.ownership import DASCORE_INDEX
from dascodecs.archive.records import members as member_list
from dascodecs.archive.records.members import STORE_SUFFIX, ListEntry, Members
from dascodecs.errors import DamagedStoreError, NotListableError, StoreError
from dascodecs.storage import Folder, Location, Zip, is_partial

# Lies in the folder while a job runs: a store that was never begun cannot speak for itself.
UNFINISHED_MARK = "UNFINISHED"
# After a name, what marks the store that is to replace it, and one that it has replaced.
ASIDE = r"\.(incoming(-\d+)?|replaced-[\dT-]+)"


@dataclass
class Contents:
    """The store at a location, or the stores inside it.

    Attributes
    ----------
    stores : list of Location
        By name.
    lost : dict
        What is wrong with each that should be there, and is no store or cannot be reached.
    members : Members or None
        The folder's list. None for a single store, and where `list_error` says why not.
    """

    location: Location
    stores: list[Location] = field(default_factory=list)
    lost: dict[str, StoreError] = field(default_factory=dict)
    members: Members | None = None
    list_error: StoreError | None = None
    unfinished: bool = False

    @property
    def single(self) -> bool:
        return self.stores == [self.location]

    @property
    def errors(self) -> list[StoreError]:
        """Every reason to think that `stores` are not all."""
        return [*self.lost.values(), *([self.list_error] if self.list_error else [])]

    def listed(self, name: str) -> ListEntry | None:
        return self.members.by_name.get(name) if self.members else None

    def prefix(self, store: Location) -> str:
        """What to put before the name of something inside one of the stores."""
        return "" if self.single else f"{store.last_name}/"


def look_into(location: Location) -> Contents:
    """What a folder holds, and what it should; a place that holds nothing gives nothing."""
    found = Contents(location, unfinished=location.size(UNFINISHED_MARK) is not None)
    try:
        found.members = Members(location)
    except StoreError as error:
        found.list_error = error
    listed = set(found.members.by_name if found.members else ())
    try:
        present = {name for name in location.names() if name.endswith(STORE_SUFFIX)}
    except NotListableError:
        present = set()
    for name in sorted(listed | present):
        store = location.child(name)
        try:
            if is_store(store):
                found.stores.append(store)
            elif name in listed and name not in present:
                found.lost[name] = location.missing(name)
            elif name in listed or not (name.startswith(".") or is_vacant(store)):
                found.lost[name] = DamagedStoreError(f"{store} has lost its metadata and manifest")
        except StoreError as error:
            found.lost[name] = error
    return found


def contents(location: Location) -> Contents:
    """The store at `location`, or else those inside it."""
    if is_store(location):
        return Contents(location, [location])
    found = look_into(location)
    if not (found.stores or found.errors or found.unfinished):
        if isinstance(location, Zip) and len(names := location.names()) == 1:
            return contents(location.child(names[0]))  # as `zip -r` packs a folder
        absent = isinstance(location, Folder) and not location.path.exists()
        problem = "does not exist" if absent else "is not a Zarr store, nor a folder of stores"
        raise StoreError(f"{location} {problem}")
    return found


def stores_at(location: Location) -> list[Location]:
    """The stores of `contents`, for those who must not go on without one of them."""
    found = contents(location)
    for error in found.errors:
        raise error
    return found.stores


def is_vacant(location: Location) -> bool:
    """Tell whether a place holds no more than a job leaves that is killed in its first moment."""
    return all(is_partial(name) or name == ".zattrs" for name in location.names())


def belongs(key: str) -> bool:
    """Tell whether something in a folder of stores is of our making, or only a cache."""
    top = key.partition("/")[0]
    in_list = re.fullmatch(rf"{member_list.FOLDER}/(copy/)?(list|pages/[0-9a-f]{{16}})", key)
    is_mark = key in (UNFINISHED_MARK, DASCORE_INDEX)
    return top.endswith(STORE_SUFFIX) or is_mark or is_partial(top) or bool(in_list)


@contextmanager
def locked(location: Location) -> Iterator[Location]:
    """Lock a store or a folder of them, also against the writer of a folder that holds it."""
    with ExitStack() as locks:
        if location.last_name.endswith(STORE_SUFFIX):
            locks.enter_context(location.parent.shared())
        yield locks.enter_context(location.locked())
