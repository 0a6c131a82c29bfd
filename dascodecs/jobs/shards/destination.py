"""Where a store may be written, and how it takes its name."""

import os
import re
from contextlib import AbstractContextManager
from pathlib import Path
from urllib.parse import unquote

import zarr.storage

from dascodecs.errors import StoreError, StoreExistsError
from dascodecs.jobs.discover import check_expendable
from dascodecs.storage import Folder
from dascodecs.storage.staging import publish, staged, sync
from dascodecs.store.metadata import is_store

_URL = re.compile(r"[A-Za-z][\w+.-]*(://|::)")


def local_path(store: object) -> Path:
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
    return Path(text).expanduser().resolve()


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse to replace anything but an empty folder or, if asked, a Zarr store."""
    if not path.exists() or (path.is_dir() and not any(path.iterdir())):
        return
    if not is_store(Folder(path)):
        raise StoreExistsError(f"{path} exists and is not a Zarr store, so it is never replaced")
    if not overwrite:
        raise StoreExistsError(f"{path} exists: pass overwrite=True to replace it")
    check_expendable(Folder(path))


def publish_store(draft: Path, path: Path, overwrite: bool) -> None:
    """Rename a finished store. An old one stays whole until the new one is."""
    for entry in draft.rglob("*"):
        sync(entry)
    check_free(path, overwrite)
    with staged(path) as old:
        if path.exists():
            path.rename(old)
        try:
            publish(draft, path)
        finally:
            if old.exists() and not path.exists():
                old.rename(path)


def writing(path: Path) -> AbstractContextManager[None]:
    """Put the file system's failures in our words."""
    return Folder(path).explained("write")
