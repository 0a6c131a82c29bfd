"""Making a stream's store, or bringing one that exists to its last whole state."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import faults, metadata
from dascodecs.archive.appender import Appender, create_store, end_where_readers_do
from dascodecs.archive.checks import require_sound_end
from dascodecs.archive.grid import whole
from dascodecs.archive.member import Member
from dascodecs.archive.reader import Reader
from dascodecs.archive.records.manifest import Manifest, Track
from dascodecs.archive.records.streamed import WRITER, stream_manifest
from dascodecs.archive.snapshot import Snapshot
from dascodecs.archive.transaction import FolderTransaction, Transaction
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.formats.attributes import to_json
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Location


def open_store(
    member: Member,
    shape: StreamShape,
    check: bool,
    parent: FolderTransaction | None = None,
    rotating: bool = False,
) -> Appender:
    """Make a store ready for more rows. `Archive` must have opened it under the lock.

    If the stream is `rotating`, `parent` keeps the folder's list, unless that cannot be read.
    """
    location, snapshot = member.location, _stream_in(member)
    if snapshot is None:
        return _create(Transaction(location, head=None, folder=parent), shape, check, rotating)
    manifest = snapshot.manifest.copy()
    _require_same_shape(location, manifest, shape)
    require_sound_end(location, manifest, snapshot.finished)

    transaction = Transaction(location, snapshot.head_frame, snapshot.bad_copies, parent)
    _update_attributes(snapshot, manifest.tracks[0], shape)
    if not snapshot.finished or not snapshot.head_frame:
        listed_rows = member.listed.rows if member.listed else 0
        end_where_readers_do(transaction, manifest, listed_rows)
    if manifest != snapshot.manifest:
        transaction.write_manifest(manifest, rewrite=True)
    return Appender(transaction, manifest, shape.codec, check)


def _stream_in(member: Member) -> Snapshot | None:
    """The stream that a place holds, or None if one may be begun there. Refuses anything else."""
    location, snapshot = member.location, member.snapshot
    if member.has(faults.Missing) and not member.listed:
        return None
    if member.has(faults.NoStore) and not member.listed:
        raise StoreError(f"{location} is not empty and is not a Zarr store; name a new one")
    if member.has(faults.NotOurs) or (snapshot and snapshot.writer not in (WRITER, None)):
        raise StoreExistsError(f"{location} already exists, and no StreamWriter wrote it")
    for fault in member.faults:
        if fault.is_loss:
            raise fault.error()
    # Without a manifest, its writer was killed while making it.
    return member.usable


def _create(transaction: Transaction, shape: StreamShape, check: bool, rotating: bool) -> Appender:
    attributes = dict(shape.attributes)
    if shape.step:
        attributes["sample_rate"] = shape.sample_rate
    manifest = stream_manifest(shape.empty_grid(), shape.distances is not None, attributes)
    manifest = replace(manifest, lower_case=True, member=rotating)
    distances: NDArray[Any]
    if shape.distances is None:
        distances = np.arange(shape.channels, dtype="<i8")
    else:
        distances = np.frombuffer(shape.distances, "<f8")
    create_store(transaction, manifest, distances)
    return Appender(transaction, manifest, shape.codec, check)


def _require_same_shape(location: Location, manifest: Manifest, shape: StreamShape) -> None:
    """Refuse a store that the stream's rows cannot follow."""
    data, _, distance = (array.grid for array in manifest.arrays(0))
    track = manifest.tracks[0]
    distances = Reader(location, distance).read(whole(distance.shape)).tobytes()
    if difference := shape.difference(data, track.group_attributes.get("sample_rate"), distances):
        raise StoreExistsError(f"{location} cannot be appended to: it {difference}")
    if track.disorder or not track.kind.timed:
        raise StoreExistsError(f"{location} cannot be appended to: it has no rising times")


def _update_attributes(snapshot: Snapshot, track: Track, shape: StreamShape) -> None:
    """Take over the values that a user has edited in the store, and then the stream's own."""
    shown: metadata.Json = {}
    with suppress(DamagedStoreError):
        shown = metadata.read_attributes(snapshot.location)
    recorded = track.group_attributes
    edited = {name: to_json(shown[name]) for name in recorded if name in shown}
    track.group_attributes = recorded | edited | shape.attributes
    # The times follow the rate, so that one cannot be changed.
    if "sample_rate" in recorded:
        track.group_attributes["sample_rate"] = recorded["sample_rate"]
