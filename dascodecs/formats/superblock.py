"""What HDF5's superblock says and h5py does not: where the file ends, and whether it was closed."""

from dataclasses import dataclass
from pathlib import Path

_SIGNATURE = b"\x89HDF\r\n\x1a\n"
_LEAST_USER_BLOCK = 512
_READ_BYTES = 128
_WRITING, _SHARED_WRITING = 1, 4
# By version: where the size of an address is, and where the first address.
_PLACES = {0: (13, 24), 1: (13, 28), 2: (9, 12), 3: (9, 12)}


@dataclass(frozen=True)
class Superblock:
    """`end` is the offset of the first byte that is not HDF5's.

    A writer that is at work or has crashed leaves it `unclosed`; `shared` if it was in SWMR mode.
    `length_bytes` is the width of the sizes that the file states.
    """

    end: int
    unclosed: bool
    shared: bool
    length_bytes: int


def read(path: Path) -> Superblock | None:
    """None if the file is not HDF5, which begins at byte 0 or at a power of two."""
    offset = 0
    with path.open("rb") as stream:
        while (block := stream.read(_READ_BYTES)) and not block.startswith(_SIGNATURE):
            stream.seek(offset := max(_LEAST_USER_BLOCK, 2 * offset))
    if not block:
        return None
    block = block.ljust(_READ_BYTES, b"\0")
    version = block[len(_SIGNATURE)]
    size_at, first = _PLACES[min(version, max(_PLACES))]
    size = block[size_at]
    base, _, end = (int.from_bytes(block[first + i * size :][:size], "little") for i in range(3))
    flags = block[11] if version >= 3 else 0
    shared = bool(flags & _SHARED_WRITING)
    unclosed = shared or bool(flags & _WRITING)
    return Superblock(offset + end - base, unclosed, shared, length_bytes=block[size_at + 1])
