"""What every format of a cut is written from."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive import physical
from dascodecs.archive.breaks import rounding
from dascodecs.archive.metadata import DATA, Json
from dascodecs.archive.times import SECOND
from dascodecs.formats import first_release
from dascodecs.formats.attributes import as_text
from dascodecs.reading.like_stores import shared
from dascodecs.reading.selection import Part, Piece, Selection
from dascodecs.reading.stretches import Stretch

# What is held in memory at once, unless one row of the store's chunks is more.
SLAB_BYTES = 32 << 20


@dataclass(frozen=True)
class Excerpt:
    """A selection of alike stores. `advance` is told the bytes of each slab that is read."""

    selection: Selection
    scaled: bool
    advance: Callable[[int], None]

    @property
    def part(self) -> Part:
        return self.selection.first.part

    @property
    def shape(self) -> tuple[int, int]:
        pieces = self.selection.pieces
        return sum(piece.shape[0] for piece in pieces), pieces[0].shape[1]

    @property
    def dtype(self) -> np.dtype[Any]:
        stored = self.part.data.dtype
        return self.part.scaling.dtype(stored) if self.scaled else stored

    @property
    def data_attributes(self) -> Json:
        about = shared([part.attributes(DATA) for part in self._parts])
        return physical.once_scaled(about) if self.scaled else about

    @property
    def group_attributes(self) -> Json:
        """Those that all its stores share, and where it was cut from."""
        about = shared([part.tree[part.group].attributes for part in self._parts])
        about = {name: value for name, value in about.items() if not name.startswith("dascodecs_")}
        columns = self.selection.first.columns
        about |= {"cut_from": as_text(self.selection.location.last_name)}
        about |= {"cut_channels": [int(columns[0]), int(columns[-1])]}
        for codec in (part.data.codec for part in self._parts if not part.data.codec.lossless):
            about["cut_from_lossy"] = codec.promise
        return physical.without_packing(about) if self.scaled else about

    def read(self, piece: Piece, rows: slice) -> NDArray[Any]:
        samples = piece.part.samples(rows, piece.columns)
        values = piece.part.scaling(samples) if self.scaled else samples
        self.advance(values.nbytes)
        return values

    def ranges(self, piece: Piece) -> list[slice]:
        """A piece's rows, a slab at a time."""
        return piece.slabs(SLAB_BYTES // (self.dtype.itemsize + 8 // piece.shape[1]))

    def slabs(self) -> Iterator[tuple[NDArray[Any], NDArray[np.int64]]]:
        """All of its samples and their times, in order."""
        for piece in self.selection.pieces:
            for rows in self.ranges(piece):
                yield self.read(piece, rows), piece.part.times(rows)

    def unevenness(self, stretches: Iterable[Stretch]) -> str | None:
        """How far their times stray from the sample rate's steps, if that is more than rounding."""
        worst = 0.0
        for stretch in stretches:
            piece, step = stretch.piece, stretch.step
            if not (self.part.timed and step):
                continue
            for rows in self.ranges(piece):
                counted = (np.arange(rows.start, rows.stop) - piece.rows.start) * step
                off = np.abs(piece.part.times(rows) - stretch.first - counted).max()
                if off > rounding(step):
                    worst = max(worst, off)
        return f"times stray from even steps by up to {worst / SECOND:.2g} s" if worst else None

    def doubts(self) -> list[str]:
        """What the first release may have got wrong in these stores."""
        found = []
        for part in self._parts:
            if manifest := part.snapshot.manifest_if_sound():
                found += first_release.suspect(manifest)
        return [f"SUSPECT, until the store is repacked: {it}" for it in dict.fromkeys(found)]

    @property
    def _parts(self) -> list[Part]:
        return list(dict.fromkeys(piece.part for piece in self.selection.pieces))
