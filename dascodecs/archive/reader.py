"""Reading chunks, such that a missing or damaged one is an error and never zeros."""

import io
import math
import os
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from typing import Any, BinaryIO, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.chunking import ceil_div
from dascodecs.adapters.shard import ABSENT
from dascodecs.archive.encode import workspace
from dascodecs.archive.grid import Grid, Region, Shape, extents, relative
from dascodecs.archive.salvage import salvaged_index
from dascodecs.codecs.arrays import copy_into
from dascodecs.codecs.frames import decode
from dascodecs.core import native
from dascodecs.errors import (
    CorruptFrameError,
    DamagedStoreError,
    LimitError,
    OutputBufferError,
    TruncatedFrameError,
)
from dascodecs.parallel.spread import Spread, idle_cores
from dascodecs.storage import Folder, Location, ReplacedError

Taken = TypeVar("Taken")
Frame = bytes | memoryview

# An object that is replaced under a reader this often is then fetched in one request.
_RANGED_ATTEMPTS = 3
_CHECKSUM_BYTES = 4
# More than a frame's header ever adds to its array.
_FRAME_OVERHEAD = 1024
# A thread keeps the memory for a chunk of up to this size.
_WORKSPACE_BYTES = 32 << 20
# So many parts for each core let all end at about the same time.
_PARTS_PER_CORE = 4


class Reader:
    """Reads one array. It keeps the last chunks that it decoded, up to `cache_bytes`.

    With `salvage` it does without a damaged index, and the caller must prove what it reads.
    If `checksums` is set, it gains that of each frame that `read` finds sound and in its place.
    """

    def __init__(
        self, location: Location, grid: Grid, cache_bytes: int = 0, salvage: bool = False
    ) -> None:
        self._salvage = salvage
        self._salvaged: dict[str, NDArray[np.uint64]] = {}
        self.location, self.grid = location, grid
        self.chunk_bytes = math.prod(grid.chunks) * grid.dtype.itemsize
        self._room = cache_bytes // self.chunk_bytes
        self._cache: OrderedDict[Shape, NDArray[Any]] = OrderedDict()
        self._lock = threading.Lock()
        self.checksums: dict[Shape, bytes] | None = None

    def read(self, region: Region, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Decode a region, which must lie inside the array, on all the cores that are idle."""
        if out is None:
            out = np.empty(extents(region), self.grid.dtype)
        if not self._room:
            self.begin_reading(region, out).finish()
            return out
        needed = []
        for chunk in self.grid.touched(region):
            if chunk in self._cache:
                self._cache.move_to_end(chunk)
                self._place(chunk, self._cache[chunk], region, out)
            else:
                needed.append(chunk)

        def take(chunk: Shape, frame: Frame) -> None:
            self._place(chunk, self._cached(chunk, frame), region, out)

        if needed:
            self._begin(needed, take).finish()
        return out

    def begin_reading(self, region: Region, out: NDArray[Any]) -> Spread[Any, None]:
        """Let idle cores begin to `read`, past the cache. The caller has to finish the work."""

        def take(chunk: Shape, frame: Frame) -> None:
            target = out[relative(self.grid.region(chunk), region)]
            if target.shape == self.grid.chunks and target.flags.c_contiguous:
                self.decode(chunk, frame, target)
                return
            # A frame decodes to one stretch of memory, which here is still in the cache.
            fits = self.chunk_bytes <= _WORKSPACE_BYTES
            room = workspace((self.chunk_bytes,), np.dtype(np.uint8), "decoded") if fits else None
            self._place(chunk, self.decode(chunk, frame, room), region, out)

        return self._begin(self.grid.touched(region), take)

    def preload(self, region: Region) -> None:
        """Decode a region's chunks into the cache, if it has room for them."""
        chunks = list(self.grid.touched(region))
        if len(chunks) <= self._room:
            self._begin([it for it in chunks if it not in self._cache], self._cached).finish()

    def _begin(
        self, chunks: Iterable[Shape], take: Callable[[Shape, Frame], object]
    ) -> Spread[list[Shape], None]:
        def work(part: list[Shape]) -> None:
            for chunk, frame in self._each(part, self._passing_frame):
                take(chunk, frame)
                if self.checksums is not None and self.grid.key(chunk) not in self._salvaged:
                    self.checksums[chunk] = checksum_of(frame)

        parts, helpers = list(self._by_key(chunks).values()), idle_cores(self.chunk_bytes)
        # Each part reads its object's index, which from a server takes a request.
        if parts and helpers and isinstance(self.location, Folder):
            size = ceil_div(sum(map(len, parts)), _PARTS_PER_CORE * (helpers + 1))
            parts = [part[i : i + size] for part in parts for i in range(0, len(part), size)]
        # Down before across: threads that first touch the same page would each clear one for it.
        parts.sort(key=lambda part: part[0][::-1])
        return Spread(work, parts, helpers if len(parts) > 1 else 0)

    def _passing_frame(self, file: BinaryIO, offset: int, size: int) -> Frame:
        """It lasts until this thread reads the next."""
        if self.chunk_bytes > _WORKSPACE_BYTES or not isinstance(self.location, Folder):
            return _frame_at(file, offset, size)
        memory = workspace((self.chunk_bytes + _FRAME_OVERHEAD,), np.dtype(np.uint8), "frame").data
        file.seek(offset)
        return memory[: cast(io.RawIOBase, file).readinto(memory[:size])]

    def _cached(self, chunk: Shape, frame: Frame) -> NDArray[Any]:
        values = self.decode(chunk, frame)
        with self._lock:
            self._cache[chunk] = values
            if len(self._cache) > self._room:
                self._cache.popitem(last=False)
        return values

    def _place(self, chunk: Shape, values: NDArray[Any], region: Region, out: NDArray[Any]) -> None:
        held = self.grid.region(chunk)
        copy_into(out[relative(held, region)], values[relative(region, held)], out.nbytes)

    def decode(self, chunk: Shape, frame: Frame, out: NDArray[Any] | None = None) -> NDArray[Any]:
        """Decode a chunk's frame, padding included; `out` is as for `dascodecs.decode`."""
        with self._damage(self.grid.key(chunk)):
            try:
                values = decode(frame, out, max_bytes=self.chunk_bytes)
            except OutputBufferError:
                values = decode(frame, max_bytes=self.chunk_bytes)  # to say what it holds
                if values.nbytes == self.chunk_bytes:
                    raise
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
        for key, some in self._by_key(chunks).items():
            left = deque(some)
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

    def _by_key(self, chunks: Iterable[Shape]) -> dict[str, list[Shape]]:
        by_key: dict[str, list[Shape]] = {}
        for chunk in chunks:
            by_key.setdefault(self.grid.key(chunk), []).append(chunk)
        return by_key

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
            if offset + size > end or size > self.chunk_bytes + _FRAME_OVERHEAD:
                raise CorruptFrameError(f"a chunk claims {size} bytes at {offset}")
            yield chunk, offset, size

    def _any_index(self, file: BinaryIO, end: int, chunk: Shape) -> NDArray[np.uint64]:
        try:
            return self._index(file, end)
        except (CorruptFrameError, TruncatedFrameError):
            if not self._salvage:
                raise
        grid, largest = self.grid, self.chunk_bytes + _FRAME_OVERHEAD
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


def checksum_of(frame: Frame) -> bytes:
    """The checksum that a frame ends with."""
    return bytes(frame[-_CHECKSUM_BYTES:])


def digest(checksums: Iterable[bytes]) -> int:
    """One checksum for those of some frames. It shows a frame that was put in another's place."""
    return native.crc32c(b"".join(checksums))
