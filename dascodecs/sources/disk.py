"""Walking the folders and globs of a disk. Links are followed, and every entry is listed."""

import fnmatch
import os
import re
import stat
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from dascodecs.errors import SourceError
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.source_file import NOT_REGULAR, SourceFile

_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True)
class DiskFolder:
    """A folder that a walk has reached."""

    path: Path
    real_path: Path
    # The real paths of the folders through which the walk has come.
    above: tuple[Path, ...] = ()

    @classmethod
    def at(cls, path: Path) -> "DiskFolder":
        return cls(path, Path(os.path.realpath(path)))

    @property
    def is_loop(self) -> bool:
        """Whether a link has led back into a folder that is being walked."""
        return self.real_path in self.above

    def entry(self, name: str) -> "SourceFile | DiskFolder":
        """What has this name in the folder."""
        path, real_path = self.path / name, self.real_path / name
        is_link = False
        try:
            status = os.lstat(path)
            is_link = stat.S_ISLNK(status.st_mode)
            if is_link:
                status, real_path = os.stat(path), Path(os.path.realpath(path))
        except OSError as error:
            what = "is a link that leads nowhere" if is_link else "cannot be read"
            return SourceFile(path, problem=f"{what}: {error.strerror}")
        if stat.S_ISDIR(status.st_mode):
            return DiskFolder(path, real_path, (*self.above, self.real_path))
        if not stat.S_ISREG(status.st_mode):
            return SourceFile(path, problem=NOT_REGULAR)
        return SourceFile(
            path,
            status.st_size,
            status.st_mtime_ns,
            real_path=real_path,
            inode=status.st_ino,
            changed_ns=status.st_ctime_ns,
        )

    def unlistable(self, error: OSError) -> SourceFile:
        """The entry that stands for this folder, and for all that may be in it."""
        problem = f"cannot be listed: {error.strerror or error}"
        return SourceFile(self.path, problem=problem, is_folder=True)


@dataclass
class Walk:
    """The entries below `top`. Whether one is hidden is judged from there."""

    top: Path
    files: list[SourceFile] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    loops: list[Path] = field(default_factory=list)


def walk_folder(top: Path, own: OwnFiles) -> Walk:
    """Every entry below a folder, at any depth, but for the job's own files."""
    walk, waiting = Walk(top), [DiskFolder.at(top)]
    while waiting:
        folder = waiting.pop()
        if folder.is_loop:
            walk.loops.append(folder.path)
            continue
        walk.folders.append(folder.path)
        try:
            names = os.listdir(folder.path)
        except OSError as error:
            walk.files.append(folder.unlistable(error))
            continue
        for entry in map(folder.entry, names):
            if isinstance(entry, DiskFolder):
                waiting.append(entry)
            elif not own.holds(entry):
                walk.files.append(entry)
    return walk


def file_at(path: Path) -> SourceFile:
    """The entry of a file that is named by itself."""
    entry = DiskFolder.at(path.parent).entry(path.name)
    if isinstance(entry, DiskFolder):
        return SourceFile(path, problem=NOT_REGULAR)
    return entry


def walk_pattern(pattern: str, own: OwnFiles) -> list[Walk]:
    """A walk for each match of a glob, and for each folder in which matches cannot be seen."""
    if not _WILDCARD.search(pattern):
        raise SourceError(f"{pattern}: no such file or folder")
    anchor, *names = Path(pattern).absolute().parts
    # A pattern such as "raw/*/" matches only folders.
    wants_folders = pattern.endswith(("/", os.sep))
    walks = []
    for match in _matches(DiskFolder.at(Path(anchor)), names):
        path = absolute(match.path)
        if isinstance(match, DiskFolder):
            walks.append(walk_folder(path, own))
        elif match.is_folder:
            walks.append(Walk(path.parent, [replace(match, path=path)]))
        elif not (wants_folders or own.holds(match)):
            walks.append(Walk(path, [file_at(path)]))
    if not walks:
        raise SourceError(f"{pattern}: matches no file")
    return walks


def is_hdf5(path: Path) -> bool:
    """Tell whether a file has HDF5's signature."""
    from dascodecs import hdf5_gate  # it loads h5py, which few jobs need for their listing

    try:
        return hdf5_gate.is_hdf5(path)
    except OSError as error:
        raise SourceError(f"{path}: cannot be read: {error}") from error


def absolute(name: str | Path) -> Path:
    """A name with its folder resolved, since ".." may follow a link. A file keeps its name."""
    path = Path(name)
    if os.path.isdir(path):
        return Path(os.path.realpath(path))
    return Path(os.path.realpath(path.parent), path.name)


def _matches(folder: DiskFolder, pattern: Sequence[str]) -> Iterator[SourceFile | DiskFolder]:
    """Match as `glob.glob` does, which however takes a folder that it cannot list for empty."""
    if not pattern:
        yield folder
        return
    first, rest = pattern[0], pattern[1:]
    if first == "**":
        yield from _matches(folder, rest)
        if not rest:
            # The folder is walked to any depth, but a file that a glob matches has its own rules.
            below = _matches(folder, ["**", "*"])
            yield from (match for match in below if isinstance(match, SourceFile))
            return
    try:
        names = _names_matching(folder.path, first)
    except OSError as error:
        yield folder.unlistable(error)
        return
    for entry in map(folder.entry, names):
        if isinstance(entry, SourceFile):
            if not rest:
                yield entry
            elif entry.problem not in ("", NOT_REGULAR) and first != "**":
                yield replace(entry, is_folder=True)  # it may be the link to a disk that is away
        elif first != "**":
            yield from _matches(entry, rest)
        elif not entry.is_loop:
            yield from _matches(entry, pattern)


def _names_matching(folder: Path, pattern: str) -> list[str]:
    try:
        os.lstat(folder / pattern)
    except (FileNotFoundError, NotADirectoryError):
        pass
    else:
        if "*" not in pattern:
            return [pattern]  # a name that exists is no pattern: "run[1]" is a fine name
    if not _WILDCARD.search(pattern):
        return []
    names = fnmatch.filter(os.listdir(folder), pattern)
    return [name for name in names if pattern.startswith(".") or not name.startswith(".")]
