"""From the caller's codec to Zarr's, and from a block to its encoded chunks."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import zarr
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.archive.shared_shards.piece import Position
from dascodecs.codecs import FrameCodec
from dascodecs.codecs.arrays import as_array
from dascodecs.codecs.choice import DEFAULT_CODEC, make_codec
from dascodecs.errors import OptionError


def resolve_codec(codec: Any) -> Any:
    """Turn None and names into our codecs, and leave the rest."""
    return make_codec(codec or DEFAULT_CODEC) if codec is None or isinstance(codec, str) else codec


def pipeline(codec: Any) -> dict[str, Any]:
    """The arguments of ``zarr.create_array`` for a codec, or for several in order."""
    from zarr.abc.codec import ArrayArrayCodec, ArrayBytesCodec, BytesBytesCodec

    steps = list(codec) if isinstance(codec, list | tuple) else [resolve_codec(codec)]
    steps = [step.serializer() if isinstance(step, FrameCodec) else step for step in steps]
    filters, serializers, compressors = (
        [step for step in steps if isinstance(step, kind)]
        for kind in (ArrayArrayCodec, ArrayBytesCodec, BytesBytesCodec)
    )
    if len(serializers) > 1 or filters + serializers + compressors != steps:
        raise OptionError(
            "codec must be a dascodecs codec, a Zarr format 3 codec such as "
            "zarr.codecs.ZstdCodec(), or a list of filters, one serializer and compressors in "
            f"that order; not {codec!r}"
        )
    serializer = serializers[0] if serializers else "auto"
    return {
        "filters": filters or None,
        "serializer": serializer,
        "compressors": compressors or None,
    }


@dataclass(frozen=True)
class Encoder:
    """Encodes chunks as a Zarr array would. It holds no store, so it pickles."""

    chunks: tuple[int, ...]
    dtype: np.dtype[Any]
    fill_value: Any
    filters: Sequence[Any]
    serializer: Any
    compressors: Sequence[Any]

    @classmethod
    def of(cls, array: Any) -> Self:
        """The encoder of the chunks inside an array's shards."""
        codecs = array.filters, array.serializer, array.compressors
        return cls(array.chunks, array.dtype, array.fill_value, *codecs)

    def __call__(self, block: Any, shape: tuple[int, ...]) -> dict[Position, bytes]:
        """The chunks of a block that starts on a chunk's corner, by position in the block."""
        from dascodecs.adapters.zarr3 import Serializer

        block = as_array(block)
        if block.shape != shape or not np.can_cast(block.dtype, self.dtype, "safe"):
            raise OptionError(
                f"the dask array promised a block of {self.dtype} {shape}, "
                f"and gave {block.dtype} {block.shape}"
            )
        positions = list(itertools.product(*map(range, map(ceil_div, shape, self.chunks))))
        if isinstance(self.serializer, Serializer) and not (self.filters or self.compressors):
            # One buffer for all: dask has its workers return freed memory to the system at once.
            chunk = np.empty(self.chunks, self.dtype.newbyteorder("<"))
            encode = self.serializer.codec.encode
            return {at: encode(self._cut(block, at, chunk)) for at in positions}
        # An array in memory is zarr's one public way to run a pipeline.
        stored: dict[str, Any] = {}
        array = zarr.create_array(
            stored,
            shape=shape,
            chunks=self.chunks,
            dtype=self.dtype,
            fill_value=self.fill_value,
            filters=self.filters,
            serializer=self.serializer,
            compressors=self.compressors,
            zarr_format=3,
            config={"write_empty_chunks": True},
        )
        array[...] = block
        return {at: stored.pop(array.metadata.encode_chunk_key(at)).to_bytes() for at in positions}

    def _cut(self, block: NDArray[Any], position: Position, chunk: NDArray[Any]) -> NDArray[Any]:
        box = zip(position, self.chunks, strict=True)
        part = block[tuple(slice(i * n, (i + 1) * n) for i, n in box)]
        if part.shape != self.chunks:
            chunk[...] = self.fill_value
        elif part.flags.c_contiguous and part.dtype == chunk.dtype:
            return part
        chunk[tuple(map(slice, part.shape))] = part
        return chunk
