"""The bytes of a Zarr format 3 shard, for writers that encode the chunks themselves."""

from collections.abc import Mapping

import numcodecs
import numpy as np

_ABSENT = np.iinfo(np.uint64).max


def shard_parts(frames: Mapping[tuple[int, ...], bytes], grid: tuple[int, ...]) -> list[bytes]:
    """Lay out a shard with zarr's default index: last, little-endian, and checksummed.

    Parameters
    ----------
    frames : mapping
        The encoded chunks by their position in the shard. Others are marked absent.
    grid : tuple of int
        The number of chunks along each axis of the shard.

    Returns
    -------
    list of bytes
        The pieces of the file, in order.
    """
    index = np.full((*grid, 2), _ABSENT, dtype="<u8")
    offset = 0
    for position, frame in frames.items():
        index[position] = offset, len(frame)
        offset += len(frame)
    checksummed = numcodecs.get_codec({"id": "crc32c"}).encode(index.tobytes())
    return [*frames.values(), bytes(checksummed)]
