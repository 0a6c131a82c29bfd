"""HDF5's filters: which of them are there, and registering ours and hdf5plugin's.

Importing the package netCDF4 sets HDF5_PLUGIN_PATH, for this process and its children. Its plugins
are linked to another copy of HDF5 than h5py's, and writing through its Blosc can crash the process.
So hdf5plugin's are put in their place.
"""

import ctypes
import importlib
import threading
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import h5py

from dascodecs.hdf5_gate.lock import LOCK

OUR_LIBRARY = Path(__file__).resolve().parents[1] / "adapters" / "plugin" / "libh5dascodecs.so"
BLOSC = 32001
# Those of netCDF4's plugins that hdf5plugin has too: bzip2, Blosc and zstd.
_SHARED = 307, BLOSC, 32015
_replaced = threading.Event()


def is_available(number: int) -> bool:
    """Whether a filter is registered, or in HDF5's path of plugins."""
    with LOCK:
        return bool(h5py.h5z.filter_avail(number))


def can_encode(number: int) -> bool:
    """Whether a filter is installed with its encoder, which szip, for one, may lack."""
    with LOCK:
        if not is_available(number) or (number == BLOSC and _uses_those_of_netcdf4()):
            return False
        return bool(h5py.h5z.get_filter_info(number) & h5py.h5z.FILTER_CONFIG_ENCODE_ENABLED)


def load(numbers: Sequence[int]) -> None:
    """Register our filter, and then hdf5plugin's, while any of these filters is missing."""
    with LOCK:
        if not all(map(is_available, numbers)):
            with suppress(ImportError):
                register_ours()
        if not all(map(is_available, numbers)):
            with suppress(ImportError):
                importlib.import_module("hdf5plugin")


def register_ours() -> None:
    """Register the filter that stores chunks as frames. Raises ImportError."""
    try:
        describe = ctypes.CDLL(str(OUR_LIBRARY)).H5PLget_plugin_info
    except OSError as error:
        raise ImportError(f"cannot load the HDF5 filter; reinstall dascodecs: {error}") from error
    describe.restype = ctypes.c_void_p
    with LOCK:
        h5py.h5z.register_filter(describe())


def replace_those_of_netcdf4() -> None:
    """Put hdf5plugin's in their place. HDF5 allows that only while no open dataset uses them."""
    with LOCK, suppress(ImportError, RuntimeError):
        if _uses_those_of_netcdf4():
            import hdf5plugin

            if hdf5plugin.register(_SHARED, force=True):
                _replaced.set()


def _uses_those_of_netcdf4() -> bool:
    with LOCK:
        paths = [h5py.h5pl.get(number) for number in range(h5py.h5pl.size())]
    return not _replaced.is_set() and any(b"netCDF4" in path for path in paths)
