"""A folder on a local or shared file system."""

import errno
import os
import shutil
import stat
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import BinaryIO, Self, TypeVar

from dascodecs.errors import StoreError, StoreExistsError, UnreadableError
from dascodecs.storage import drafts
from dascodecs.storage.base import FENCES, Each, Listing, Location, Skip, key_parts
from dascodecs.storage.folder_lock import (
    FolderLock,
    lifted,
    locked_folder,
    remove_empty_folder,
    revoke_if_dead,
)
from dascodecs.storage.listing import Entry, Walk
from dascodecs.storage.opened import window
from dascodecs.storage.retries import retried
from dascodecs.system import files

Result = TypeVar("Result")

_WRITE_BEHIND_BYTES = 2 << 20
# A sector that cannot be read, or a block that fails the file system's own checks.
BAD_MEDIUM = {errno.EIO, errno.EBADMSG, errno.EILSEQ, errno.ENODATA, getattr(errno, "EUCLEAN", -1)}


@dataclass(frozen=True)
class Folder(Location):
    """A folder, at the same path on every worker."""

    path: Path
    fence: Path | None = field(default=None, compare=False, repr=False)

    @property
    def name(self) -> Path:
        return self.path

    @property
    def last_name(self) -> str:
        return self.path.name

    @property
    def parent(self) -> Self:
        return replace(self, path=self.path.parent)

    def child(self, name: str) -> Self:
        return replace(self, path=self._path(name))

    def open(self, key: str) -> BinaryIO:
        file = self._look(key, lambda path: path.open("rb"))
        if file is None:
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(self._path(key)))
        explained = partial(self.explained, "read", key)
        with explained():
            return window(file, 0, file.seek(0, os.SEEK_END), explained)

    def size(self, key: str) -> int | None:
        status = self._look(key, Path.stat)
        return status.st_size if status and stat.S_ISREG(status.st_mode) else None

    def modified_ns(self, key: str) -> int | None:
        status = self._look(key, Path.stat)
        return None if status is None else status.st_mtime_ns

    def names(self) -> list[str]:
        return sorted(set(self._look("", os.listdir) or ()) - {FENCES})

    def sizes(self) -> dict[str, int]:
        sizes = {}
        for key, entry in self._walk():
            with self.explained("read", key), suppress(FileNotFoundError):
                if not entry.is_dir():
                    status = entry.stat()
                    sizes[key] = min(status.st_size, files.disk_bytes(status) or status.st_size)
        return sizes

    def listing(self, skip: Skip | None = None, each: Each = map) -> Listing:
        status = self._look("", Path.stat)
        return _FolderWalk(skip, each).run(self, status and (status.st_dev, status.st_ino))

    def is_link(self, key: str) -> bool:
        with self.explained("read", key):
            return self._path(key).is_symlink()

    def links(self) -> list[str]:
        return sorted(key for key, entry in self._walk() if entry.is_symlink())

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        size = self.put_unlisted(key, parts)
        self.sync([key])
        return size

    def put_unlisted(self, key: str, parts: Iterable[bytes]) -> int:
        """As `put`, but until `sync` a power cut may leave the object as it was before."""
        with self.explained("write", key), self.drafting(key) as draft:
            try:
                file = draft.open("wb")
            except FileNotFoundError:
                self._check_fence()
                raise
            with file:
                return _write(file, parts)

    @contextmanager
    def drafting(self, key: str) -> Iterator[Path]:
        """Yield a name at which to make and fsync a file, which then becomes the object.

        As for `put_unlisted`, `sync` is still to be called.
        """
        target = self._path(key)
        with self.explained("write", key):
            if self.fence is None:
                drafts.make_folder(self.path)
            self._take_over()
        draft = (self.fence or self.path) / drafts.partial_name()
        with drafts.removed_after(draft):
            yield draft
            with self.explained("write", key):
                self._check_fence()
                drafts.make_folder(self.path)
                target.parent.mkdir(parents=True, exist_ok=True)
                self._rename(draft, target)

    def sync(self, keys: Iterable[str], each: Callable[..., Iterable[None]] = map) -> None:
        """Make the names of objects, and of the folders above them, survive a power cut."""
        folders = {parent for key in keys for parent in Path(key).parents}
        with self.explained("write"):
            list(each(files.sync, [self.path / folder for folder in folders]))

    def delete(self, key: str) -> None:
        path = self._path(key)
        with self.explained("delete", key):
            self._take_over()
            if self._meets_link(key):
                return
            if path.is_dir():
                remove_empty_folder(path)
            else:
                with suppress(FileNotFoundError, NotADirectoryError):
                    path.unlink()

    def sync_names(self) -> None:
        with self.explained("write"):
            files.sync(self.path)

    def move_to(self, target: Location, last: Iterable[str] = ()) -> None:
        can_rename = os.path.isdir(self.path) or os.path.islink(self.path)
        if not (isinstance(target, Folder) and can_rename and self._renamed_to(target)):
            super().move_to(target, last)

    @contextmanager
    def locked(self) -> Iterator[Self]:
        lock = FolderLock(self.path)
        with self.explained("write"):
            self._check_fence()
            lock.acquire()
        try:
            yield replace(self, fence=lock.fence)
        finally:
            with self.explained("unlock"):
                lock.release()

    @contextmanager
    def shared(self) -> Iterator[None]:
        with ExitStack() as stack:
            # The right to write one child need not come with any over its parent.
            unreachable = FileNotFoundError, NotADirectoryError, PermissionError
            with self.explained("lock"), suppress(*unreachable):
                stack.enter_context(locked_folder(self.path, shared=True))
                revoke_if_dead(self.path)
            yield

    def failure(self, verb: str, key: str, error: Exception) -> StoreError:
        return from_disk(super().failure(verb, key, error), error)

    def _path(self, key: str) -> Path:
        return self.path.joinpath(*key_parts(key))

    def _look(self, key: str, action: Callable[[Path], Result]) -> Result | None:
        """What an action on a key's path gives, or None if there is nothing of its kind."""
        path = self._path(key)
        with self.explained("read", key):
            try:
                return retried(str(self.path), partial(action, path))
            except (NotADirectoryError, IsADirectoryError):
                return None
            except FileNotFoundError:
                # Its disk may not be mounted.
                for link in path, *path.parents[: len(key_parts(key))]:
                    if link.is_symlink() and not link.exists():
                        raise OSError(f"the link {link} leads nowhere") from None
                return None

    def _walk(self) -> Iterator[tuple[str, os.DirEntry[str]]]:
        """Every file and link at any depth, with its key."""
        folders = [""]
        for folder in folders:
            for entry in self._look(folder, lambda path: list(os.scandir(path))) or ():
                key = folder + entry.name
                with self.explained("read", key):
                    is_folder = entry.is_dir(follow_symlinks=False)
                if not is_folder:
                    yield key, entry
                elif entry.name != FENCES:
                    folders.append(f"{key}/")

    def _check_fence(self) -> None:
        if self.fence and not self.fence.is_dir():
            raise self._fenced_out()

    def _take_over(self) -> None:
        """A killed job may have locked a folder that lies inside the one that we have locked."""
        self._check_fence()
        if self.fence and self.path != self.fence.parent.parent:
            revoke_if_dead(self.path)

    def _rename(self, draft: Path, target: Path) -> None:
        try:
            draft.replace(target)
        except OSError as error:
            self._check_fence()
            if error.errno != errno.EXDEV:
                raise
            # A link or a mount leads to another disk.
            with drafts.staged(target) as near:
                shutil.copyfile(draft, near)
                files.sync(near)
                self._check_fence()
                near.replace(target)

    def _renamed_to(self, target: "Folder") -> bool:
        """False if the two are on different disks, or one is a mount point."""
        with self.explained("move"):
            self._check_fence()
            target._check_fence()
            drafts.make_folder(target.path.parent)
            if not self.path.is_symlink() and not self.names():
                self.delete("")
                return True
            with lifted(self.path, target.path):
                revoke_if_dead(self.path)
                revoke_if_dead(target.path)
                try:
                    self.path.rename(target.path)
                except OSError as error:
                    if error.errno in (errno.ENOTEMPTY, errno.EEXIST):
                        message = f"cannot move {self} to {target}, which is not empty"
                        raise StoreExistsError(message) from None
                    if error.errno not in (errno.EXDEV, errno.EBUSY):
                        raise
                    return False
            for folder in {target.path.parent, self.path.parent}:
                files.sync(folder)
        return True


class _FolderWalk(Walk[Folder]):
    def entries(self, folder: Folder) -> list[Entry[Folder]]:
        if (names := folder._look("", os.listdir)) is None:
            raise FileNotFoundError(str(folder))
        return [Entry(name, folder.child(name)) for name in names]

    def complete(self, entry: Entry[Folder]) -> Entry[Folder]:
        if (status := entry.place._look("", Path.stat)) is None:
            raise FileNotFoundError(str(entry.place))
        if stat.S_ISDIR(status.st_mode):
            return replace(entry, is_folder=True, identity=(status.st_dev, status.st_ino))
        if not stat.S_ISREG(status.st_mode):
            raise UnreadableError(f"cannot read {entry.place}: it is neither a file nor a folder")
        return replace(entry, size=status.st_size, modified_ns=status.st_mtime_ns)


def from_disk(failure: StoreError, error: Exception) -> StoreError:
    """Note on a failure to read whether the disk itself was at fault."""
    if isinstance(failure, UnreadableError):
        failure.bad_medium = getattr(error, "errno", None) in BAD_MEDIUM
    return failure


def _write(file: BinaryIO, parts: Iterable[bytes]) -> int:
    size = sent = 0
    for part in parts:
        size += file.write(part)
        if size - sent >= _WRITE_BEHIND_BYTES:
            files.release_pages(file.fileno(), sent)
            sent = size
    file.flush()
    files.sync_descriptor(file.fileno())
    files.release_pages(file.fileno(), 0)
    return size
