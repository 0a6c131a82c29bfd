"""The files behind some URLs."""

import os
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

from dascodecs.archive import metadata
from dascodecs.errors import SourceError, StoreError, UnreadableError
from dascodecs.formats.model import File, Origin
from dascodecs.sources.discover import (
    Listing,
    natural_key,
    ours_at,
    recordings_among,
    suffix_rank,
)
from dascodecs.sources.naming import Named
from dascodecs.storage import Folder, Location, Remote, Zip
from dascodecs.storage.http import Http

_REQUESTS_AT_ONCE = 8
_DEEPEST = 32
_PROTOCOL = re.compile(r"(?<!\S)/([\w+]+):/")


@dataclass(frozen=True)
class RemoteFile:
    """An object, and the `path` under which stores know it. An unknown time is 0."""

    place: Location
    path: Path
    size: int
    modified_ns: int

    def at(self, copy: Path) -> File:
        """As it is once fetched to `copy`."""
        return File(
            copy, self.size, self.modified_ns, Origin(self.path, self.size, self.modified_ns)
        )

    @contextmanager
    def opened(self) -> Iterator[BinaryIO]:
        """Raises UnreadableError, also for an object that has gone or changed since its listing."""
        with self.place.explained("read"), self.place.open("") as stream:
            if stream.seek(0, os.SEEK_END) != self.size:
                raise self._changed()
            stream.seek(0)
            yield stream

    def parts(self) -> Iterator[bytes]:
        """All of it. Raises as `opened` does, or DamagedStoreError if it fails a zip file's CRC."""
        size = 0
        for part in self.place.parts(""):
            if (size := size + len(part)) > self.size:
                break
            yield part
        if size != self.size:
            raise self._changed()

    def fetch(self, copy: Path) -> File:
        """Write a copy with the same modification time."""
        with scratch_errors(copy), copy.open("wb") as out:
            out.writelines(self.parts())
        return dated(self.at(copy))

    def _changed(self) -> StoreError:
        return UnreadableError(f"cannot read {self.place}: it changed after it was listed")


def list_files(named: Named, store: Location, allow_none: bool) -> tuple[Listing, list[RemoteFile]]:
    """Every file but those of `store`. With `allow_none`, a prefix may hold no recording."""
    found: dict[Path, tuple[Location, int | None]] = {path_of(p): (p, None) for p in named.objects}
    recordings, folders = set(found), [path.parent for path in found]
    excluded = ours_at(Folder(path_of(store)), single=metadata.is_store(store))
    for prefix in named.prefixes:
        top, ranked = path_of(prefix), []
        sizes = dict(_walk(prefix)) if isinstance(prefix, Http) else prefix.sizes()
        if not sizes:
            raise SourceError(f"{prefix}: no such file, and no file below it")
        for key, size in sizes.items():
            path = top / key
            if {"", ".", ".."} & set(key.split("/")):
                raise SourceError(f"{prefix}: {key!r} cannot be the name of a file")
            if not any(map(excluded, (path, *path.parents))):
                found[path] = prefix.child(key), size
                ranked.append((path, suffix_rank(path, top)))
        recordings |= recordings_among(ranked, str(prefix), allow_none)
        folders.append(top)
    paths = sorted(found, key=natural_key)
    with ThreadPoolExecutor(_REQUESTS_AT_ONCE, "dascodecs") as pool:
        files = list(pool.map(lambda path: _described(path, *found[path]), paths))
    listing = Listing(
        tuple(path for path in paths if path in recordings),
        tuple(path for path in paths if path not in recordings),
        Path(os.path.commonpath(folders)),
    )
    return listing, files


def path_of(place: Location) -> Path:
    """What stores record of a place: ``/s3:/bucket/key``, without any password or query."""
    if isinstance(place, Zip):
        return path_of(place.holder) / place.file / place.inside
    if not isinstance(place, Remote):
        return Path(place.name)
    links = (link for link in place.url.split("::") if "://" in link)
    protocol, _, rest = next(links).partition("://")
    if isinstance(place, Http):
        rest = unquote(rest.partition("?")[0], errors="surrogateescape")
    host, _, below = rest.partition("/")
    return Path(f"/{protocol}:/{host.rpartition('@')[2]}/{below}")


def with_urls(text: str) -> str:
    """Spell the paths in a message as the URLs that they stand for."""
    return _PROTOCOL.sub(r"\1://", text)


def dated(file: File) -> File:
    """Give a copy its time. The result has that time as this file system keeps it."""
    os.utime(file.path, ns=(file.modified_ns,) * 2)
    status = File.at(file.path)
    return File(file.path, status.size, status.modified_ns, file.origin)


@contextmanager
def scratch_errors(copy: Path) -> Iterator[None]:
    """A full scratch folder must not pass for a bad source."""
    try:
        yield
    except StoreError:
        raise
    except OSError as error:
        raise StoreError(
            f"cannot write {copy} in scratch space: {error.strerror or error}; "
            "TMPDIR, or repack's --scratch, names another folder"
        ) from error


def _walk(place: Location, depth: int = 0) -> Iterator[tuple[str, int]]:
    """A name on a web server's page that is no file must be a folder; a dead link is an error."""
    if depth > _DEEPEST:
        raise SourceError(f"{place}: is over {_DEEPEST} folders deep; does a folder hold itself?")
    for name in place.names():
        if (size := place.size(name)) is not None:
            yield name, size
        else:
            below = _walk(place.child(name), depth + 1)
            yield from ((f"{name}/{key}", size) for key, size in below)


def _described(path: Path, place: Location, size: int | None) -> RemoteFile:
    if size is None and (size := place.size("")) is None:
        raise place.missing("")
    return RemoteFile(place, path, size, place.modified_ns("") or 0)
