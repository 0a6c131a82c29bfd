"""What other programs leave in a store when they open it. It is no part of the store."""

from dascodecs.storage import Folder, Location

DASCORE_INDEX = ".dascore_index.h5"


def discard(location: Location) -> None:
    """Delete the index of a store or folder that has changed. DASCore makes it again."""
    if isinstance(location, Folder) and location.size(DASCORE_INDEX) is not None:
        location.remove(DASCORE_INDEX)
