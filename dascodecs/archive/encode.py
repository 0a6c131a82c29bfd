"""Encoding a chunk, with the proof that it decodes."""

import math
import threading
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.grid import Shape, whole
from dascodecs.codecs.arrays import copy_into
from dascodecs.codecs.base import FrameCodec
from dascodecs.core import native
from dascodecs.errors import MismatchError

# The largest item that `native.transpose` moves.
_TRANSPOSED_ITEM_BYTES = 8

_local = threading.local()
_spare: list[dict[str, NDArray[np.uint8]]] = []


def workspace(shape: Shape, dtype: np.dtype[Any], purpose: str) -> NDArray[Any]:
    """An array in memory that the thread keeps: new pages cost as much as encoding them."""
    if not hasattr(_local, "memory"):
        try:
            _local.memory = _spare.pop()
        except IndexError:
            _local.memory = {}
    size = math.prod(shape) * dtype.itemsize
    if purpose not in _local.memory or _local.memory[purpose].size < size:
        _local.memory[purpose] = np.empty(size, np.uint8)
    return np.ndarray(shape, dtype, _local.memory[purpose])


def pass_on_workspaces() -> None:
    """Let another thread have this one's memory."""
    if memory := vars(_local).pop("memory", None):
        _spare.append(memory)


def checked_frame(codec: FrameCodec, values: NDArray[Any], what: str) -> bytes:
    """Encode, decode and compare. `what` names the values in the error."""
    frame: bytes = codec.encode(values)
    decoded = workspace((values.nbytes,), np.dtype(np.uint8), "decoded")
    if not codec.reproduces(values, codec.decode(frame, out=decoded)):
        raise MismatchError(f"{codec.codec_id} did not give back {what}; keep the originals")
    return frame


def padded(values: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """The contiguous chunk that starts with `values`: Zarr stores edge chunks whole.

    It lasts until this thread asks for another.
    """
    if values.shape == shape and values.flags.c_contiguous:
        return values
    chunk = workspace(shape, values.dtype, "chunk")
    if values.shape != shape:
        chunk[...] = 0
    copy_into(chunk[whole(values.shape)], values)
    return chunk


def padded_by_channel(values: NDArray[Any], shape: Shape) -> NDArray[Any]:
    """As `padded`, for a chunk in which each channel's samples lie together."""
    columns = workspace(shape[::-1], values.dtype, "columns")
    if values.shape != shape:
        columns[...] = 0
    target = columns[: values.shape[1], : len(values)]
    if values.strides[1] == values.itemsize <= _TRANSPOSED_ITEM_BYTES:
        native.transpose(values.view(np.uint8), target.view(np.uint8), values.itemsize)
    else:
        copy_into(target, values.T)
    return columns.T
