"""The place of a store, or of a folder of stores: whether it is free, and its lock."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from dascodecs.archive.records.members import STORE_SUFFIX
from dascodecs.storage import Location, is_partial

# After a name, what marks the store that is to replace it, and one that it has replaced.
ASIDE = r"\.(incoming(-\d+)?|replaced-[\dT-]+)"


def is_vacant(location: Location) -> bool:
    """Tell whether a place holds no more than a job leaves that is killed in its first moment."""
    return all(is_partial(name) or name == ".zattrs" for name in location.names())


@contextmanager
def locked(location: Location) -> Iterator[Location]:
    """Lock a store or a folder of them, also against the writer of a folder that holds it."""
    with ExitStack() as locks:
        if location.last_name.endswith(STORE_SUFFIX):
            locks.enter_context(location.parent.shared())
        yield locks.enter_context(location.locked())
