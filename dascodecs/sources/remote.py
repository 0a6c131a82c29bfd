"""Listing the objects at a URL or in a zip file."""

from dascodecs.errors import SourceError
from dascodecs.parallel.pools import io_pool
from dascodecs.sources.address import path_of, plain_path
from dascodecs.sources.disk import Walk
from dascodecs.sources.own_files import OwnFiles
from dascodecs.sources.rules import disk_folder_of, is_hidden
from dascodecs.sources.source_file import SourceFile
from dascodecs.storage import Location
from dascodecs.storage.retries import causes, is_transient


def object_at(place: Location) -> SourceFile:
    """The entry of an object that is named by itself."""
    size = place.size("")
    if size is None:
        raise place.missing("")
    return _entry(place, size, place.modified_ns(""))


def walk_prefix(prefix: Location, own: OwnFiles) -> Walk:
    """Every object below a place, but for the job's own.

    What the server will not list or describe is an entry with a problem. But a server that is down
    raises its error, since that is no bad file to be skipped.
    """
    walk, listing = Walk(plain_path(prefix)), prefix.listing(each=io_pool.map)
    if not (listing.files or listing.unlisted):
        raise SourceError(f"{prefix}: no such file, and no file below it")
    for key, error in listing.unlisted.items():
        path = walk.top.joinpath(*(name for name in key.split("/") if name != ".."))
        is_wanted = not (
            is_hidden(path, walk.top) or disk_folder_of(path, walk.top, is_folder=True)
        )
        if is_wanted and any(map(is_transient, causes(error))):
            raise error
        walk.files.append(
            SourceFile(path, problem=f"cannot be listed or read: {error}", is_folder=True)
        )
    for listed in listing.files:
        file = _entry(listed.place, listed.size, listed.modified_ns)
        if not own.holds(file):
            walk.files.append(file)
    return walk


def _entry(place: Location, size: int, modified_ns: int | None) -> SourceFile:
    return SourceFile(path_of(place), size, modified_ns or 0, place=place)
