"""What a job finds at its destination, and what it may delete there."""

from collections.abc import Iterable
from dataclasses import dataclass

from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.storage import Location, is_partial
from dascodecs.store import folder, metadata
from dascodecs.store import manifest as manifests
from dascodecs.store.manifest import Manifest


@dataclass(frozen=True)
class Stored:
    """A store that repack has begun. Its manifest lists the files that are safely in it."""

    location: Location
    manifest: Manifest
    finished: bool


def survey(dest: Location, many: bool, overwrite: bool) -> list[Stored]:
    """The stores to carry on with. Refuses a destination that holds anything else."""
    if not many:
        return [found] if (found := examine(dest, overwrite)) else []
    if metadata.is_store(dest):
        raise StoreError(f"{dest} is a store, but this job writes a folder of stores; name another")
    return [found for member in folder.members(dest) if (found := examine(member, overwrite))]


def examine(location: Location, overwrite: bool) -> Stored | None:
    """The store at `location`, or None if a job is to start afresh there."""
    if not metadata.is_store(location):
        # A job that was killed in its first moment leaves no more than this.
        if any(not (is_partial(name) or name == ".zattrs") for name in location.names()):
            raise StoreError(f"{location} is not empty and is not a Zarr store; name a new one")
        return None
    if overwrite:
        return None
    try:
        attributes = metadata.read_attributes(location)
    except DamagedStoreError:
        attributes = {}  # it is written again, if there is a manifest to make it from
    if (manifest := manifests.read(location)) is not None:
        return Stored(location, manifest, attributes.get(metadata.STATE) == "complete")
    if attributes.get(metadata.WRITER) != "repack":
        raise StoreExistsError(
            f"{location} already exists, and repack did not write it; "
            "--overwrite (overwrite=True) replaces it"
        )
    if metadata.DATA in metadata.read_tree(location):
        raise DamagedStoreError(f"{location}: {manifests.KEY} is missing")
    return None


def empty(location: Location, keep: Iterable[str] = ()) -> None:
    """Delete what a store holds. Stopped halfway, it leaves nothing that reads as zeros."""
    spared = set(keep)
    location.remove(manifests.KEY)
    roots = [name for name in metadata.DOCUMENT_NAMES if name not in spared]
    for key in location.sizes():
        if "/" in key and key.rpartition("/")[2] in metadata.DOCUMENT_NAMES:
            location.remove(key)
    # The root goes last, so that the next job still knows the folder for a store.
    for name in sorted(set(location.names()) - spared, key=lambda name: name in roots):
        location.remove(name)
