"""The source files that some stores hold, in all their versions."""

import hashlib
import posixpath
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import PurePosixPath

from dascodecs.archive.records.manifest import NO_PROMISE, Entry, Kept, Manifest
from dascodecs.storage import Location

# A folder of this form in a file's path is no part of its name. It tells apart two files whose
# addresses differ only in what a path does not show, such as the query of a URL.
_MARK_START, _MARK_DIGITS = "?address-", 16
_MARK = re.compile(rf"{re.escape(_MARK_START)}[0-9a-f]{{{_MARK_DIGITS}}}")
_MARK_IN_PATH = re.compile(rf"(?<![^/\s]){_MARK.pattern}/")


@dataclass(frozen=True)
class StoredVersion:
    """File `number` of a store, and the absolute path that it had."""

    location: Location
    number: int
    entry: Entry
    path: str

    @property
    def kept(self) -> Kept:
        assert self.entry.kept is not None  # the manifest was checked, or its job has committed
        return self.entry.kept


class Catalog:
    """An index by path, by size and last name, and by time."""

    def __init__(self) -> None:
        self._by_path: dict[str, list[StoredVersion]] = {}
        self._by_name: dict[tuple[str, int], list[StoredVersion]] = {}
        self._by_start: dict[int, list[StoredVersion]] = {}
        self._roots: set[str] = set()

    def add(self, location: Location, manifest: Manifest, first: int = 0) -> None:
        """Enter the files of a store, from number `first` on."""
        root = f"/{manifest.root}".replace("//", "/").rstrip("/")
        for number, entry in enumerate(manifest.files[first:], start=first):
            version = StoredVersion(location, number, entry, f"{root}/{entry.name}")
            versions = self._by_path.setdefault(version.path, [])
            versions.append(version)
            versions.sort(key=_age, reverse=True)
            self._by_name.setdefault(
                (posixpath.basename(version.path), entry.source_size), []
            ).append(version)
            if entry.arrays and (timing := entry.arrays[0].timing) and not entry.arrays[0].clock:
                self._by_start.setdefault(timing.first, []).append(version)
            self._roots.add(root)

    def versions(self, path: object) -> list[StoredVersion]:
        """All that were stored of a path, the newest first."""
        return self._by_path.get(str(path), [])

    def namesakes(self, name: str, size: int) -> list[StoredVersion]:
        """The files of this last name and size, in any folder."""
        return self._by_name.get((name, size), [])

    def starting_at(self, time: int) -> list[StoredVersion]:
        """The recordings whose own first time this is, in the order in which they were stored."""
        return self._by_start.get(time, [])

    def distinct(self, path: str, superseded: bool = False) -> list[list[StoredVersion]]:
        """The contents that a path has had, the newest first, each with the places that hold it.

        Without `superseded`, it leaves out the older ones that add nothing: a file before it
        grew, and a link before it was turned to another file.
        """
        contents: dict[str, list[StoredVersion]] = {}
        covered: set[str | None] = set()
        for version in self.versions(path):
            adds_nothing = version.kept.hash in covered or version.entry.same_as is not None
            if superseded or not contents or version.kept.hash in contents or not adds_nothing:
                contents.setdefault(version.kept.hash, []).append(version)
            covered.add(version.entry.supersedes)
        return list(contents.values())

    def named(
        self, superseded: bool = False, fold: Callable[[str], str] = str
    ) -> Iterator[tuple[str, str, list[StoredVersion]]]:
        """Yield each of `distinct`, after its own name and a name for it that no other has.

        Names count from the folder that all the stores' roots share. Two names are the same if
        `fold` makes them so. The newest version has the file's own name, unless a folder does.
        """
        roots = [root or "/" for root in self._roots]
        shared = len(posixpath.commonpath(roots).rstrip("/")) + 1 if roots else 0
        paths = sorted(
            self._by_path, key=lambda path: (without_marks(path), _MARK_START in path, path)
        )
        own = {path: without_marks(path[shared:]) for path in paths}
        folders = {fold(str(up)) for name in own.values() for up in PurePosixPath(name).parents}
        reserved, taken = folders | set(map(fold, own.values())), set(folders)
        for path, name in own.items():
            for places in self.distinct(path, superseded):
                given, number = name, 0
                while fold(given) in taken or (number and fold(given) in reserved):
                    given = _numbered(name, number := number + 1)
                taken.add(fold(given))
                yield name, given, places


def address_mark(rest_of_address: Sequence[str]) -> str:
    """The folder that stands in a path for what else an address says. It gives none of it away."""
    text = "\0".join(rest_of_address).encode(errors="backslashreplace")
    return _MARK_START + hashlib.sha256(text).hexdigest()[:_MARK_DIGITS]


def is_address_mark(name: str) -> bool:
    """Tell whether a name in a path is one that `address_mark` gives."""
    return _MARK.fullmatch(name) is not None


def without_marks(text: str) -> str:
    """A path, or a text with paths in it, without the marks of addresses."""
    return _MARK_IN_PATH.sub("", text) if _MARK_START in text else text


def _age(version: StoredVersion) -> tuple[int, int, bool]:
    return version.entry.revision, version.entry.modified_ns, version.kept.promise != NO_PROMISE


def _numbered(name: str, number: int) -> str:
    stem, suffix = posixpath.splitext(name)
    return f"{stem}.~{number}~{suffix}"
