"""A folder inside a zip file, which is only read. The file may lie in any other storage."""

import lzma
import os
import struct
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache, partial
from typing import Any, BinaryIO, NoReturn, Self

from dascodecs.errors import DamagedStoreError, StoreError, UnreadableError
from dascodecs.storage.base import FENCES, PART_BYTES, Location, key_parts
from dascodecs.storage.folder import Folder
from dascodecs.storage.opened import spool, window
from dascodecs.storage.remote import Remote

# A member's header: its signature, and the lengths of the two fields between it and the bytes.
_HEADER = struct.Struct("<4s22xHH")
_SIGNATURE = b"PK\x03\x04"
_ENCRYPTED = 1
_DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, UnicodeError


@dataclass(frozen=True)
class Zip(Location):
    """The folder `inside` the zip file that is the object `file` of `holder`."""

    holder: Location
    file: str
    inside: str

    @property
    def url(self) -> str:
        return f"zip://{self.inside}::{self.holder.child(self.file)}"

    @property
    def options(self) -> dict[str, Any]:
        """What fsspec needs to open `url`."""
        if not isinstance(self.holder, Remote) or not self.holder.options:
            return {}
        return {self.holder.origin.partition("://")[0]: self.holder.options}

    @property
    def name(self) -> str:
        return self.url

    @property
    def last_name(self) -> str:
        return self.inside.rpartition("/")[2] or self.file

    @property
    def parent(self) -> Location:
        return replace(self, inside=self.inside.rpartition("/")[0]) if self.inside else self.holder

    def child(self, name: str) -> Self:
        return replace(self, inside="/".join(key_parts(self.inside) + key_parts(name)))

    def open(self, key: str) -> BinaryIO:
        member = self._member(key)
        if member.compress_type != zipfile.ZIP_STORED:
            return self._unpacked(key)
        file = self._at(key, member)
        return window(file, file.tell(), member.file_size, partial(self.explained, "read", key))

    def get(self, key: str) -> bytes | None:
        return None if self.size(key) is None else b"".join(self.parts(key))

    def parts(self, key: str) -> Iterator[bytes]:
        with self._unzipping(key), self._at(key, member := self._member(key)) as file:
            content, size = zipfile.ZipExtFile(file, "r", member), 0
            while part := content.read(PART_BYTES):
                size += len(part)
                yield part
            if size != member.file_size:
                raise zipfile.BadZipFile("it is shorter than the zip file says")

    def size(self, key: str) -> int | None:
        member = self._members().get(self.child(key).inside)
        return None if member is None else member.file_size

    def modified_ns(self, key: str) -> int | None:
        # A zip file's times have no zone, so they are taken as local, as its writers mean them.
        return int(time.mktime((*self._member(key).date_time, 0, 0, -1))) * 10**9

    def names(self) -> list[str]:
        return sorted({key.partition("/")[0] for key in self.sizes()})

    def sizes(self) -> dict[str, int]:
        prefix = f"{self.inside}/" if self.inside else ""
        members = self._members().items()
        return {key[len(prefix) :]: m.file_size for key, m in members if key.startswith(prefix)}

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        self._refuse()

    def remove(self, key: str) -> None:
        self._refuse()

    def locked(self) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise StoreError(f"cannot write {self}: a zip file is only read; unpack it first")

    def _members(self) -> dict[str, zipfile.ZipInfo]:
        if (size := self.holder.size(self.file)) is None:
            raise UnreadableError(f"cannot read {self}: the zip file is not found")
        with self._unzipping(""):
            is_local = isinstance(self.holder, Folder)
            changed = os.stat(self.holder.child(self.file).name).st_mtime_ns if is_local else 0
            return _directory(self.holder, self.file, (size, changed))

    def _member(self, key: str) -> zipfile.ZipInfo:
        if member := self._members().get(self.child(key).inside):
            return member
        raise FileNotFoundError(str(self.child(key)))

    def _at(self, key: str, member: zipfile.ZipInfo) -> BinaryIO:
        """The zip file, at the first of a member's bytes."""
        with self._unzipping(key), ExitStack() as stack:
            if member.flag_bits & _ENCRYPTED:
                raise OSError("it is encrypted")
            file = stack.enter_context(self.holder.open(self.file))
            end = file.seek(0, os.SEEK_END)
            file.seek(member.header_offset if 0 <= member.header_offset < end else end)
            signature, *lengths = _HEADER.unpack(file.read(_HEADER.size))
            if signature != _SIGNATURE:
                raise zipfile.BadZipFile("its header is not where the zip file says")
            fits = file.seek(sum(lengths), os.SEEK_CUR) + member.compress_size <= end
            is_plain = member.compress_type == zipfile.ZIP_STORED
            if not fits or (is_plain and member.file_size != member.compress_size):
                raise zipfile.BadZipFile("it has not the size that the zip file says")
            stack.pop_all()
        return file

    def _unpacked(self, key: str) -> BinaryIO:
        with self.explained("read", key), ExitStack() as stack:
            content = stack.enter_context(spool())
            for part in self.parts(key):
                content.write(part)
            content.seek(0)
            stack.pop_all()
        return content

    @contextmanager
    def _unzipping(self, key: str) -> Iterator[None]:
        with self.explained("read", key):
            try:
                yield
            except NotImplementedError as error:
                raise OSError(str(error)) from error
            except _DAMAGE as error:
                # zipfile says that a file is no zip file when a read of its end has failed.
                if isinstance(error.__context__, StoreError):
                    raise error.__context__ from None
                what = key or "the zip file"
                raise DamagedStoreError(f"{self}: {what} is damaged: {error}") from error


@lru_cache(maxsize=4)
def _directory(holder: Location, name: str, version: object) -> dict[str, zipfile.ZipInfo]:
    """The members by key. Of two with one name the later counts, as zarr's ZipStore appends."""
    with holder.open(name) as file, zipfile.ZipFile(file) as archive:
        members = [member for member in archive.infolist() if not member.filename.endswith("/")]
    found = {}
    for member in members:
        names = [name for name in member.filename.split("/") if name not in ("", ".")]
        if names and not {FENCES, "__MACOSX"} & set(names):
            found["/".join(names)] = member
    return found
