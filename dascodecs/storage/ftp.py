"""An FTP server. fsspec connects and writes, and the reading and listing are done here.

fsspec gives a folder that it cannot list as empty, and a file that it cannot fetch as absent.
"""

import ftplib
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any, BinaryIO

from dascodecs.storage.filesystem import FileSystem, Info, innermost

_UNKNOWN_COMMAND = "500", "501", "502", "504"
_RECEIVE_BYTES = 1 << 20
# The two forms of LIST that are in use. Their times lack a zone, and often the year.
_UNIX_LINE = re.compile(
    r"(?P<kind>[-a-zA-Z])\S{9,}\s.*?\s(?P<size>\d+)\s+"
    r"(?:\S+\s+\d\d?\s+(?:\d\d?:\d\d|\d{4})|\d{4}-\d\d-\d\d\s+\d\d:\d\d) (?P<name>.+)"
)
_WINDOWS_LINE = re.compile(r"[\d-]+\s+[\d:]+(?:[AP]M)?\s+(?P<size><DIR>|\d+)\s+(?P<name>.+)")
_KINDS = {"file": "file", "dir": "directory", "-": "file", "d": "directory", "l": "link"}


class Ftp(FileSystem):
    """A folder on an FTP server (RFC 959, and RFC 3659 for listings, sizes and times)."""

    @contextmanager
    def _connected(self) -> Iterator[tuple[ftplib.FTP, str]]:
        """Yield this thread's connection and this place's path. A broken one is not used again."""
        system = None
        try:
            system, path = self._reach()
            yield innermost(system).ftp, path or "/"
        except (ftplib.error_perm, FileNotFoundError):
            raise
        except BaseException as error:
            if system is not None:
                _disconnect(system)
            if isinstance(error, EOFError):
                raise ConnectionError("the server has closed the connection") from error
            raise

    def _infos(self) -> list[Info]:
        try:
            with self._connected() as (connection, path):
                infos = _listed(connection, path)
        except ftplib.error_perm:
            # The answer 550 stands both for "not there" and for "not allowed".
            if self._info()["type"] == "file":
                return []
            raise
        folder = path.rstrip("/")
        return [info | {"name": f"{folder}/{info['name']}"} for info in infos]

    def _info(self) -> Info:
        with self._connected() as (connection, path):
            if path == "/":
                return {"type": "directory"}
            if info := _asked(connection, path):
                return info
        name = path.rpartition("/")[2]
        for info in self.parent._infos():
            if info["name"].rpartition("/")[2] != name:
                continue
            if info["type"] != "link":
                return info
            with self._connected() as (connection, path):
                connection.cwd(path)  # it has no size, so it leads to a folder or to nothing
            return info | {"type": "directory", "islink": True}
        raise FileNotFoundError(str(self))

    def _modified_ns(self) -> int | None:
        return self._time_in(self._info())

    def _get(self, start: int | None = None, stop: int | None = None) -> bytes:
        size = self._file_info().get("size") if stop is None else None
        try:
            with self._connected() as (connection, path):
                content, is_usable = _retrieve(connection, path, start or 0, stop)
        except ftplib.error_perm:
            self._file_info()
            raise
        if not is_usable:
            _disconnect(self._reach()[0])
        if size is not None and len(content) != size - (start or 0):
            raise ConnectionError(f"{len(content)} bytes came for a file of {size}")
        return content

    def _make_folder(self) -> None:
        with self._connected():
            super()._make_folder()

    def _upload(self, content: BinaryIO, size: int) -> None:
        with self._connected():
            super()._upload(content, size)

    def _delete(self) -> None:
        try:
            with self._connected() as (connection, path):
                connection.delete(path)
        except ftplib.error_perm:
            self._file_info()  # raises FileNotFoundError if that was the cause
            raise


def _disconnect(system: Any) -> None:
    """Make fsspec, which keeps its connections, open a new one."""
    inner = innermost(system)
    inner.ftp.close()
    type(inner).clear_instance_cache()
    type(system).clear_instance_cache()


def _retrieve(
    connection: ftplib.FTP, path: str, start: int, stop: int | None
) -> tuple[bytes, bool]:
    """Part of a file, and whether the connection can take another command."""
    content = bytearray()
    connection.voidcmd("TYPE I")
    with connection.transfercmd(f"RETR {path}", start or None) as data:
        # One byte more than is wanted tells whether the file has ended.
        while stop is None or len(content) <= stop - start:
            if not (part := data.recv(_RECEIVE_BYTES)):
                break
            content += part
        else:
            # Servers differ in what they answer to a transfer that is broken off.
            return bytes(content[: stop - start]), False
        if unwrap := getattr(data, "unwrap", None):
            unwrap()  # TLS has to be ended in order
    connection.voidresp()
    return bytes(content), True


def _asked(connection: ftplib.FTP, path: str) -> Info | None:
    """A file's size and time, if the server tells them without listing its whole folder."""
    try:
        connection.voidcmd("TYPE I")
        size = connection.size(path)
    except (ftplib.error_perm, ValueError):
        return None
    if size is None:
        return None
    with suppress(ftplib.error_perm):
        connection.cwd(path)
        return None  # some servers give a folder a size
    info: Info = {"type": "file", "size": size}
    with suppress(ftplib.error_perm):
        info["mtime"] = _time_of(connection.sendcmd(f"MDTM {path}")[4:])
    return info


def _listed(connection: ftplib.FTP, path: str) -> list[Info]:
    try:
        entries = list(connection.mlsd(path))
    except ftplib.error_perm as error:
        if not str(error).startswith(_UNKNOWN_COMMAND):
            raise
        return _listed_as_text(connection, path)
    infos = []
    for name, facts in entries:
        kind, size = facts.get("type", "").lower(), facts.get("size", "")
        if kind not in ("cdir", "pdir") and name not in (".", ".."):
            info: Info = {"name": name.rpartition("/")[2], "type": _KINDS.get(kind, "link")}
            info["size"] = int(size) if size.isdecimal() else None
            info["mtime"] = _time_of(facts.get("modify", ""))
            infos.append(info)
    return infos


def _listed_as_text(connection: ftplib.FTP, path: str) -> list[Info]:
    """What LIST shows, on a server without MLSD."""
    connection.cwd(path)  # LIST may give a folder that is not there, or not allowed, as empty
    lines: list[str] = []
    answer = ""
    with suppress(ftplib.error_perm):
        answer = connection.retrlines(f"LIST -a {path}", lines.append)  # with the hidden files
    if not lines:
        answer = connection.retrlines(f"LIST {path}", lines.append)
    if "failed" in answer.lower():  # vsftpd: "226 Transfer done (but failed to open directory)."
        raise ftplib.error_perm(answer)
    infos = [_info_in(line) for line in lines if line.strip() and not line.startswith("total ")]
    return [info for info in infos if info["name"] not in (".", "..")]


def _info_in(line: str) -> Info:
    if unix := _UNIX_LINE.fullmatch(line):
        kind = _KINDS.get(unix["kind"], "other")
        name = unix["name"].partition(" -> ")[0] if kind == "link" else unix["name"]
        return {"name": name.rpartition("/")[2], "type": kind, "size": int(unix["size"])}
    if windows := _WINDOWS_LINE.fullmatch(line):
        if windows["size"] == "<DIR>":
            return {"name": windows["name"], "type": "directory"}
        return {"name": windows["name"], "type": "file", "size": int(windows["size"])}
    raise OSError(f"its listing has a line of an unknown form: {line!r}")


def _time_of(stamp: str) -> datetime | None:
    """A time of RFC 3659, which is in UTC, and may have a fraction of a second."""
    seconds, _, fraction = stamp.strip().partition(".")
    try:
        return datetime.strptime(f"{seconds}.{fraction[:6] or 0}Z", "%Y%m%d%H%M%S.%f%z")
    except ValueError:
        return None
