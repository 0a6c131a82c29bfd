"""The list that a folder of stores keeps of them, so that a lost one is missed."""

from dataclasses import dataclass, field
from typing import Any

from dascodecs.archive import identity, metadata, records
from dascodecs.archive.identity import Generation
from dascodecs.archive.records import copies
from dascodecs.archive.records.copies import BadCopy
from dascodecs.archive.records.manifest import Manifest
from dascodecs.errors import DamagedStoreError, TooNewError
from dascodecs.storage import Location

FOLDER = "members"
KEY = f"{FOLDER}/list"
STORE_SUFFIX = ".zarr"
PAGE_MEMBERS = 64
# The end of the span of a stream that is open.
NO_END = (1 << 63) - 1


@dataclass(frozen=True)
class ListEntry:
    """What a folder's list says of one store: the least that it holds, and when."""

    name: str
    files: int = 0
    rows: int = 0
    # The earliest and latest time of its rows, if those are known.
    span: tuple[int, int] | None = None
    # These two tell it from another store of that name; see `identity`.
    mark: int | None = None
    store_id: str | None = None

    @property
    def weight(self) -> int:
        return 1 + self.files + self.rows

    @property
    def generation(self) -> Generation:
        return Generation(self.store_id, self.files, self.rows, self.mark)


@dataclass
class _Head:
    """`weight` is that of all members, and so rises with every change but a repair's."""

    version: int = metadata.VERSION
    repairs: int = 0
    weight: int = 0
    pages: list[str] = field(default_factory=list)
    members: list[ListEntry] = field(default_factory=list)


class Members:
    """A folder's list. `exists` is false if it has none, as one of the first release has not."""

    def __init__(self, location: Location, afresh: bool = False) -> None:
        """With `afresh`, nothing is read: the list is to replace one that is lost."""
        self.bad: list[BadCopy] = []
        self.by_name: dict[str, ListEntry] = {}
        self._location, self._changed = location, False
        found = None if afresh else copies.read_head(location, KEY, self._build, _later, self.bad)
        self.exists, self._head = found is not None, found[0] if found else _Head()
        try:
            for name in self._head.pages:
                self._take(copies.read_page(location, KEY, name, list[ListEntry], self.bad))
            self._take(self._head.members)
        except (ValueError, TypeError, LookupError) as error:
            raise DamagedStoreError(f"{location}: {KEY} is damaged: {error}") from error

    def note(self, member: ListEntry) -> None:
        """Add a store, or raise what it is known to hold."""
        before = self.by_name.get(member.name)
        if before is None or (before.weight <= member.weight and before != member):
            self._head.weight += member.weight - (before.weight if before else 0)
            self._head.members.append(member)
            self.by_name[member.name], self._changed = member, True

    def replace_all(self, members: list[ListEntry]) -> None:
        """List only these, whatever was known before."""
        self._head, self.by_name = _Head(repairs=self._head.repairs + 1), {}
        self._changed = True
        for member in members:
            self.note(member)

    def write(self) -> None:
        """Store the list, if it has changed or one of its copies is bad."""
        head = self._head
        copies.mend(self._location, self.bad)
        if self._changed:
            head.members = [self.by_name[name] for name in sorted({m.name for m in head.members})]
            if len(head.members) >= PAGE_MEMBERS:
                head.pages.append(copies.write_page(self._location, KEY, head.members))
                head.members = []
            copies.write(self._location, KEY, records.to_frame(head))
            self.exists = True
        self.bad, self._changed = [], False

    def _build(self, parsed: Any) -> _Head:
        if parsed["version"] > metadata.VERSION:
            raise TooNewError(f"{self._location} was written by a newer dascodecs; upgrade")
        return records.build(_Head, parsed)

    def _take(self, members: list[ListEntry]) -> None:
        for member in members:
            if not member.name.endswith(STORE_SUFFIX) or set(member.name) & set("/\0"):
                raise ValueError(f"{member.name!r:.60} is no name for a store")
            self.by_name[member.name] = member


def describe(store: Location, manifest: Manifest) -> ListEntry:
    """The entry for a store that has this whole manifest.

    A stream gets no span, which only its times show, and no mark while its first block can grow.
    """
    summary = identity.summarise(store, manifest)
    span, mark = summary.span, identity.generation_of(manifest, summary).mark
    if manifest.stream and manifest.rows < manifest.tracks[0].block[0]:
        mark = None
    return ListEntry(
        store.last_name, len(manifest.files), manifest.rows, span, mark, summary.store_id
    )


def _later(heads: dict[bytes, _Head]) -> bytes:
    return max(heads, key=lambda frame: (heads[frame].repairs, heads[frame].weight))
