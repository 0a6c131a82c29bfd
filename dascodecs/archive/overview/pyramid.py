"""All the tiles of one track.

Level 0 has a tile for each block. A tile of the next level stands for eight, one below the other,
and is stored only once all eight are full. So more rows replace no tile but the last block's, and
a reader makes the end of each level from the levels below.
"""

from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.grid import Shape, cell, extents, whole
from dascodecs.archive.metadata import DATA
from dascodecs.archive.overview.levels import measure
from dascodecs.archive.overview.tiles import Place, Tile
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.reader import Reader, checksum_of, digest
from dascodecs.archive.records.copies import Each
from dascodecs.archive.records.manifest import Manifest
from dascodecs.errors import DamagedStoreError, StoreError, TooNewError, is_loss
from dascodecs.storage import Location

FACTOR = 8


class Pyramid:
    """The overview of a track, which must have a `window`, as a manifest describes it."""

    def __init__(self, location: Location, manifest: Manifest, track: int) -> None:
        self.location, self._number, self._track = location, track, manifest.tracks[track]
        self._data, self._time, _ = (array.grid for array in manifest.arrays(track))
        self._across = ceil_div(self._data.shape[1], self._track.block[1])

    def place(self, level: int, position: Shape) -> Place:
        size = self._height(level), self._track.block[1]
        return Place(self._number, level, position, cell(position, size, self._data.shape))

    def stored(self, old_rows: int = 0) -> Iterator[list[Place]]:
        """For each level from 0, its stored tiles that have any row from `old_rows` on."""
        level, count = 0, ceil_div(self._track.rows, self._height(0))
        while downs := range(old_rows // self._height(level), count):
            yield [self.place(level, (i, j)) for i in downs for j in range(self._across)]
            count = self._track.rows // self._height(level := level + 1)

    def is_last(self, place: Place) -> bool:
        """Whether more rows would change a tile."""
        return extents(place.region)[0] < self._height(place.level)

    def content(self, place: Place) -> bytes:
        """A stored tile's bytes. Raises DamagedStoreError unless they are the right ones."""
        if (content := self.location.get(place.key)) is None:
            raise self.location.missing(place.key)
        if not place.holds(content, self._digests(place)):
            raise DamagedStoreError(f"{self.location}: {place.key} is damaged or out of date")
        return content

    def fault(self, place: Place) -> StoreError | None:
        try:
            self.content(place)
        except StoreError as error:
            return error
        return None

    def read(self, place: Place) -> Tile:
        """A tile of any level, stored or not."""
        if place.level and self.is_last(place):
            return self._merged(place, [self.read(child) for child in self._children(place)])
        try:
            return self._parsed(place)
        except DamagedStoreError as error:
            if not self.is_last(place):
                raise DamagedStoreError(
                    f"{error}; no sample is lost: dascodecs repair {self.location}"
                ) from error
        # A writer replaces the last tile before the manifest.
        return self._measured(place, strict=False)

    def read_rows(self, level: int, rows: slice, channels: slice) -> Tile:
        """The windows of a level that touch some rows, for a range of channels."""
        height, width = self._height(level), self._track.block[1]
        bands = range(channels.start // width, ceil_div(channels.stop, width))
        inside = slice(channels.start - bands[0] * width, channels.stop - bands[0] * width)
        found = []
        for i in range(rows.start // height, ceil_div(rows.stop, height)):
            tiles = [self.read(self.place(level, (i, j))) for j in bands]
            if len({tile.windows.edges.tobytes() for tile in tiles}) > 1:
                raise DamagedStoreError(f"{self.location}: the tiles of its overview disagree")
            some = tiles[0].windows.touching(rows)
            codes = np.concatenate([tile.codes[:, some] for tile in tiles], axis=2)
            found.append(Tile(tiles[0].windows[some], codes[:, :, inside]))
        return Tile.stacked(found)

    def write(self, place: Place) -> bool:
        """Make a tile and store it. Returns False if the samples that it needs are lost."""
        try:
            tile = self._made(place)
        except StoreError as error:
            if not is_loss(error):
                raise
            return False
        self.location.put(place.key, [self.sealed(place, tile)])
        return True

    def write_coarse(self, old_rows: int, each: Each = map) -> None:
        """Store the tiles above level 0 that the rows from `old_rows` on have filled."""
        for level in islice(self.stored(old_rows), 1, None):
            deque(each(self.write, level), maxlen=0)

    def mend(self, place: Place) -> bool:
        """Write a tile again if it is not right. Returns whether it was written."""
        if (error := self.fault(place)) and not is_loss(error):
            raise error
        return error is not None and self.write(place)

    def sealed(self, place: Place, tile: Tile) -> bytes:
        return tile.to_bytes(place, self._digests(place))

    def _height(self, level: int) -> int:
        return int(self._track.block[0] * FACTOR**level)

    def _digests(self, place: Place) -> list[int]:
        down, across = place.position
        count = FACTOR**place.level * self._across
        blocks = self._track.blocks[DATA][down * count + across : (down + 1) * count : self._across]
        return [it for _, it in blocks]

    def _children(self, place: Place) -> list[Place]:
        (down, across), height = place.position, self._height(place.level - 1)
        downs = range(down * FACTOR, ceil_div(place.region[0].stop, height))
        return [self.place(place.level - 1, (i, across)) for i in downs]

    def _merged(self, place: Place, children: list[Tile]) -> Tile:
        return Tile.stacked(children).coarser(self._track.window * FACTOR**place.level)

    def _parsed(self, place: Place) -> Tile:
        try:
            return Tile.from_bytes(place, self.content(place))
        except TooNewError:
            raise
        except ValueError as error:
            raise DamagedStoreError(f"{self.location}: {place.key} is damaged: {error}") from error

    def _made(self, place: Place) -> Tile:
        if not place.level:
            return self._measured(place, strict=True)
        return self._merged(place, [self._read_or_made(child) for child in self._children(place)])

    def _read_or_made(self, place: Place) -> Tile:
        with suppress(DamagedStoreError):
            return self._parsed(place)
        return self._made(place)

    def _measured(self, place: Place, strict: bool) -> Tile:
        """From the samples. If `strict`, they must be the block that the manifest lists."""
        rows, grid, reader = place.region[0], self._data, Reader(self.location, self._data)
        times = Reader(self.location, self._time).read((rows,))
        windows, codes, checksums = Windows.of(times, rows.start, self._track.window), {}, {}
        for chunk, frame in reader.frames(grid.touched(place.region)):
            region = grid.region(chunk)
            values = reader.decode(chunk, frame)[whole(extents(region))]
            codes[chunk] = measure(values, windows.edges_in(region[0]))
            checksums[chunk] = checksum_of(frame)
        size, expected = self._track.blocks[DATA][
            place.position[0] * self._across + place.position[1]
        ]
        if strict and size and digest(checksums[chunk] for chunk in sorted(checksums)) != expected:
            raise DamagedStoreError(f"{self.location}: rows from {rows.start} are not as written")
        return Tile.of_chunks(windows, codes)


def pyramids(location: Location, manifest: Manifest) -> list[Pyramid]:
    """Those of the tracks that have an overview."""
    return [Pyramid(location, manifest, n) for n, it in enumerate(manifest.tracks) if it.window]
