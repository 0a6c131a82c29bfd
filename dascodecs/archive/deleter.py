"""The one place that deletes.

Each function takes a location that a lock has yielded, or a child of one. It deletes objects by
name, and only those that `ownership` or the array's own metadata says we wrote. It follows no link
below the location and deletes no link. It removes a folder only when that is empty. Once it
has returned, no power cut brings an object back.
"""

from collections.abc import Iterable
from enum import IntEnum
from pathlib import Path, PurePosixPath

from dascodecs.archive import ownership
from dascodecs.archive.metadata import DOCUMENT_NAMES
from dascodecs.archive.ownership import StoreKeys
from dascodecs.archive.plain_zarr import PlainZarr
from dascodecs.archive.records import copies
from dascodecs.archive.records.manifest import KEPT_FOLDER, KEY, Manifest
from dascodecs.errors import StoreError
from dascodecs.storage import Folder, Location, drafts


class _Turn(IntEnum):
    """The order in which the objects of a store go."""

    # First, so that no reader of Zarr takes a deleted chunk for zeros.
    METADATA_OF_ARRAYS = 1
    CONTENT = 2
    MANIFEST = 3
    # Last, so that the next job still knows a begun store for ours.
    ROOT_WITHOUT_ARRAYS = 4


def delete_journal(store: Location, names: Iterable[str] | None = None) -> None:
    """Delete a store's journal, or only the objects of it that have these names."""
    if names is None:
        names = store.child(ownership.JOURNAL_FOLDER).names()
    keys = [
        f"{ownership.JOURNAL_FOLDER}/{name}"
        for name in names
        if ownership.JOURNAL_NAME.fullmatch(name)
    ]
    for key in _delete(store, keys):
        # It lies behind a link and stays, but must not vouch for objects that are written again.
        if store.size(key) and not store.is_link(key):
            store.put(key, [])


def delete_other_pages(location: Location, head_key: str, pages: Iterable[str]) -> None:
    """Delete the pages that a head does not name: a stopped job's, or those before a repair."""
    wanted = set(pages)
    first_folder = copies.page_key(head_key, "").rstrip("/")
    keys = [
        f"{folder}/{name}"
        for folder in (first_folder, copies.copy_key(first_folder))
        for name in location.child(folder).names()
        if ownership.PAGE_NAME.fullmatch(name) and name not in wanted
    ]
    _delete(location, keys)


def delete_leftovers(store: Location, manifest: Manifest, tiles: Iterable[str]) -> None:
    """Delete what a stopped job has written, and the committed manifest does not list.

    `tiles` are the keys of the overview that the manifest stands for.
    """
    present = store.sizes()
    ours = StoreKeys(manifest, present)
    wanted = {*manifest.keys(), *tiles}
    _delete(store, [key for key in present if ours.is_content(key) and key not in wanted])
    delete_other_pages(store, KEY, manifest.pages.names)


def delete_uncommitted_files(store: Location, manifest: Manifest) -> None:
    """Delete the kept objects of files past a manifest's last, which the store is not to have."""
    keys = [
        f"{KEPT_FOLDER}/{name}"
        for name in store.child(KEPT_FOLDER).names()
        if ownership.is_kept_object(f"{KEPT_FOLDER}/{name}") and int(name) >= len(manifest.files)
    ]
    _delete(store, keys)


def clear_begun_store(store: Location, manifest: Manifest | None, keep: Iterable[str] = ()) -> None:
    """Delete a store that was begun and never committed, but for the keys in `keep`.

    `manifest` is the one that it has, if any. The folder goes too, if nothing is left in it.
    """
    if manifest is not None and (manifest.files or manifest.rows):
        raise StoreError(f"{store} holds committed data, so it is not cleared")
    _delete_store(store, manifest, {*keep, drafts.CLAIM})


def delete_store(store: Location, manifest: Manifest | None) -> None:
    """Delete a store of which the caller has proven, by reading, that all of it is elsewhere."""
    _delete_store(store, manifest, set())


def delete_list(folder: Location) -> None:
    """Delete the list of a folder whose stores are gone."""
    keys = [f"members/{key}" for key in folder.child("members").sizes()]
    _delete(folder, [key for key in keys if ownership.is_list_record(key)])


def delete_mark(folder: Location) -> None:
    """Delete the mark of an unfinished folder of stores, if it is ours."""
    if ownership.read_mark(folder) is not None:
        _delete(folder, [ownership.UNFINISHED_MARK])


def delete_claim(location: Location) -> None:
    """Delete the record that a place is a replacement which we are building."""
    if location.size(drafts.CLAIM) is not None:
        _delete(location, [drafts.CLAIM])


def delete_plain_zarr(store: Location, described: PlainZarr) -> None:
    """Delete a Zarr store that a user has told us to replace, as far as its metadata describes it.

    The metadata goes first, so that no missing chunk is ever read as zeros.
    """
    _delete(store, sorted(described.documents, key=lambda key: key.count("/")))
    _delete(store, list(described.chunks))
    for path in sorted(described.nodes, reverse=True):
        delete_if_empty(store.child(path))


def delete_replaced_file(outdir: Location, key: str) -> None:
    """Delete a file that was set aside, of which the caller has proven that a store holds it."""
    _delete(outdir, [key])


def delete_index(location: Location) -> None:
    """Delete DASCore's index of a store or folder that has changed. DASCore makes it again."""
    if isinstance(location, Folder) and location.size(ownership.DASCORE_INDEX) is not None:
        _delete(location, [ownership.DASCORE_INDEX])


def delete_if_empty(folder: Location) -> None:
    """Remove a folder that holds nothing."""
    if folder.size("") is None and not folder.names():
        folder.require_lock()
        folder.delete("")


def delete_scratch_copy(copy: Path) -> None:
    """Delete a file that this job has made in its own scratch folder, or a folder there if empty.

    Nobody else knows that folder, so it needs no lock.
    """
    Folder(copy.parent).delete(copy.name)


def _delete_store(store: Location, manifest: Manifest | None, keep: set[str]) -> None:
    if store.is_link(""):
        return
    present = store.sizes()
    ours = StoreKeys(manifest, present)
    keys = [key for key in present if ours.is_ours(key) and key not in keep]
    has_arrays = manifest is not None and bool(manifest.tracks)
    for turn in _Turn:
        _delete(store, [key for key in keys if _turn_to_go(key, has_arrays) is turn])
    _remove_empty_folders(store, "")
    delete_if_empty(store)


def _turn_to_go(key: str, has_arrays: bool) -> _Turn:
    if key in DOCUMENT_NAMES and not has_arrays:
        return _Turn.ROOT_WITHOUT_ARRAYS
    if key.rpartition("/")[2] in DOCUMENT_NAMES:
        return _Turn.METADATA_OF_ARRAYS
    if key in (KEY, copies.copy_key(KEY)):
        return _Turn.MANIFEST
    return _Turn.CONTENT


def _remove_empty_folders(store: Location, folder: str) -> None:
    """Remove our folders that hold no object, as a job leaves them that is stopped."""
    for name in store.child(folder).names():
        key = f"{folder}/{name}" if folder else name
        if ownership.is_store_folder(key) and not store.is_link(key):
            _remove_empty_folders(store, key)
            delete_if_empty(store.child(key))


def _delete(location: Location, keys: list[str]) -> list[str]:
    """Delete objects for good, and the folders that they leave empty.

    Returns the keys that stay, because they are links or lie behind one.
    """
    if keys:
        location.require_lock()
    spared = []
    folders: set[str] = set()
    changed: set[str] = set()
    for key in keys:
        above = [str(folder) for folder in PurePosixPath(key).parents[:-1]]
        unchecked = [folder for folder in above if folder not in folders]
        if any(map(location.is_link, [key, *unchecked])):
            spared.append(key)
        elif location.size(key) is not None:
            location.delete(key)
            folders.update(above)
            changed.add(key.rpartition("/")[0])
    for folder in changed:
        location.child(folder).sync_names()
    for folder in sorted(folders, reverse=True):
        delete_if_empty(location.child(folder))
    return spared
