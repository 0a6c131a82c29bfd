"""Making a stream's store, or bringing one that exists to its last whole state."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import appender, folder, metadata
from dascodecs.archive.appender import Appender, create_store
from dascodecs.archive.checks import require_sound_end
from dascodecs.archive.grid import whole
from dascodecs.archive.reader import Reader
from dascodecs.archive.records import manifest_io
from dascodecs.archive.records.manifest import Manifest, Track
from dascodecs.archive.records.streamed import WRITER, find_any, stream_manifest
from dascodecs.archive.transaction import FolderTransaction, Transaction
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.formats.attributes import to_json
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Folder


def open_store(
    location: Folder, shape: StreamShape, check: bool, parent: FolderTransaction | None = None
) -> Appender:
    """Make a store ready for more rows. `parent` is given if the stream rotates."""
    if not metadata.is_store(location):
        if not folder.is_vacant(location):
            raise StoreError(f"{location} is not empty and is not a Zarr store; name a new one")
        return _create(location, shape, check, parent)
    if not is_stream(location):
        raise StoreExistsError(f"{location} already exists, and no StreamWriter wrote it")
    if (found := find_any(location)) is None:
        return _create(location, shape, check, parent)  # its writer was killed while making it
    manifest = found.manifest.copy()
    _require_same_shape(location, manifest, shape)
    was_closed = metadata.read_state(location) == "complete"
    require_sound_end(location, manifest, was_closed)

    transaction = Transaction(location, found.head, found.bad, parent)
    _update_attributes(location, manifest.tracks[0], shape)
    if not was_closed or not found.head:
        appender.end_where_readers_do(transaction, manifest)
    if manifest != found.manifest:
        transaction.write_manifest(manifest, rewrite=True)
    return Appender(transaction, manifest, shape.codec, check)


def is_stream(location: Folder) -> bool:
    """Tell whether a StreamWriter wrote a store."""
    with suppress(DamagedStoreError):
        if writer := metadata.read_attributes(location).get(metadata.WRITER):
            return bool(writer == WRITER)
    return bool((manifest := manifest_io.read(location)) and manifest.stream)


def _create(
    location: Folder, shape: StreamShape, check: bool, parent: FolderTransaction | None
) -> Appender:
    attributes = dict(shape.attributes)
    if shape.step:
        attributes["sample_rate"] = shape.sample_rate
    manifest = stream_manifest(shape.empty_grid(), shape.distances is not None, attributes)
    manifest = replace(manifest, lower_case=True, member=parent is not None)
    distances: NDArray[Any]
    if shape.distances is None:
        distances = np.arange(shape.channels, dtype="<i8")
    else:
        distances = np.frombuffer(shape.distances, "<f8")
    transaction = Transaction(location, head=None, folder=parent)
    create_store(transaction, manifest, distances)
    return Appender(transaction, manifest, shape.codec, check)


def _require_same_shape(location: Folder, manifest: Manifest, shape: StreamShape) -> None:
    """Refuse a store that the stream's rows cannot follow."""
    data, _, distance = (array.grid for array in manifest.arrays(0))
    track = manifest.tracks[0]
    distances = Reader(location, distance).read(whole(distance.shape)).tobytes()
    if difference := shape.difference(data, track.group_attributes.get("sample_rate"), distances):
        raise StoreExistsError(f"{location} cannot be appended to: it {difference}")
    if track.disorder or not track.kind.timed:
        raise StoreExistsError(f"{location} cannot be appended to: it has no rising times")


def _update_attributes(location: Folder, track: Track, shape: StreamShape) -> None:
    """Take over the values that a user has edited in the store, and then the stream's own."""
    shown: metadata.Json = {}
    with suppress(DamagedStoreError):
        shown = metadata.read_attributes(location)
    recorded = track.group_attributes
    edited = {name: to_json(shown[name]) for name in recorded if name in shown}
    track.group_attributes = recorded | edited | shape.attributes
    # The times follow the rate, so that one cannot be changed.
    if "sample_rate" in recorded:
        track.group_attributes["sample_rate"] = recorded["sample_rate"]
