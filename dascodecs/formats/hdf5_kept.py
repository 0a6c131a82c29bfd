"""What the keeping of an HDF5 file needs to know: which of its bytes are samples, and which not."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.archive.kept import HOLE, Packed
from dascodecs.archive.kept.spans import Folding, Span, to_table
from dascodecs.errors import SourceError
from dascodecs.formats import hdf5, hdf5_spans
from dascodecs.formats.model import File, SourceArray, explained
from dascodecs.hdf5_gate import Hdf5File, KeptDataset

# Fewer bytes of numbers than this compress as well among the plain bytes.
WORTH_TYPING = 16 << 10
# A chunk that is compared in parts is read once if it fits.
_CHUNK_CACHE_BYTES = 32 << 20


@dataclass(frozen=True)
class Layout:
    """Where the numbers of a file lie among its bytes.

    Attributes
    ----------
    table : numpy.ndarray
        The spans. Owners past the arrays mark other numbers, which compress better as such.
    dtypes : list of numpy.dtype
        That of each owner.
    packed : list of Packed
        The arrays that HDF5 has compressed. Their chunks are holes in `table`.
    """

    table: NDArray[np.int64]
    dtypes: list[np.dtype[Any]]
    packed: list[Packed]


def layout_of(file: File, arrays: Sequence[SourceArray]) -> Layout:
    """Find the stored `arrays` of an HDF5 file. With no arrays, the file may be of any kind."""
    dtypes = [array.dtype for array in arrays]
    packed: list[Packed] = []
    if not arrays:
        return Layout(to_table(_number_spans(file, arrays, dtypes)), dtypes, packed)
    with hdf5.opened(file) as handle:
        samples = _sample_spans(file, handle, arrays, dtypes, packed)
        table = to_table(chain(samples, _number_spans(file, arrays, dtypes)))
    return Layout(table, dtypes, packed)


def packed_values(
    file: File, array: SourceArray, packed: Packed
) -> Generator[tuple[tuple[slice, ...], NDArray[Any]], None, None]:
    """Yield each region of a compressed dataset with its values."""
    with hdf5.kept_open(file) as handle:
        dataset = hdf5.kept_dataset(handle, array.name)
        for region in packed.regions(array.dtype.itemsize):
            yield region, dataset[region]


@dataclass(frozen=True)
class LibraryReader:
    """Reads an array through HDF5 alone, and so shares no assumption with its spans."""

    samples: hdf5.Hdf5Samples
    dataset: KeptDataset
    is_chunked: bool

    def read_into(self, out: NDArray[Any], at: int, rows: slice, channels: slice) -> None:
        with self.dataset.locked() as dataset:
            self.samples.read_from(dataset, out, at, rows, channels)


@contextmanager
def library_reader(file: File, samples: hdf5.Hdf5Samples) -> Iterator[LibraryReader]:
    """Keep a dataset open, to read many parts of it."""
    with hdf5.kept_open(file, rdcc_nbytes=_CHUNK_CACHE_BYTES) as handle:
        kept = hdf5.kept_dataset(handle, samples.dataset)
        with kept.locked() as dataset:
            is_chunked = dataset.chunks is not None
        yield LibraryReader(samples, kept, is_chunked)


def _sample_spans(
    file: File,
    handle: Hdf5File,
    arrays: Sequence[SourceArray],
    dtypes: list[np.dtype[Any]],
    packed: list[Packed],
) -> Iterator[Span]:
    """The spans of the arrays. Adds to `dtypes` and `packed` as it goes."""
    for owner, array in enumerate(arrays):
        assert isinstance(array.samples, hdf5.Hdf5Samples)
        dataset, folding = handle[array.samples.dataset], array.samples.folding
        if not dataset.size or hdf5_spans.why_kept(array.samples, dataset, array.name):
            continue
        if hdf5_spans.is_plain(dataset):
            dtypes.append(array.dtype)
            yield from hdf5_spans.plain_spans(file, dataset, folding, owner, len(dtypes) - 1)
        else:
            packed.append(Packed(owner, folding, dataset.chunks))
            for chunk in hdf5_spans.stored_chunks(file, dataset):
                yield Span(chunk.offset, 1, chunk.size, 0, HOLE)


def _number_spans(
    file: File, arrays: Sequence[SourceArray], dtypes: list[np.dtype[Any]]
) -> Iterator[Span]:
    """The spans of the other plain datasets, which only choose how bytes are compressed."""
    spans: list[Span] = []
    # Any other file, and a damaged one, is kept as bytes.
    with suppress(SourceError), explained(file.path), hdf5.opened(file) as handle:
        taken = []
        for array in arrays:
            assert isinstance(array.samples, hdf5.Hdf5Samples)
            taken.append(handle[array.samples.dataset])
        for dataset in hdf5.numeric_datasets(handle):
            is_worth_it = dataset.nbytes >= WORTH_TYPING and dataset not in taken
            if is_worth_it and hdf5_spans.is_plain(dataset):
                dtypes.append(np.dtype(dataset.dtype.str))
                owner, folding = len(dtypes) - 1, Folding.plain(dataset.shape)
                spans += hdf5_spans.plain_spans(file, dataset, folding, owner, owner)
    position = 0
    for span in sorted(spans):
        if position <= span.offset <= file.size - span.size:
            position = span.offset + span.size
            yield span
