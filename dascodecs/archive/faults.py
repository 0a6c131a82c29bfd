"""What can be wrong with the stores of an archive, as `Archive` finds it for every command.

A command does not look for these itself. It only decides what to do about each `Severity`.
Damage inside a store, to a chunk or a kept object, shows when that is read; see `checks`.
"""

import re
from dataclasses import dataclass
from enum import Enum
from typing import ClassVar

from dascodecs.errors import DamagedStoreError, DascodecsError, StoreError, UnfinishedStoreError
from dascodecs.notes import Note
from dascodecs.storage import Location


class Severity(Enum):
    """How much a fault matters."""

    # Nothing is missing, but the user should know. `verify` passes, with a note.
    NOTE = 1
    # All that was stored can be given, but there is work to do. `verify` fails; others warn.
    UNTIDY = 2
    # Something that the archive should hold cannot be given. No command that needs it succeeds.
    LOSS = 3


@dataclass(frozen=True)
class Fault:
    """Something that is wrong with the store or the folder at `location`."""

    location: Location

    severity: ClassVar[Severity] = Severity.LOSS
    # Whether the store's files are left out of the archive.
    excludes_store: ClassVar[bool] = False
    # The sentence of its note, in which its fields may stand.
    template: ClassVar[str]

    def __str__(self) -> str:
        return str(self.note)

    @property
    def note(self) -> Note:
        """What to tell the user. Its code is the name of the fault's type, as ``old_copy``."""
        code = re.sub("(?<=.)(?=[A-Z])", "_", type(self).__name__).lower()
        return Note(code, self.template, **vars(self))

    @property
    def is_loss(self) -> bool:
        return self.severity is Severity.LOSS

    def error(self) -> DascodecsError:
        """What to raise for it."""
        return DamagedStoreError(str(self))


@dataclass(frozen=True)
class _CausedFault(Fault):
    """A fault that showed as an error, when the records were read."""

    cause: DascodecsError

    template = "{cause}"

    def error(self) -> DascodecsError:
        return self.cause


class Missing(_CausedFault):
    """Nothing is where a store should be."""

    excludes_store = True


class Unreachable(_CausedFault):
    """The storage would not give a store's records. Nothing is known to be damaged."""

    excludes_store = True


class TooNew(_CausedFault):
    """A newer release wrote the store."""

    excludes_store = True


class ManifestLost(_CausedFault):
    """The store cannot rebuild any file. Zarr's metadata may still lead to its samples."""

    excludes_store = True


class NoStore(Fault):
    """Objects are there, but neither Zarr's metadata nor a manifest."""

    excludes_store = True
    template = "{location} has lost its metadata and manifest"


class NotOurs(Fault):
    """Another program's Zarr store, which no list claims."""

    severity = Severity.NOTE
    excludes_store = True
    template = "{location} is not a store that dascodecs repacked or streamed"

    def error(self) -> DascodecsError:
        return StoreError(str(self))


class Foreign(Fault):
    """Another store has taken the name of one that the folder lists."""

    excludes_store = True
    template = "{location} is not the store that the folder had by that name"


class OldCopy(Fault):
    """The folder lists the store with more files or rows than it has."""

    template = "{location} is an old copy: it once held more than it does"


class ManifestBehind(Fault):
    """The store's other objects are from a later generation than its manifest."""

    template = (
        "{location}: its manifest is older than its data, as in a half copy; "
        "dascodecs repair mends it from a whole copy"
    )


class MetadataBehind(Fault):
    """Zarr's metadata says that the store is complete, but shows fewer rows than it has."""

    severity = Severity.UNTIDY
    template = (
        "{location}: its Zarr metadata shows fewer rows than its manifest; "
        "no file is lost by that, and repair mends it"
    )


class Unfinished(Fault):
    """A job is writing the store or the folder, or was stopped."""

    severity = Severity.UNTIDY
    template = "{location} is unfinished: run the same repack again to complete it"

    def error(self) -> DascodecsError:
        return UnfinishedStoreError(str(self))


class Unlisted(Fault):
    """The store lies in a folder whose list does not name it."""

    severity = Severity.NOTE
    template = (
        "{location} is not on its folder's list of stores. If it belongs there, and repeats no "
        "other store's rows, dascodecs repair {location.parent} lists it; if not, move it out"
    )


@dataclass(frozen=True)
class Doubled(Fault):
    """The store holds rows that the store at `other` holds too."""

    other: Location

    severity = Severity.NOTE
    template = (
        "{location} holds rows that {other.last_name} holds too, so they are read "
        "twice. If one of the two is not wanted, move it out, and run repair --forget"
    )


@dataclass(frozen=True)
class OutdatedRows(Fault):
    """Some rows of ``data`` are from a file that has changed since, as a half copy does."""

    name: str
    first_row: int
    last_row: int

    severity = Severity.NOTE
    template = (
        "{location}: rows {first_row} to {last_row} are from "
        "an earlier version of {name}, and may be false or incomplete. The new version "
        "is kept, but is not in data; dascodecs repack OLD NEW makes a store with its rows"
    )


class ListUnreadable(_CausedFault):
    """The folder's list is damaged or out of reach, so a lost store would not be missed."""

    template = "{cause}; a lost store would not be missed"


class ListMissing(ListUnreadable):
    """The folder has no list, though its stores were written into a folder that had one."""

    severity = Severity.UNTIDY


class NoList(Fault):
    """The folder never had a list: the first release wrote it, or its user put it together."""

    severity = Severity.NOTE
    template = "{location} has no list of its stores, so a lost one is not missed"


def listing_note(store: Location) -> Note:
    """What a job says before it enters an `Unlisted` store in the list."""
    template = "{store} is not on its folder's list of stores, and this job lists it"
    return Note("listing_store", template, store=store)
