"""An object that is open for reading, on any back end."""

import io
import os
import tempfile
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import IO, Any, BinaryIO, cast

from dascodecs.errors import UnreadableError

# More than this waits in a temporary file.
MEMORY_BYTES = 128 << 20


class ReplacedError(UnreadableError):
    """An object was replaced between two requests. Opening it again gives the new one."""


class _Opened(io.RawIOBase):
    def __init__(
        self,
        size: int,
        fetch: Callable[[int, int], bytes],
        close: Callable[[], None] | None = None,
        fill: Callable[[int, memoryview], int] | None = None,
    ) -> None:
        self._fill = fill
        self._size, self._fetch, self._close, self._at = size, fetch, close, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origin = {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        if origin + offset < 0:
            raise OSError("cannot seek to before the start")
        self._at = origin + offset
        return self._at

    def read(self, size: int | None = -1) -> bytes:
        stop = self._size if size is None or size < 0 else min(self._at + size, self._size)
        data = self._fetch(self._at, stop) if self._at < stop else b""
        self._at += len(data)
        return data

    def readall(self) -> bytes:
        return self.read()

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        if self._fill:
            self._at += (count := self._fill(self._at, view[: max(0, self._size - self._at)]))
            return count
        data = self.read(len(view))
        view[: len(data)] = data
        return len(data)

    def close(self) -> None:
        if self._close:
            self._close()
        super().close()


def ranged(size: int, fetch: Callable[[int, int], bytes]) -> BinaryIO:
    """A file whose bytes come from ``fetch(start, stop)``, which is asked for none past `size`."""
    return cast(BinaryIO, _Opened(size, fetch))


def window(
    file: IO[bytes], first: int, size: int, explained: Callable[[], AbstractContextManager[None]]
) -> BinaryIO:
    """Part of a file, which it takes over, with its errors in our words."""

    def fetch(start: int, stop: int) -> bytes:
        with explained():
            file.seek(first + start)
            return file.read(stop - start)

    def fill(start: int, view: memoryview) -> int:
        with explained():
            file.seek(first + start)
            return cast(io.BufferedIOBase, file).readinto(view)

    return cast(BinaryIO, _Opened(size, fetch, file.close, fill))


def spool() -> BinaryIO:
    """Room for an object of any size."""
    return cast(BinaryIO, tempfile.SpooledTemporaryFile(MEMORY_BYTES))
