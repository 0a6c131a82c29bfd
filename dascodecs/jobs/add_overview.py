"""`add_overview`: an overview for a store that has none."""

import math
from collections.abc import Mapping
from typing import Any

from dascodecs.archive import documents, folder
from dascodecs.archive.archive import Archive
from dascodecs.archive.grid import extents
from dascodecs.archive.overview.pyramid import Pyramid
from dascodecs.archive.overview.tiles import Place
from dascodecs.archive.overview.windows import choose_window
from dascodecs.archive.records import copies, manifest_io
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.snapshot import Snapshot
from dascodecs.errors import DamagedStoreError, UnfinishedStoreError
from dascodecs.jobs.stream.opening import end_where_readers_do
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
        return [str(store.location) for store in archive.snapshots if _add(store, runner, tell)]


def _add(snapshot: Snapshot, runner: Runner, tell: Progress) -> bool:
    location = snapshot.location
    manifest = snapshot.manifest.copy()
    lacking = [number for number, track in enumerate(manifest.tracks) if not track.window]
    if lacking:
        copies.require_reachable(snapshot.bad_copies)
        if not snapshot.head_frame:
            end_where_readers_do(location, manifest)
        for number in lacking:
            _measure(location, manifest, number, runner, tell)
        manifest_io.rewrite(location, manifest)
    # Also after a job that was stopped between the two.
    documents.publish(location, manifest if lacking else snapshot.manifest, "complete")
    return bool(lacking)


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
