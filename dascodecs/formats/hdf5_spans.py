"""Where the datasets of an HDF5 file lie among its bytes."""

import array as arrays
import math
from collections.abc import Iterator
from typing import Literal

import h5py

from dascodecs.formats.hdf5 import filters_of
from dascodecs.store.spans import Folding, Span

# deflate, shuffle, Fletcher-32, szip, bzip2, LZF, Blosc, LZ4, bitshuffle, zstd and Blosc2. Any
# other may be lossy, and then writing the values again would change them.
_LOSSLESS_FILTERS = frozenset({1, 2, 3, 4, 307, 32000, 32001, 32004, 32008, 32015, 32026})


def storage_of(array: h5py.Dataset) -> Literal["plain", "packed", "opaque"]:
    """Whether the values lie in the file as they are, or can be packed again, or neither."""
    layout = array.id.get_create_plist().get_layout()
    usual_type = array.id.get_type() == h5py.h5t.py_create(array.dtype)
    if not usual_type or array.external or layout not in (h5py.h5d.CONTIGUOUS, h5py.h5d.CHUNKED):
        return "opaque"
    filters = set(filters_of(array))
    if filters <= {h5py.h5z.FILTER_FLETCHER32}:  # it only appends a checksum
        return "plain"
    return "packed" if filters <= _LOSSLESS_FILTERS else "opaque"


def stored_chunks(array: h5py.Dataset) -> Iterator[tuple[int, int, tuple[int, ...]]]:
    """Yield the offset, size and corner of each chunk; a contiguous dataset is one."""
    if array.chunks is None:
        if size := array.id.get_storage_size():
            yield array.id.get_offset(), size, (0,) * array.ndim
        return
    flat = arrays.array("q")
    array.id.chunk_iter(lambda c: flat.extend((c.byte_offset, c.size, *c.chunk_offset)))
    # Libraries before HDF5 1.14.4 count from the end of the user block.
    shift = array.file.userblock_size if h5py.version.hdf5_version_tuple < (1, 14, 4) else 0
    for i in range(0, len(flat), array.ndim + 2):
        yield flat[i] + shift, flat[i + 1], tuple(flat[i + 2 : i + 2 + array.ndim])


def plain_spans(array: h5py.Dataset, folding: Folding, owner: int, spare: int) -> Iterator[Span]:
    """The spans of a "plain" dataset. Rows that the folding leaves out belong to `spare`."""
    itemsize, shape = array.dtype.itemsize, folding.order(array.shape, 1)
    chunk = folding.order(array.chunks or array.shape, 1)
    first, last = folding.first, folding.first + folding.count
    for offset, size, corner in stored_chunks(array):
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
