"""Any other file system of fsspec's, through only those of its calls that take a name as it is.

`rm`, `cat`, `put`, `copy` and the inherited `mv` expand patterns, and `find` hides failures.
"""

import errno
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar

from dascodecs.errors import NotListableError, StoreError
from dascodecs.storage import drafts
from dascodecs.storage.folder import from_disk
from dascodecs.storage.opened import ranged
from dascodecs.storage.remote import Remote
from dascodecs.storage.retries import causes, is_transient

Result = TypeVar("Result")

_COPY_BYTES = 8 << 20
# What file systems tell of an object that changes when it is replaced.
_SIGNS = "size", "mtime", "ino", "created", "etag", "ETag", "generation", "last_modified"
# Their folders are only prefixes, and making or removing one would do so to a bucket.
_FLAT = {"s3", "gs", "gcs", "abfs", "az"}


class FileSystem(Remote):
    """A folder that fsspec reaches. Writing needs it to rename, or to copy at one stroke."""

    def failure(self, verb: str, key: str, error: Exception) -> StoreError:
        failure = super().failure(verb, key, error)
        return from_disk(failure, error) if self.origin.startswith("local://") else failure

    def _split_origin(self) -> tuple[str, str]:
        # In a chain, the first link that has a path names the place.
        link = self.origin.find("::", self.origin.find("://"))
        return (self.origin, "") if link < 0 else (self.origin[:link], self.origin[link:])

    def _reach(self) -> tuple[Any, str]:
        from fsspec.core import url_to_fs

        try:
            system, root = url_to_fs(self.origin, **self.options)
        except (ImportError, TypeError, ValueError) as error:
            raise StoreError(f"cannot reach {self.origin}: {error}") from error
        # Other processes write here, so no listing may be remembered.
        system.invalidate_cache()
        if not self.below:
            return system, root
        return system, "/".join([root.rstrip("/"), *self.below] if root else self.below)

    def _info(self) -> dict[str, Any]:
        system, path = self._reach()
        info: dict[str, Any] = _unmasked(partial(system.info, path))
        return info

    def _file_info(self) -> dict[str, Any]:
        if (info := self._info())["type"] == "directory":
            raise FileNotFoundError(self.url)
        return info

    def _size(self) -> int:
        size = self._file_info().get("size")
        return len(self._get()) if size is None else int(size)

    def _modified(self) -> datetime | None:
        system, path = self._reach()
        try:
            when: datetime | None = _unmasked(partial(system.modified, path))
        except NotImplementedError:
            return None
        return when

    def _get(self, start: int | None = None, stop: int | None = None) -> bytes:
        system, path = self._reach()
        return bytes(_unmasked(partial(system.cat_file, path, start=start, end=stop)))

    def _open(self) -> BinaryIO:
        info = self._file_info()
        if info.get("size") is None:
            whole = self._get()
            return ranged(len(whole), lambda start, stop: whole[start:stop])

        def fetch(start: int, stop: int) -> bytes:
            try:
                data, now = self._get(start, stop), self._file_info()
            except FileNotFoundError:
                raise self._replaced() from None
            if any(now.get(sign) != info.get(sign) for sign in _SIGNS):
                raise self._replaced()
            if len(data) != stop - start:
                raise ConnectionError(f"{len(data)} bytes came for a range of {stop - start}")
            return data

        return ranged(info["size"], lambda *span: self._ask("read", partial(fetch, *span)))

    def _list(self) -> dict[str, int | None]:
        system, path = self._reach()
        try:
            entries = _unmasked(partial(system.ls, path, detail=True))
        except NotImplementedError as error:
            raise NotListableError(f"cannot list {self}: its storage has no listings") from error
        found: dict[str, int | None] = {}
        for entry in entries:
            if entry["name"].strip("/") == path.strip("/"):
                continue
            name = entry["name"].rstrip("/").rpartition("/")[2]
            if entry["type"] == "directory":
                found[name] = None
            elif entry.get("size") is not None and entry["type"] == "file":
                found[name] = int(entry["size"])
            else:  # a link, or a listing without sizes
                found[name] = self.size(name) or 0
        return found

    def _make_folder(self) -> None:
        system, path = self._reach()
        if _has_folders(system):
            system.makedirs(path, exist_ok=True)

    def _upload(self, content: BinaryIO, size: int) -> None:
        system, path = self._reach()
        content.seek(0)
        with system.open(path, "wb") as file:
            shutil.copyfileobj(content, file, _COPY_BYTES)

    def _rename_from(self, draft: Remote, size: int) -> None:
        from fsspec import AbstractFileSystem
        from fsspec.implementations.local import LocalFileSystem

        assert isinstance(draft, FileSystem)
        (system, path), (_, source) = self._reach(), draft._reach()
        if (written := draft._size()) != size:
            raise OSError(f"only {written} of {size} bytes were stored")
        self.parent._make_folder()
        inner = _innermost(system)
        if isinstance(system, LocalFileSystem):  # it neither syncs, nor always renames
            drafts.publish(Path(source), Path(path))
        elif type(inner).mv is not AbstractFileSystem.mv and not inner.async_impl:
            _rename_over(system, source, path)
        else:
            try:
                system.cp_file(source, path)
            except NotImplementedError:
                raise OSError("this storage can neither rename nor copy") from None
            system.rm_file(source)

    def _delete(self) -> None:
        system, path = self._reach()
        _unmasked(partial(system.rm_file, path))

    def _delete_all(self) -> None:
        with suppress(FileNotFoundError):
            info = self._ask("read", self._info)
            if info["type"] != "directory" or info.get("islink"):
                self._ask("delete", self._delete)
                self._ask("read", self._info)
                raise StoreError(f"cannot delete {self}: it is still there")
            for name in self._entries():
                self.child(name)._delete_all()
            self._prune()

    def _prune(self) -> None:
        # An empty folder that has to stay does no harm.
        with suppress(OSError, NotImplementedError):
            system, path = self._reach()
            # Some would take a folder away with all that is in it.
            if _has_folders(system) and not self._entries():
                system.rmdir(path)


def _innermost(system: Any) -> Any:
    """The file system that a cache or a prefix wraps."""
    while (inner := vars(system).get("fs")) is not None and hasattr(inner, "protocol"):
        system = inner
    return system


def _has_folders(system: Any) -> bool:
    protocols = _innermost(system).protocol
    return not _FLAT & ({protocols} if isinstance(protocols, str) else set(protocols))


def _unmasked(call: Callable[[], Result]) -> Result:
    """Some file systems raise FileNotFoundError from whatever went wrong."""
    try:
        return call()
    except (NotADirectoryError, IsADirectoryError) as error:
        raise FileNotFoundError(str(error)) from error
    except FileNotFoundError as error:
        for cause in causes(error.__cause__):
            refused = getattr(cause, "status", 404) != 404 or isinstance(cause, PermissionError)
            if refused or is_transient(cause):
                raise cause from None
        raise


def _rename_over(system: Any, source: str, path: str) -> None:
    try:
        system.mv(source, path)
    except OSError as error:
        if not isinstance(error, FileExistsError) and error.errno != errno.EEXIST:
            raise
        # SMB renames onto no name that is taken. The old object is kept until the new one is in.
        old = f"{path}.replaced-{uuid.uuid4().hex[:8]}"
        system.mv(path, old)
        try:
            system.mv(source, path)
        except BaseException:
            system.mv(old, path)
            raise
        system.rm_file(old)
