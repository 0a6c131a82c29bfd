"""From the path or URL that a user gives to the back end that serves it."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from dascodecs.errors import StoreError
from dascodecs.storage.base import Location
from dascodecs.storage.filesystem import FileSystem
from dascodecs.storage.folder import Folder
from dascodecs.storage.ftp import Ftp
from dascodecs.storage.http import Http
from dascodecs.storage.remote import Remote
from dascodecs.storage.s3 import S3
from dascodecs.storage.zip import Zip

StrPath = str | os.PathLike[str]

_BACK_ENDS: dict[str, type[Remote]] = {"s3": S3, "s3a": S3, "http": Http, "https": Http, "ftp": Ftp}


def locate(name: StrPath, storage_options: Mapping[str, Any] | None = None) -> Location:
    """The location of a path or an fsspec URL. No server is asked anything."""
    text, options = os.fspath(name), dict(storage_options or {})
    if not text:
        raise StoreError("the store's name is empty")
    if text.startswith(("zip://", "zip::")) and "::" in text:
        inside, _, outside = text.partition("::")
        # In a chain, fsspec takes each link's options under the name of its protocol.
        place = _plain(outside, options.get(outside.partition("://")[0], options))
        return Zip(place.parent, place.last_name, inside[len("zip://") :].strip("/"))
    place = _plain(text, options)
    if isinstance(place, Folder):
        for path in place.path, *place.path.parents:
            if _is_zip(path.name) and os.path.isfile(path):
                inside = "/".join(place.path.relative_to(path).parts)
                return Zip(Folder(path.parent), path.name, inside)
    elif _is_zip(place.last_name):
        return Zip(place.parent, place.last_name, "")
    return place


def _plain(text: str, options: dict[str, Any]) -> Location:
    if "://" in text and not text.startswith("file://"):
        back_end = _BACK_ENDS.get(text.partition("://")[0], FileSystem)
        return back_end(text if text.endswith("://") else text.rstrip("/"), options)
    return Folder(Path(os.path.realpath(os.path.expanduser(text.removeprefix("file://")))))


def _is_zip(name: str) -> bool:
    return name.lower().endswith(".zip")
