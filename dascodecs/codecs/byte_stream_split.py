"""ByteStreamSplit: one stream per byte of a value, then a general compressor."""

import json
import lzma
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Self, TypeAlias

import numcodecs
from numcodecs.abc import Codec

from dascodecs.codecs import compressors
from dascodecs.codecs.arrays import as_array, flat_bytes, layout_of
from dascodecs.codecs.base import FrameCodec, flag
from dascodecs.codecs.frames import Method
from dascodecs.core import native

CompressorLike: TypeAlias = Codec | Mapping[str, Any] | str | None


def _checked_config(compressor: Codec | Mapping[str, Any] | str) -> dict[str, Any]:
    """The full configuration of a compressor whose output any reader can decode."""
    if isinstance(compressor, str):
        compressor = {"id": compressor}
    config = compressor.get_config() if isinstance(compressor, Codec) else compressor
    if not isinstance(config, Mapping) or config.get("id") not in compressors.COMPRESSORS:
        raise ValueError(
            f"compressor must be None or one of {', '.join(compressors.COMPRESSORS)}, "
            f"not {compressor!r}: frames can name no other"
        )
    if config["id"] == "lzma" and (
        config.get("format") == lzma.FORMAT_RAW or config.get("filters")
    ):
        raise ValueError("compressor lzma must use a preset, not a raw format or custom filters")
    full: dict[str, Any] = json.loads(json.dumps(numcodecs.get_codec(dict(config)).get_config()))
    return full


@dataclass(frozen=True)
class ByteStreamSplit(FrameCodec):
    """A fast codec for floats: byte k of every value goes to stream k, and is then compressed.

    This is Parquet's BYTE_STREAM_SPLIT, after Karlstetter et al., "Living on the Edge: Efficient
    Handling of Large Scale Sensor Data". `published` gives their method.

    Parameters
    ----------
    compressor : numcodecs codec, its config or id, or None
        One of zstd (the default, at level 1), lz4, blosc, zlib, gzip, bz2 and lzma. With None the
        payload is exactly Parquet's, and no smaller than the array.
    adaptive : bool
        Treat each stream on its merits: store noise raw, take differences along the best axis,
        and shorten bytes that take few values. Otherwise compress the streams as one.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = np.sin(np.arange(100000) / 500).astype("f4")
    >>> frame = dascodecs.ByteStreamSplit({"id": "zstd", "level": 3}).encode(x)
    >>> len(frame) < 0.7 * x.nbytes, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.ByteStreamSplit"
    reads_rows = False

    compressor: CompressorLike = field(
        default_factory=lambda: {"id": "zstd", "level": 1}, hash=False
    )
    adaptive: bool = True

    @classmethod
    def published(cls, compressor: CompressorLike = numcodecs.Zstd(1)) -> Self:  # noqa: B008
        """The method of the paper: the streams are concatenated and compressed as they are."""
        return cls(compressor, adaptive=False)

    def __post_init__(self) -> None:
        flag("adaptive", self.adaptive)
        if self.compressor is not None:
            object.__setattr__(self, "compressor", _checked_config(self.compressor))

    def encode(self, buf: Any) -> bytes:
        """Compress an array of any fixed-size dtype, shape and layout, or bytes, to a frame."""
        array = as_array(buf)
        layout, data = layout_of(array), flat_bytes(array)
        if not isinstance(self.compressor, dict):
            return native.encode(layout, data, Method.BARE_STREAMS, ())
        options = (compressors.COMPRESSORS.index(self.compressor["id"]), self.adaptive)
        compress = numcodecs.get_codec(self.compressor).encode
        return native.encode(layout, data, Method.SPLIT_BLOCKS, options, compress)
