"""Small archives to repack."""

import json

import h5py
import numpy as np
import xarray as xr

from dascodecs.jobs.archive.store import MANIFEST
from tests.adapters.helpers import read_array
from tests.common import signal


def write_hdf5(path, data, name="Acoustic", attrs=(), **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "a") as file:
        file.create_dataset(name, data=data, **options).attrs.update(attrs)
    return path


def write_archive(folder, lengths=(37, 5, 0, 64, 1, 23), channels=21):
    """Write files of uneven length, numbered across 9 and 10, and return their joined rows."""
    data = signal((sum(lengths), channels))
    for number, part in enumerate(np.split(data, np.cumsum(lengths)[:-1]), start=8):
        write_hdf5(folder / f"part{number}.h5", part)
    return data


def read_data(store):
    return xr.open_zarr(store, chunks=None)["data"].values


def read_manifest(store):
    return json.loads(read_array(store / MANIFEST).tobytes())["sources"]
