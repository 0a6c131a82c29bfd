"""The gate to HDF5: the only code that imports h5py.

HDF5 is not safe for threads. h5py guards most of its calls with one lock, but not all of them, and
it lets go of the GIL while HDF5 reads and writes. So every call of ours holds `lock.LOCK`:

- `opened` holds it from the opening of a file to its closing. Most readings are that short.
- `kept_open` gives a `Handle`, whose every use takes it. That is for a reading that yields, or that
  does other work between its steps.
- `h5a`, `h5d` and the like stand for h5py's low-level modules, and their functions take it.
- `filters` asks about and registers HDF5's filters.

Nothing else opens a file. The types here are for annotations and for `isinstance`.
"""

from typing import TypeAlias

import h5py
from h5py import Dataset, Empty, Group, HardLink, SoftLink
from h5py import HLObject as Node

from dascodecs.hdf5_gate import filters
from dascodecs.hdf5_gate.files import (
    Handle,
    KeptDataset,
    created_unbuffered,
    is_hdf5,
    kept_open,
    opened,
    virtual_layout,
)
from dascodecs.hdf5_gate.lock import LOCK, LowLevel

# Only a name, so that no file can be opened by calling it.
Hdf5File: TypeAlias = "h5py.File"

H5PY_VERSION: str = h5py.__version__
HDF5_VERSION: tuple[int, ...] = h5py.version.hdf5_version_tuple

h5 = LowLevel(h5py.h5)
h5a = LowLevel(h5py.h5a)
h5d = LowLevel(h5py.h5d)
h5g = LowLevel(h5py.h5g)
h5l = LowLevel(h5py.h5l)
h5o = LowLevel(h5py.h5o)
h5p = LowLevel(h5py.h5p)
h5r = LowLevel(h5py.h5r)
h5s = LowLevel(h5py.h5s)
h5t = LowLevel(h5py.h5t)
h5z = LowLevel(h5py.h5z)

__all__ = [
    "H5PY_VERSION", "HDF5_VERSION", "LOCK", "Dataset", "Empty", "Group", "Handle", "HardLink",
    "Hdf5File", "KeptDataset", "Node", "SoftLink", "created_unbuffered", "filters", "h5", "h5a",
    "h5d", "h5g", "h5l", "h5o", "h5p", "h5r", "h5s", "h5t", "h5z", "is_hdf5", "kept_open",
    "opened", "virtual_layout",
]  # fmt: skip
