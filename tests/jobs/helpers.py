"""Small archives to repack."""

import h5py
import numpy as np
import xarray as xr

import dascodecs as dc
from dascodecs.storage import locate
from dascodecs.store import manifest_io
from tests.adapters.helpers import files_in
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


def read_data(store, **options):
    return xr.open_zarr(store, chunks=None, **options)["data"].values


def read_times(store):
    return xr.open_zarr(store, chunks=None)["time"].values.astype("i8")


def read_manifest(store):
    return manifest_io.read(locate(store))


def write_manifest(store, manifest):
    manifest_io.write(locate(store), manifest)


def assert_restores(store, raw):
    """The store verifies, and gives back every file in `raw` byte for byte."""
    report = dc.verify(store, sources=raw)
    assert (report.problems, report.lacking) == ([], {})
    back = raw.with_name("restored")
    assert {file.promise for file in dc.restore(store, back, overwrite=True)} == {"bytes"}
    assert files_in(back) == files_in(raw)
