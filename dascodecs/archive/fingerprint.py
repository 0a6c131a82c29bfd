"""Telling a store that has grown from another that has taken its name."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from dascodecs.archive.metadata import DATA, DISTANCE, TIME, Tree, join, read_tree
from dascodecs.archive.reader import Reader
from dascodecs.core import native
from dascodecs.errors import DamagedStoreError, StoreError
from dascodecs.storage import Location

_MEANING = "data_units", "data_scale", "data_offset", "gauge_length"


@dataclass(frozen=True)
class Fingerprint:
    """What places the first `rows` of a group and gives them meaning. No append changes it."""

    location: Location
    group: str
    rows: int
    marks: str

    @classmethod
    def of(cls, location: Location, tree: Tree, group: str, rows: int) -> "Fingerprint":
        return cls(location, group, rows, repr(_marks(location, tree, group, rows)))

    @contextmanager
    def holding(self) -> Iterator[None]:
        """Fail after a reading, if what it read may not belong to the coordinates in hand."""
        try:
            yield
        except StoreError:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        if self != self.of(self.location, read_tree(self.location), self.group, self.rows):
            raise StoreError(f"{self.location} was replaced after it was opened; open it again")


def _marks(location: Location, tree: Tree, group: str, rows: int) -> list[Any]:
    nodes = (tree.get(join(group, name)) for name in (DATA, TIME, DISTANCE))
    grids = [node.grid for node in nodes if node and node.grid]
    if len(grids) < 3 or grids[0].shape[0] < rows:
        return []
    data, time, distance = grids
    stated = {**tree[group].attributes, **tree[join(group, DATA)].attributes}
    marks: list[Any] = [data.shape[1:], data.chunks, data.shards, data.dtype.str]
    marks += map(stated.get, _MEANING)
    ends = [(time, slice(row, row + 1)) for row in (0, rows - 1) if rows]
    for grid, some in *ends, (distance, slice(0, distance.shape[0])):
        # Damage elsewhere in a coordinate must not cost the rows that are wanted.
        with suppress(DamagedStoreError):
            marks.append(native.crc32c(Reader(location, grid).read((some,)).tobytes()))
    return marks
