"""Encoding a chunk, with the proof that it decodes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.base import FrameCodec
from dascodecs.errors import MismatchError
from dascodecs.jobs.store.grid import Shape, whole


def checked_frame(codec: FrameCodec, values: NDArray[Any], what: str) -> bytes:
    """Encode, decode and compare. `what` names the values in the error."""
    frame: bytes = codec.encode(values)
    if not codec.reproduces(values, codec.decode(frame)):
        raise MismatchError(f"{codec.codec_id} did not give back {what}; keep the source files")
    return frame


def padded(values: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """The contiguous chunk that starts with `values`: Zarr stores edge chunks whole."""
    if values.shape == shape:
        return np.ascontiguousarray(values)
    chunk = np.zeros(shape, values.dtype)
    chunk[whole(values.shape)] = values
    return chunk
