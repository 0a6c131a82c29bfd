"""Loading an archive past dask's joining of blocks."""

import pickle

import dask
import numpy as np
import pytest

import dascodecs
from dascodecs.parallel import spread
from dascodecs.reading import lazy_array
from tests.common import assert_same, signal
from tests.jobs.helpers import write_hdf5

DATA = signal((120, 21))


@pytest.fixture(params=[(16, 8), (16, 21)])
def ds(raw, out, monkeypatch, request):
    """Two stores, in many blocks."""
    monkeypatch.setattr(lazy_array, "_TASK_BYTES", 600)
    monkeypatch.setattr(spread, "_WORTH_SHARING_BYTES", 0)
    monkeypatch.setattr(spread, "cores", lambda: 4)
    write_hdf5(raw / "a.h5", DATA[:70]), write_hdf5(raw / "b.h5", DATA[70:])
    options = {"plain": True, "sample_rate": 10, "files_per_store": 1, "chunks": request.param}
    dascodecs.repack(raw, out, "ZigZagPFor", **options)
    return dascodecs.open_archive(out)


def test_slices(ds):
    for key in np.s_[:, 5:75, 70:, -9:, 9:3, ::-3, 4, [3, 99]]:
        for across in np.s_[:, 3:17, 30:]:
            assert_same(ds["data"][key, across].values, DATA[key, across].copy())
    assert_same(ds["data"][5:100][60:70, 2:].values, DATA[65:75, 2:].copy())
    assert_same(ds.load()["data"].values, DATA)


@pytest.mark.skipif(dask.__version__ < "2025.5", reason="older ones join outside the graph")
def test_loading_reads_into_the_result(ds, monkeypatch):
    results, read = [], lazy_array._read
    monkeypatch.setattr(lazy_array, "_read", lambda w: results.append(read(w)) or results[-1])
    assert ds.isel(time=slice(3, 99)).load()["data"].values is results.pop()
    array = ds["data"].data
    assert array.sum().compute() == DATA.sum()
    assert_same(array.persist().compute(), DATA)
    assert_same(array.to_delayed()[0, 0].compute()[:4, :4].copy(), DATA[:4, :4].copy())
    assert not results


def test_it_is_still_a_dask_array(ds):
    array = ds["data"].data
    whole, again, top = dask.compute(array, array, array.max())
    assert_same(whole, DATA), assert_same(again, DATA)
    assert top == DATA.max()
    assert_same(pickle.loads(pickle.dumps(array)).compute(), DATA)
    array[3] = 0
    assert not array.compute()[3].any() and not array[3:4].compute().any()
