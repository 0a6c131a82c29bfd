"""Finding the intact frames of a shard whose index is damaged or cut off.

A frame says how long it is, but not where it belongs. So whoever uses these places must prove
the result, by a block's digest or a file's hash.
"""

import math
from collections.abc import Iterator, Sequence
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from dascodecs.adapters.shard import empty_index
from dascodecs.archive.grid import Shape
from dascodecs.core import native

_MAGIC = b"\x89DAS"
HEAD_BYTES = 12
_WINDOW_BYTES = 1 << 20

Place = tuple[int, int]


def salvaged_index(
    file: BinaryIO, end: int, per_shard: Shape, chunks: Sequence[Shape], largest: int
) -> NDArray[np.uint64]:
    """An index of the frames that can be placed. `chunks` are the shard's, in row-major order."""
    index, frames = empty_index(per_shard), list(_frames(file, end, largest))
    index_start = end - 16 * math.prod(per_shard) - 4
    places: list[Place | None] = [None] * len(chunks)
    if index_start >= 0:
        file.seek(index_start)
        stated = np.frombuffer(file.read(index.nbytes), "<u8").reshape(index.shape)
        sound = set(frames)
        for number, chunk in enumerate(chunks):
            offset, size = stated[chunk].tolist()
            places[number] = (offset, size) if (offset, size) in sound else None
    _follow_neighbours(places, frames, index_start)
    for chunk, place in zip(chunks, places, strict=True):
        if place:
            index[chunk] = place
    return index


def stated_length(head: bytes) -> int:
    """The length that a frame's first `HEAD_BYTES` give it."""
    return int.from_bytes(head[6:HEAD_BYTES], "little")


def _follow_neighbours(places: list[Place | None], frames: list[Place], index_start: int) -> None:
    """Give the frames that no entry claims to the chunks that have none: they lie in order."""
    claimed = set(places)
    spare = [frame for frame in frames if frame not in claimed]
    open_ones = [number for number, place in enumerate(places) if place is None]
    if len(spare) == len(open_ones):
        for number, frame in zip(open_ones, spare, strict=True):
            places[number] = frame
        return
    by_start = {offset: (offset, size) for offset, size in spare}
    for number in open_ones:
        if before := places[number - 1] if number else (0, 0):
            places[number] = by_start.pop(sum(before), None)
    by_end = {sum(frame): frame for frame in by_start.values()}
    for number in reversed(open_ones):
        after = places[number + 1] if number + 1 < len(places) else (index_start, 0)
        if after and places[number] is None:
            places[number] = by_end.pop(after[0], None)


def _frames(file: BinaryIO, end: int, largest: int) -> Iterator[Place]:
    """The offset and size of each run of bytes that is a frame with a valid checksum."""
    position = 0
    while position < end:
        file.seek(position)
        head = file.read(HEAD_BYTES)
        size = stated_length(head)
        if head.startswith(_MAGIC) and HEAD_BYTES + 4 <= size <= min(largest, end - position):
            frame = head + file.read(size - len(head))
            if native.crc32c(frame[:-4]).to_bytes(4, "little") == frame[-4:]:
                yield position, size
                position += size
                continue
        file.seek(position + 1)
        found = file.read(_WINDOW_BYTES + len(_MAGIC)).find(_MAGIC)
        position += 1 + (_WINDOW_BYTES if found < 0 else found)
