"""Between NumPy arrays and the flat bytes that the core works on."""

import sys
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.dtypes import dtype_from_text, dtype_to_text
from dascodecs.core import native
from dascodecs.errors import CorruptFrameError

_CACHE_LINE = 64


class Kind(IntEnum):
    """How an encoder should read a word; the core's enum of the same name."""

    UNSIGNED = 0
    SIGNED = 1
    FLOAT = 2


def as_array(buffer: Any) -> NDArray[Any]:
    """View an array-like or any buffer as an ndarray, without copying where possible."""
    masked = sys.modules.get("numpy.ma")
    if masked and isinstance(buffer, masked.MaskedArray) and masked.is_masked(buffer):
        raise TypeError("cannot encode a masked array, whose mask would be lost: use .filled()")
    if isinstance(buffer, bytes) and not isinstance(buffer, np.generic):
        return np.frombuffer(buffer, np.uint8)
    return np.asarray(buffer)


def opaque(array: NDArray[Any]) -> NDArray[Any]:
    """A view whose copies keep every byte, padding between fields included."""
    return array.view(f"V{array.itemsize}") if array.dtype.names and array.itemsize else array


def flat_bytes(array: NDArray[Any]) -> NDArray[np.uint8]:
    """The bytes of an array in memory order: a view if it is contiguous, else a C-order copy."""
    if array.nbytes == 0:
        return np.empty(0, np.uint8)
    if not array.flags.forc:
        array = copy_into(np.empty(array.shape, opaque(array).dtype), opaque(array))
    return array.ravel("K").view(np.uint8)


def copy_into(out: NDArray[Any], array: NDArray[Any]) -> NDArray[Any]:
    """``out[...] = array``, but quicker for a chunk of a larger matrix, or across it.

    Returns `out`.
    """
    long_rows = array.ndim == 2 and array.shape[1] * array.itemsize >= _CACHE_LINE
    if (
        long_rows
        and array.dtype == out.dtype
        and array.strides[1] == out.strides[1] == out.itemsize
    ):
        native.copy_rows(array.view(np.uint8), out.view(np.uint8))
    elif _are_crosswise(array.T, out):
        native.transpose(array.T.view(np.uint8), out.view(np.uint8), out.itemsize)
    elif _are_crosswise(array, out.T):
        native.transpose(array.view(np.uint8), out.T.view(np.uint8), out.itemsize)
    else:
        out[...] = array
    return out


def _are_crosswise(rows: NDArray[Any], columns: NDArray[Any]) -> bool:
    """Whether two matrices suit the core's transposition, and are large enough to gain by it."""
    if rows.ndim != 2 or rows.shape != columns.shape[::-1] or min(rows.shape) < _CACHE_LINE:
        return False
    alike = rows.dtype == columns.dtype and rows.dtype.kind in "iuf" and rows.itemsize <= 8
    return alike and all(
        it.flags.aligned
        and it.strides[0] > it.strides[1] == it.itemsize
        and not it.strides[0] % it.itemsize
        for it in (rows, columns)
    )


def _words(dtype: np.dtype[Any]) -> tuple[int, Kind]:
    """The size and kind of the numbers that one item is cut into."""
    size = dtype.itemsize // 2 if dtype.kind == "c" else dtype.itemsize
    if dtype.kind in "biufcmM" and size <= 8:
        if dtype.kind in "fc":
            return size, Kind.FLOAT
        return size, Kind.SIGNED if dtype.kind in "imM" else Kind.UNSIGNED
    return 4 if dtype.kind == "U" else 1, Kind.UNSIGNED


def layout_of(array: NDArray[Any]) -> native.Layout:
    """The header for an array. Refuses one that is over the limit, before anything is copied."""
    dtype = array.dtype
    word_size, kind = _words(dtype)
    fortran = array.flags.f_contiguous and not array.flags.c_contiguous
    swapped = dtype.byteorder == ">" and word_size > 1
    return native.Layout(
        dtype_to_text(dtype), dtype.itemsize, array.shape, fortran, word_size, swapped, kind
    )


def array_for(layout: native.Layout, buffer: NDArray[np.uint8] | None = None) -> NDArray[Any]:
    """The array that a header describes, over `buffer` or newly allocated."""
    dtype = dtype_from_text(layout.dtype)
    if dtype.itemsize != layout.itemsize:
        raise CorruptFrameError(
            f"frame is corrupt: dtype {dtype} does not have {layout.itemsize}-byte items"
        )
    try:
        return np.ndarray(layout.shape, dtype, buffer, order="F" if layout.fortran else "C")
    except (ValueError, OverflowError) as error:
        raise CorruptFrameError(f"frame is corrupt: no array has shape {layout.shape}") from error
