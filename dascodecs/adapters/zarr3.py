"""Any dascodecs codec as the array-to-bytes step of a Zarr format 3 array."""

from __future__ import annotations

import asyncio
import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.recycling import recycled
from dascodecs.codecs import CODECS
from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.frames import decode
from dascodecs.errors import CorruptFrameError, OptionError, OutputBufferError, TooNewError

try:
    from zarr.abc.codec import ArrayBytesCodec
except ModuleNotFoundError as error:
    raise ImportError(
        "Zarr format 3 needs zarr-python 3; with zarr-python 2, pass the codec as compressor="
    ) from error

if TYPE_CHECKING:
    from zarr.core.array_spec import ArraySpec
    from zarr.core.buffer import Buffer, NDBuffer
    from zarr.core.common import JSON


@dataclass(frozen=True)
class Serializer(ArrayBytesCodec):
    """Stores each chunk of a Zarr format 3 array as one frame.

    ``codec.serializer()`` makes one. It is a class apart from the codec because zarr writes
    metadata that will not reopen for a class that serves both formats.

    Parameters
    ----------
    codec : FrameCodec
        The codec that encodes the chunks.
    name : str, optional
        Its name in the metadata. By default the codec's id in lower case, as format 3 demands.
        An array that names it by the id itself keeps that, for the readers that it has.

    Examples
    --------
    >>> import numpy as np, zarr, dascodecs
    >>> array = zarr.create_array(
    ...     {}, shape=(100, 8), dtype="int16", chunks=(25, 8), shards=(50, 8),
    ...     serializer=dascodecs.ZigZagPFor().serializer(), compressors=None,
    ... )
    >>> array[:] = np.arange(800).reshape(100, 8)
    >>> array[1, :4].tolist()
    [8, 9, 10, 11]
    """

    codec: FrameCodec
    name: str | None = field(default=None, repr=False, compare=False)

    is_fixed_size = False

    @classmethod
    def from_dict(cls, data: dict[str, JSON]) -> Self:
        name = data["name"]
        config: Any = data.get("configuration", {})
        # Only our own classes: metadata must not be able to name any numcodecs codec to run.
        for codec_class in CODECS.values():
            if name in (codec_class.codec_id, codec_class.codec_id.lower()):
                return cls(codec_class.from_config(dict(config)), str(name))
        raise TooNewError(f"this release of dascodecs has no codec {name!r}")

    def to_dict(self) -> dict[str, JSON]:
        config = dict(self.codec.get_config())
        codec_id = config.pop("id")
        return {"name": self.name or codec_id.lower(), "configuration": config}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        # Unlike validate(), this is also called for the codecs inside a shard.
        dtype = _numpy_dtype(array_spec)
        if dtype.hasobject or dtype.kind == "T":
            raise OptionError(f"{self.codec.codec_id} needs a dtype of fixed size, not {dtype}")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        raise NotImplementedError("the size of a frame depends on the data")

    def _encode_sync(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        # Format 3 dtypes have no byte order, so the caller's must not decide what is stored.
        dtype = _numpy_dtype(chunk_spec).newbyteorder("<")
        chunk = chunk_data.as_numpy_array().astype(dtype, copy=False)
        return chunk_spec.prototype.buffer.from_bytes(self.codec.encode(chunk))

    def _decode_sync(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        dtype, shape = _numpy_dtype(chunk_spec), tuple(chunk_spec.shape)
        chunk = _decoded(chunk_data.as_numpy_array(), math.prod(shape) * dtype.itemsize)
        # zarr would cast or broadcast a frame from another array without a word.
        if chunk.shape != shape or not np.can_cast(chunk.dtype, dtype, "equiv"):
            raise CorruptFrameError(
                f"the chunk holds {chunk.dtype} of shape {chunk.shape}, "
                f"but the array's chunks are {dtype} of shape {shape}"
            )
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk.astype(dtype, copy=False))

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        return await asyncio.to_thread(self._encode_sync, chunk_data, chunk_spec)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        return await asyncio.to_thread(self._decode_sync, chunk_data, chunk_spec)


def _decoded(frame: Any, size: int) -> NDArray[Any]:
    with suppress(OutputBufferError):  # a smaller chunk, which the caller will describe
        return decode(frame, recycled(size), max_bytes=size)
    return decode(frame, max_bytes=size)


def _numpy_dtype(spec: ArraySpec) -> np.dtype[Any]:
    dtype: Any = spec.dtype
    # zarr 3.0 hands over NumPy dtypes; later releases wrap them.
    native: np.dtype[Any] = dtype if isinstance(dtype, np.dtype) else dtype.to_native_dtype()
    return native
