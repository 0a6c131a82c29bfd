"""A folder of stores, which commands take wherever they take one store."""

from dascodecs.errors import StoreError
from dascodecs.storage import Location
from dascodecs.store.metadata import is_store

STORE_SUFFIX = ".zarr"
# Lies in the folder while a job runs: a store that was never begun cannot speak for itself.
UNFINISHED_MARK = "UNFINISHED"


def members(location: Location) -> list[Location]:
    """The stores directly inside a folder, by name."""
    children = (location.child(name) for name in location.names() if name.endswith(STORE_SUFFIX))
    return [child for child in children if is_store(child)]


def stores_at(location: Location) -> list[Location]:
    """The store at `location`, or else those inside it."""
    found = [location] if is_store(location) else members(location)
    if not found and not is_marked(location):
        raise StoreError(f"{location} is not a Zarr store, nor a folder of stores")
    return found


def is_marked(location: Location) -> bool:
    """Tell whether the job that fills a folder of stores has yet to finish."""
    return location.size(UNFINISHED_MARK) is not None
