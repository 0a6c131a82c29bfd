"""Learning when a recording at a URL begins, without fetching its samples."""

import io
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, cast

from dascodecs.errors import SourceError
from dascodecs.formats import hdf5, hdf5_heaps, superblock
from dascodecs.formats.model import Source, explained
from dascodecs.formats.scan import HDF5_SUFFIXES, Reading, scan
from dascodecs.sources.source_file import SourceFile, scratch_errors

_BLOCK_BYTES = 256 << 10
# Under this, a whole file takes no longer than the requests for its parts.
WORTH_PEEKING = 4 << 20


def peek(file: SourceFile, copy: Path, reading: Reading) -> Source | None:
    """Scan a copy that has holes in place of its samples; None if that tells nothing.

    Only its first time is to be used, and only for ordering: the whole file is scanned later.
    """
    is_hdf5 = file.path.suffix.lower() in HDF5_SUFFIXES
    if file.size < WORTH_PEEKING or not (is_hdf5 or file.path.suffix.lower() == ".tdms"):
        return None
    with scratch_errors(copy), copy.open("w+b") as sparse, file.opened() as stream:
        sparse.truncate(file.size)
        mirror = _Mirror(stream, sparse, file.size)
        mirror.read(_BLOCK_BYTES if is_hdf5 else WORTH_PEEKING // 2)
        # A damaged header fails in the scan too.
        with suppress(SourceError, OSError), explained(copy):
            sparse.flush()
            if is_hdf5 and (first := superblock.read(copy)):
                hdf5.touch_header(_HeapGuard(mirror, first.length_bytes))
        if mirror.failure:
            raise mirror.failure
    with suppress(SourceError):
        source = scan(copy, reading)
        return source if is_hdf5 or source.arrays[0].timing else None
    return None


class _Mirror(io.RawIOBase):
    """Reads an object through a local file, which gains each block that is asked for."""

    def __init__(self, stream: BinaryIO, sparse: BinaryIO, size: int) -> None:
        self._stream, self._sparse, self._size = stream, sparse, size
        self._have, self._at = set[int](), 0
        self.failure: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._at = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self._at, os.SEEK_END: self._size}[whence]
        return self._at

    def readinto(self, buffer: Any) -> int:
        view = memoryview(buffer).cast("B")
        stop = min(self._at + len(view), self._size)
        for block in range(self._at // _BLOCK_BYTES, -(-stop // _BLOCK_BYTES)):
            if block not in self._have:
                self._copy(block)
        self._sparse.seek(self._at)
        data = self._sparse.read(max(0, stop - self._at))
        view[: len(data)] = data
        self._at += len(data)
        return len(data)

    def _copy(self, block: int) -> None:
        try:
            self._stream.seek(self._sparse.seek(block * _BLOCK_BYTES))
            self._sparse.write(self._stream.read(_BLOCK_BYTES))
        except OSError as error:
            self.failure = error
            raise
        self._have.add(block)


class _HeapGuard(io.RawIOBase):
    """Keeps from HDF5 a heap that it would never finish reading; see `hdf5_heaps`."""

    def __init__(self, mirror: _Mirror, length_bytes: int) -> None:
        self._mirror, self._length_bytes = mirror, length_bytes

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        return self._mirror.seek(offset, whence)

    def readinto(self, buffer: Any) -> int:
        offset = self._mirror.tell()
        hdf5_heaps.require_whole_at(cast(BinaryIO, self._mirror), offset, self._length_bytes)
        self._mirror.seek(offset)
        return self._mirror.readinto(buffer)
