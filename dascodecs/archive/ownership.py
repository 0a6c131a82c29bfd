"""Which keys of a store, or of a folder of stores, are of our making. All others are a user's.

A key is ours only if it is spelled exactly as a writer of this store would spell it. The deleter
goes by this, and so does every list of what a user has put in or beside a store.
"""

import re
from collections.abc import Iterable, Mapping

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.metadata import DATA, DISTANCE, DOCUMENT_NAMES, TIME, join
from dascodecs.archive.records.manifest import FOLDER, Manifest, group_of
from dascodecs.storage import Location, is_partial

JOURNAL_FOLDER = f"{FOLDER}/journal"
# DASCore leaves this in any folder that it has opened, and makes it again.
DASCORE_INDEX = ".dascore_index.h5"
# Lies in a folder of stores while a job runs: a store that was never begun cannot speak for itself.
UNFINISHED_MARK = "UNFINISHED"
WRITING = "A repack is writing here, or was stopped.\n"
MOVING_OUT = "Moving the old stores out, at"
MOVING_IN = "Moving the new stores in, at"

_NUMBER = "(?:0|[1-9][0-9]*)"
_GROUP = "(?:array_[1-9][0-9]*/)?"
_ARRAY = f"{_GROUP}(?:{DATA}|{TIME}|{DISTANCE})"
_CHUNK = re.compile(
    rf"(?P<array>{_ARRAY})/(?:c/(?P<format_3>{_NUMBER}(?:/{_NUMBER})?)"
    rf"|(?P<format_2>{_NUMBER}(?:\.{_NUMBER})?))"
)
_NODE = re.compile(f"|{FOLDER}|array_[1-9][0-9]*|{_ARRAY}")
_STORE_FOLDER = re.compile(
    f"array_[1-9][0-9]*|{_ARRAY}(/c(/{_NUMBER})?)?"
    f"|{FOLDER}(/(files|journal|pages|copy|copy/pages|overview(/{_NUMBER}){{0,2}}))?"
)
_KEPT_OBJECT = re.compile(f"{FOLDER}/files/{_NUMBER}")
_TILE = re.compile(rf"{FOLDER}/overview/{_NUMBER}/{_NUMBER}/{_NUMBER}\.{_NUMBER}")
PAGE_NAME = re.compile("[0-9a-f]{16}")
JOURNAL_NAME = re.compile("[0-9a-f]{32}")
_STORE_RECORD = re.compile(
    f"{FOLDER}/(copy/)?(manifest|pages/{PAGE_NAME.pattern})|{JOURNAL_FOLDER}/{JOURNAL_NAME.pattern}"
)
_LIST_RECORD = re.compile(f"members/(copy/)?(list|pages/{PAGE_NAME.pattern})")
_MARK_TEXT = re.compile(
    rf"{re.escape(WRITING)}|({MOVING_OUT}|{MOVING_IN}) [0-9T-]+( from [0-9]+)?\n"
)
_LONGEST_MARK = 200


class StoreKeys:
    """The keys that a store's writers use, whether or not its manifest lists them yet.

    Without a manifest, these are the keys that any store of ours might use. `present` is the
    store's listing, if the caller has it: an array that has metadata there, and that the manifest
    does not know, is a user's even if it has one of our names.
    """

    def __init__(self, manifest: Manifest | None, present: Iterable[str] = ()) -> None:
        self._zarr_format = manifest.settings.zarr_format if manifest else None
        self._groups = {""}
        self._arrays: set[str] = set()
        self._objects_across: dict[str, int] = {}
        self._users_nodes: set[str] = set()
        if manifest is None:
            return
        if manifest.tracks or manifest.files:
            self._groups.add(FOLDER)
        for array in manifest.all_arrays():
            grid = array.grid
            self._groups.add(group_of(array.track))
            self._arrays.add(grid.path)
            if array.name == DATA:
                width = (grid.shards or grid.chunks)[1]
                self._objects_across[grid.path] = ceil_div(grid.shape[1], width)
        for key in present:
            path, _, name = key.rpartition("/")
            if name in DOCUMENT_NAMES and path not in self._groups and path not in self._arrays:
                self._users_nodes.add(path)

    def is_ours(self, key: str) -> bool:
        """Tell whether a key is of our making, or only a reader's cache."""
        return (
            self.is_content(key)
            or self.is_document(key)
            or _STORE_RECORD.fullmatch(key) is not None
            or _is_litter(key)
        )

    def is_content(self, key: str) -> bool:
        """Tell whether a key is that of a chunk, a shard, a kept object or a tile."""
        return is_kept_object(key) or _TILE.fullmatch(key) is not None or self._is_chunk(key)

    def is_document(self, key: str) -> bool:
        """Tell whether a key is that of the Zarr metadata of one of our groups or arrays."""
        path, _, name = key.rpartition("/")
        if name not in DOCUMENT_NAMES:
            return False
        if self._zarr_format is None:
            return _NODE.fullmatch(path) is not None
        if path == "" and FOLDER not in self._groups:
            return True  # a store that was begun twice may have roots of both formats
        if self._zarr_format == 3:
            return name == "zarr.json" and (path in self._groups or path in self._arrays)
        if path in self._arrays:
            return name in (".zarray", ".zattrs")
        return key == ".zmetadata" or (path in self._groups and name in (".zgroup", ".zattrs"))

    def _is_chunk(self, key: str) -> bool:
        match = _CHUNK.fullmatch(key)
        if match is None:
            return False
        zarr_format = 3 if match["format_3"] else 2
        if self._zarr_format not in (None, zarr_format):
            return False
        path = match["array"]
        group, _, name = path.rpartition("/")
        if path in self._users_nodes or group in self._users_nodes:
            return False
        position = [int(part) for part in re.split("[./]", match[f"format_{zarr_format}"])]
        if name == DISTANCE:
            return position == [0]
        if name == TIME:
            return len(position) == 1
        if len(position) != 2:
            return False
        return path not in self._objects_across or position[1] < self._objects_across[path]


def is_kept_object(key: str) -> bool:
    """Tell whether a key is one under which a store keeps the rest of a file."""
    return _KEPT_OBJECT.fullmatch(key) is not None


def is_store_folder(key: str) -> bool:
    """Tell whether a folder inside a store is one that its writers make."""
    return _STORE_FOLDER.fullmatch(key) is not None


def is_list_record(key: str) -> bool:
    """Tell whether a key in a folder of stores is part of its list."""
    return _LIST_RECORD.fullmatch(key) is not None


def is_ours_in_folder(key: str, stores: Mapping[str, StoreKeys] | None = None) -> bool:
    """Tell whether a key in a folder of stores is of our making, or only a reader's cache.

    `stores` are our stores in it, by name. Without them any folder ``*.zarr`` may be one. This
    goes by the name alone, so it takes the mark for ours; `read_mark` can tell.
    """
    name, _, inside = key.partition("/")
    if key == UNFINISHED_MARK or is_list_record(key) or _is_litter(key):
        return True
    if stores is None:
        return name.endswith(".zarr") and StoreKeys(None).is_ours(inside)
    return name in stores and stores[name].is_ours(inside)


def read_mark(folder: Location) -> str | None:
    """The text of our mark in a folder of stores. None if it has none, or a user's of that name."""
    size = folder.size(UNFINISHED_MARK)
    if size is None or size > _LONGEST_MARK:
        return None
    text = (folder.get(UNFINISHED_MARK) or b"").decode(errors="replace")
    return text if _MARK_TEXT.fullmatch(text) else None


def users_keys_in_store(store: Location, manifest: Manifest | None) -> list[str]:
    """The files and links that a user has put into a store, at any depth."""
    present = store.sizes()
    ours = StoreKeys(manifest, present)
    return sorted({key for key in present if not ours.is_ours(key)} | set(store.links()))


def users_keys_in_folder(folder: Location, manifests: Mapping[str, Manifest | None]) -> list[str]:
    """The files and links that a user has put into a folder of stores, or into one of those.

    `manifests` are those of our stores there, by name. Any other store is a user's as a whole.
    """
    present = folder.sizes()
    inside: dict[str, list[str]] = {name: [] for name in manifests}
    for key in present:
        name, _, rest = key.partition("/")
        if name in inside:
            inside[name].append(rest)
    stores = {name: StoreKeys(manifests[name], keys) for name, keys in inside.items()}
    users = {key for key in present if not is_ours_in_folder(key, stores)}
    if UNFINISHED_MARK in present and read_mark(folder) is None:
        users.add(UNFINISHED_MARK)
    for link in folder.links():
        users.add(link)
        if link in manifests:
            behind_link = users_keys_in_store(folder.child(link), manifests[link])
            users |= {join(link, key) for key in behind_link}
    return sorted(users)


def _is_litter(key: str) -> bool:
    """A reader's cache, a lock, or an object that a writer never finished."""
    return key == DASCORE_INDEX or any(map(is_partial, key.split("/")))
