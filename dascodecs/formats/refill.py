"""Writing the values of compressed datasets back into a rebuilt HDF5 file."""

import math
from pathlib import Path

import h5py

from dascodecs.errors import DamagedStoreError, MismatchError, StoreError
from dascodecs.formats.hdf5 import filters_of, load_filters
from dascodecs.store.grid import Region, cells
from dascodecs.store.kept import Packed
from dascodecs.store.rebuild import Rebuilder


def refill(path: Path, rebuilder: Rebuilder) -> None:
    """Fill the holes in a file that has all of the rebuilder's content, and read it back.

    HDF5 compresses the values with each dataset's own filters. Everything else in the file,
    references included, stays where it was.
    """
    read_back, name = rebuilder.proof.copy(), rebuilder.recipe.entry.name
    try:
        with h5py.File(path, "r+") as file:
            datasets: dict[int, h5py.Dataset] = {}
            for packed, region, values in rebuilder.values():
                if packed.owner not in datasets:
                    datasets[packed.owner] = _dataset(file, rebuilder, packed)
                _clear_edges(datasets[packed.owner], region)
                datasets[packed.owner][region] = values
        rebuilder.confirm()
        with h5py.File(path, "r") as file:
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


def _dataset(file: h5py.File, rebuilder: Rebuilder, packed: Packed) -> h5py.Dataset:
    """Open a dataset by hard links alone: any other could lead the writing into another file."""
    placed, node = rebuilder.recipe.entry.arrays[packed.owner], file
    for part in filter(None, placed.name.split("/")):
        link = node.get(part, getlink=True) if isinstance(node, h5py.Group) else None
        node = node[part] if isinstance(link, h5py.HardLink) else None
    expected = packed.folding.shape, packed.chunks, placed.dtype
    fits = isinstance(node, h5py.Dataset) and (node.shape, node.chunks, node.dtype.str) == expected
    if not fits or node.external:
        raise DamagedStoreError(f"{rebuilder.recipe.entry.name} does not hold {placed.name}")
    load_filters(node)
    for number in filters_of(node):
        if not h5py.h5z.filter_avail(number):
            raise StoreError(f"{placed.name} needs the HDF5 filter {number}; install hdf5plugin")
    return node


def _clear_edges(dataset: h5py.Dataset, region: Region) -> None:
    """HDF5 reads a chunk that overhangs its dataset before it writes it, and a hole is no chunk."""
    chunks, unfiltered = dataset.chunks, (1 << len(filters_of(dataset))) - 1
    for position in cells(region, chunks):
        corner = tuple(i * n for i, n in zip(position, chunks, strict=True))
        if any(c + n > extent for c, n, extent in zip(corner, chunks, dataset.shape, strict=True)):
            zeros = bytes(math.prod(chunks) * dataset.dtype.itemsize)
            dataset.id.write_direct_chunk(corner, zeros, unfiltered)
