"""Whether the samples of an HDF5 file lie in its tail of zeros; see `zero_tail`."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from dascodecs.formats import hdf5, zero_tail
from dascodecs.hdf5_gate import Dataset, h5z


@dataclass(frozen=True)
class _Piece:
    """A chunk, or all of a contiguous dataset. `end` is the offset after its last byte."""

    corner: tuple[int, ...]
    end: int
    is_compressed: bool


def ends_blank(dataset: Dataset, channel_first: bool, zeros_start: int) -> bool:
    """Whether the samples that lie last in a file, all zeros from an offset on, look unwritten."""
    piece = _last_piece(dataset)
    if piece is None or piece.end < zeros_start + zero_tail.LEAST_BYTES:
        return False
    # LZF, for one, decodes zeros without complaint.
    if piece.is_compressed:
        return True
    # The zeros may only pad a chunk that overhangs the dataset, so its values have to tell.
    sizes = dataset.chunks or dataset.shape
    box = [
        range(start, min(start + size, extent))
        for start, size, extent in zip(piece.corner, sizes, dataset.shape, strict=True)
    ]
    if not all(box):
        return False
    are_rows, itemsize = dataset.ndim > 1 and not channel_first, dataset.dtype.itemsize
    if not are_rows:
        box[-1] = box[-1][-zero_tail.LEAST_BYTES // itemsize :]
    if dataset.ndim > 1:
        box[-2] = box[-2][-zero_tail.lines_to_read(len(box[-1]) * itemsize) :]
    if dataset.ndim > 2:
        box[0] = box[0][-1:]
    values = hdf5.read(dataset, tuple(slice(axis.start, axis.stop) for axis in box))
    return zero_tail.ends_blank(values.reshape(-1, len(box[-1])).view(np.uint8), are_rows)


def _last_piece(dataset: Dataset) -> _Piece | None:
    """The piece that lies last in the file, which need not be the last in the array."""
    if dataset.chunks is None:
        if (offset := dataset.id.get_offset()) is None:
            return None
        return _Piece((0,) * dataset.ndim, offset + dataset.id.get_storage_size(), False)
    # A chunk's mask has a bit for each filter that was skipped, as when it would not shrink.
    compressors = sum(
        1 << place
        for place, number in enumerate(hdf5.filters_of(dataset))
        if number not in (h5z.FILTER_SHUFFLE, h5z.FILTER_FLETCHER32)
    )
    last: _Piece | None = None

    def visit(chunk: Any) -> None:
        nonlocal last
        if not (chunk.byte_offset and chunk.size):
            raise ValueError("it ends in zeros where its chunks should be listed")
        end = chunk.byte_offset + chunk.size
        if last is None or end > last.end:
            last = _Piece(chunk.chunk_offset, end, bool(compressors & ~chunk.filter_mask))

    dataset.id.chunk_iter(visit)
    return last
