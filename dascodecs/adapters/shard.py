"""The bytes of a Zarr format 3 shard, for writers that encode the chunks themselves."""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from dascodecs.core import native
from dascodecs.errors import OptionError

ABSENT = np.iinfo(np.uint64).max
# The ways in which several writers can place their chunks in one shard.
LAYOUTS = ("dense", "sparse", "hybrid")


def check_layout(name: str) -> None:
    """Refuse a name that is not among `LAYOUTS`."""
    if name not in LAYOUTS:
        raise OptionError(f"layout must be one of {', '.join(LAYOUTS)}, not {name!r}")


def empty_index(grid: tuple[int, ...]) -> NDArray[np.uint64]:
    """An offset and a size for each chunk of a shard, all `ABSENT`."""
    return np.full((*grid, 2), ABSENT, dtype="<u8")


def index_bytes(index: NDArray[np.uint64]) -> bytes:
    """The end of a shard that has zarr's default index: last, little-endian, and checksummed."""
    data = index.tobytes()
    return data + native.crc32c(data).to_bytes(4, "little")


def shard_parts(
    frames: Iterable[tuple[tuple[int, ...], bytes]], grid: tuple[int, ...]
) -> Iterator[bytes]:
    """Yield the pieces of a shard with its chunks back to back, each as soon as it is given.

    Parameters
    ----------
    frames : iterable
        Positions in the shard, with their encoded chunks. Others are marked absent.
    grid : tuple of int
        The number of chunks along each axis of the shard.
    """
    index = empty_index(grid)
    offset = 0
    for position, frame in frames:
        index[position] = offset, len(frame)
        offset += len(frame)
        yield frame
    yield index_bytes(index)
