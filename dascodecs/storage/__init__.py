"""Bytes at a path or a URL. Nothing here knows of DAS, or of Zarr.

`base.Location` is the contract, and each back end is one file: `folder`, `s3`, `http`, `ftp`,
`zip`, and `filesystem` for the rest of fsspec. docs/storage.md says what each can do.
"""

from dascodecs.storage.base import ListedFile, Listing, Location
from dascodecs.storage.drafts import (
    draft_name,
    is_partial,
    partial_name,
    publish,
    remove_drafts,
    staged,
)
from dascodecs.storage.folder import Folder
from dascodecs.storage.names import StrPath, is_url, local_path, locate, warn_if_unused
from dascodecs.storage.opened import ReplacedError
from dascodecs.storage.remote import Remote
from dascodecs.storage.zip import Zip

__all__ = [
    "Folder",
    "ListedFile",
    "Listing",
    "Location",
    "Remote",
    "ReplacedError",
    "StrPath",
    "Zip",
    "draft_name",
    "is_partial",
    "is_url",
    "local_path",
    "locate",
    "partial_name",
    "publish",
    "remove_drafts",
    "staged",
    "warn_if_unused",
]
