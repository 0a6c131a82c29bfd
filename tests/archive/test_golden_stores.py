"""Stores and files that were written once must open for ever, whole, and go on growing."""

import shutil

import h5py
import numpy as np
import pytest
import xarray as xr

import dascodecs
import dascodecs.hdf5
from tests.adapters.helpers import needs_zarr3
from tests.common import assert_same, signal
from tests.formats import vendors
from tests.golden import manifest
from tests.golden.make_stores import CASES
from tests.golden.manifest import STORES, describe, sha256

RECORDED = manifest.read(STORES)


def having(key):
    return [name for name, record in RECORDED.items() if key in record]


def described(ds, names):
    assert set(ds.variables) == {"data", "time", "distance"}
    return {name: describe(np.ascontiguousarray(ds[name].values)) for name in names}


def test_every_case_is_there():
    assert set(CASES) == set(RECORDED) == {path.name for path in STORES.glob("v*")}


@pytest.mark.parametrize("name", having("groups") + having("folder"))
def test_open_archive_and_verify(name):
    for group, arrays in (RECORDED[name].get("groups") or RECORDED[name]["folder"]).items():
        assert described(dascodecs.open_archive(STORES / name, group=group), arrays) == arrays
    assert dascodecs.verify(STORES / name).problems == []


@needs_zarr3
@pytest.mark.parametrize("name", having("groups"))
def test_plain_xarray(name):
    for group, arrays in RECORDED[name]["groups"].items():
        assert described(xr.open_zarr(STORES / name, group=group, chunks=None), arrays) == arrays


@pytest.mark.parametrize("name", having("files"))
def test_restore(name, tmp_path):
    files = RECORDED[name]["files"]
    assert [file.name for file in dascodecs.restore(STORES / name, tmp_path)] == list(files)
    for file, record in files.items():
        if "sha256" in record:
            assert sha256(tmp_path / file) == record["sha256"]
        else:
            with h5py.File(tmp_path / file) as handle:
                assert describe(handle[record["dataset"]][...]) == record["values"]


def test_a_repacked_store_grows(tmp_path):
    store = shutil.copytree(STORES / "v1-repacked-prodml.zarr", tmp_path / "a.zarr")
    before, rows = dascodecs.open_archive(store)["data"].values, signal((30, 12))
    dascodecs.repack(vendors.prodml(tmp_path / "d.h5", rows, start=60), store)
    assert_same(dascodecs.open_archive(store)["data"].values, np.concatenate([before, rows]))
    assert len(dascodecs.verify(store).proven) == 4


@pytest.mark.parametrize("name", ["v1-streamed-2.zarr", "v1-streamed-3.zarr", "v2-streamed-3.zarr"])
def test_a_streamed_store_grows(name, tmp_path):
    store = shutil.copytree(STORES / name, tmp_path / name)
    before = dascodecs.open_archive(store)["data"].values
    with dascodecs.StreamWriter(store, 12, before.dtype, 500) as writer:
        writer.write(rows := signal((30, 12), before.dtype))
    assert_same(dascodecs.open_archive(store)["data"].values, np.concatenate([before, rows]))


@pytest.mark.parametrize("name", having("datasets"))
def test_hdf5_file(name):
    with h5py.File(STORES / name) as file:
        assert {key: describe(file[key][...]) for key in file} == RECORDED[name]["datasets"]
        for dataset in file.values():
            skipped_filters, chunk = dataset.id.read_direct_chunk((0, 0))
            assert (skipped_filters, chunk[:4]) == (0, b"\x89DAS")
