"""Mending blocks of `time` and `distance` that are as they were written, but were written wrongly.

Their digests are of no use, so the values come from the files alone.
"""

from collections.abc import Iterator
from contextlib import suppress

from dascodecs.archive.blocks import Block, WrittenBlock, blocks_of, write_block
from dascodecs.archive.coordinates import TimeCheck, distances_are_right
from dascodecs.archive.grid import relative, whole
from dascodecs.archive.metadata import DISTANCE, TIME
from dascodecs.archive.reader import Reader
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
        for block in blocks_of(array):
            overlaps = (
                slice(max(rows.start, block.rows.start), min(rows.stop, block.rows.stop))
                for rows in wrong_rows
            )
            wrong_in_block = [rows for rows in overlaps if rows.start < rows.stop]
            if not wrong_in_block:
                continue
            with suppress(DamagedStoreError):  # verify names what stays wrong
                if written := _rewrite_block(location, array, block, wrong_in_block, originals):
                    records = manifest.tracks[array.track].blocks[array.name]
                    records[block.number] = written.summary.record
                    keys += written.objects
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


def _rewrite_block(
    location: Location,
    array: StoredArray,
    block: Block,
    wrong_rows: list[slice],
    originals: Originals,
) -> WrittenBlock | None:
    """Write a block with the files' own values in its wrong rows. None if that changes nothing."""
    stored = Reader(location, block.grid).read(block.region)
    values = stored.copy()
    for rows in wrong_rows:
        if (right := originals.values(array, (rows,), guess=False)) is not None:
            values[relative((rows,), block.region)] = right
    if values.tobytes() == stored.tobytes():
        return None
    return write_block(location.put, block, values)
