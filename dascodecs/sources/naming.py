"""Telling what kind of source each of a user's names stands for."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dascodecs.archive import faults, metadata, ownership
from dascodecs.archive.archive import Archive
from dascodecs.archive.member import Member
from dascodecs.archive.records import members
from dascodecs.archive.records.manifest import kept_key
from dascodecs.errors import NotListableError, SourceError
from dascodecs.notes import Option
from dascodecs.sources.disk import walk_folder
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.rules import NO_RECORDING, disk_folder_of, suffix_rank
from dascodecs.storage import Folder, Location, Remote, StrPath, Zip, locate

StorageOptions = Mapping[str, Any] | None


@dataclass
class Named:
    """A user's sources, by their kinds."""

    # Files, folders and globs on a disk.
    paths: list[str] = field(default_factory=list)
    # Single files, and the places that hold many, at a URL or in a zip file.
    objects: list[Location] = field(default_factory=list)
    prefixes: list[Location] = field(default_factory=list)
    # Stores of ours, and folders of them.
    stores: list[Location] = field(default_factory=list)
    # A warning for each option of the storage that nothing needs.
    unused_options: list[str] = field(default_factory=list)

    @property
    def has_urls(self) -> bool:
        return bool(self.objects or self.prefixes)


def sort_names(
    sources: StrPath | Iterable[StrPath],
    store: Location,
    storage_options: StorageOptions,
    source_options: StorageOptions,
) -> Named:
    """Sort the sources of a job on `store`, which is what `storage_options` are for."""
    names = checked_names(sources)
    named, zips, has_url = Named(), dict[str, Location](), False
    for name in names:
        place = locate_source(name, store, storage_options, source_options)
        has_url |= _is_at_a_url(place)
        if isinstance(place, Folder):
            # A shell's pattern may match the store itself, beside the files.
            is_folder = os.path.isdir(place.path) and not (place == store and len(names) > 1)
            if is_folder and _is_archive(place, store):
                named.stores.append(place)
            else:
                named.paths.append(name.removeprefix("file://"))
        elif isinstance(place, Zip) and os.path.isfile(name):
            zips[name] = place
        else:
            _enter(named, place, store, name.endswith("/"))
    if named.paths:
        named.paths += zips  # among ordinary files, a zip file is one of them
    else:
        for place in zips.values():
            _enter(named, place, store, is_prefix=True)
    if source_options and not has_url:
        named.unused_options.append(f"{Option('source_options')} was not used: no source is a URL")
    if storage_options and not _is_at_a_url(store) and (source_options or not has_url):
        named.unused_options.append(unused_storage_options())
    return named


def unused_storage_options() -> str:
    """The warning for options of the storage that are given for a store on a disk."""
    return f"{Option('storage_options')} was not used: the store is at no URL"


def checked_names(sources: StrPath | Iterable[StrPath]) -> list[str]:
    """The names of one or more sources. Raises SourceError for one that no file can have."""
    given = [sources] if isinstance(sources, str | bytes | os.PathLike) else list(sources)
    names = [os.fsdecode(name) for name in given]
    if not names:
        raise SourceError("no sources were given")
    for name in names:
        if not name:
            raise SourceError("the name of a source is empty")
        try:
            is_possible = b"\0" not in os.fsencode(name)
        except UnicodeError:
            is_possible = False
        if not is_possible:
            raise SourceError("the name of a source holds a character that no path can have")
    return names


def locate_source(
    name: StrPath, store: Location, storage_options: StorageOptions, source_options: StorageOptions
) -> Location:
    """A source takes the store's options too, unless they are for another protocol."""
    protocol = store.origin.partition("://")[0] if isinstance(store, Remote) else ""
    shared = storage_options if f"{protocol}://" in os.fspath(name) else None
    return locate(name, source_options or shared, shared=True)


def _is_at_a_url(place: Location) -> bool:
    return isinstance(place.holder if isinstance(place, Zip) else place, Remote)


def _enter(named: Named, place: Location, store: Location, is_prefix: bool) -> None:
    is_server = isinstance(place, Remote) and "/" not in place.address.partition("://")[2]
    if not (is_prefix or is_server) and place.size("") is not None:
        named.objects.append(place)
    elif _is_archive(place, store):
        named.stores.append(place)
    else:
        named.prefixes.append(place)


def _is_archive(place: Location, store: Location) -> bool:
    """Tell whether a place is one of our stores, or a folder of them and not of recordings too."""
    if metadata.is_store(place):
        return _is_ours(Archive.of_store(place, heads_only=True).members[0])
    try:
        names = place.names()
    except NotListableError:
        return bool(Archive.of_folder(place, heads_only=True).members)
    if not any(name.endswith(members.STORE_SUFFIX) or name == members.FOLDER for name in names):
        return False
    archive = Archive.of_folder(place, heads_only=True)
    is_listed = archive.store_list is not None and archive.store_list.exists
    if not (is_listed or any(map(_is_ours, archive.members))):
        return False
    others = [name for name in names if _is_a_stray(name)]
    if not others:
        return True
    return is_listed and not place.holds(store) and not _has_recordings(place, others)


def _is_ours(member: Member) -> bool:
    """Damage to its metadata must not make a store pass for a folder of files."""
    if member.has(faults.TooNew) or (member.snapshot and member.snapshot.writer):
        return True
    return any(member.location.size(key) is not None for key in (metadata.MANIFEST, kept_key(0)))


def _is_a_stray(name: str) -> bool:
    """Tell whether a name in a folder of stores is neither ours, nor hidden, nor the disk's."""
    if name.endswith(members.STORE_SUFFIX) or name == members.FOLDER or name.startswith("."):
        return False
    is_disks = disk_folder_of(Path(name), Path(), is_folder=True) is not None
    return not (is_disks or ownership.is_ours_in_folder(name, {}))


def _has_recordings(place: Location, names: list[str]) -> bool:
    for name in names:
        if suffix_rank(Path(name), Path()) != NO_RECORDING:
            return True
        if isinstance(place, Folder) and os.path.isdir(top := place.path / name):
            files = walk_folder(top, OwnFiles()).files
            if any(suffix_rank(file.path, top) != NO_RECORDING for file in files):
                return True
    return False
