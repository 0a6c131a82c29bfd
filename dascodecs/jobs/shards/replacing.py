"""Which folder `write_shards` may fill, and what becomes of a store that is there."""

import os
import re
import warnings
from pathlib import Path
from urllib.parse import unquote

import zarr.storage

from dascodecs.archive import metadata
from dascodecs.archive.folder import locked
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.sources.discover import check_expendable
from dascodecs.storage import Folder, Location, aside_name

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
    return Folder(Path(text).expanduser().resolve())


def check_free(folder: Location, overwrite: bool) -> None:
    """Refuse to replace anything but an empty folder or, if asked, a Zarr store."""
    if folder.size("") is None and not folder.names():
        return
    if not metadata.is_store(folder):
        raise StoreExistsError(f"{folder} exists and is not a Zarr store, so it is never replaced")
    if not overwrite:
        raise StoreExistsError(f"{folder} exists: pass overwrite=True to replace it")
    check_expendable(folder)


def take_place(draft: Folder, folder: Folder, overwrite: bool) -> None:
    """Give a finished store its name. An old one stays whole until the new one is there."""
    with locked(folder) as held:
        check_free(held, overwrite)
        if not held.names():
            draft.move_to(held)
            return
        # Under a visible name, which no later job takes for litter if this one is killed.
        old, is_kept = Folder(aside_name(folder.path)), _holds_an_archive(held)
        held.move_to(old)
        try:
            draft.move_to(held)
        except BaseException:
            if not held.names():
                old.move_to(held)
            raise
    if is_kept:
        message = f"{folder} held repacked or streamed data, which is kept as {old}"
        warnings.warn(message, stacklevel=3)
    else:
        old.remove("")


def _holds_an_archive(folder: Location) -> bool:
    """Tell whether a repacked or streamed store is there or inside, or may be."""
    for key in folder.sizes():
        path, _, name = key.rpartition("/")
        if f"/{key}".endswith(f"/{metadata.MANIFEST}"):
            return True
        if name in ("zarr.json", ".zattrs"):
            try:
                if metadata.STATE in metadata.read_attributes(folder.child(path)):
                    return True
            except DamagedStoreError:
                return True
    return False
