"""The manifest of a streamed store."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive import metadata
from dascodecs.archive.breaks import rounding
from dascodecs.archive.grid import Grid
from dascodecs.archive.metadata import DATA, DISTANCE, TIME, TIME_CHUNK, Json
from dascodecs.archive.records.manifest import (
    MOST_CHUNKS_PER_BLOCK,
    Kind,
    Manifest,
    Settings,
    Stream,
    Track,
)
from dascodecs.archive.times import SECOND, sample_rate_in
from dascodecs.errors import DamagedStoreError
from dascodecs.storage import Location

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
    stream = Stream(data.fortran, data.shape[0], uneven=None if data.shape[0] else ())
    manifest = Manifest(settings, "", [track], stream=stream)
    for array in manifest.arrays(0):
        track.blocks[array.name] = [(0, 0)] * math.prod(
            map(ceil_div, array.grid.shape, array.block)
        )
    return manifest


def with_uneven_rows(manifest: Manifest, top: int, times: NDArray[np.int64]) -> Stream:
    """A stream's record, once the rows from `top` on have these times."""
    stream, rate = manifest.stream, sample_rate_in(manifest.tracks[0].group_attributes)
    assert stream is not None
    if stream.uneven is None or rate is None:
        return replace(stream, uneven=None)
    ranges, step = list(stream.uneven), SECOND / rate
    rows = top + 1 + np.flatnonzero(np.abs(np.diff(times) - step) > rounding(step))
    # In whole chunks, which keeps the list short however many breaks there are.
    for start in (np.unique(rows // TIME_CHUNK) * TIME_CHUNK).tolist():
        if ranges and start <= ranges[-1][1]:
            ranges[-1] = min(start, ranges[-1][0]), max(start + TIME_CHUNK, ranges[-1][1])
        else:
            ranges.append((start, start + TIME_CHUNK))
    return replace(stream, uneven=tuple(ranges))


def uneven_rows(manifest: Manifest | None, rows: int) -> list[slice]:
    """Where, among the first rows of a stream, a time may not follow the one before."""
    known = manifest.stream.uneven if manifest and manifest.stream else None
    ranges = [(0, rows)] if known is None else known
    return [slice(max(0, start), min(stop, rows)) for start, stop in ranges if start < rows]


def manifest_from_metadata(location: Location, tree: metadata.Tree) -> Manifest:
    """The manifest of a streamed store of format 1, which has stored none."""
    root = tree[""].attributes
    data, time, distance = (tree[name].grid if name in tree else None for name in _ARRAYS)
    if not (data and time and distance) or data.shape != (*time.shape, *distance.shape):
        raise DamagedStoreError(f"{location}: its arrays are not as a StreamWriter left them")
    if data.shards or (data.count > _MOST_MISSING and not _reaches_its_end(location, data)):
        raise DamagedStoreError(f"{location} should have {data.count} chunks, but ends earlier")
    attributes = {name: value for name, value in root.items() if not name.startswith("dascodecs_")}
    manifest = stream_manifest(data, distance.dtype.kind == "f", attributes)
    return replace(manifest, version=1)


def _reaches_its_end(location: Location, data: Grid) -> bool:
    down, across = (count - 1 for count in map(ceil_div, data.shape, data.chunks))
    return any(location.size(data.key((down // n, across // n))) is not None for n in (1, 2))
