"""Keeping h5py from using the HDF5 filters that come with the package netCDF4.

Importing netCDF4 sets HDF5_PLUGIN_PATH, for this process and its children. Its plugins are linked
to another copy of HDF5 than h5py's, and writing through its Blosc can crash the process.
"""

import threading
from contextlib import suppress

import h5py
from h5py._objects import phil

BLOSC = 32001
# Those of its plugins that hdf5plugin has too: bzip2, Blosc and zstd.
_SHARED = 307, BLOSC, 32015
_replaced = threading.Event()


def are_in_use() -> bool:
    """Whether HDF5 would take its filters from netCDF4."""
    # h5py.h5pl takes no lock, and h5py lets go of the GIL while another thread reads or writes.
    with phil:
        paths = [h5py.h5pl.get(number) for number in range(h5py.h5pl.size())]
    return not _replaced.is_set() and any(b"netCDF4" in path for path in paths)


def replace() -> None:
    """Put hdf5plugin's in their place. HDF5 allows that only while no open dataset uses them."""
    with phil, suppress(ImportError, RuntimeError):
        if are_in_use():
            import hdf5plugin

            if hdf5plugin.register(_SHARED, force=True):
                _replaced.set()
