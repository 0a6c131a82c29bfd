"""Every way of reading an archive. Each reader returns a list of Rows."""

import shutil
from dataclasses import dataclass
from pathlib import Path

import dascore
import numpy as np
import xarray as xr
import xdas
import zarr

import dascodecs
import dascodecs.plugins.xdas
from tests.model.files import Rows


@dataclass(frozen=True)
class View:
    """An archive to read. `likes` names a store of each group of unlike stores, or is [None]."""

    path: Path
    stores: list[Path]
    likes: list[str | None]
    scratch: Path


def _rows(samples, times, distances):
    nanoseconds = np.asarray(times).astype("M8[ns]").view("i8")
    return Rows(np.asarray(samples), nanoseconds, np.asarray(distances, "f8"))


def _rows_of(dataset):
    variables = dataset.variables
    return _rows(*(variables[name].values for name in ("data", "time", "distance")))


def _rows_of_patches(spool):
    patches = [patch.transpose("time", "distance") for patch in spool]
    return [_rows(p.data, p.get_array("time"), p.get_array("distance")) for p in patches]


def open_archive(view, **spans):
    return [_rows_of(dascodecs.open_archive(view.path, like=like, **spans)) for like in view.likes]


def xarray_engine(view):
    datasets = (xr.open_dataset(view.path, engine="dascodecs", like=like) for like in view.likes)
    return [_rows_of(dataset) for dataset in datasets]


def plain_zarr(view):
    groups = [zarr.open_group(store, mode="r") for store in view.stores]
    return [_rows(g["data"][:], g["time"][:], g["distance"][:]) for g in groups if "data" in g]


def xarray_open_zarr(view):
    datasets = [xr.open_zarr(store, chunks=None) for store in view.stores]
    return [_rows_of(dataset) for dataset in datasets if "data" in dataset]


def open_spool(view):
    return _rows_of_patches(dascodecs.open_spool(view.path))


def dascore_spool(view):
    """On a copy, since DASCore leaves an index in the folder."""
    copy = shutil.copytree(view.path, view.scratch / view.path.name, symlinks=True)
    return _rows_of_patches(dascore.spool(copy).update(progress=None))


def xdas_engine(view):
    """It takes no `like`, so unlike stores are opened one by one."""
    paths = [view.path]
    if view.likes != [None]:
        paths = [store for store in view.stores if (store / "data").exists()]
    arrays = [xdas.open_dataarray(path, engine="dascodecs") for path in paths]
    return [_rows(array.values, array["time"].values, array["distance"].values) for array in arrays]


def _cuts(view, suffix):
    for number, like in enumerate(view.likes):
        path = view.scratch / f"cut{number}{suffix}"
        dascodecs.cut(view.path, path, like=like)
        yield path


def cut_to_store(view):
    return [_rows_of(dascodecs.open_archive(path)) for path in _cuts(view, ".zarr")]


def cut_to_netcdf(view):
    return [_rows_of(xr.load_dataset(path, engine="h5netcdf")) for path in _cuts(view, ".nc")]


@dataclass(frozen=True)
class Windows:
    """The earliest and latest time of each window of an overview, and its distances."""

    starts: np.ndarray
    ends: np.ndarray
    distances: np.ndarray


def overview(view):
    """Returns a list of Windows."""
    datasets = [dascodecs.open_overview(view.path, like=like) for like in view.likes]
    return [
        Windows(d["time"].values.view("i8"), d["time_end"].values.view("i8"), d["distance"].values)
        for d in datasets
    ]
