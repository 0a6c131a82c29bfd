"""From the files, folders and globs that a user names to an list of recordings."""

import glob
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import h5py

from dascodecs.errors import SourceError, StoreError
from dascodecs.formats.scan import RECORDING_SUFFIXES
from dascodecs.storage import Folder, Location, StrPath
from dascodecs.store.metadata import is_store


@dataclass(frozen=True)
class Listing:
    """The files to repack, the other visible files beside them, and the folder that holds all."""

    files: tuple[Path, ...]
    ignored: tuple[Path, ...]
    root: Path


def discover(sources: StrPath | Iterable[StrPath], allow_none: bool = False) -> Listing:
    """List each file once, by absolute path, in natural order (``9.h5`` before ``10.h5``)."""
    names: list[StrPath] = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if not names:
        raise SourceError("no sources were given")
    files: list[Path] = []
    ignored: set[Path] = set()
    for name in names:
        found = list(_expand(name))
        if not allow_none and not any(wanted for _, wanted in found):
            suffixes = " ".join(sorted(RECORDING_SUFFIXES))
            raise SourceError(f"{name}: holds no recordings ({suffixes})")
        files += [path for path, wanted in found if wanted]
        ignored.update(path for path, wanted in found if not wanted)
    unique: dict[str, Path] = {}
    for path in sorted(files, key=natural_key):
        unique.setdefault(os.path.realpath(path), path)
    folders = [_absolute(n) for n in map(os.path.expanduser, names) if os.path.isdir(n)]
    root = Path(os.path.commonpath([*folders, *{path.parent for path in files}] or [Path("/")]))
    strays = tuple(sorted(ignored - set(files), key=natural_key))
    return Listing(tuple(unique.values()), strays, root)


def _expand(source: StrPath) -> Iterator[tuple[Path, bool]]:
    """Yield each file that `name` stands for, and whether it is to be repacked."""
    name = os.path.expanduser(source)
    # A name that exists is never a pattern: "run[1].h5" is a fine file name.
    if os.path.isdir(name):
        yield from _walk(_absolute(name))
    elif os.path.lexists(name):
        yield _absolute(name), True
    elif matches := glob.glob(name, recursive=True):
        for path in map(_absolute, matches):
            if not path.is_dir():
                yield path, path.suffix.lower() in RECORDING_SUFFIXES or _has_signature(path)
            elif not is_store(Folder(path)):
                yield from _walk(path)
    else:
        problem = "matches no file" if re.search(r"[*?[]", name) else "no such file or folder"
        raise SourceError(f"{name}: {problem}")


def _walk(top: Path) -> Iterator[tuple[Path, bool]]:
    visited = set()
    for folder, subfolders, names in os.walk(top, onerror=_unlistable, followlinks=True):
        # Links are followed, so they may lead in a circle.
        visited.add(os.path.realpath(folder))
        subfolders[:] = [
            name
            for name in sorted(subfolders)
            if not name.startswith(".")
            and os.path.realpath(Path(folder, name)) not in visited
            and not is_store(Folder(Path(folder, name)))
        ]
        # By suffix alone: a damaged "a.h5" must be an error, and "a.h5.part" must be left out.
        for name in names:
            if not name.startswith("."):
                yield Path(folder, name), Path(name).suffix.lower() in RECORDING_SUFFIXES


def _unlistable(error: OSError) -> NoReturn:
    raise SourceError(f"{error.filename}: cannot be listed: {error.strerror}") from error


def _has_signature(path: Path) -> bool:
    try:
        return bool(h5py.is_hdf5(path))
    except OSError as error:
        raise SourceError(f"{path}: cannot be read: {error}") from error


def _absolute(name: str) -> Path:
    # The folder is resolved, since ".." may follow a link; a linked file keeps its own name.
    path = Path(name)
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def check_expendable(location: Location, sources: Iterable[Path] = ()) -> None:
    """Refuse to empty a store into which someone has put a recording."""
    if not location.names():
        return
    held = [k for k in location.sizes() if os.path.splitext(k)[1].lower() in RECORDING_SUFFIXES]
    if isinstance(location, Folder):
        paths = (path for source in sources for path in (source, source.resolve()))
        held += [str(path) for path in paths if path.is_relative_to(location.path)]
    if held:
        raise StoreError(f"{location} holds {held[0]}, so it will not be overwritten")


def natural_key(path: Path) -> tuple[list[list[str | int]], str]:
    """Sorts ``9.h5`` before ``10.h5``."""
    # Splitting on a group puts text at even places and numbers at odd ones, so keys compare.
    parts = [re.split(r"([0-9]+)", part.casefold()) for part in path.parts]
    return [[int(s) if i % 2 else s for i, s in enumerate(part)] for part in parts], str(path)
