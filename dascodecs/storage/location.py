"""A folder or an object store, in which each object appears whole or not at all."""

import fcntl
import os
import shutil
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO, cast

from dascodecs.errors import DamagedStoreError, DascodecsError, StoreError
from dascodecs.storage.staging import partial_name, sync

StrPath = str | os.PathLike[str]

_STAT_BLOCK = 512
_WRITE_BEHIND_BYTES = 2 << 20
# Larger objects are uploaded from a temporary file.
_UPLOAD_BYTES = 128 << 20


class Location(ABC):
    """A place that every worker reaches under the same name. It holds no open connection."""

    @property
    @abstractmethod
    def name(self) -> Path | str:
        """What to pass to zarr or xarray."""

    def __str__(self) -> str:
        return str(self.name)

    @abstractmethod
    def child(self, name: str) -> "Location": ...

    @abstractmethod
    def open(self, key: str) -> BinaryIO:
        """Open an object for reading; raises FileNotFoundError if it is not there."""

    @abstractmethod
    def size(self, key: str) -> int | None:
        """The size of an object, or None if it is not there."""

    @abstractmethod
    def names(self) -> list[str]:
        """The objects and folders directly inside, sorted."""

    @abstractmethod
    def sizes(self) -> dict[str, int]:
        """The size of every object at any depth, by key; holes in a file do not count."""

    @abstractmethod
    def remove(self, key: str) -> None:
        """Delete an object or a folder, if it is there."""

    @abstractmethod
    def put(self, key: str, parts: Iterable[bytes]) -> int:
        """Store an object durably, and return its size."""

    @contextmanager
    def locked(self) -> Iterator["Location"]:
        """Keep other writers out, where the storage can. Write through what this yields."""
        yield self

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Keep out a writer of all this place, but not the writers of its other children."""
        yield

    @property
    @abstractmethod
    def parent(self) -> "Location":
        """The place that holds this one."""

    @property
    def last_name(self) -> str:
        """This place's name in its parent."""
        return str(self).rpartition("/")[2]

    def move_to(self, target: "Location", last: Iterable[str] = ()) -> None:
        """Move all that is here to a place that holds nothing. One of the two is always whole.

        Where that takes copying, the keys in `last` are the last to arrive, and the last to go.
        """
        keys = sorted(self.sizes(), key=set(last).__contains__)
        for key in keys:
            target.put(key, [self.get(key) or b""])
        for key in keys:
            self.remove(key)

    def missing(self, key: str) -> StoreError:
        """The error for an object that is needed, and that `get` or `size` did not find."""
        return DamagedStoreError(f"{self}: {key} is missing")

    def get(self, key: str) -> bytes | None:
        """A whole object, or None if it is not there."""
        with self.explained("read"):
            try:
                with self.open(key) as file:
                    return file.read()
            except (FileNotFoundError, NotADirectoryError):
                return None

    @contextmanager
    def explained(self, verb: str) -> Iterator[None]:
        """Put this location's name on the storage's errors."""
        try:
            yield
        except DascodecsError:
            raise
        except OSError as error:
            raise StoreError(f"cannot {verb} {self}: {error.strerror or error}") from error


@dataclass(frozen=True)
class Folder(Location):
    """A folder on a local or shared file system."""

    path: Path

    @property
    def name(self) -> Path:
        return self.path

    @property
    def parent(self) -> "Folder":
        return Folder(self.path.parent)

    def move_to(self, target: Location, last: Iterable[str] = ()) -> None:
        assert isinstance(target, Folder)
        with self.explained("move"):
            target.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.rename(target.path)
            sync(target.path.parent)
            sync(self.path.parent)

    @contextmanager
    def shared(self) -> Iterator[None]:
        if not self.path.is_dir():
            yield
            return
        descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"{self.path} is being written by another writer") from None
            yield
        finally:
            os.close(descriptor)

    def child(self, name: str) -> "Folder":
        return Folder(self.path / name)

    def open(self, key: str) -> BinaryIO:
        return (self.path / key).open("rb")

    def size(self, key: str) -> int | None:
        path = self.path / key
        with self.explained("read"):
            return path.stat().st_size if path.is_file() else None

    def names(self) -> list[str]:
        with self.explained("read"):
            return sorted(os.listdir(self.path)) if self.path.is_dir() else []

    def sizes(self) -> dict[str, int]:
        found = {}
        for top, _, names in os.walk(self.path):
            prefix = Path(top).relative_to(self.path)
            for name in names:
                with suppress(FileNotFoundError):
                    status = os.stat(os.path.join(top, name))
                    used = status.st_blocks * _STAT_BLOCK or status.st_size
                    found[(prefix / name).as_posix()] = min(status.st_size, used)
        return found

    def remove(self, key: str) -> None:
        path = self.path / key
        with self.explained("write"):
            if path.is_dir() and not path.is_symlink():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        size = self.put_unlisted(key, parts)
        self.sync([key])
        return size

    def put_unlisted(self, key: str, parts: Iterable[bytes]) -> int:
        """As `put`, but until `sync` a power cut may leave the object as it was before."""
        target = self.path / key
        # All in one folder, so that those of a killed writer are found without a search.
        partial = self.path / partial_name()
        with self.explained("write"):
            target.parent.mkdir(parents=True, exist_ok=True)
            try:
                with partial.open("wb") as file:
                    size = sent = 0
                    for part in parts:
                        size += file.write(part)
                        if size - sent >= _WRITE_BEHIND_BYTES:
                            _let_go(file, sent)
                            sent = size
                    file.flush()
                    os.fsync(file.fileno())
                    _let_go(file, 0)
                partial.replace(target)
            except BaseException:
                partial.unlink(missing_ok=True)
                raise
        return size

    def sync(self, keys: Iterable[str], each: Callable[..., Iterable[None]] = map) -> None:
        """Make the names of objects, and of the folders above them, survive a power cut."""
        folders = {parent for key in keys for parent in Path(key).parents}
        with self.explained("write"):
            list(each(sync, [self.path / folder for folder in folders]))

    @contextmanager
    def locked(self) -> Iterator["Folder"]:
        # The kernel drops this lock when its process dies, so a kill leaves nothing to clear.
        with self.explained("write"):
            if self.path.is_file():
                raise StoreError(f"{self.path} is a file; the destination is a store's folder")
            if not self.path.is_dir():
                self.path.mkdir(parents=True, exist_ok=True)
                sync(self.path.parent)
            descriptor = os.open(self.path, os.O_RDONLY)
        try:
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise StoreError(f"{self.path} is being written by another writer") from None
            except OSError:
                pass  # Some network file systems cannot lock a folder.
            yield self
        finally:
            with suppress(OSError):
                self.path.rmdir()  # succeeds only if nothing was written
            os.close(descriptor)


@dataclass(frozen=True)
class Remote(Location):
    """A prefix in any storage that fsspec reaches."""

    url: str
    options: dict[str, Any] = field(repr=False, hash=False)

    @property
    def name(self) -> str:
        return self.url

    @property
    def parent(self) -> "Remote":
        return replace(self, url=self.url.rpartition("/")[0])

    def child(self, name: str) -> "Remote":
        return replace(self, url=f"{self.url}/{name}")

    def open(self, key: str) -> BinaryIO:
        with self._reach(key) as (system, path):
            return cast(BinaryIO, system.open(path, "rb", cache_type="none"))

    def size(self, key: str) -> int | None:
        with (
            self.explained("read"),
            suppress(FileNotFoundError),
            self._reach(key) as (system, path),
        ):
            found = system.info(path)
            return int(found["size"]) if found["type"] == "file" else None
        return None

    def names(self) -> list[str]:
        with self.explained("read"), suppress(FileNotFoundError), self._reach("") as (system, path):
            inside = (name.strip("/") for name in system.ls(path, detail=False))
            return sorted(name.rpartition("/")[2] for name in inside if name != path.strip("/"))
        return []

    def sizes(self) -> dict[str, int]:
        with self.explained("read"), self._reach("") as (system, path):
            found = system.find(path, detail=True)
        return {name[len(path) + 1 :]: int(entry["size"]) for name, entry in found.items()}

    def remove(self, key: str) -> None:
        with self.explained("write"), suppress(FileNotFoundError), self._reach(key) as (fs, path):
            fs.rm(path, recursive=True)

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        # Not through an open file: fsspec would publish it even if `parts` failed halfway.
        with self.explained("write"), self._reach(key) as (system, path):
            if "s3" not in system.protocol:  # where it would make a bucket
                system.makedirs(path.rpartition("/")[0], exist_ok=True)
            held, size, rest = [], 0, iter(parts)
            for part in rest:
                held.append(part)
                size += len(part)
                if size > _UPLOAD_BYTES:
                    break
            else:
                system.pipe_file(path, b"".join(held))
                return size
            with tempfile.NamedTemporaryFile() as file:
                file.writelines(held)
                size += sum(map(file.write, rest))
                file.flush()
                system.put_file(file.name, path)
            return size

    @contextmanager
    def _reach(self, key: str) -> Iterator[tuple[Any, str]]:
        from fsspec.core import url_to_fs

        try:
            system, root = url_to_fs(self.url, **self.options)
            # Other processes write here, so no listing may be remembered.
            system.invalidate_cache()
            yield system, f"{root}/{key}".rstrip("/")
        except (OSError, DascodecsError, MemoryError):
            raise
        # Each backend has exceptions of its own, for credentials and connections.
        except Exception as error:
            raise StoreError(f"cannot reach {self}: {error}") from error


def _let_go(file: BinaryIO, start: int) -> None:
    """Start the disk on a file's pages, and free those that it has written.

    The next object then gets pages that are still in the processor's cache, and whoever verifies
    this one reads the disk.
    """
    if hasattr(os, "posix_fadvise"):
        os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)


def locate(name: StrPath, storage_options: Mapping[str, Any] | None = None) -> Location:
    """The location of a path or an fsspec URL."""
    text = os.fspath(name)
    if not text:
        raise StoreError("the store's name is empty")
    if "://" in text and not text.startswith("file://"):
        return Remote(text.rstrip("/"), dict(storage_options or {}))
    return Folder(Path(text.removeprefix("file://")).expanduser().resolve())
