"""Reading the fields of a binary header, none of whose lengths is trusted."""

import struct
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray


class Fields:
    """Reads on from a stream's position, up to byte `end`, and at most `limit` bytes.

    Raises ValueError, naming `what`.
    """

    def __init__(
        self, stream: BinaryIO, order: str, end: int, what: str, limit: int = 1 << 62
    ) -> None:
        self.order, self.position = order, stream.tell()
        self._stream, self._end, self._what = stream, end, what
        self._limit, self._start = limit, self.position

    def take(self, count: int) -> bytes:
        fits = 0 <= count <= self._end - self.position
        if fits and self.position + count > self._start + self._limit:
            raise ValueError(f"its {self._what} is over the limit of {self._limit >> 20} MiB")
        if not fits or len(content := self._stream.read(count)) < count:
            raise ValueError(f"its {self._what} ends early")
        self.position += count
        return content

    def unpack(self, layout: str) -> tuple[Any, ...]:
        """Fields in the notation of `struct`."""
        layout = self.order + layout
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def number(self, layout: str) -> int:
        return int(self.unpack(layout)[0])

    def values(self, dtype: np.dtype[Any], count: int) -> NDArray[Any]:
        stored = dtype.newbyteorder(">" if self.order == ">" else "<")
        return np.frombuffer(self.take(count * dtype.itemsize), stored)
