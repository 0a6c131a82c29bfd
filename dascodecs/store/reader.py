"""Reading chunks, such that a missing or damaged one is an error and never zeros."""

import io
import math
import os
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, BinaryIO, TypeVar

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.shard import ABSENT
from dascodecs.codecs.frames import decode
from dascodecs.core import native
from dascodecs.errors import CorruptFrameError, DamagedStoreError, LimitError, TruncatedFrameError
from dascodecs.storage import Location, ReplacedError
from dascodecs.store.grid import Grid, Region, Shape, extents, relative
from dascodecs.store.salvage import salvaged_index

Taken = TypeVar("Taken")

# An object that is replaced under a reader this often is then fetched in one request.
_RANGED_ATTEMPTS = 3
_CHECKSUM_BYTES = 4
# More than a frame's header ever adds to its array.
_FRAME_OVERHEAD = 1024


class Reader:
    """Reads one array. It keeps the last chunks that it decoded, up to `cache_bytes`.

    With `salvage` it does without a damaged index, and the caller must prove what it reads.
    """

    def __init__(
        self, location: Location, grid: Grid, cache_bytes: int = 0, salvage: bool = False
    ) -> None:
        self._salvage = salvage
        self._salvaged: dict[str, NDArray[np.uint64]] = {}
        self.location, self.grid = location, grid
        self._chunk_bytes = math.prod(grid.chunks) * grid.dtype.itemsize
        self._room = cache_bytes // self._chunk_bytes
        self._cache: OrderedDict[Shape, NDArray[Any]] = OrderedDict()

    def read(self, region: Region) -> NDArray[Any]:
        """Decode a region, which must lie inside the array."""
        out = np.empty(extents(region), self.grid.dtype)

        def place(chunk: Shape, values: NDArray[Any]) -> None:
            held = self.grid.region(chunk)
            out[relative(held, region)] = values[relative(region, held)]

        needed = []
        for chunk in self.grid.touched(region):
            if chunk in self._cache:
                self._cache.move_to_end(chunk)
                place(chunk, self._cache[chunk])
            else:
                needed.append(chunk)
        for chunk, frame in self.frames(needed):
            place(chunk, values := self.decode(chunk, frame))
            if self._room:
                self._cache[chunk] = values
                if len(self._cache) > self._room:
                    self._cache.popitem(last=False)
        return out

    def decode(self, chunk: Shape, frame: bytes) -> NDArray[Any]:
        """Decode a chunk's frame, padding included."""
        with self._damage(self.grid.key(chunk)):
            values = decode(frame, max_bytes=self._chunk_bytes)
            if (values.shape, values.dtype) != (self.grid.chunks, self.grid.dtype):
                raise CorruptFrameError(f"a chunk holds {values.dtype} of shape {values.shape}")
            return values

    def check(self, chunk: Shape, frame: bytes) -> None:
        """Check a frame's checksum without decoding it."""
        with self._damage(self.grid.key(chunk)):
            native.Frame(frame)

    def frames(self, chunks: Iterable[Shape]) -> Iterator[tuple[Shape, bytes]]:
        """Yield the frames of chunks, object by object."""
        return self._each(chunks, _frame_at)

    def frame_sizes(self, chunks: Iterable[Shape]) -> Iterator[int]:
        """Yield the stored size of each chunk, in any order."""
        return (size for _, size in self._each(chunks, lambda file, offset, size: size))

    def _each(
        self, chunks: Iterable[Shape], take: Callable[[BinaryIO, int, int], Taken]
    ) -> Iterator[tuple[Shape, Taken]]:
        """Yield each chunk with ``take(file, offset, size)``."""
        by_key: dict[str, deque[Shape]] = {}
        for chunk in chunks:
            by_key.setdefault(self.grid.key(chunk), deque()).append(chunk)
        for key, left in by_key.items():
            # An append replaces the last object by one that has the same rows, and more.
            attempts = 0
            while left:
                attempts += 1
                with (
                    self._damage(key),
                    suppress(ReplacedError) if attempts <= _RANGED_ATTEMPTS else nullcontext(),
                    self._open(key, whole=attempts > _RANGED_ATTEMPTS) as file,
                ):
                    for chunk, offset, size in self._places(file, list(left)):
                        yield chunk, take(file, offset, size)
                        left.popleft()

    def _open(self, key: str, whole: bool) -> BinaryIO:
        if not whole:
            return self.location.open(key)
        if (content := self.location.get(key)) is None:
            raise FileNotFoundError(key)
        return io.BytesIO(content)

    def _places(self, file: BinaryIO, chunks: list[Shape]) -> Iterator[tuple[Shape, int, int]]:
        end = file.seek(0, os.SEEK_END)
        index = self._any_index(file, end, chunks[0]) if self.grid.shards else None
        for chunk in chunks:
            place = (0, end) if index is None else index[self.grid.within_object(chunk)]
            offset, size = map(int, place)
            if offset == ABSENT:
                raise CorruptFrameError("it lacks a chunk")
            if offset + size > end or size > self._chunk_bytes + _FRAME_OVERHEAD:
                raise CorruptFrameError(f"a chunk claims {size} bytes at {offset}")
            yield chunk, offset, size

    def _any_index(self, file: BinaryIO, end: int, chunk: Shape) -> NDArray[np.uint64]:
        try:
            return self._index(file, end)
        except (CorruptFrameError, TruncatedFrameError):
            if not self._salvage:
                raise
        grid, largest = self.grid, self._chunk_bytes + _FRAME_OVERHEAD
        if (key := grid.key(chunk)) not in self._salvaged:
            chunks = list(map(grid.within_object, grid.touched(grid.object_region(chunk))))
            self._salvaged[key] = salvaged_index(file, end, grid.per_object, chunks, largest)
        return self._salvaged[key]

    def _index(self, file: BinaryIO, end: int) -> NDArray[np.uint64]:
        shape = (*self.grid.per_object, 2)
        size = 8 * math.prod(shape)
        if end < size + _CHECKSUM_BYTES:
            raise TruncatedFrameError("it is shorter than its index")
        file.seek(end - size - _CHECKSUM_BYTES)
        tail = file.read(size + _CHECKSUM_BYTES)
        if native.crc32c(tail[:size]).to_bytes(_CHECKSUM_BYTES, "little") != tail[size:]:
            raise CorruptFrameError("its index fails its checksum")
        return np.frombuffer(tail[:size], "<u8").reshape(shape)

    @contextmanager
    def _damage(self, key: str) -> Iterator[None]:
        with self.location.explained("read", key):
            try:
                yield
            except FileNotFoundError:
                raise self.location.missing(key) from None
            except (CorruptFrameError, TruncatedFrameError, LimitError) as error:
                raise DamagedStoreError(f"{self.location}: {key} is damaged: {error}") from error


def _frame_at(file: BinaryIO, offset: int, size: int) -> bytes:
    file.seek(offset)
    return file.read(size)


def checksum_of(frame: bytes) -> bytes:
    """The checksum that a frame ends with."""
    return frame[-_CHECKSUM_BYTES:]


def digest(checksums: Iterable[bytes]) -> int:
    """One checksum for those of some frames. It shows a frame that was put in another's place."""
    return native.crc32c(b"".join(checksums))
