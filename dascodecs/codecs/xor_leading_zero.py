"""XORLeadingZero: XOR with a neighbour, and drop the leading zeros."""

from dataclasses import dataclass
from typing import Self

from dascodecs.codecs.base import FrameCodec
from dascodecs.codecs.frames import Method


@dataclass(frozen=True)
class XORLeadingZero(FrameCodec):
    """A fast codec for smooth floats. It gains nothing on noisy ones.

    After Bicer, Yin and Agrawal, "Improving I/O Throughput of Scientific Applications using
    Transparent Parallel Compression". `published` gives their method.

    Parameters
    ----------
    axis : int, optional
        The axis along which each value meets its neighbour. By default, and for a chunk that has
        no such axis, the best on a sample of the chunk.

    Examples
    --------
    >>> import dascodecs, numpy as np
    >>> x = np.linspace(280, 290, 100000, dtype="f4").reshape(100, 1000)
    >>> frame = dascodecs.XORLeadingZero().encode(x)
    >>> len(frame) < x.nbytes / 2, dascodecs.decode(frame).tobytes() == x.tobytes()
    (True, True)
    """

    codec_id = "dascodecs.XORLeadingZero"
    reads_rows = False
    _method = Method.XOR_LEADING_ZERO

    axis: int | None = None

    @classmethod
    def published(cls) -> Self:
        """The method of the paper: always along the last axis."""
        return cls(axis=-1)

    def _options(self) -> tuple[int, ...]:
        if self.axis is None:
            return (False, 0)
        return (True, self._integer("axis", -64, 63))
