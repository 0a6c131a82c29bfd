"""One entry of the sources, wherever it lies."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import BinaryIO

from dascodecs.archive.deleter import delete_scratch_copy
from dascodecs.archive.kept.rebuild import Rebuilder, StoredFile
from dascodecs.archive.records.manifest import NO_PROMISE, Entry, Placed, Settings
from dascodecs.errors import StoreError, UnreadableError, is_loss
from dascodecs.formats.model import File, Origin, unreadable
from dascodecs.formats.rebuilding import ScratchError, write_out
from dascodecs.notes import Option
from dascodecs.storage import Location

NOT_REGULAR = "is not a regular file"


@dataclass(eq=False)
class InStore:
    """One version of a file, as the stores that are a job's sources record it."""

    origin: Origin
    entry: Entry
    settings: Settings
    # False if the first release may have misread its times.
    is_dated_well: bool
    # The rows of the old store whose place it takes in a new one: its own, or those of the
    # unfinished version that it has completed. Empty if it is to be kept whole.
    rows: list[Placed]
    # Whether another version of the same recording takes the rows.
    is_replaced: bool = False
    # Each store that holds it.
    places: list[StoredFile] = field(default_factory=list)

    @property
    def is_lossy(self) -> bool:
        return all(place.kept.promise == NO_PROMISE for place in self.places)


@dataclass(frozen=True, eq=False)
class SourceFile:
    """An entry as it was listed. It is on a disk, unless `place` or `in_store` is set."""

    # The absolute path under which stores know it; for a URL, see `address`.
    path: Path
    size: int = 0
    # 0 if the listing states no time.
    modified_ns: int = 0
    # Whether it is to join ``data``. Of a folder, whether it may hold such files.
    is_recording: bool = False
    # Why it cannot be read or listed, in words that follow its path. Empty if it can.
    problem: str = ""
    # A folder is an entry only where it cannot be listed.
    is_folder: bool = False
    # The listed file of which this is only another name.
    same_as: Path | None = None
    # Whether its content may have changed although its size and time have not.
    must_be_read: bool = False
    # On a disk: its path without links, and what changes whenever it is written or replaced.
    real_path: Path | None = None
    inode: int = 0
    changed_ns: int = 0
    # The object at a URL or in a zip file.
    place: Location | None = None
    in_store: InStore | None = None
    # Its copy in scratch space, once that has been fetched.
    copy: File | None = None

    @property
    def is_on_disk(self) -> bool:
        return self.place is None and self.in_store is None

    @property
    def state(self) -> tuple[object, ...]:
        """What differs between two listings if the entry has changed in between."""
        return self.size, self.modified_ns, self.inode, self.changed_ns, self.problem

    def local_file(self) -> File:
        """The file to read: its copy, or itself as it is now. Raises SourceError."""
        if self.copy:
            return self.copy
        if self.problem:
            raise unreadable(self.path, self.problem)
        file = File.at(self.path)
        if not self.path.is_file():
            raise unreadable(self.path, NOT_REGULAR)
        return file

    def as_copy(self, copy: Path) -> File:
        """The description of a copy at this path, which need not have been written."""
        if self.in_store:
            origin = self.in_store.origin
        else:
            origin = Origin(self.path, self.size, self.modified_ns)
        return File(copy, self.size, self.modified_ns, origin)

    def fetch(self, copy: Path) -> File:
        """Write a copy. Raises as `parts` does, or SourceError if a store has lost the file."""
        if self.in_store:
            self._rebuild(self.in_store, copy)
        else:
            with scratch_errors(copy), copy.open("wb") as stream:
                stream.writelines(self.parts())
        # The store records the origin's time, so a disk that will not take it costs nothing.
        with suppress(OSError, OverflowError):
            os.utime(copy, ns=(self.modified_ns, self.modified_ns))
        written = File.at(copy)
        return File(copy, written.size, written.modified_ns, self.as_copy(copy).origin)

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        """Open the object. Raises UnreadableError, also if it has changed since it was listed."""
        assert self.place is not None
        with self.place.explained("read"), self.place.open("") as stream:
            if stream.seek(0, os.SEEK_END) != self.size:
                raise self._changed()
            stream.seek(0)
            yield stream

    def parts(self) -> Iterator[bytes]:
        """All of the object. Raises as `opened` does, or DamagedStoreError for a zip's bad CRC."""
        assert self.place is not None
        size = 0
        for part in self.place.parts(""):
            size += len(part)
            if size > self.size:
                break
            yield part
        if size != self.size:
            raise self._changed()

    def _changed(self) -> StoreError:
        return UnreadableError(f"cannot read {self.place}: it changed after it was listed")

    def _rebuild(self, in_store: InStore, copy: Path) -> None:
        failure = f"{in_store.places[0].location} has a lossy codec, so cannot give it back"
        for place in in_store.places:
            if place.kept.promise == NO_PROMISE:
                continue
            try:
                with scratch_errors(copy):
                    delete_scratch_copy(copy)
                    write_out(Rebuilder(place), copy, durably=False)
                return
            except StoreError as error:
                if not is_loss(error):
                    raise
                failure = f"{error}; dascodecs repair may mend that store"
        raise unreadable(self.path, failure)


@contextmanager
def scratch_errors(copy: Path) -> Iterator[None]:
    """Keep a full scratch folder from passing for a bad source."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise ScratchError(
            f"cannot write {copy} in scratch space: {error.strerror or error}; "
            f"TMPDIR, or repack's {Option('scratch')}, names another folder"
        ) from error
