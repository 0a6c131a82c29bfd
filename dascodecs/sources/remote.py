"""Listing the objects at a URL or in a zip file."""

from dascodecs.errors import SourceError
from dascodecs.parallel.pools import io_pool
from dascodecs.sources.address import path_of, plain_path
from dascodecs.sources.disk import Walk
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.rules import disk_folder_of, is_hidden
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Location


def object_at(place: Location) -> SourceFile:
    """The entry of an object that is named by itself."""
    size = place.size("")
    if size is None:
        raise place.missing("")
    return _entry(place, size, place.modified_ns(""))


def walk_prefix(prefix: Location, own: OwnFiles) -> Walk:
    """Every object below a place, but for the job's own.

    A folder that may hold recordings and cannot be listed is an error, since a server that is
    out of reach is no bad file to be skipped. Any other such folder is an entry.
    """
    walk, listing = Walk(plain_path(prefix)), prefix.listing(each=io_pool.map)
    if not (listing.files or listing.unlisted):
        raise SourceError(f"{prefix}: no such file, and no file below it")
    for key, error in listing.unlisted.items():
        path = walk.top / key
        if not (is_hidden(path, walk.top) or disk_folder_of(path, walk.top, is_folder=True)):
            raise error
        walk.files.append(SourceFile(path, problem=f"is out of reach: {error}", is_folder=True))
    for listed in listing.files:
        file = _entry(listed.place, listed.size, listed.modified_ns)
        if not own.holds(file):
            walk.files.append(file)
    return walk


def _entry(place: Location, size: int, modified_ns: int | None) -> SourceFile:
    return SourceFile(path_of(place), size, modified_ns or 0, place=place)
