"""Refusing the half-copied HDF5 files that HDF5 itself would never finish reading.

Text of varying length lies in "global heaps", each a row of objects that state their own sizes. If
a heap's end is zeros, HDF5 meets an object of no size, steps over nothing, and meets it again for
ever. That cannot be interrupted, and it holds the gate's lock. So the heap that a file's tail of
zeros begins in is walked here first. Its layout is in the HDF5 File Format Specification, III.E.
"""

from functools import lru_cache
from typing import BinaryIO

from dascodecs.formats import superblock, zero_tail
from dascodecs.formats.model import File

_SIGNATURE = b"GCOL\x01"
# A larger heap holds one object alone, and has none after it to be zeros.
_LARGEST_SHARED_HEAP = 64 << 10
_ALIGNMENT = 8
# In the header of a heap and in that of an object, the size follows this many bytes.
_SIZE_AT = 8
_FREE_SPACE = b"\0\0"
_HALF_COPIED = "it ends in zeros where its attributes should be: it is half copied"


@lru_cache(maxsize=256)
def require_whole(file: File) -> None:
    """Raise ValueError if a file ends in zeros that begin inside a heap's objects."""
    zeros_start = zero_tail.start_in(file)
    if file.size - zeros_start < _SIZE_AT or (first := superblock.read(file.path)) is None:
        return
    with file.path.open("rb") as stream:
        start = stream.seek(max(0, zeros_start - _LARGEST_SHARED_HEAP))
        place = stream.read(zeros_start - start).rfind(_SIGNATURE)
        if place >= 0 and _has_blank_object(stream, start + place, first.length_bytes):
            raise ValueError(_HALF_COPIED)


def require_whole_at(stream: BinaryIO, offset: int, length_bytes: int) -> None:
    """The same for a file that is read in parts, of which HDF5 now asks for that at `offset`."""
    stream.seek(offset)
    is_heap = stream.read(len(_SIGNATURE)) == _SIGNATURE
    if is_heap and _has_blank_object(stream, offset, length_bytes):
        raise ValueError(_HALF_COPIED)


def _has_blank_object(stream: BinaryIO, heap: int, length_bytes: int) -> bool:
    header_bytes = _aligned(_SIZE_AT + length_bytes)
    stream.seek(heap + _SIZE_AT)
    heap_bytes = int.from_bytes(stream.read(length_bytes), "little")
    stream.seek(heap)
    content = stream.read(min(heap_bytes, 2 * _LARGEST_SHARED_HEAP))
    position = header_bytes
    while position + header_bytes <= len(content):
        size_at = position + _SIZE_AT
        size = int.from_bytes(content[size_at : size_at + length_bytes], "little")
        if not content.startswith(_FREE_SPACE, position):
            position += header_bytes + _aligned(size)
        elif size:
            # The size of the free space includes its header.
            position += size
        else:
            return True
    return False


def _aligned(size: int) -> int:
    return size + -size % _ALIGNMENT
