"""Bytes at a path or a URL. Nothing here knows of DAS, or of Zarr."""

from dascodecs.storage.location import Folder, Location, Remote, StrPath, locate

__all__ = ["Folder", "Location", "Remote", "StrPath", "locate"]
