"""Writing from dask: one writer for each stored object, on every kind of scheduler."""

import math

import dask
import dask.array as da
import pytest
import xarray as xr
from distributed import Client

import dascodecs
from dascodecs.adapters.chunking import CHUNK_BYTES, chunk_shape
from dascodecs.errors import OptionError
from tests.adapters.helpers import (
    every_codec,
    every_format,
    files_in,
    loopback_cluster,
    needs_zarr3,
)
from tests.adapters.test_xarray import dataset, round_trip
from tests.common import CODECS, assert_same, signal

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


@every_codec
@every_format
def test_uneven_dask_chunks(tmp_path, codec, zarr_format, simd):
    data = signal((100, 12))
    ds = dataset(data).chunk(time=(30, 20, 50), distance=5)
    back = round_trip(ds, tmp_path, zarr_format, codec)
    assert back["data"].encoding["chunks"] == (10, 5)
    assert_same(back["data"].values, data)


def test_hopeless_dask_chunks_warn_but_lose_nothing(tmp_path):
    data = signal((60, 4))
    with pytest.warns(UserWarning, match="even them out"):
        back = round_trip(dataset(data).chunk(time=(23, 20, 17)), tmp_path, None)
    assert_same(back["data"].values, data)


def test_a_dask_chunk_for_each_file_is_cut_into_small_chunks():
    ds = dataset(da.zeros((90000, 11648), dtype="i2", chunks=(30000, -1)))
    assert dascodecs.encoding(ds, dascodecs.ZigZagPFor())["data"]["chunks"] == (3750, 448)


@pytest.mark.parametrize("shape", [(10**9,), (30000, 11648), (10**6, 21), (500, 4099, 3), (9,) * 8])
def test_default_chunks_are_of_a_useful_size(shape):
    chunks = chunk_shape(shape, 4)
    assert CHUNK_BYTES / 3 < 4 * math.prod(chunks) <= CHUNK_BYTES
    assert all(chunk <= extent for chunk, extent in zip(chunks, shape, strict=True))


@needs_zarr3
def test_shards_follow_dask_chunks(tmp_path):
    data = signal((100, 12))
    ds = dataset(data).chunk(time=40, distance=6)
    back = round_trip(ds, tmp_path, 3, chunks={"time": 10}, shards={"time": 20})
    assert back["data"].encoding["shards"] == (20, 6)
    assert_same(back["data"].values, data)


@needs_zarr3
def test_dask_chunks_that_share_a_shard_are_refused():
    ds = dataset(signal((100, 12))).chunk(time=10)
    with pytest.raises(OptionError, match=r"ds.chunk\(\{'time': 40\}\)"):
        dascodecs.encoding(ds, dascodecs.ZigZagPFor(), chunks={"time": 10}, shards={"time": 40})


@pytest.fixture(scope="module")
def process_client():
    with (
        loopback_cluster(processes=True, workers=1) as cluster,
        Client(cluster, set_as_default=False) as c,
    ):
        yield c


@every_format
def test_threads_and_worker_processes_write_the_same_store(tmp_path, zarr_format, process_client):
    data = signal((64, 12))
    data[:16] = 0
    ds = dataset(data).chunk(time=16)
    for number, codec in enumerate(CODECS):
        stores = []
        for name, scheduler in {"threads": "threads", "cluster": process_client}.items():
            path = tmp_path / f"{name}{number}"
            with dask.config.set(scheduler=scheduler):
                assert_same(round_trip(ds, path, zarr_format, codec)["data"].values, data)
            stores.append(files_in(path / "data"))
        assert stores[0] == stores[1]


@pytest.mark.slow
def test_multiprocessing_scheduler_reads(tmp_path):
    data = signal((64, 12))
    round_trip(dataset(data), tmp_path, None, chunks={"time": 16})
    with dask.config.set(scheduler="processes", num_workers=1):
        assert_same(xr.open_zarr(tmp_path)["data"].values, data)
