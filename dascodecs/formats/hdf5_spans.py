"""Where the datasets of an HDF5 file lie among its bytes."""

import array as arrays
import hashlib
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from dascodecs.archive.kept.spans import Folding, Span
from dascodecs.formats import hdf5, superblock
from dascodecs.formats.model import File
from dascodecs.hdf5_gate import HDF5_VERSION, Dataset, filters, h5z

# deflate, shuffle, Fletcher-32, szip, bzip2, LZF, Blosc, LZ4, bitshuffle, zstd and Blosc2. Any
# other may be lossy, and then writing the values again would change them.
_LOSSLESS_FILTERS = frozenset({1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026})


class Chunk(NamedTuple):
    """`size` bytes at `offset` of the file hold the chunk whose first index is `corner`."""

    offset: int
    size: int
    corner: tuple[int, ...]


def is_plain(array: Dataset) -> bool:
    """Whether the values lie in the file as they are. Fletcher-32 only appends a checksum."""
    return hdf5.is_usual(array) and set(hdf5.filters_of(array)) <= {h5z.FILTER_FLETCHER32}


def why_kept(samples: hdf5.Hdf5Samples, array: Dataset, name: str) -> str | None:
    """Why the bytes of a dataset cannot be left out of a store; None if they can.

    Compressed chunks are left out only where `refill` can write them again, finding it by `name`.
    """
    if not array.size or is_plain(array):
        return None
    if not hdf5.is_usual(array):
        return f"{name} is stored in an unusual type or layout"
    hdf5.load_filters(array)
    for number in hdf5.filters_of(array):
        if number not in _LOSSLESS_FILTERS:
            return f"{name} is under the HDF5 filter {number}, which may be lossy"
        if not filters.can_encode(number):
            return f"{name} is under the HDF5 filter {number}, which cannot encode here"
    first = superblock.read(samples.file.path)
    if first is None or first.unclosed or samples.folding.shape != array.shape:
        return f"{name} is compressed, in a recording that was not finished"
    if hdf5.find(array.file, name) != array:
        return f"{name} is compressed, and has no name by which it could be written again"
    return None


def stored_chunks(file: File, array: Dataset) -> Iterable[Chunk]:
    """The chunks that were written; a contiguous dataset is one.

    HDF5 gives wrong corners where the one unlimited axis is not the first, so there they are found
    by content. So are compressed chunks, whose place no reading of samples could confirm.
    """
    if array.chunks is None:
        size = array.id.get_storage_size()
        return [Chunk(array.id.get_offset(), size, (0,) * array.ndim)] if size else []
    misreported = array.maxshape.count(None) == 1 and array.maxshape[0] is not None
    return _by_content(file, array) if misreported or not is_plain(array) else _listed(array)


def plain_spans(
    file: File, array: Dataset, folding: Folding, owner: int, spare: int
) -> Iterator[Span]:
    """The spans of a plain dataset. Rows that the folding leaves out belong to `spare`."""
    itemsize, shape = array.dtype.itemsize, folding.order(folding.shape, 1)
    chunk = folding.order(array.chunks or array.shape, 1)
    first, last = folding.first, folding.first + folding.count
    for offset, size, corner in stored_chunks(file, array):
        block, top, left = folding.order(corner, 0)
        bottom, channels = min(top + chunk[1], shape[1]), min(chunk[2], shape[2] - left)
        if size < math.prod(chunk) * itemsize or channels <= 0:
            continue
        if folding.channel_first:
            width = (min(bottom, last) - top) * itemsize
            if width > 0:
                yield Span(
                    offset, channels, width, chunk[1] * itemsize - width, owner, top, left, 1
                )
            continue
        stride, width = chunk[2] * itemsize, channels * itemsize
        for number in range(block, min(block + chunk[0], shape[0])):
            for low, high, who in (0, first, spare), (first, last, owner), (last, bottom, spare):
                start, stop = max(low, top), min(high, bottom)
                if start < stop:
                    at = offset + ((number - block) * chunk[1] + start - top) * stride
                    row = number * folding.count + start - first
                    yield Span(at, stop - start, width, stride - width, who, row, left)


def _listed(array: Dataset) -> Iterator[Chunk]:
    flat = arrays.array("q")
    array.id.chunk_iter(lambda c: flat.extend((c.byte_offset, c.size, *c.chunk_offset)))
    # Libraries before HDF5 1.14.4 count from the end of the user block.
    shift = array.file.userblock_size if HDF5_VERSION < (1, 14, 4) else 0
    for i in range(0, len(flat), array.ndim + 2):
        yield Chunk(flat[i] + shift, flat[i + 1], tuple(flat[i + 2 : i + 2 + array.ndim]))


def _by_content(file: File, array: Dataset) -> Iterator[Chunk]:
    """Pair each chunk, as HDF5 reads it, with a listed place that has the same bytes.

    Chunks with the same bytes can stand for each other. A place that pairs with none is left out,
    and so stays among the file's other bytes.
    """
    places: dict[bytes, list[Chunk]] = {}
    with file.path.open("rb") as stream:
        for chunk in _listed(array):
            stream.seek(chunk.offset)
            places.setdefault(_digest(stream.read(min(chunk.size, file.size))), []).append(chunk)
    for corner in itertools.product(*map(range, itertools.repeat(0), array.shape, array.chunks)):
        if not places:
            return
        try:
            digest = _digest(array.id.read_direct_chunk(corner)[1])
        except (OSError, RuntimeError, ValueError):  # it was never written
            continue
        if digest in places:
            yield places[digest].pop()._replace(corner=corner)
            if not places[digest]:
                del places[digest]


def _digest(content: bytes) -> bytes:
    return hashlib.blake2b(content, digest_size=16).digest()
