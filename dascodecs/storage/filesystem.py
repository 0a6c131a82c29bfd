"""Any other file system of fsspec's, through only those of its calls that take a name as it is.

`rm`, `cat`, `put`, `copy` and the inherited `mv` expand patterns, and `find` hides failures.
"""

import errno
import inspect
import re
import shutil
import uuid
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, TypeVar
from urllib.parse import unquote

from dascodecs.errors import NotListableError, OptionError, StoreError
from dascodecs.storage import drafts
from dascodecs.storage.folder import from_disk
from dascodecs.storage.listing import Entry, nanoseconds
from dascodecs.storage.opened import ranged
from dascodecs.storage.remote import Remote
from dascodecs.storage.retries import causes, is_transient

Result = TypeVar("Result")
# What fsspec says of one name.
Info = dict[str, Any]

_COPY_BYTES = 8 << 20
# What file systems tell of an object that changes when it is replaced.
_SIGNS = "size", "mtime", "ino", "created", "etag", "ETag", "generation", "last_modified"
# What they call the time of an object's last change. Each is a datetime, a text or seconds.
_TIMES = "mtime", "LastModified", "last_modified", "updated", "modified"
# These take any option without a word, and do not pass it on to a library that would object.
_SILENT = {"file", "local", "memory", "ftp"}
_COMMON_OPTIONS = {"use_listings_cache", "listings_expiry_time", "max_paths", "skip_instance_cache"}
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

        self._refuse_unknown_options()
        url, options = _with_login_unescaped(self.origin, self.options)
        try:
            system, root = url_to_fs(url, **options)
        except (ImportError, TypeError, ValueError) as error:
            raise self._unreachable(error) from None
        # Other processes write here, so no listing may be remembered.
        system.invalidate_cache()
        if not self.below:
            return system, root
        return system, "/".join([root.rstrip("/"), *self.below] if root else self.below)

    def _refuse_unknown_options(self) -> None:
        from fsspec import get_filesystem_class

        protocol = self.origin.partition("://")[0]
        if self.options and protocol in _SILENT:
            known = inspect.signature(get_filesystem_class(protocol).__init__).parameters
            if unknown := sorted(self.options.keys() - known.keys() - _COMMON_OPTIONS):
                raise OptionError(f"{protocol}:// has no storage option {', '.join(unknown)}")

    def is_link(self, key: str) -> bool:
        place = self.child(key)
        if not _has_folders(place._ask("read", place._reach)[0]):
            return False
        info = place._find(place._info) or {}
        if info.get("type") == "link" or info.get("islink"):
            return True
        if info.get("type") != "directory" or "islink" in info or place.parent == place:
            return False
        # Over SFTP, only its parent's listing tells a folder from a link to one.
        return any(e.is_link and e.name == place.last_name for e in place.parent._entries())

    def links(self) -> list[str]:
        links = []
        for entry in self._entries():
            if entry.is_link:
                links.append(entry.name)
            elif entry.is_folder:
                links += [f"{entry.name}/{key}" for key in entry.place.links()]
        return sorted(links)

    def _info(self) -> Info:
        system, path = self._reach()
        info: Info = _unmasked(partial(system.info, path))
        return info

    def _file_info(self) -> Info:
        if (info := self._info())["type"] == "directory":
            raise FileNotFoundError(str(self))
        return info

    def _size(self) -> int:
        size = self._file_info().get("size")
        return len(self._get()) if size is None else int(size)

    def _modified_ns(self) -> int | None:
        system, path = self._reach()
        try:
            time: datetime | None = _unmasked(partial(system.modified, path))
        except NotImplementedError:
            return self._time_in(self._info())
        return None if time is None else nanoseconds(time)

    @staticmethod
    def _time_in(info: Info) -> int | None:
        for name in _TIMES:
            time = info.get(name)
            with suppress(ValueError, OverflowError, OSError):
                if isinstance(time, str):
                    time = datetime.fromisoformat(time)
                elif isinstance(time, int | float):
                    time = datetime.fromtimestamp(time, UTC)
                if isinstance(time, datetime):
                    return nanoseconds(time)
        return None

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

    def _infos(self) -> list[Info]:
        """What fsspec says of each name directly inside."""
        system, path = self._reach()
        try:
            infos = _unmasked(partial(system.ls, path, detail=True))
        except NotImplementedError as error:
            raise NotListableError(f"cannot list {self}: its storage has no listings") from error
        return [info for info in infos if info["name"].strip("/") != path.strip("/")]

    def _list(self) -> list[Entry[Remote]]:
        entries: list[Entry[Remote]] = []
        for info in self._infos():
            name = info["name"].rstrip("/").rpartition("/")[2]
            entry: Entry[Remote] = Entry(name, self.child(name))
            if info["type"] == "link" or info.get("islink"):
                entry = replace(entry, is_link=True)  # its size and time may be the link's own
            elif info["type"] == "directory":
                entry = replace(entry, is_folder=True)
            elif info["type"] == "file" and info.get("size") is not None:
                entry = replace(entry, size=int(info["size"]), modified_ns=self._time_in(info))
            entries.append(entry)
        return entries

    def _completed(self, entry: Entry[Remote]) -> Entry[Remote]:
        if entry.size is None:
            kind = self._info()["type"]
            if kind == "directory":
                return replace(entry, is_folder=True)
            if kind != "file":
                raise OSError("it is neither a file nor a folder")
            entry = replace(entry, size=self._size())
        return replace(entry, modified_ns=self._modified_ns())

    def _make_folder(self) -> None:
        system, path = self._reach()
        if not _has_folders(system):
            return
        # FTP and SFTP look first and then make, and fail if another task has come between.
        # That can happen once for each folder on the way.
        for tries_left in reversed(range(path.count("/") + 2)):
            try:
                system.makedirs(path, exist_ok=True)
                return
            except Exception as error:  # each library has exceptions of its own
                if not tries_left or is_transient(error):
                    raise
                system.invalidate_cache()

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
        inner = innermost(system)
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

    def _delete_object(self) -> None:
        with suppress(FileNotFoundError):
            self._ask("delete", self._delete)
            self._ask("read", self._info)
            raise StoreError(f"cannot delete {self}: it is still there")

    def _delete_all(self) -> None:
        with suppress(FileNotFoundError):
            info = self._ask("read", self._info)
            if info["type"] != "directory" or info.get("islink"):
                self._delete_object()
                return
            for entry in self._entries():
                entry.place._delete_all()
            self._prune()

    def _prune(self) -> None:
        # An empty folder that has to stay does no harm. Each library has exceptions of its own.
        with suppress(Exception):
            system, path = self._reach()
            # Some would take a folder away with all that is in it.
            if _has_folders(system) and not self._entries():
                system.rmdir(path)


def _with_login_unescaped(url: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    """Move a login that has escapes, such as %40, into the options: fsspec would not undo them."""
    parts = re.fullmatch(r"(s?ftp|ssh|smb)://([^/]*%[^/]*)@(.*)", url)
    if parts is None:
        return url, options
    protocol, login, rest = parts.groups()
    user, _, password = login.partition(":")
    given = {"username": unquote(user), "password": unquote(password) or None}
    return f"{protocol}://{rest}", given | options


def innermost(system: Any) -> Any:
    """The file system that a cache or a prefix wraps."""
    while (inner := vars(system).get("fs")) is not None and hasattr(inner, "protocol"):
        system = inner
    return system


def _has_folders(system: Any) -> bool:
    protocols = innermost(system).protocol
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
