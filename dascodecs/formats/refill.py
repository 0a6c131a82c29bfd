"""Writing the values of compressed datasets back into a rebuilt HDF5 file."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py

from dascodecs.archive.kept import Packed
from dascodecs.archive.kept.rebuild import Rebuilder
from dascodecs.errors import DamagedStoreError, MismatchError, StoreError
from dascodecs.formats import hdf5, netcdf_plugins, superblock
from dascodecs.formats.hdf5_spans import can_encode


def refill(path: Path, rebuilder: Rebuilder) -> None:
    """Fill the holes in a file that has all of the rebuilder's content, and read it back.

    HDF5 compresses the values with each dataset's own filters. Everything else in the file,
    references included, stays where it was, and any bytes after HDF5's end still follow it.
    """
    read_back, name = rebuilder.proof.copy(), rebuilder.recipe.entry.name
    netcdf_plugins.replace()
    try:
        with (
            hdf5.ONE_AT_A_TIME,
            _without_trailer(path),
            h5py.File(path, "r+", locking=False) as file,
        ):
            datasets = {it.owner: _dataset(file, rebuilder, it) for it in rebuilder.header.packed}
            for dataset in datasets.values():
                _drop_edges(dataset)
            for packed, region, values in rebuilder.values():
                datasets[packed.owner][region] = values
        rebuilder.confirm()
        with hdf5.ONE_AT_A_TIME, h5py.File(path, "r", locking=False) as file:
            for packed in rebuilder.header.packed:
                dataset = _dataset(file, rebuilder, packed)
                for region in packed.regions(dataset.dtype.itemsize):
                    read_back.update(dataset[region].data)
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


def _dataset(file: h5py.File, rebuilder: Rebuilder, packed: Packed) -> h5py.Dataset:
    """Open a dataset by links within its file: any other would lead the writing out of it."""
    placed = rebuilder.recipe.entry.arrays[packed.owner]
    node = hdf5.find(file, placed.name)
    expected = packed.folding.shape, packed.chunks, placed.dtype
    fits = isinstance(node, h5py.Dataset) and (node.shape, node.chunks, node.dtype.str) == expected
    if not fits or node.external:
        raise DamagedStoreError(f"{rebuilder.recipe.entry.name} does not hold {placed.name}")
    hdf5.load_filters(node)
    if missing := hdf5.missing_filter(node):
        raise StoreError(missing)
    for number in hdf5.filters_of(node):
        if not can_encode(number):
            hint = "; install the package hdf5plugin" * (number == netcdf_plugins.BLOSC)
            raise StoreError(f"{placed.name} needs an HDF5 whose filter {number} can encode{hint}")
    return node


def _drop_edges(dataset: h5py.Dataset) -> None:
    """HDF5 reads a chunk that overhangs its dataset before it writes it, and a hole is no chunk.

    Shrinking to whole chunks deletes those without reading them.
    """
    shape = dataset.shape
    whole = tuple(n - n % chunk for n, chunk in zip(shape, dataset.chunks, strict=True))
    if whole != shape:
        dataset.id.set_extent(whole)
        dataset.id.set_extent(shape)
