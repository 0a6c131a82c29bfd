"""Opening one store of an archive, and finding what is wrong with its records."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field

from dascodecs.archive import faults, folder, metadata
from dascodecs.archive.faults import Fault
from dascodecs.archive.identity import Relation
from dascodecs.archive.metadata import DATA, TIME
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import KEY, kept_key
from dascodecs.archive.records.members import NO_END, ListEntry
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import DamagedStoreError, NotListableError, StoreError, TooNewError, is_loss
from dascodecs.storage import Location

# How often to look at a store whose writer commits while its records are read.
_LOOKS = 5


@dataclass(eq=False)
class Member:
    """A store that an archive has, or should have."""

    location: Location
    # What the folder's list says of it.
    listed: ListEntry | None = None
    # None if no store of ours could be opened there.
    snapshot: Snapshot | None = None
    faults: list[Fault] = field(default_factory=list)

    @property
    def name(self) -> str:
        return self.location.last_name

    @property
    def usable(self) -> Snapshot | None:
        """The snapshot, if it has a manifest and belongs to the archive."""
        if self.snapshot is None or not self.snapshot.is_begun:
            return None
        return None if any(fault.excludes_store for fault in self.faults) else self.snapshot

    def has(self, *kinds: type[Fault]) -> bool:
        """Tell whether it has a fault of one of these types."""
        return any(isinstance(fault, kinds) for fault in self.faults)

    def span(self) -> tuple[int, int] | None:
        """The earliest and latest time of a usable store's rows, if they have times."""
        snapshot = self.usable
        if snapshot is None or not snapshot.head.rows or not snapshot.head.tracks[0].kind.timed:
            return None
        if not snapshot.head.stream:
            return snapshot.summary.span
        listed, rows = self.listed, snapshot.head.rows
        if listed and listed.span and listed.rows == rows and listed.span[1] != NO_END:
            return listed.span
        with suppress(StoreError):
            if times := snapshot.grid(TIME):
                reader = Reader(self.location, times)
                ends = [int(reader.read((slice(n, n + 1),))[0]) for n in (0, times.shape[0] - 1)]
                return min(ends), max(ends)
        return None


def open_member(
    location: Location,
    listed: ListEntry | None = None,
    heads_only: bool = False,
    spares: Sequence[Location] = (),
) -> Member:
    """Open the store at a place. Whatever is wrong is in the result's `faults`, and not raised.

    With `heads_only`, the manifest's pages are read only where the head leaves a doubt. A page
    that is lost may come from one of `spares`.
    """
    member = Member(location, listed)
    try:
        if not metadata.is_store(location) and location.size(kept_key(0)) is None:
            member.faults = [_why_no_store(location)]
            return member
        for _ in range(_LOOKS):
            snapshot = member.snapshot = Snapshot(location, spares)
            member.faults = _faults_of(snapshot, listed, heads_only)
            # These three are what a commit between two of our readings looks like.
            may_be_passing = member.has(
                faults.ManifestBehind, faults.MetadataBehind, faults.ManifestLost
            )
            if not may_be_passing or not snapshot.has_changed():
                break
        else:
            member.faults = [
                fault
                for fault in member.faults
                if not isinstance(fault, faults.ManifestBehind | faults.MetadataBehind)
            ]
    except TooNewError as error:
        member.snapshot, member.faults = None, [faults.TooNew(location, error)]
    except StoreError as error:
        member.snapshot, member.faults = None, [faults.Unreachable(location, error)]
    if member.has(faults.NotOurs):
        member.snapshot = None
        if listed and (listed.files or listed.rows):
            member.faults = [faults.Foreign(location)]
    return member


def _why_no_store(location: Location) -> Fault:
    with suppress(NotListableError):
        if not folder.is_vacant(location):
            return faults.NoStore(location)
    return faults.Missing(location, location.parent.missing(location.last_name))


def _faults_of(snapshot: Snapshot, listed: ListEntry | None, heads_only: bool) -> list[Fault]:
    """Raises StoreError if the records are out of reach."""
    location = snapshot.location
    if snapshot.is_another_programs:
        return [faults.NotOurs(location)]
    found: list[Fault] = []
    if snapshot.state == "unfinished":
        found.append(faults.Unfinished(location))
    if not snapshot.is_begun:
        if listed and (listed.files or listed.rows):
            found.append(faults.OldCopy(location))
        return found
    try:
        _ = snapshot.summary if heads_only else snapshot.manifest
        relation = snapshot.relation_to(listed.generation) if listed else Relation.CONTINUES
    except StoreError as error:
        if type(error) is StoreError:  # its metadata has lost our attributes too
            error = location.missing(KEY)
        if not is_loss(error):
            raise error
        return [*found, faults.ManifestLost(location, error)]
    if relation is Relation.OTHER or (
        relation is Relation.BEHIND and _is_outside(snapshot, listed)
    ):
        found.append(faults.Foreign(location))
    elif relation is Relation.BEHIND:
        found.append(faults.OldCopy(location))
    if _is_manifest_behind(snapshot):
        found.append(faults.ManifestBehind(location))
    elif _is_metadata_behind(snapshot):
        found.append(faults.MetadataBehind(location))
    return found


def _is_outside(snapshot: Snapshot, listed: ListEntry | None) -> bool:
    """Tell whether a store has times that the listed one had not. Older lists have no ids."""
    span = snapshot.summary.span
    if span is None or listed is None or listed.span is None:
        return False
    return span[0] < listed.span[0] or span[1] > listed.span[1]


def _is_manifest_behind(snapshot: Snapshot) -> bool:
    head, location = snapshot.head, snapshot.location
    next_file = kept_key(snapshot.summary.files)
    if snapshot.finished and not head.stream and location.size(next_file):
        return True
    data = snapshot.grid(DATA)
    # The root of a store that has only kept files would not name a `data` that lies there.
    may_be_unnamed = snapshot.finished and not (head.stream or head.tracks)
    if not may_be_unnamed and (data is None or data.shape[0] <= head.rows):
        return False
    # The array's own document has to agree, since the consolidated copy alone may be damaged.
    own = f"{DATA}/{'zarr.json' if head.settings.zarr_format == 3 else '.zarray'}"
    with suppress(DamagedStoreError, LookupError, TypeError):
        return bool((metadata.read_document(location, own) or {})["shape"][0] > head.rows)
    return False


def _is_metadata_behind(snapshot: Snapshot) -> bool:
    with suppress(StoreError):
        if snapshot.tree[""].attributes[metadata.STATE] == "complete":
            data = snapshot.grid(DATA)
            return (data.shape[0] if data else 0) < snapshot.head.rows
    return False
