"""Measuring windows of samples, on a logarithmic scale of 16-bit codes."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.core import native

Codes = NDArray[np.int16]
"""By (RMS or peak, window, channel). A larger code is a larger value."""

# A value is within 1.1% of its code's. Each doubling of this would cost two bits a window.
CODES_PER_OCTAVE = 32
# For a window without a finite sample, and for one whose samples are all the same.
NO_VALUE, ZERO = -32768, -32767
_KERNEL_TYPES = [np.dtype(name) for name in ("<i2", "<i4", "<f4", "<f8")]


def measure(values: NDArray[Any], edges: NDArray[np.int64]) -> Codes:
    """The RMS and peak of the finite samples between each two edges, about their mean."""
    found = np.full((2, len(edges) - 1, values.shape[1]), np.nan)
    if (dtype := _kernel_type(values.dtype)) is not None:
        rows = values.astype(dtype, copy=False)
        if rows.strides[1] != rows.itemsize or rows.strides[0] < 0:
            rows = rows.copy()
        native.levels(rows.view(np.uint8), _KERNEL_TYPES.index(dtype), edges, found)
    for window, (start, stop) in enumerate(pairwise(edges)) if np.isnan(found[0]).any() else ():
        if (left := np.flatnonzero(np.isnan(found[0, window]))).size:
            found[:, window, left] = _carefully(values[start:stop, left])
    return to_codes(found)


def _kernel_type(dtype: np.dtype[Any]) -> np.dtype[Any] | None:
    """The first that holds every value. NumPy would let 64-bit integers pass for doubles."""
    if dtype.kind in "iu" and dtype.itemsize == 8:
        return None
    return next((kind for kind in _KERNEL_TYPES if np.can_cast(dtype, kind)), None)


def _carefully(samples: NDArray[Any]) -> NDArray[np.float64]:
    """For any dtype and any magnitude, and with NaN or infinities among the samples."""
    if samples.dtype.kind in "iu":  # large ones differ by less than a float can tell
        samples = samples.astype(np.uint64) - samples.min(axis=0).astype(np.uint64)
    finite = np.isfinite(samples)
    count = finite.sum(axis=0)
    with np.errstate(all="ignore"):
        x = np.where(finite, samples, 0).astype(np.result_type(samples, np.float64))
        # Scaled by a power of two, which is exact, so that no square overflows or vanishes.
        unit = np.exp2(np.frexp(np.abs(x).max(axis=0))[1] - 1.0)
        x = x / unit
        x = np.where(finite, x - x[finite.argmax(axis=0), np.arange(x.shape[1])], 0)
        away = np.where(finite, np.abs(x - x.sum(axis=0) / count), 0)
        both = np.stack([np.sqrt((away**2).sum(axis=0) / count), away.max(axis=0)])
        return np.where(count, both * unit, np.nan)


def to_codes(values: NDArray[Any]) -> Codes:
    with np.errstate(all="ignore"):
        codes = np.rint(np.log2(values) * CODES_PER_OCTAVE).clip(ZERO + 1, -ZERO)
    codes[values == 0], codes[np.isnan(values)] = ZERO, NO_VALUE
    return np.asarray(codes, np.int16)


def value_type(samples: np.dtype[Any]) -> np.dtype[Any]:
    """The floats that hold the levels of any such samples."""
    return np.dtype("f8" if samples in (np.float64, np.complex128) else "f4")


def from_codes(codes: Codes, dtype: np.dtype[Any], scale: float) -> NDArray[Any]:
    """The values that codes stand for, times `scale`."""
    low, high = (int(codes.min()), int(codes.max())) if codes.size else (0, 0)
    table = np.empty(1 << 16, dtype)
    with np.errstate(all="ignore"):
        used = np.arange(low, high + 1)
        table[used] = np.exp2(used / CODES_PER_OCTAVE) * scale
    table[ZERO], table[NO_VALUE] = 0, np.nan
    return table[codes.view(np.uint16)]
