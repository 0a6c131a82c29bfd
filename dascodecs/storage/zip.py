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
from dascodecs.redaction import Address
from dascodecs.storage.base import (
    FENCES,
    PART_BYTES,
    Each,
    ListedFile,
    Listing,
    Location,
    Skip,
    key_parts,
)
from dascodecs.storage.folder import Folder
from dascodecs.storage.opened import spool, window
from dascodecs.storage.remote import Remote

# A member's header: its signature, and the lengths of the two fields between it and the bytes.
_HEADER = struct.Struct("<4s22xHH")
_SIGNATURE = b"PK\x03\x04"
_ENCRYPTED = 1
# The extra fields that hold a time in UTC: Windows's, Info-ZIP's, and two older ones of Unix.
_NTFS, _EXTENDED_TIME, _OLD_UNIX = 0x000A, 0x5455, (0x5855, 0x000D)
_FIELD = struct.Struct("<HH")
# Windows counts in steps of 100 ns from the year 1601.
_NTFS_STEP_NS, _NTFS_STEPS_TO_1970 = 100, 116_444_736_000_000_000
_DAMAGE = zipfile.BadZipFile, zlib.error, lzma.LZMAError, struct.error, EOFError, UnicodeError


@dataclass(frozen=True)
class Zip(Location):
    """The folder `inside` the zip file that is the object `file` of `holder`."""

    holder: Location
    file: str
    inside: str
    # Set on a member that a later one of the same name hides: its number among them, from 1.
    hidden_number: int | None = None

    def __str__(self) -> str:
        return self._spelled(str(self.holder.child(self.file)))

    @property
    def address(self) -> str:
        return self._spelled(self.holder.child(self.file).address)

    @property
    def url(self) -> str:
        return f"zip://{self.inside}::{self.holder.child(self.file).address}"

    def _spelled(self, zip_file: str) -> str:
        number = f";{self.hidden_number}" if self.hidden_number else ""
        return f"zip://{self.inside}{number}::{zip_file}"

    @property
    def options(self) -> dict[str, Any]:
        """What fsspec needs to open `url`."""
        if not isinstance(self.holder, Remote) or not self.holder.options:
            return {}
        return {self.holder.origin.partition("://")[0]: self.holder.options}

    @property
    def name(self) -> str:
        return Address(self.url)

    @property
    def last_name(self) -> str:
        return self.inside.rpartition("/")[2] or self.file

    @property
    def parent(self) -> Location:
        if not self.inside:
            return self.holder
        return Zip(self.holder, self.file, self.inside.rpartition("/")[0])

    def child(self, name: str) -> Self:
        if not (names := key_parts(name)):
            return self
        return replace(self, inside="/".join(key_parts(self.inside) + names), hidden_number=None)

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
        try:
            return self._member(key).file_size
        except FileNotFoundError:
            return None

    def modified_ns(self, key: str) -> int | None:
        return _time_of(self._member(key))

    def names(self) -> list[str]:
        return sorted({key.partition("/")[0] for key in self.sizes()})

    def sizes(self) -> dict[str, int]:
        # macOS puts its own notes on each file into a folder beside them.
        members = self._members_inside()
        keys = [key for key in members if "__MACOSX" not in key.split("/")]
        return {key: members[key][-1].file_size for key in keys}

    def listing(self, skip: Skip | None = None, each: Each = map) -> Listing:
        if not isinstance(self.holder, Folder):
            _directory.cache_clear()  # the file may have been replaced by one of the same size
        listing = Listing()
        for key, same_name in sorted(self._members_inside().items()):
            names = key.split("/")
            if skip and any(skip("/".join(names[: depth + 1])) for depth in range(len(names))):
                continue
            inside = f"{self.inside}/{key}" if self.inside else key
            for number, member in enumerate(same_name, 1):
                hidden_number = number if number < len(same_name) else None
                place = Zip(self.holder, self.file, inside, hidden_number)
                listing.files.append(ListedFile(key, member.file_size, _time_of(member), place))
        return listing

    def put(self, key: str, parts: Iterable[bytes]) -> int:
        self._refuse()

    def delete(self, key: str) -> None:
        self._refuse()

    def locked(self) -> NoReturn:
        self._refuse()

    def _refuse(self) -> NoReturn:
        raise StoreError(f"cannot write {self}: a zip file is only read; unpack it first")

    def _members(self) -> dict[str, list[zipfile.ZipInfo]]:
        if (size := self.holder.size(self.file)) is None:
            raise UnreadableError(f"cannot read {self}: the zip file is not found")
        with self._unzipping(""):
            is_local = isinstance(self.holder, Folder)
            changed = os.stat(self.holder.child(self.file).name).st_mtime_ns if is_local else 0
            return _directory(self.holder, self.file, (size, changed))

    def _members_inside(self) -> dict[str, list[zipfile.ZipInfo]]:
        prefix = f"{self.inside}/" if self.inside else ""
        members = self._members().items()
        return {key[len(prefix) :]: same for key, same in members if key.startswith(prefix)}

    def _member(self, key: str) -> zipfile.ZipInfo:
        """Of two members with one name the later counts, as zarr's ZipStore appends."""
        place = self.child(key)
        same_name = self._members().get(place.inside, [])
        number = place.hidden_number or len(same_name)
        if not 0 < number <= len(same_name):
            raise FileNotFoundError(str(place))
        return same_name[number - 1]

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
def _directory(holder: Location, name: str, version: object) -> dict[str, list[zipfile.ZipInfo]]:
    """The members that have each key, in the zip file's order."""
    with holder.open(name) as file, zipfile.ZipFile(file) as archive:
        members = archive.infolist()
    by_key: dict[str, list[zipfile.ZipInfo]] = {}
    for member in members:
        if member.filename.endswith("/") and not member.file_size:
            continue  # a folder
        names = [name for name in member.filename.split("/") if name not in ("", ".")]
        if FENCES not in names:
            # A member may have no name at all.
            by_key.setdefault("/".join(names) or "_", []).append(member)
    return by_key


def _time_of(member: zipfile.ZipInfo) -> int | None:
    """When a member was last changed, in nanoseconds, by the most exact of its statements."""
    fields = _fields_in(member.extra)
    # After four reserved bytes come attributes, of which the first kind holds three times.
    ntfs_times = _fields_in(fields.get(_NTFS, b"")[4:]).get(1, b"")
    if len(ntfs_times) >= 8 and (steps := int.from_bytes(ntfs_times[:8], "little")):
        nanoseconds = (steps - _NTFS_STEPS_TO_1970) * _NTFS_STEP_NS
        if abs(nanoseconds) < 1 << 63:
            return nanoseconds
    stamps = [fields.get(kind, b"")[4:8] for kind in _OLD_UNIX]
    extended = fields.get(_EXTENDED_TIME, b"")
    if extended and extended[0] & 1:  # the flag for the time of the last change
        stamps.insert(0, extended[1:5])
    for stamp in stamps:
        if len(stamp) == 4:
            # The count is signed, but runs on past 2038 where the member's own date says so.
            return int.from_bytes(stamp, "little", signed=member.date_time[0] < 2038) * 10**9
    _, month, day, *_ = member.date_time
    if not (month and day):
        return None
    # This time has no zone, so it is taken as local, as its writers mean it.
    return int(time.mktime((*member.date_time, 0, 0, -1))) * 10**9


def _fields_in(extra: bytes) -> dict[int, bytes]:
    """The contents of fields that each begin with their kind and length."""
    fields, start = {}, 0
    while start + _FIELD.size <= len(extra):
        kind, length = _FIELD.unpack_from(extra, start)
        start += _FIELD.size
        fields[kind] = extra[start : start + length]
        start += length
    return fields
