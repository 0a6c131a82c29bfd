"""A tile: the windows of some blocks, as one object."""

import math
import struct
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from dascodecs.archive.grid import Region, Shape, extents
from dascodecs.archive.overview.levels import Codes
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.records.manifest import FOLDER
from dascodecs.codecs import LPCEntropy, ZigZagPFor
from dascodecs.codecs.frames import decode
from dascodecs.core import native
from dascodecs.errors import CorruptFrameError

KEY = f"{FOLDER}/overview"
_WORD = struct.Struct("<I")
# From so many rows on, a tile is so small a share of its samples that the quick codec will do.
_LONG_WINDOW = 1000


@dataclass(frozen=True)
class Place:
    """Where a tile belongs. `position` counts tiles, and `region` is of the track's samples."""

    track: int
    level: int
    position: Shape
    region: Region

    @property
    def key(self) -> str:
        return f"{KEY}/{self.track}/{self.level}/{self.position[0]}.{self.position[1]}"

    def seal(self, body: bytes, digests: Sequence[int]) -> bytes:
        """Ties a tile to its place, and to the very blocks that it was measured on."""
        ends = (end for part in self.region for end in (part.start, part.stop))
        numbers = np.array([self.track, self.level, *ends, *digests], "<u8")
        return _WORD.pack(native.crc32c(numbers.tobytes() + body))

    def holds(self, content: bytes, digests: Sequence[int]) -> bool:
        """Whether an object is this place's tile, intact and up to date."""
        return content[-_WORD.size :] == self.seal(content[: -_WORD.size], digests)


@dataclass(frozen=True)
class Tile:
    """Some windows, and their codes for a range of channels."""

    windows: Windows
    codes: Codes

    @classmethod
    def of_chunks(cls, windows: Windows, codes: Mapping[Shape, Codes]) -> "Tile":
        """From the codes of each chunk of a block."""
        rows: dict[int, list[Codes]] = {}
        for chunk in sorted(codes):
            rows.setdefault(chunk[0], []).append(codes[chunk])
        return cls(windows, np.block(list(rows.values())))

    @classmethod
    def stacked(cls, tiles: Sequence["Tile"]) -> "Tile":
        """Of tiles that follow one another in time."""
        codes = np.concatenate([tile.codes for tile in tiles], axis=1)
        return cls(Windows.joined([tile.windows for tile in tiles]), codes)

    def coarser(self, size: int) -> "Tile":
        """With windows of up to `size` rows. Each keeps the largest RMS and peak in it."""
        windows, firsts = self.windows.merged(size)
        return Tile(windows, np.maximum.reduceat(self.codes, firsts, axis=1))

    def to_bytes(self, place: Place, digests: Sequence[int]) -> bytes:
        windows, (rms, peak) = self.windows, self.codes
        is_long = np.diff(windows.edges).max() >= _LONG_WINDOW
        codec = ZigZagPFor() if is_long else LPCEntropy(level=1)
        since = np.diff(windows.starts, prepend=0)
        table = codec.encode(
            np.stack([np.diff(windows.edges), since, windows.ends - windows.starts], 1)
        )
        # A peak follows its RMS, so their difference is the smaller number.
        body = _WORD.pack(len(table)) + table + codec.encode(np.hstack([rms, peak - rms]))
        return bytes(body + place.seal(body, digests))

    @classmethod
    def from_bytes(cls, place: Place, content: bytes) -> "Tile":
        """The inverse of `to_bytes`, but for the seal. Raises ValueError."""
        rows, channels = extents(place.region)
        end = _WORD.size + int.from_bytes(content[: _WORD.size], "little")
        table = decode(content[_WORD.size : end], max_bytes=3 * 8 * rows)
        if table.dtype != np.int64 or table.shape[1:] != (3,) or not len(table):
            raise CorruptFrameError("it has no table of windows")
        lengths, since, durations = table.T
        shape = len(table), 2 * channels
        codes = decode(content[end : -_WORD.size], max_bytes=2 * math.prod(shape))
        tiles_its_rows = lengths.min() > 0 and lengths.max() <= rows == lengths.sum()
        if not tiles_its_rows or codes.dtype != np.int16 or codes.shape != shape:
            raise CorruptFrameError("its windows do not fit its place")
        rms, starts = codes[:, :channels], np.cumsum(since)
        if ((ends := starts + durations) < starts).any():
            raise CorruptFrameError("a window ends before it starts")
        edges = place.region[0].start + np.append(0, np.cumsum(lengths))
        both = np.stack([rms, rms + codes[:, channels:]])
        return cls(Windows(edges, starts, ends), both)
