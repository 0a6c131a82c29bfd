"""Making a stream's store, or bringing one that exists to its last whole state."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import documents, folder, metadata
from dascodecs.archive.checks import require_sound_end, tail_digest
from dascodecs.archive.encode import checked_frame
from dascodecs.archive.grid import whole
from dascodecs.archive.metadata import DATA, DISTANCE
from dascodecs.archive.overview.pyramid import pyramids
from dascodecs.archive.overview.windows import choose_window
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records import copies, manifest_io
from dascodecs.archive.records.manifest import Manifest
from dascodecs.archive.records.streamed import WRITER, find_any, stream_manifest
from dascodecs.errors import DamagedStoreError, StoreError, StoreExistsError
from dascodecs.formats.attributes import to_json
from dascodecs.jobs.stream.shape import StreamShape
from dascodecs.storage import Folder, Location


def open_store(location: Folder, shape: StreamShape, member: bool) -> Manifest:
    """The manifest of a store that is ready for more rows."""
    if not metadata.is_store(location):
        if not folder.is_vacant(location):
            raise StoreError(f"{location} is not empty and is not a Zarr store; name a new one")
        return _created(location, shape, member)
    if not is_stream(location):
        raise StoreExistsError(f"{location} already exists, and no StreamWriter wrote it")
    if (found := find_any(location)) is None:
        return _created(location, shape, member)  # its writer was killed while making it
    manifest = found.manifest.copy()
    data, _, places = (array.grid for array in manifest.arrays(0))
    track = manifest.tracks[0]
    distances = Reader(location, places).read(whole(places.shape)).tobytes()
    if difference := shape.difference(data, track.group_attributes.get("sample_rate"), distances):
        raise StoreExistsError(f"{location} cannot be appended to: it {difference}")
    if track.disorder or not track.kind.timed:
        raise StoreExistsError(f"{location} cannot be appended to: it has no rising times")
    finished = metadata.read_state(location) == "complete"
    require_sound_end(location, manifest, finished)

    # A user may have changed an attribute since, but the times follow the rate.
    now: metadata.Json = {}
    with suppress(DamagedStoreError):
        now = metadata.read_attributes(location)
    held = track.group_attributes
    rate = {name: value for name, value in held.items() if name == "sample_rate"}
    edited = {name: to_json(now[name]) for name in held if name in now}
    track.group_attributes = held | edited | shape.attributes | rate
    if not finished or not found.head:
        end_where_readers_do(location, manifest)
        for pyramid in pyramids(location, manifest):
            for place in next(pyramid.stored(track.rows), []):
                pyramid.mend(place)
    copies.mend(location, found.bad)
    if manifest != found.manifest:
        manifest_io.rewrite(location, manifest)
    return manifest


def is_stream(location: Folder) -> bool:
    """Tell whether a StreamWriter wrote a store."""
    with suppress(DamagedStoreError):
        if writer := metadata.read_attributes(location).get(metadata.WRITER):
            return bool(writer == WRITER)
    return bool((manifest := manifest_io.read(location)) and manifest.stream)


def _created(location: Folder, shape: StreamShape, member: bool) -> Manifest:
    rate = {"sample_rate": shape.sample_rate} if shape.step else {}
    manifest = stream_manifest(
        shape.empty_grid(), shape.distances is not None, shape.attributes | rate
    )
    manifest = replace(manifest, lower_case=True, member=member)
    given = shape.distances
    create_store(
        location, manifest, np.arange(shape.channels) if given is None else np.frombuffer(given)
    )
    return manifest


def create_store(location: Location, manifest: Manifest, distances: NDArray[Any]) -> None:
    """Write a stream's store that has no rows yet."""
    choose_window(manifest.tracks[0])
    begun = documents.nodes(replace(manifest, tracks=[]), "unfinished")
    metadata.publish(location, metadata.documents(begun, manifest.settings.zarr_format, True))
    places = manifest.arrays(0)[-1].grid
    frame = checked_frame(places.codec, distances, "the distances")
    size = location.put(places.key((0,)), [frame])
    manifest.tracks[0].blocks[DISTANCE] = [(size, digest([checksum_of(frame)]))]
    manifest_io.write(location, manifest)


def end_where_readers_do(location: Location, manifest: Manifest) -> None:
    """Leave out the rows of a flush that did not finish, and record the last chunks as they are."""
    track, stream = manifest.tracks[0], manifest.stream
    assert stream is not None
    with suppress(DamagedStoreError, KeyError):
        shown = metadata.read_tree(location)[DATA].grid
        if shown and shown.shape[0] == stream.earlier_rows < track.rows:
            track.rows = stream.earlier_rows
    tails, track.blocks = {}, dict(track.blocks)
    for array in manifest.arrays(0)[:2]:
        grid, reader = array.grid, Reader(location, array.grid)
        top = track.rows - track.rows % grid.chunks[0]
        blocks = track.blocks[array.name] = track.blocks[array.name][: array.finished_blocks()]
        for _, region in array.regions(top):
            frames = [frame for _, frame in reader.frames(grid.touched(region))]
            blocks.append((sum(map(len, frames)), digest(map(checksum_of, frames))))
        tails[array.name] = tail_digest(
            reader.read((slice(top, track.rows), *whole(grid.shape[1:])))
        )
    manifest.stream = replace(stream, earlier_rows=track.rows, tails=tails)
