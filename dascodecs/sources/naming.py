"""Telling what kind of source each of a user's names stands for."""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from dascodecs.archive import folder, metadata
from dascodecs.archive.folder import Contents
from dascodecs.archive.records import members
from dascodecs.archive.records.manifest import kept_key
from dascodecs.errors import DamagedStoreError, NotListableError, SourceError
from dascodecs.sources.discover import discover, is_recording, ours_at
from dascodecs.storage import Folder, Location, Remote, StrPath, Zip, locate

StorageOptions = Mapping[str, Any] | None


@dataclass
class Named:
    """Ordinary `paths` and globs; `objects` and `prefixes` behind URLs; and our own `stores`."""

    paths: list[StrPath] = field(default_factory=list)
    objects: list[Location] = field(default_factory=list)
    prefixes: list[Location] = field(default_factory=list)
    stores: list[Contents] = field(default_factory=list)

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
    names = [sources] if isinstance(sources, str | os.PathLike) else list(sources)
    named, zips = Named(), dict[StrPath, Location]()
    for name in names:
        if not (text := os.fspath(name)):
            raise SourceError("the name of a source is empty")
        place = locate_source(text, store, storage_options, source_options)
        if isinstance(place, Folder):
            # A shell's pattern may match the store itself, beside the files.
            is_folder = place.path.is_dir() and not (place == store and len(names) > 1)
            if is_folder and (found := _stores_at(place, store)):
                named.stores.append(found)
            else:
                named.paths.append(text.removeprefix("file://"))
        elif isinstance(place, Zip) and os.path.isfile(text):
            zips[name] = place
        else:
            _enter(named, place, store, text.endswith("/"))
    # Among ordinary files, a zip file is one of them.
    if named.paths:
        named.paths += zips
    for place in () if named.paths else zips.values():
        _enter(named, place, store, True)
    return named


def locate_source(
    name: StrPath, store: Location, storage_options: StorageOptions, source_options: StorageOptions
) -> Location:
    """A source takes the store's options too, unless they are for another protocol."""
    protocol = store.origin.partition("://")[0] if isinstance(store, Remote) else ""
    shared = storage_options if f"{protocol}://" in os.fspath(name) else None
    return locate(name, source_options or shared)


def _enter(named: Named, place: Location, store: Location, is_prefix: bool) -> None:
    is_server = isinstance(place, Remote) and "/" not in place.url.partition("://")[2]
    if not (is_prefix or is_server) and place.size("") is not None:
        named.objects.append(place)
    elif found := _stores_at(place, store):
        named.stores.append(found)
    else:
        named.prefixes.append(place)


def _stores_at(place: Location, store: Location) -> Contents | None:
    """One of our stores, or a folder of them that is not also a folder of recordings."""
    if metadata.is_store(place):
        return Contents(place, [place]) if _is_ours(place) else None
    try:
        names = place.names()
    except NotListableError:
        found = folder.look_into(place)
        return found if found.stores or found.lost else None
    if not any(name.endswith(members.STORE_SUFFIX) or name == members.FOLDER for name in names):
        return None
    found, others = folder.look_into(place), strays(place)
    is_listed = found.members and found.members.exists
    if not (is_listed or any(map(_is_ours, found.stores))):
        return None
    if others and (not is_listed or place.holds(store) or _has_recordings(place, others)):
        return None
    return found


def strays(place: Location) -> list[str]:
    """What lies in a folder of stores, and is neither ours nor hidden."""
    try:
        names = [name for name in place.names() if name != members.FOLDER]
    except NotListableError:
        return []
    return [name for name in names if not (folder.belongs(name) or name.startswith("."))]


def _is_ours(place: Location) -> bool:
    """Damage to its metadata must not make a store pass for a folder of files."""
    if any(place.size(key) is not None for key in (metadata.MANIFEST, kept_key(0))):
        return True
    try:
        return metadata.WRITER in metadata.read_attributes(place)
    except DamagedStoreError:
        return False


def _has_recordings(place: Location, names: list[str]) -> bool:
    if isinstance(place, Folder):
        return bool(discover(place.path, True, ours_at(place, single=False)).files)
    return any(is_recording(Path(name), Path()) for name in names)
