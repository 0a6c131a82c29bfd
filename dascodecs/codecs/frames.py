"""Decoding of any frame, whichever codec wrote it."""

from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.arrays import array_for, as_array, flat_bytes, opaque
from dascodecs.codecs.compressors import decompress
from dascodecs.codecs.dtypes import dtype_from_text
from dascodecs.core import native
from dascodecs.errors import LimitError, OutputBufferError


class Method(IntEnum):
    """The payload methods, by the number that a frame records."""

    RAW = 0
    ZIGZAG_PFOR = 1
    BARE_STREAMS = 2
    SPLIT_BLOCKS = 3
    XOR_LEADING_ZERO = 4
    LPC_MARK = 5
    LPC_ENTROPY = 6
    BOUNDED_ERROR = 7
    CHAIN = 8
    FAST_LPC = 9
    LPC_GAINS = 10
    NOISE_BOUNDED = 11
    LPC_DECIMALS = 12


def _decode_into(frame: native.Frame, out: NDArray[Any]) -> NDArray[Any]:
    frame.decode_into(flat_bytes(out), decompress)
    return out


def _decode_to_buffer(frame: native.Frame, source: NDArray[np.uint8], out: Any) -> NDArray[Any]:
    target = out if isinstance(out, np.ndarray) else np.asarray(memoryview(out))
    if target.dtype.hasobject or not target.flags.writeable:
        raise OutputBufferError("out= must be a writable buffer of fixed-size items")
    if target.nbytes != frame.nbytes:
        raise OutputBufferError(
            f"out= holds {target.nbytes} bytes, but the frame decodes to {frame.nbytes}"
        )
    if np.may_share_memory(target, source):
        frame = native.Frame(source.copy())
    if target.shape == frame.shape and target.dtype == dtype_from_text(frame.dtype):
        if target.flags["F" if frame.fortran else "C"]:
            return _decode_into(frame, target)
        opaque(target)[...] = opaque(_decode_into(frame, array_for(frame)))
        return target
    if not target.flags.forc:
        raise OutputBufferError("out= must be contiguous, or have the frame's shape and dtype")
    return _decode_into(frame, array_for(frame, flat_bytes(target)))


def decode(frame: Any, out: Any = None, *, max_bytes: int | None = None) -> NDArray[Any]:
    """Decode a frame that any dascodecs codec wrote.

    Parameters
    ----------
    frame : buffer
        Exactly one frame.
    out : writable buffer, optional
        Where to put the result. An array of the frame's shape and dtype receives its values;
        any other contiguous buffer of the same size receives its bytes in memory order.
    max_bytes : int, optional
        Refuse a frame that decodes to more than this, before allocating. A small frame can
        hold up to 4 GiB of constant data.

    Returns
    -------
    numpy.ndarray
        The array with its original dtype, shape and memory order; a view of `out` if given.

    Raises
    ------
    CorruptFrameError, TruncatedFrameError, TooNewError, LimitError, OutputBufferError

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> dascodecs.decode(dascodecs.ZigZagPFor().encode(np.arange(4, dtype="i2")))
    array([0, 1, 2, 3], dtype=int16)
    """
    array = as_array(frame)
    if array.dtype.hasobject:
        raise TypeError(f"a frame is a buffer of bytes, not {type(frame).__name__}")
    source = flat_bytes(array)
    opened = native.Frame(source)
    if max_bytes is not None and opened.nbytes > max_bytes:
        raise LimitError(f"frame decodes to {opened.nbytes} bytes, over the limit of {max_bytes}")
    if out is not None:
        return _decode_to_buffer(opened, source, out)
    return _decode_into(opened, array_for(opened))
