"""What a stream is made of, from a user's arguments or from the store that it continues."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import numpy as np

from dascodecs.adapters.chunking import ANY_LENGTH, chunk_shape
from dascodecs.adapters.formats import USUAL_FORMAT, check_format
from dascodecs.archive.grid import Grid, check_chunks, checked_pair
from dascodecs.archive.metadata import DATA, Json
from dascodecs.archive.times import SECOND, step_of
from dascodecs.codecs import ByteStreamSplit, ZigZagPFor
from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.choice import as_codec
from dascodecs.errors import OptionError
from dascodecs.formats.attributes import to_json

BUFFER_BYTES = 64 << 20
_LARGEST_ITEM = {"b": 1, "i": 8, "u": 8, "f": 8, "c": 16}


@dataclass(frozen=True)
class StreamShape:
    """None for the codec, chunks, format or distances means the store's, or the default."""

    channels: int
    dtype: np.dtype[Any]
    step: Fraction | None
    codec: FrameCodec | None
    chunks: tuple[int, int] | None
    zarr_format: int | None
    distances: bytes | None
    attributes: Json

    @classmethod
    def checked(
        cls,
        channels: int,
        dtype: Any,
        sample_rate: float | None,
        codec: FrameCodec | str | None,
        chunks: Sequence[int] | None,
        zarr_format: int | None,
        distance: Any,
        attrs: Mapping[str, Any] | None,
    ) -> "StreamShape":
        if not hasattr(channels, "__index__") or channels < 1:
            raise OptionError(f"channels must be a whole number from 1 up, not {channels!r}")
        try:
            kind = np.dtype(dtype).newbyteorder("<")
        except TypeError as error:
            raise OptionError(f"{dtype!r} is not a dtype, such as 'int16' or 'f4'") from error
        if dtype is None or kind.itemsize > _LARGEST_ITEM.get(kind.kind, 0):
            raise OptionError(f"a stream holds numbers, not {dtype!r}")
        check_format(zarr_format)
        if distance is not None and np.shape(distance) != (channels,):
            raise OptionError(f"distance must have one value for each of {channels} channels")
        pair = checked_pair("chunks", chunks)
        check_chunks(pair or (1, 1), kind.itemsize, channels)
        return cls(
            int(channels),
            kind,
            None if sample_rate is None else step_of(sample_rate),
            None if codec is None else as_codec(codec),
            pair,
            zarr_format,
            None if distance is None else np.asarray(distance, "<f8").tobytes(),
            to_json(attrs or {}),
        )

    @property
    def sample_rate(self) -> float | None:
        return float(SECOND / self.step) if self.step else None

    def empty_grid(self) -> Grid:
        """The samples of a new store."""
        version, width = self.zarr_format or USUAL_FORMAT, (self.channels,)
        codec = self.codec or (ByteStreamSplit() if self.dtype.kind in "fc" else ZigZagPFor())
        rows, columns = chunk_shape((ANY_LENGTH, *width), self.dtype.itemsize)
        # A buffer holds at least a row of chunks, and a timed flush rewrites one.
        wide = rows * self.channels * self.dtype.itemsize > BUFFER_BYTES
        chunks = self.chunks or (rows // 2 if wide else rows, columns)
        # The predictors go across channels as well, and transpose what they need in the cache.
        fortran = not codec.reads_rows and self.dtype.itemsize <= 8
        return Grid(DATA, (0, *width), self.dtype, chunks, None, codec, version, fortran)

    def difference(self, data: Grid, sample_rate: float | None, distances: bytes) -> str | None:
        """How a store differs from this, if it does."""
        pairs = {
            "channels": (self.channels, data.shape[1]),
            "dtype": (self.dtype.name, data.dtype.name),
            "sample rate": (self.sample_rate, sample_rate),
            "codec": (self.codec and self.codec.codec_id, data.codec.codec_id),
            "chunks": (self.chunks, data.chunks),
            "Zarr format": (self.zarr_format, data.zarr_format),
        }
        for name, (asked, stored) in pairs.items():
            if asked is not None and asked != stored:
                return f"has {name} {stored}, not {asked}"
        if not data.codec.lossless:
            return "is lossy, and its last rows would be rounded again"
        return None if self.distances in (None, distances) else "has other distances"
