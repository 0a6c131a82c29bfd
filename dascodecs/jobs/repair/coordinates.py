"""Mending blocks of `time` and `distance` that are as they were written, but were written wrongly.

Their digests are of no use, so the values come from the files alone.
"""

from collections.abc import Iterator
from contextlib import suppress

from dascodecs.adapters.shard import shard_parts
from dascodecs.archive.coordinates import TimeCheck, distances_are_right
from dascodecs.archive.encode import checked_frame, padded
from dascodecs.archive.grid import Region, relative, whole
from dascodecs.archive.metadata import DISTANCE, TIME
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records.manifest import Manifest, StoredArray
from dascodecs.errors import DamagedStoreError
from dascodecs.jobs.repair.originals import Originals
from dascodecs.storage import Location


def mend_coordinates(location: Location, manifest: Manifest, originals: Originals) -> list[str]:
    """Write each wrong block again, and enter it in `manifest`. Returns the objects' keys."""
    keys: list[str] = []
    for array in manifest.all_arrays():
        wrong_rows = list(_wrong_rows(location, manifest, array))
        if not wrong_rows:
            continue
        for number, region in array.regions():
            block_rows = region[0]
            overlaps = (
                slice(max(rows.start, block_rows.start), min(rows.stop, block_rows.stop))
                for rows in wrong_rows
            )
            if wrong := [rows for rows in overlaps if rows.start < rows.stop]:
                with suppress(DamagedStoreError):  # verify names what stays wrong
                    keys += _mend_block(location, manifest, array, number, region, wrong, originals)
    return keys


def _wrong_rows(location: Location, manifest: Manifest, array: StoredArray) -> Iterator[slice]:
    if array.name == DISTANCE:
        with suppress(DamagedStoreError):
            if not distances_are_right(location, array.grid, manifest.tracks[array.track]):
                yield whole(array.grid.shape)[0]
    elif array.name == TIME:
        check = TimeCheck(location, array.grid)
        for _, placed in manifest.placed(array.track):
            with suppress(DamagedStoreError):
                if not check.is_right(placed):
                    yield slice(placed.first_row, placed.stop)


def _mend_block(
    location: Location,
    manifest: Manifest,
    array: StoredArray,
    number: int,
    region: Region,
    wrong_rows: list[slice],
    originals: Originals,
) -> list[str]:
    grid = array.grid
    values = Reader(location, grid).read(region)
    stored = values.copy()
    for rows in wrong_rows:
        if (right := originals.values(array, (rows,), guess=False)) is not None:
            values[relative((rows,), region)] = right
    if values.tobytes() == stored.tobytes():
        return []
    frames = {}
    for chunk in grid.touched(region):
        part = padded(values[relative(grid.region(chunk), region)], grid.chunks)
        frames[chunk] = checked_frame(grid.codec, part, f"a chunk of {grid.path}")
    keys = list(dict.fromkeys(map(grid.key, frames)))
    if grid.shards:
        inside = ((grid.within_object(chunk), frame) for chunk, frame in frames.items())
        location.put(keys[0], shard_parts(inside, grid.per_object))
    else:
        for chunk, frame in frames.items():
            location.put(grid.key(chunk), [frame])
    summary = sum(map(len, frames.values())), digest(map(checksum_of, frames.values()))
    manifest.tracks[array.track].blocks[array.name][number] = summary
    return keys
