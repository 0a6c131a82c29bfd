"""The overview of a selection, at one of its levels."""

from collections.abc import Iterator, Sequence

from dascodecs.archive.overview.pyramid import FACTOR, Pyramid
from dascodecs.archive.overview.tiles import Tile
from dascodecs.archive.records.manifest import Manifest, Track
from dascodecs.reading.selection import Part, Piece, covering


class OverviewReader:
    """`lacking` are the stores that have no overview. Their pieces are passed over."""

    def __init__(self, pieces: Sequence[Piece]) -> None:
        parts = dict.fromkeys(piece.part for piece in pieces)
        self._manifests = {
            part: _as_shown(manifest, part)
            for part in parts
            if (manifest := part.snapshot.manifest_if_sound()) and part.track < len(manifest.tracks)
        }
        self.lacking = [
            part for part in parts if not ((track := self.track(part)) and track.window)
        ]
        lacking = set(self.lacking)
        self._pieces = [it for it in pieces if it.columns.size and it.part not in lacking]

    def track(self, part: Part) -> Track | None:
        """What the manifest says of a part, unless that is lost."""
        return manifest.tracks[part.track] if (manifest := self._manifests.get(part)) else None

    @property
    def windows(self) -> float:
        """About how many the finest level has."""
        tracks = (self._manifests[it.part].tracks[it.part.track] for it in self._pieces)
        return sum(it.shape[0] / t.window for it, t in zip(self._pieces, tracks, strict=True))

    def level_for(self, most: int) -> int:
        """The finest level with no more than about so many windows."""
        level, windows = 0, self.windows
        while windows > max(1, most) * FACTOR**level:
            level += 1
        return level

    def read(self, level: int) -> Iterator[tuple[Piece, Tile]]:
        """Each piece with its windows. One that two pieces share comes with the first."""
        reached: dict[Part, int] = {}
        for piece in self._pieces:
            part, span = piece.part, covering(piece.columns)
            rows = slice(max(piece.rows.start, reached.get(part, 0)), piece.rows.stop)
            if rows.start < rows.stop:
                pyramid = Pyramid(part.location, self._manifests[part], part.track)
                tile = pyramid.read_rows(level, rows, span)
                reached[part] = int(tile.windows.edges[-1])
                if piece.columns.size != span.stop - span.start:
                    tile = Tile(tile.windows, tile.codes[:, :, piece.columns - span.start])
                yield piece, tile


def _as_shown(manifest: Manifest, part: Part) -> Manifest:
    """A manifest with only the rows that readers see: a writer commits it before the metadata."""
    shown = manifest.copy()
    track = shown.tracks[part.track]
    track.rows = min(track.rows, part.rows)
    return shown
