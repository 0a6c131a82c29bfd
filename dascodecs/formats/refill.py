"""Writing the values of compressed datasets back into a rebuilt HDF5 file."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from dascodecs import hdf5_gate
from dascodecs.archive.kept import Packed
from dascodecs.archive.kept.rebuild import Rebuilder
from dascodecs.errors import DamagedStoreError, MismatchError, StoreError
from dascodecs.formats import hdf5, superblock
from dascodecs.hdf5_gate import Dataset, Hdf5File, filters


def refill(path: Path, rebuilder: Rebuilder) -> None:
    """Fill the holes in a file that has all of the rebuilder's content, and read it back.

    HDF5 compresses the values with each dataset's own filters. Everything else in the file,
    references included, stays where it was, and any bytes after HDF5's end still follow it.
    """
    read_back, name = rebuilder.proof.copy(), rebuilder.recipe.entry.name
    try:
        with _without_trailer(path), hdf5_gate.kept_open(path, "r+", locking=False) as handle:
            datasets = _datasets(handle, rebuilder)
            for kept in datasets.values():
                with kept.locked() as dataset:
                    _drop_edges(dataset)
            for packed, region, values in rebuilder.values():
                datasets[packed.owner][region] = values
        rebuilder.confirm()
        with hdf5_gate.kept_open(path, locking=False) as handle:
            datasets = _datasets(handle, rebuilder)
            for packed in rebuilder.header.packed:
                itemsize = np.dtype(rebuilder.recipe.entry.arrays[packed.owner].dtype).itemsize
                for region in packed.regions(itemsize):
                    read_back.update(datasets[packed.owner][region].data)
    except StoreError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError) as error:
        raise StoreError(f"HDF5 cannot compress the samples of {name} again: {error}") from error
    if read_back.digest() != rebuilder.proof.digest():
        raise MismatchError(f"HDF5 did not give back the samples of {name}")


@contextmanager
def _without_trailer(path: Path) -> Iterator[None]:
    """HDF5 writes over whatever follows its end, and cuts off the rest."""
    first = superblock.read(path)
    if first is None or not 0 < first.end < path.stat().st_size:
        yield
        return
    with tempfile.TemporaryFile(dir=path.parent) as trailer:
        with path.open("r+b") as stream:
            stream.seek(first.end)
            shutil.copyfileobj(stream, trailer)
            stream.truncate(first.end)
        yield
        trailer.seek(0)
        with path.open("ab") as stream:
            shutil.copyfileobj(trailer, stream)


def _datasets(handle: hdf5_gate.Handle, rebuilder: Rebuilder) -> dict[int, hdf5_gate.KeptDataset]:
    """The compressed datasets, by the number of their array."""
    with handle.locked() as file:
        return {
            packed.owner: hdf5_gate.KeptDataset(_dataset(file, rebuilder, packed))
            for packed in rebuilder.header.packed
        }


def _dataset(file: Hdf5File, rebuilder: Rebuilder, packed: Packed) -> Dataset:
    """Open a dataset by links within its file: any other would lead the writing out of it."""
    placed = rebuilder.recipe.entry.arrays[packed.owner]
    node = hdf5.find(file, placed.name)
    expected = packed.folding.shape, packed.chunks, placed.dtype
    fits = isinstance(node, Dataset) and (node.shape, node.chunks, node.dtype.str) == expected
    if not fits or node.external:
        raise DamagedStoreError(f"{rebuilder.recipe.entry.name} does not hold {placed.name}")
    hdf5.load_filters(node)
    if missing := hdf5.missing_filter(node):
        raise StoreError(missing)
    for number in hdf5.filters_of(node):
        if not filters.can_encode(number):
            hint = "; install the package hdf5plugin" if number == filters.BLOSC else ""
            raise StoreError(f"{placed.name} needs an HDF5 whose filter {number} can encode{hint}")
    return node


def _drop_edges(dataset: Dataset) -> None:
    """HDF5 reads a chunk that overhangs its dataset before it writes it, and a hole is no chunk.

    Shrinking to whole chunks deletes those without reading them.
    """
    shape = dataset.shape
    whole = tuple(n - n % chunk for n, chunk in zip(shape, dataset.chunks, strict=True))
    if whole != shape:
        dataset.id.set_extent(whole)
        dataset.id.set_extent(shape)
