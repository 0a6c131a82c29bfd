"""What is noted of a block as its chunks go by: its size and digest, and its overview."""

from typing import Any

from numpy.typing import NDArray

from dascodecs.archive.grid import Grid, Shape
from dascodecs.archive.overview.levels import Codes, measure
from dascodecs.archive.overview.tiles import Place, Tile
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.reader import checksum_of, digest
from dascodecs.storage import Location


class Tally:
    """`tile` is the place and the windows of the block's overview, if it has one."""

    def __init__(self, number: int, grid: Grid, tile: tuple[Place, Windows] | None = None) -> None:
        self._number, self._grid, self._tile, self._size = number, grid, tile, 0
        self._checksums: list[bytes] = []
        self._codes: dict[Shape, Codes] = {}

    def add(self, frame: bytes) -> None:
        """Frames must come in their order."""
        self._size += len(frame)
        self._checksums.append(checksum_of(frame))

    def measure(self, chunk: Shape, values: NDArray[Any]) -> None:
        """Any thread may bring a chunk's values, without their padding, in any order."""
        if self._tile:
            edges = self._tile[1].edges_in(self._grid.region(chunk)[0])
            self._codes[chunk] = measure(values, edges)

    def store_tile(self, location: Location) -> dict[str, int]:
        """Once every chunk has gone by. Returns the size of any object by its key."""
        if not self._tile:
            return {}
        place, windows = self._tile
        content = Tile.of_chunks(windows, self._codes).to_bytes(place, [digest(self._checksums)])
        return {place.key: location.put(place.key, [content])}

    @property
    def summary(self) -> list[int]:
        """What the manifest records: the block's number, size and digest."""
        return [self._number, self._size, digest(self._checksums)]
