"""Which folder `write_shards` may fill, and what becomes of a store that is there."""

import os
import re
from pathlib import Path
from urllib.parse import unquote

import zarr.storage

from dascodecs.archive import deleter, metadata, outputs, plain_zarr
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError, warn
from dascodecs.formats.scan import RECORDING_SUFFIXES
from dascodecs.notes import Note
from dascodecs.storage import Folder, Location, local_path

_URL = re.compile(r"[A-Za-z][\w+.-]*(://|::)")


def local_folder(store: object) -> Folder:
    """The folder that `store` names, judged without touching any network."""
    if isinstance(store, zarr.storage.LocalStore):
        if store.read_only:
            raise StoreError(f"{store} is read-only")
        store = store.root
    # Paths of other file systems, such as universal_pathlib's, print as URLs.
    text = str(store) if isinstance(store, str | Path) else None
    if text is None and isinstance(store, os.PathLike):
        text = os.fsdecode(store)
    if text and text.startswith("file:///"):
        text = unquote(text.removeprefix("file://"))
    if not text or _URL.match(text):
        raise StoreError(
            "write_shards needs a folder on a local or shared POSIX file system, not "
            f"{text or type(store).__name__}. An object store cannot write at an offset, so use "
            "ds.to_zarr(store, encoding=dascodecs.encoding(ds, codec, shards=...))"
        )
    return Folder(Path(os.path.realpath(local_path(text, "store"))))


def check_free(folder: Location, overwrite: bool) -> None:
    """Refuse to replace anything but an empty folder or, if asked, a Zarr store."""
    if folder.size("") is None and not folder.names():
        return
    if not metadata.is_store(folder):
        raise StoreExistsError(f"{folder} exists and is not a Zarr store, so it is never replaced")
    if not overwrite:
        raise StoreExistsError(f"{folder} exists: pass overwrite=True to replace it")
    outputs.refuse_recordings(folder, RECORDING_SUFFIXES)


def take_place(draft: Folder, folder: Folder, overwrite: bool) -> None:
    """Give a finished store its name, and delete of the old one only what it replaces."""
    check_free(folder, overwrite)
    new_nodes = plain_zarr.describe(draft).nodes
    aside = outputs.publish_store(draft.path, folder.path, overwrite)
    if aside is None:
        return
    with Folder(aside).locked() as old:
        what_stays = _delete_replaced(old, new_nodes)
    if what_stays:
        words = "{store} held {what}, which is kept as {aside}"
        warn(
            Note("set_aside", words, store=folder.path, what=what_stays, aside=aside), stacklevel=3
        )


def _delete_replaced(old: Location, new_nodes: frozenset[str]) -> str:
    """Delete an old store's arrays if the new one has taken the place of each. Says what stays."""
    try:
        described = plain_zarr.describe(old)
        folders = {key.rpartition("/")[0] for key in old.sizes() if _may_mark_a_store(key)}
        if any(outputs.is_our_store(old.child(folder)) for folder in {"", *folders}):
            return "repacked or streamed data"
    except DamagedStoreError:
        return "a store whose metadata is damaged"
    if others := sorted(described.nodes - new_nodes):
        return f"a store with a member {others[0]!r} that the new one lacks"
    deleter.delete_plain_zarr(old, described)
    if names := old.names():
        return f"more than its arrays, such as {names[0]}"
    return ""


def _may_mark_a_store(key: str) -> bool:
    return key.rpartition("/")[2] in ("zarr.json", ".zattrs")
