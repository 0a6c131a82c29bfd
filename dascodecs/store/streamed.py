"""The manifest of a streamed store."""

import math
from dataclasses import replace

from dascodecs.adapters.chunking import ceil_div
from dascodecs.errors import DamagedStoreError
from dascodecs.storage import Location
from dascodecs.store import manifest_io, metadata
from dascodecs.store.grid import Grid
from dascodecs.store.manifest import (
    KEY,
    MOST_CHUNKS_PER_BLOCK,
    Kind,
    Manifest,
    Settings,
    Stream,
    Track,
)
from dascodecs.store.manifest_io import Found
from dascodecs.store.metadata import DATA, DISTANCE, TIME, Json

WRITER = "stream"
_ARRAYS = DATA, TIME, DISTANCE
# Up to here, missing chunks are named one by one, though the shape may be what is wrong.
_MOST_MISSING = 1000


def stream_manifest(data: Grid, has_distances: bool, attributes: Json) -> Manifest:
    """That of a stream with these samples. It knows none of their blocks."""
    height, width = data.chunks
    block = height, width * min(ceil_div(data.shape[1], width), MOST_CHUNKS_PER_BLOCK)
    kind = Kind(data.shape[1], data.dtype.str, True, None, 0.0, has_distances, "", {})
    track = Track("", kind, (height, width), block, None, attributes, {}, data.shape[0])
    settings = Settings(data.zarr_format, data.codec.get_config(), None, None, False, None)
    manifest = Manifest(settings, "", [track], stream=Stream(data.fortran, data.shape[0]))
    for array in manifest.arrays(0):
        track.blocks[array.name] = [(0, 0)] * math.prod(
            map(ceil_div, array.grid.shape, array.block)
        )
    return manifest


def find_any(location: Location, spares: tuple[Location, ...] = ()) -> Found | None:
    """The manifest of a repacked or streamed store; None if its first writer never committed.

    A streamed store of format 1 has none, so gets one from its metadata, with an empty head.
    """
    if found := manifest_io.find(location, spares):
        return found
    tree = metadata.read_tree(location)
    root = tree[""].attributes
    if root[metadata.STATE] == "unfinished" and DATA not in tree:
        return None
    if (root.get(metadata.WRITER), root[metadata.VERSION_ATTRIBUTE]) != (WRITER, 1):
        raise location.missing(KEY)
    data, time, distance = (tree[name].grid if name in tree else None for name in _ARRAYS)
    if not (data and time and distance) or data.shape != (*time.shape, *distance.shape):
        raise DamagedStoreError(f"{location}: its arrays are not as a StreamWriter left them")
    if data.shards or (data.count > _MOST_MISSING and not _reaches_its_end(location, data)):
        raise DamagedStoreError(f"{location} should have {data.count} chunks, but ends earlier")
    attributes = {name: value for name, value in root.items() if not name.startswith("dascodecs_")}
    manifest = stream_manifest(data, distance.dtype.kind == "f", attributes)
    return Found(replace(manifest, version=1), b"")


def _reaches_its_end(location: Location, data: Grid) -> bool:
    down, across = (count - 1 for count in map(ceil_div, data.shape, data.chunks))
    return any(location.size(data.key((down // n, across // n))) is not None for n in (1, 2))
