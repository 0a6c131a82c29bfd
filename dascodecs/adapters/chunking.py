"""Chunk shapes that suit the codecs."""

from collections.abc import Sequence

# The least that hides zarr's cost per chunk; docs/benchmarks.md has the measurements.
CHUNK_BYTES = 4 << 20
# Prediction wants neighbouring channels, and bit widths want long runs of each channel.
CHUNK_CHANNELS = 512
# Stands for the rows of an array that will grow, so that its chunks do not depend on those so far.
ANY_LENGTH = 1 << 62


def chunk_shape(shape: Sequence[int], itemsize: int) -> tuple[int, ...]:
    """Choose chunks of about `CHUNK_BYTES` for an array whose first axis is the long one."""
    room = max(1, CHUNK_BYTES // itemsize)
    lengths = []
    for extent in reversed(shape[1:]):
        lengths.append(_even_length(extent, min(room, CHUNK_CHANNELS)))
        room = max(1, room // lengths[-1])
    # A power of two, so that the first axis gets the same chunks however far it grows.
    first = [max(1, min(extent, 1 << room.bit_length() - 1)) for extent in shape[:1]]
    return (*first, *reversed(lengths))


def _even_length(extent: int, limit: int) -> int:
    """Choose a length of at most `limit` that leaves little or no padding in the last piece."""
    if extent <= limit:
        return max(1, extent)
    divisor = largest_divisor(extent, limit)
    if 2 * divisor > limit:
        return divisor
    return ceil_div(extent, ceil_div(extent, limit))


def largest_divisor(number: int, limit: int) -> int:
    """Return the largest divisor of `number` that is at most `limit`."""
    return next(d for d in range(min(number, limit), 0, -1) if number % d == 0)


def fitting_length(outer: int, ideal: int) -> int:
    """Choose a divisor of `outer` near `ideal`, or all of it rather than splinters."""
    divisor = largest_divisor(outer, ideal)
    return divisor if 4 * divisor >= min(outer, ideal) else outer


def ceil_div(number: int, divisor: int) -> int:
    """Divide, rounding up."""
    return -(-number // divisor)
