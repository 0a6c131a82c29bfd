"""The list of every entry of a job's sources, from which the job and its proof both start."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum, auto
from functools import cached_property
from pathlib import Path

from dascodecs.archive.catalog import without_marks
from dascodecs.errors import NotListableError, OptionError, SourceError
from dascodecs.formats.scan import SUFFIX_RANKS
from dascodecs.parallel.pools import io_pool
from dascodecs.sources import disk, remote, stores
from dascodecs.sources.address import plain_path, with_urls
from dascodecs.sources.disk import Walk
from dascodecs.sources.naming import Named, checked_names
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.rules import (
    NO_RECORDING,
    disk_folder_of,
    is_hidden,
    natural_key,
    suffix_rank,
)
from dascodecs.sources.source_file import SourceFile
from dascodecs.sources.stores import UsersAttribute
from dascodecs.storage import Folder, Location, StrPath

_NAMES_SHOWN = 10


class Kind(Enum):
    """Where the files of an inventory lie."""

    DISK = auto()
    # A zip file's members are fetched as a server's objects are.
    URL = auto()
    STORE = auto()


@dataclass(frozen=True)
class Inventory:
    """Every entry of some sources of one kind."""

    kind: Kind
    # The folder that holds all the files.
    root: Path
    # In natural order, each path once; but out of stores, each version of a path.
    files: tuple[SourceFile, ...]
    # The disk's own folders that were met, whose files are no recordings.
    disk_folders: tuple[Path, ...] = ()
    # The entries that stop no job and fail no proof, and why they are not among the files: links
    # that lead in a circle, and what cannot be read or listed in the disk's own folders.
    passed_over: dict[Path, str] = field(default_factory=dict)
    # What users have put in and beside the stores that are the sources.
    extras: tuple[SourceFile, ...] = ()
    attributes: tuple[UsersAttribute, ...] = ()
    # The places of the job's own archive that lie among the sources.
    own_places: tuple[Location, ...] = ()
    # The user's names that stand for no recording.
    without_recordings: tuple[str, ...] = ()
    unused_options: tuple[str, ...] = ()

    @cached_property
    def paths(self) -> frozenset[Path]:
        return frozenset(file.path for file in self.files)

    @property
    def disk_paths(self) -> list[Path]:
        """The files that lie on a disk."""
        return [file.path for file in self.files if file.is_on_disk]

    @property
    def recordings(self) -> list[SourceFile]:
        return [file for file in self.files if file.is_recording]

    @property
    def notes(self) -> tuple[str, ...]:
        """What a job on these sources has to say of the entries that it does not take."""
        notes = []
        if self.disk_folders:
            names = _listed([str(path.relative_to(self.root)) for path in self.disk_folders])
            notes.append(f"no file in the disk's own folders is taken for a recording: {names}")
        if self.passed_over:
            names = _listed([f"{path} {why}" for path, why in self.passed_over.items()], "; ")
            notes.append(f"passed over: {names}")
        if self.extras or self.attributes:
            added = [f"{file.path} {file.problem}".rstrip() for file in self.extras]
            added += [str(attribute.path) for attribute in self.attributes]
            names = _listed(added, "; ")
            notes.append(f"nothing that was added to the old stores comes along: {names}")
        return tuple(map(with_urls, notes))

    def require_recordings(self) -> None:
        """Raise SourceError if one of the user's names stands for no recording."""
        if self.without_recordings:
            suffixes = " ".join(sorted(frozenset().union(*SUFFIX_RANKS)))
            raise SourceError(f"{self.without_recordings[0]}: holds no recordings ({suffixes})")


@dataclass
class _Listed:
    """What one of a user's names stands for."""

    name: str
    walks: list[Walk]
    # The folder that it names, if it names one.
    folder: Path | None = None
    # A file that is named by itself is a recording, whatever its suffix.
    is_one_file: bool = False


def take_inventory(named: Named, archive: Location) -> Inventory:
    """List the sources of a job that adds them to `archive`. They must be of one kind."""
    if bool(named.paths) + named.has_urls + bool(named.stores) > 1:
        raise OptionError("paths, URLs and stores cannot be sources together; repack each in turn")
    return take_inventories(named, archive)[0]


def take_inventories(named: Named, archive: Location | None) -> list[Inventory]:
    """List each kind of source that a user has named. The files of `archive` are no sources."""
    inventories = []
    if named.paths:
        own = OwnFiles(archive)
        listed = [_list_on_disk(name, own) for name in named.paths]
        inventories.append(_inventory_of(Kind.DISK, listed, own))
    if named.has_urls:
        own = OwnFiles(archive)
        listed = list(io_pool.map(_list_object, named.objects))
        for prefix in named.prefixes:
            listed.append(
                _Listed(str(prefix), [remote.walk_prefix(prefix, own)], plain_path(prefix))
            )
        inventories.append(_inventory_of(Kind.URL, listed, own))
    if named.stores:
        inventories.append(_inventory_of_stores(named.stores))
    inventories[0] = replace(inventories[0], unused_options=tuple(named.unused_options))
    return inventories


def inventory_of_disk(sources: StrPath | Iterable[StrPath]) -> Inventory:
    """List files, folders and globs, for a job that has no archive."""
    return take_inventories(Named(paths=checked_names(sources)), None)[0]


def _list_on_disk(name: str, own: OwnFiles) -> _Listed:
    expanded = os.path.expanduser(name)
    path = disk.absolute(expanded)
    if os.path.isdir(expanded):
        return _Listed(name, [disk.walk_folder(path, own)], path)
    # A name that exists is never a pattern: "run[1].h5" is a fine file name.
    if os.path.lexists(expanded):
        return _Listed(name, [Walk(path, [disk.file_at(path)])], is_one_file=True)
    return _Listed(name, disk.walk_pattern(expanded, own))


def _list_object(place: Location) -> _Listed:
    file = remote.object_at(place)
    return _Listed(str(place), [Walk(file.path, [file])], is_one_file=True)


def _inventory_of(kind: Kind, sources: Sequence[_Listed], own: OwnFiles) -> Inventory:
    """Judge each entry of some sources, and put them all in one list."""
    walks = [walk for source in sources for walk in source.walks]
    root = _root_of(sources)
    own_places = tuple(place for place in own.places.values() if place)

    files: dict[Path, SourceFile] = {}
    recordings: set[Path] = set()
    without_recordings = []
    for source in sources:
        files |= {file.path: file for walk in source.walks for file in walk.files}
        its_recordings = _recordings_of(source, root)
        recordings |= its_recordings
        if not (its_recordings or _needs_no_recording(source, root, own_places)):
            without_recordings.append(source.name)

    passed_over: dict[Path, str] = {}
    for walk in walks:
        passed_over |= dict.fromkeys(walk.loops, "is a link to a folder that holds it")
    disk_folders = {disk_folder_of(path, root, True) for walk in walks for path in walk.folders}
    for file in list(files.values()):
        if disk_folder := disk_folder_of(file.path, root, file.is_folder):
            disk_folders.add(disk_folder)
            if file.problem:
                passed_over[file.path] = files.pop(file.path).problem
            elif file.is_on_disk and not os.access(file.path, os.R_OK):
                passed_over[files.pop(file.path).path] = "may not be read"

    in_order = sorted(files.values(), key=lambda file: natural_key(file.path))
    return Inventory(
        kind,
        root,
        _with_roles(in_order, recordings),
        disk_folders=tuple(sorted(filter(None, disk_folders))),
        passed_over=dict(sorted(passed_over.items())),
        own_places=own_places,
        without_recordings=tuple(without_recordings),
    )


def _root_of(sources: Sequence[_Listed]) -> Path:
    folders = set()
    for source in sources:
        if source.folder:
            folders.add(source.folder)
        else:
            paths = (file.path for walk in source.walks for file in walk.files)
            folders |= {Path(without_marks(str(path))).parent for path in paths}
    # Only a glob whose matches are all empty folders has given none.
    return Path(os.path.commonpath(folders or [walk.top for walk in sources[0].walks]))


def _recordings_of(source: _Listed, root: Path) -> set[Path]:
    """A source's files of the best rank that it has, and its folders that may hide more."""
    ranks: dict[Path, int] = {}
    unlistable = set()
    for walk in source.walks:
        for file in walk.files:
            if disk_folder_of(file.path, root, file.is_folder):
                continue
            if not file.is_folder:
                ranks[file.path] = 0 if source.is_one_file else _rank(file, walk.top)
            elif not is_hidden(file.path, walk.top):
                unlistable.add(file.path)
    best = min(ranks.values(), default=NO_RECORDING)
    return unlistable | {path for path, rank in ranks.items() if rank == best != NO_RECORDING}


def _rank(file: SourceFile, top: Path) -> int:
    """An HDF5 file that a glob has matched is a recording under any name."""
    rank = suffix_rank(file.path, top)
    if rank and file.path == top and not file.problem and disk.is_hdf5(file.path):
        return 0
    return rank


def _needs_no_recording(source: _Listed, root: Path, own_places: Sequence[Location]) -> bool:
    """A shell's pattern also matches the disk's own folders, and the job's archive."""
    if source.is_one_file:
        return True
    if source.folder is None or source.folder == root:
        return False
    is_ours = any(plain_path(place) == source.folder for place in own_places)
    return is_ours or disk_folder_of(source.folder, root, is_folder=True) is not None


def _with_roles(files: Sequence[SourceFile], recordings: set[Path]) -> tuple[SourceFile, ...]:
    """Mark the recordings and the links. A link stands for its target only if that is not here."""
    first_names = {file.real_path: file.path for file in files if file.real_path == file.path}
    links: dict[Path, Path] = {}
    for file in files:
        if file.real_path and first_names.setdefault(file.real_path, file.path) != file.path:
            links[file.path] = first_names[file.real_path]
    targets = {links.get(path, path) for path in recordings}
    return tuple(
        replace(file, is_recording=file.path in targets, same_as=links.get(file.path))
        for file in files
    )


def _inventory_of_stores(locations: Sequence[Location]) -> Inventory:
    snapshots = []
    extras: list[SourceFile] = []
    passed_over: dict[Path, str] = {}
    for location in locations:
        snapshots += stores.open_source_archive(location).snapshots
        added = _users_files_in(location)
        extras += added.files
        passed_over |= added.passed_over
    files = stores.files_in(snapshots)
    if not files:
        raise SourceError(f"there is no file in {', '.join(map(str, locations))}")
    roots = [Path("/", snapshot.manifest.root) for snapshot in snapshots]
    return Inventory(
        Kind.STORE,
        Path(os.path.commonpath(roots)),
        tuple(files),
        passed_over=passed_over,
        extras=tuple(extras),
        attributes=tuple(one for store in snapshots for one in stores.users_attributes(store)),
    )


def _users_files_in(archive: Location) -> Inventory:
    """The entries in a store, or in a folder of stores, that we did not write."""
    own, top = OwnFiles(archive), plain_path(archive)
    if isinstance(archive, Folder):
        walk = disk.walk_folder(top, own)
    else:
        try:
            walk = remote.walk_prefix(archive, own)
        except NotListableError:
            problem = "cannot be listed, so nothing shows what else it holds"
            walk = Walk(top, [SourceFile(top, problem=problem, is_folder=True)])
    kind = Kind.DISK if isinstance(archive, Folder) else Kind.URL
    return _inventory_of(kind, [_Listed(str(archive), [walk], top)], own)


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    text = separator.join(names[:_NAMES_SHOWN])
    return text if len(names) <= _NAMES_SHOWN else f"{text} and {len(names) - _NAMES_SHOWN} more"
