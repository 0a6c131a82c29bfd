"""Telling whether a store's blocks are the ones that its manifest lists."""

import math
from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.coordinates import TimeCheck
from dascodecs.archive.grid import Grid, Region, Shape, extents, whole
from dascodecs.archive.kept.file_samples import Checksums
from dascodecs.archive.kept.rebuild import rebuilds, stored_files
from dascodecs.archive.metadata import DATA, TIME
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records.manifest import Manifest, StoredArray
from dascodecs.core import native
from dascodecs.errors import DamagedStoreError, StoreError, is_loss
from dascodecs.storage import Location

HOW_TO_MEND = "dascodecs repair mends the store, from the original files or a second copy"


@dataclass(frozen=True)
class BlockFault:
    """What is wrong with a block. `rows` are those that are lost, if any is.

    With `other_chunks`, each of its chunks is sound, but they are not the listed ones.
    """

    error: StoreError
    rows: slice | None
    other_chunks: bool = False


@dataclass(frozen=True)
class BlockCheck:
    """A block, and its digest if that is known."""

    location: Location
    array: StoredArray
    number: int
    region: Region
    digest: int | None

    @property
    def nbytes(self) -> int:
        return math.prod(extents(self.region)) * self.array.grid.dtype.itemsize

    @property
    def chunks(self) -> list[Shape]:
        return list(self.array.grid.touched(self.region))

    def faults(self) -> list[BlockFault]:
        """Check the checksum of each frame, and that they are the right frames."""
        try:
            checksums = self._checksums(Reader(self.location, self.array.grid), self.chunks)
        except StoreError as error:
            return self._narrowed(error) if is_loss(error) else [BlockFault(error, self.region[0])]
        if self.digest in (None, digest(checksums)):
            return []
        key = self.array.grid.key(self.chunks[0])
        message = f"{self.location}: {key} or its neighbours hold other chunks than were written"
        return [BlockFault(DamagedStoreError(message), self.region[0], other_chunks=True)]

    def has_only_grown(self, manifest: Manifest) -> bool:
        """Tell whether it ends in chunks that an append rewrites, and its listed rows are right."""
        rows = self.region[0]
        is_open = rows.stop % self.array.grid.chunks[0] != 0
        return is_open and rows_are_right(self.location, manifest, self.array, rows)

    def _checksums(self, reader: Reader, chunks: list[Shape]) -> list[bytes]:
        found = {}
        for chunk, frame in reader.frames(chunks):
            # Without a digest, nothing else shows that a frame belongs to this array.
            (reader.decode if self.digest is None else reader.check)(chunk, frame)
            found[chunk] = checksum_of(frame)
        return [found[chunk] for chunk in chunks]

    def _narrowed(self, first: StoreError) -> list[BlockFault]:
        """Slowly now, to tell which rows are lost."""
        grid, lost = self.array.grid, list[tuple[StoreError, slice]]()
        reader, checksums = Reader(self.location, grid, salvage=True), []
        for chunk in self.chunks:
            try:
                checksums += self._checksums(reader, [chunk])
            except StoreError as error:
                lost.append((error, grid.region(chunk)[0]))
        if not lost:
            salvaged = self.digest == digest(checksums)
            return [BlockFault(first, None if salvaged else self.region[0])]
        faults = []
        for _, same in groupby(lost, key=lambda pair: str(pair[0])):
            errors, rows = zip(*same, strict=True)
            faults.append(BlockFault(errors[0], slice(rows[0].start, rows[-1].stop)))
        return faults


class SeenFrames:
    """The checksums of frames that were read for another purpose, in 8 bytes for each chunk."""

    def __init__(self, checks: Iterable[BlockCheck]) -> None:
        self._grids = {(str(it.location), it.array.grid.path): it.array.grid for it in checks}
        self._tables: dict[tuple[str, str], NDArray[np.int64]] = {}

    def add(self, checksums: Checksums) -> None:
        for key, found in checksums.items():
            if found and key not in self._tables:
                grid = self._grids[key]
                self._tables[key] = np.full(tuple(map(ceil_div, grid.shape, grid.chunks)), -1)
            for chunk, checksum in found.items():
                self._tables[key][chunk] = int.from_bytes(checksum, "little")

    def prove(self, check: BlockCheck) -> bool:
        """Tell whether they show all that the check would."""
        table = self._tables.get((str(check.location), check.array.grid.path))
        if table is None or check.digest is None:
            return False
        seen = np.array([table[chunk] for chunk in check.chunks])
        return bool(seen.min() >= 0) and digest([seen.astype("<u4").tobytes()]) == check.digest


def block_checks(
    location: Location, manifest: Manifest, array: StoredArray, finished: bool, first_row: int = 0
) -> Iterator[BlockCheck]:
    """The blocks of an array. Unless `finished`, the last may hold more rows than are recorded."""
    recorded = manifest.tracks[array.track].blocks[array.name]
    for number, region in array.regions(first_row):
        size, expected = recorded[number]
        settled = finished or region[0].stop % array.grid.chunks[0] == 0
        yield BlockCheck(location, array, number, region, expected if size and settled else None)


def rows_are_right(location: Location, manifest: Manifest, array: StoredArray, rows: slice) -> bool:
    """Prove some rows without their digest: by the files that they are part of."""
    try:
        if manifest.stream:
            return _tail_is_right(location, array.grid, manifest.stream.tails.get(array.name, 0))
        if array.name == TIME:
            return _times_are_right(location, manifest, array, rows)
        if array.name != DATA:
            return False
        numbers = manifest.files_at(array.track, rows)
        return all(map(rebuilds, stored_files(location, manifest, numbers)))
    except StoreError as error:
        if not is_loss(error):
            raise
        return False


def tail_digest(rows: Any) -> int:
    """What a stream's manifest records of the rows in chunks that are not full."""
    return native.crc32c(np.ascontiguousarray(rows).reshape(-1).view(np.uint8))


def require_sound_end(location: Location, manifest: Manifest, finished: bool) -> None:
    """Check what an append builds on. Otherwise it would record a stale chunk as the right one."""
    for array in manifest.all_arrays():
        rows, grid = array.grid.shape[0], array.grid
        top = rows - rows % (grid.shards or array.block)[0] if array.name in (DATA, TIME) else 0
        unproven = False
        # After a stop, the digest is tried all the same: most often the block was not reached.
        for check in block_checks(location, manifest, array, True, top) if top < rows else ():
            for fault in check.faults():
                if not is_loss(fault.error):
                    raise fault.error
                if finished or check.region[0].stop < rows:
                    raise DamagedStoreError(f"{fault.error}; {HOW_TO_MEND}")
                unproven = True
        last = slice(rows - rows % array.block[0], rows)
        if unproven and not rows_are_right(location, manifest, array, last):
            problem = f"{location}: the last rows of {grid.path} are wrong"
            raise DamagedStoreError(f"{problem}; {HOW_TO_MEND}")


def _tail_is_right(location: Location, grid: Grid, expected: int) -> bool:
    rows = slice(grid.shape[0] - grid.shape[0] % grid.chunks[0], grid.shape[0])
    return tail_digest(Reader(location, grid).read((rows, *whole(grid.shape[1:])))) == expected


def _times_are_right(
    location: Location, manifest: Manifest, array: StoredArray, rows: slice
) -> bool:
    check = TimeCheck(location, array.grid)
    return all(
        check.is_right(placed)
        for _, placed in manifest.placed(array.track)
        if placed.first_row < rows.stop and rows.start < placed.stop
    )


def edited_arrays(location: Location, manifest: Manifest, names: Container[str]) -> list[str]:
    """The paths of those of some arrays whose chunks are sound, but are not the ones written.

    That is how a user's correction through zarr looks, and it is in no file.
    """
    return [
        array.grid.path
        for array in manifest.all_arrays()
        if array.name in names
        and any(
            fault.other_chunks
            for check in block_checks(location, manifest, array, finished=True)
            for fault in check.faults()
        )
    ]
