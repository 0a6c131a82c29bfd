"""From the files, folders and globs that a user names to a list of every file in them."""

import glob
import os
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from dascodecs.archive import folder
from dascodecs.archive.metadata import is_store
from dascodecs.errors import SourceError, StoreError
from dascodecs.formats.model import File, unreadable
from dascodecs.formats.scan import RECORDING_SUFFIXES, SUFFIX_RANKS
from dascodecs.storage import Folder, Location, StrPath

_DEEPEST = 256

Excluded = Callable[[Path], bool]

NO_RECORDING = len(SUFFIX_RANKS)


@dataclass(frozen=True)
class Listing:
    """Every file of some sources, once, by absolute path and in natural order.

    Attributes
    ----------
    files : tuple of Path
        The recordings.
    ignored : tuple of Path
        All other files, hidden ones too.
    root : Path
        The folder that holds them all.
    links : dict
        Each further name of one of those files, with its first.
    copies : dict
        For the files that lie at a URL or in a store, their copies in scratch space.
    """

    files: tuple[Path, ...]
    ignored: tuple[Path, ...]
    root: Path
    links: dict[Path, Path] = field(default_factory=dict)
    copies: dict[Path, File] = field(default_factory=dict)

    @property
    def paths(self) -> list[Path]:
        return [*self.files, *self.ignored, *self.links]

    def file(self, path: Path) -> File:
        """Where to read one of them."""
        return self.copies.get(path) or regular_file(path)


def regular_file(path: Path) -> File:
    """A file that can be read to its end, as a pipe or a device cannot."""
    file = File.at(path)
    if not path.is_file():
        raise unreadable(path, "is not a regular file")
    return file


def discover(
    sources: StrPath | Iterable[StrPath],
    allow_none: bool = False,
    excluded: Excluded = lambda path: False,
) -> Listing:
    """List the sources. With `allow_none`, one may hold no recording."""
    names: list[StrPath] = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    if not names:
        raise SourceError("no sources were given")
    found: dict[Path, bool] = {}
    for name in names:
        some = list(_expand(name, excluded))
        wanted = recordings_among(some, name, allow_none)
        found |= {path: path in wanted or found.get(path, False) for path, _ in some}
    folders = [_absolute(n) for n in map(os.path.expanduser, names) if os.path.isdir(n)]
    root = Path(os.path.commonpath([*folders, *{path.parent for path in found}] or [Path("/")]))
    paths = sorted(found, key=natural_key)
    first = first_names(paths)
    recordings = {first[path] for path in paths if found[path]}
    return Listing(
        tuple(path for path in paths if path in recordings),
        tuple(path for path in paths if first[path] == path and path not in recordings),
        root,
        {path: first[path] for path in paths if first[path] != path},
    )


def recordings_among(ranked: list[tuple[Path, int]], name: StrPath, allow_none: bool) -> set[Path]:
    """The recordings of the source `name`, whose files each come with their `suffix_rank`."""
    best = min((rank for _, rank in ranked), default=NO_RECORDING)
    if best == NO_RECORDING and not allow_none:
        suffixes = " ".join(sorted(frozenset().union(*SUFFIX_RANKS)))
        raise SourceError(f"{name}: holds no recordings ({suffixes})")
    return {path for path, rank in ranked if rank == best != NO_RECORDING}


def suffix_rank(path: Path, top: Path) -> int:
    """The place of a file's suffix in `SUFFIX_RANKS`, or `NO_RECORDING`.

    By suffix alone: a damaged "a.h5" must be an error, and "a.h5.part" must be left out.
    """
    hidden = any(part.startswith(".") for part in path.parts[len(top.parts) :])
    ranks = (rank for rank, some in enumerate(SUFFIX_RANKS) if path.suffix.lower() in some)
    return NO_RECORDING if hidden else next(ranks, NO_RECORDING)


def first_names(paths: list[Path]) -> dict[Path, Path]:
    """The name under which each file is stored: its own, and a link's only if that is not here."""
    real = {path: os.path.realpath(path) for path in paths}
    first = {name: path for path, name in real.items() if str(path) == name}
    return {path: first.setdefault(name, path) for path, name in real.items()}


def ours_at(dest: Location, single: bool | None = None) -> Excluded:
    """What to leave out of sources among which a store, or a folder of them, lies."""
    if not isinstance(dest, Folder):
        return lambda path: False
    single = is_store(dest) if single is None else single
    beside = re.compile(re.escape(dest.last_name) + folder.ASIDE)

    def excluded(path: Path) -> bool:
        if path.parent == dest.path.parent:
            return (single and path == dest.path) or bool(beside.fullmatch(path.name))
        return dest.path in path.parents and folder.belongs(path.relative_to(dest.path).as_posix())

    return excluded


def check_expendable(location: Location, sources: Iterable[Path] = ()) -> None:
    """Refuse to replace a store into which someone has put a recording."""
    held = [key for key in location.sizes() if is_recording(Path(key), Path())]
    if isinstance(location, Folder):
        paths = (path for source in sources for path in (source, source.resolve()))
        held += [str(path) for path in paths if path.is_relative_to(location.path)]
    if held:
        raise StoreError(f"{location} holds {held[0]}, so it will not be overwritten")


def is_recording(path: Path, top: Path) -> bool:
    """Tell whether a file is of a format that only recordings have, and is not hidden."""
    return path.suffix.lower() in RECORDING_SUFFIXES and suffix_rank(path, top) != NO_RECORDING


def folder_entries(path: Path) -> list[os.DirEntry[str]]:
    """What is directly inside a folder."""
    try:
        with os.scandir(path) as entries:
            return list(entries)
    except OSError as error:
        raise SourceError(f"{path}: cannot be listed: {error.strerror}") from error


def _expand(source: StrPath, excluded: Excluded) -> Iterator[tuple[Path, int]]:
    """Yield each file that `source` stands for, and its `suffix_rank`."""
    name = os.path.expanduser(source)
    # A name that exists is never a pattern: "run[1].h5" is a fine file name.
    if os.path.isdir(name):
        yield from _walk(top := _absolute(name), top, excluded)
    elif os.path.lexists(name):
        yield _absolute(name), 0
    elif matches := glob.glob(name, recursive=True):
        for path in map(_absolute, matches):
            if any(map(excluded, (path, *path.parents))):
                continue
            if path.is_dir():
                yield from _walk(path, path, excluded)
            else:
                rank = suffix_rank(path, path)
                yield path, 0 if rank and _has_signature(path) else rank
    else:
        problem = "matches no file" if re.search(r"[*?[]", name) else "no such file or folder"
        raise SourceError(f"{name}: {problem}")


def _walk(
    here: Path, top: Path, excluded: Excluded, above: tuple[Path, ...] = ()
) -> Iterator[tuple[Path, int]]:
    # Links are followed, so they may lead in a circle.
    if (real := here.resolve()) in above or (above and excluded(real)):
        return
    if len(above) > _DEEPEST:
        raise SourceError(f"{here}: is over {_DEEPEST} folders deep")
    try:
        entries = folder_entries(here)
    except SourceError:
        if is_recording(here / "any.h5", top):
            raise
        # Hidden, so it stops no job; it is named as a file that is not stored.
        yield here, NO_RECORDING
        return
    for entry in entries:
        path = here / entry.name
        if os.path.isdir(path):
            yield from _walk(path, top, excluded, (*above, real))
        elif not excluded(path):
            yield path, suffix_rank(path, top)


def _has_signature(path: Path) -> bool:
    import h5py

    try:
        return path.is_file() and bool(h5py.is_hdf5(path))
    except OSError as error:
        raise SourceError(f"{path}: cannot be read: {error}") from error


def _absolute(name: str) -> Path:
    # The folder is resolved, since ".." may follow a link; a linked file keeps its own name.
    path = Path(name)
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def natural_key(path: Path) -> tuple[list[list[str | int]], str]:
    """Sorts ``9.h5`` before ``10.h5``."""
    # Splitting on a group puts text at even places and numbers at odd ones, so keys compare.
    parts = [re.split(r"([0-9]+)", part.casefold()) for part in path.parts]
    return [[int(s) if i % 2 else s for i, s in enumerate(part)] for part in parts], str(path)
