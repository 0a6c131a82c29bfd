"""BoundedError: lossy, with a bound on the error of each sample."""

import math
import struct
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.codecs.arrays import as_array
from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.frames import Method
from dascodecs.codecs.lpc_entropy import LPCEntropy


def _is_rounded(array: NDArray[Any]) -> bool:
    return array.dtype.kind in "iu" or (array.dtype.kind == "f" and array.itemsize in (4, 8))


@dataclass(frozen=True)
class BoundedError(FrameCodec):
    """A **lossy** codec: it rounds samples to multiples of a step, then codes them as LPCEntropy.

    Every finite sample comes back with ``abs(decoded - original) <= max_error``, in the array's
    own dtype. One that rounding would move further is stored exactly, as are NaN and infinities.
    Only float32, float64 and integers are rounded; every other dtype is stored exactly.

    Parameters
    ----------
    max_error : float
        The largest absolute error, in the units of the array.
    level : int
        As for LPCEntropy.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = np.random.default_rng(0).normal(0, 10, (1000, 100)).astype("f4")
    >>> bound = float(x.std()) / 20  # from the data: a bound over the signal erases it
    >>> frame = dascodecs.BoundedError(max_error=bound).encode(x)
    >>> len(frame) < x.nbytes / 5, bool(abs(dascodecs.decode(frame) - x).max() <= bound)
    (True, True)
    """

    codec_id = "dascodecs.BoundedError"
    lossless = False
    _method = Method.BOUNDED_ERROR

    max_error: float
    level: int = LPCEntropy.level

    def _options(self) -> tuple[int, ...]:
        bound: object = self.max_error
        if (
            isinstance(bound, bool)
            or not isinstance(bound, Real)
            or not 0 < float(bound) < math.inf
        ):
            raise ValueError(
                f"max_error must be a finite number above 0, not {bound!r}; LPCEntropy is lossless"
            )
        object.__setattr__(self, "max_error", float(bound))
        return (self._integer("level", 1, 4), *struct.unpack("<2i", struct.pack("<d", bound)))

    def encode(self, buf: Any) -> bytes:
        """Compress an array to a frame. Plain bytes are stored exactly."""
        # Bytes may be anything, such as the output of another codec.
        if isinstance(buf, bytes | bytearray | memoryview) or not _is_rounded(as_array(buf)):
            return LPCEntropy(self.level).encode(buf)
        return super().encode(buf)

    @property
    def promise(self) -> str:
        """What decoding gives back, in words."""
        return f"LOSSY, each sample within {self.max_error} of the original"

    def reproduces(self, original: NDArray[Any], decoded: NDArray[Any]) -> bool:
        """Whether `decoded` keeps the bound, and holds every other value exactly."""
        if (original.dtype, original.shape) != (decoded.dtype, decoded.shape):
            return False
        if not _is_rounded(original):
            return super().reproduces(original, decoded)
        finite = np.isfinite(original)
        a, b = original[finite], decoded[finite]
        # Larger minus smaller cannot wrap an unsigned integer.
        wide = "f8" if a.dtype.kind == "f" else "u8"
        error = np.maximum(a, b).astype(wide) - np.minimum(a, b).astype(wide)
        return bool((error <= self.max_error).all()) and super().reproduces(
            original[~finite], decoded[~finite]
        )
