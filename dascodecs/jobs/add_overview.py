"""`add_overview`: an overview for a store that has none."""

import math
from collections.abc import Mapping
from typing import Any

from dascodecs.archive import folder
from dascodecs.archive.appender import end_where_readers_do
from dascodecs.archive.archive import Archive
from dascodecs.archive.grid import extents
from dascodecs.archive.overview.pyramid import Pyramid
from dascodecs.archive.overview.tiles import Place
from dascodecs.archive.overview.windows import choose_window
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.transaction import Transaction
from dascodecs.errors import DamagedStoreError, UnfinishedStoreError
from dascodecs.parallel.runner import Progress, Runner, no_progress
from dascodecs.storage import Location, StrPath, locate


def add_overview(
    store: StrPath,
    *,
    storage_options: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> list[str]:
    """Give an overview to a store of the first release, or to each such store of a folder.

    It reads every sample once, and changes none. It can be stopped and run again. The store is
    then of format 2, which the first release cannot open.

    Parameters
    ----------
    store : path or URL
    storage_options : mapping, optional
        For fsspec, if `store` is a URL.
    progress : callable, optional
        Called with ``("overview", bytes done, bytes)`` for each array.

    Returns
    -------
    list of str
        The stores that had none.

    Examples
    --------
    >>> import tempfile, dascodecs
    >>> with tempfile.TemporaryDirectory() as store:
    ...     dascodecs.StreamWriter(store, 8, "i2", 100).close()
    ...     dascodecs.add_overview(store)  # it was written with one
    []
    """
    location, tell = locate(store, storage_options), progress or no_progress
    Archive.open(location, heads_only=True)  # the lock would make a folder of a wrong name
    with folder.locked(location) as held, Runner() as runner:
        archive = Archive.open(held)
        archive.require_whole()
        for member in archive.members:
            if member.snapshot and not member.snapshot.finished:
                raise UnfinishedStoreError(
                    f"{member.location} is unfinished: let its writer complete it first"
                )
        archive.warn_of_doubts()
        return [str(store.location) for store in archive.snapshots if _add(store, runner, tell)]


def _add(snapshot: Snapshot, runner: Runner, tell: Progress) -> bool:
    """Returns whether the store lacked an overview."""
    location, manifest = snapshot.location, snapshot.manifest.copy()
    transaction = Transaction(location, snapshot.head_frame, snapshot.bad_copies)
    lacking = [number for number, track in enumerate(manifest.tracks) if not track.window]
    if not lacking:
        # An earlier job may have been stopped between the manifest and the metadata.
        transaction.publish(snapshot.manifest, "complete")
        return False
    if not snapshot.head_frame:
        end_where_readers_do(transaction, manifest)
    for number in lacking:
        _measure(location, manifest, number, runner, tell)
    transaction.commit(manifest, rewrite=True)
    return True


def _measure(
    location: Location, manifest: Manifest, number: int, runner: Runner, tell: Progress
) -> None:
    choose_window(manifest.tracks[number])
    pyramid, grid, done = Pyramid(location, manifest, number), manifest.arrays(number)[0].grid, 0

    def make(place: Place) -> Place:
        if pyramid.fault(place) and not pyramid.write(place):
            raise DamagedStoreError(
                f"{location} has damaged rows from {place.region[0].start} on; "
                f"dascodecs verify {location} names them"
            )
        return place

    for level in pyramid.stored():
        for place in runner.run(make, level):
            if not place.level:
                done += math.prod(extents(place.region)) * grid.dtype.itemsize
                tell("overview", done, grid.nbytes)
