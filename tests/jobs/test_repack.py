"""The store that repack writes, and the care it takes of whatever is at the destination."""

import errno
import os
from collections import Counter

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import dascodecs as dc
from dascodecs.adapters.formats import ZARR_PYTHON_3
from dascodecs.errors import MismatchError, OptionError, SourceError, StoreError, StoreExistsError
from dascodecs.jobs.archive import hdf5, plan
from dascodecs.jobs.archive.store import STATE_ATTRIBUTE, Store
from tests.adapters.helpers import (
    NAN_PAYLOAD,
    every_codec,
    every_format,
    files_in,
    needs_zarr3,
)
from tests.common import assert_same, signal
from tests.jobs.helpers import read_data, read_manifest, write_archive, write_hdf5


@pytest.fixture
def raw(tmp_path):
    return tmp_path / "données brutes"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new folder" / "été.zarr"


@pytest.fixture
def data(raw):
    return write_archive(raw, lengths=(19, 5, 0, 20, 1, 5))


@pytest.fixture
def repack(raw, out, client, monkeypatch):
    """Repack in blocks of 16 x 16, which line up with no file."""
    monkeypatch.setattr(plan, "BLOCK_BYTES", 512)

    def run(sources=raw, dest=out, **options):
        return dc.repack(sources, dest, client=client, **{"chunks": (16, 8), **options})

    return run


def assert_unfinished(store):
    ds = xr.open_zarr(store, consolidated=False)
    assert ds.attrs[STATE_ATTRIBUTE] == "unfinished"
    assert "data" not in ds


@every_codec
@every_format
def test_files_that_do_not_line_up_with_chunks(repack, out, data, codec, zarr_format, simd):
    repack(codec=codec, zarr_format=zarr_format)
    assert_same(read_data(out), data)


@pytest.mark.filterwarnings("error")
def test_defaults(raw, out, data, client):
    before, calls = files_in(raw), []
    report = dc.repack(raw, out, client=client, progress=lambda *call: calls.append(call))
    ds = xr.open_zarr(out)
    assert_same(ds["data"].values, data)
    assert ds["data"].dims == ("time", "distance")
    assert ds.attrs[STATE_ATTRIBUTE] == "complete"
    assert ds["data"].encoding.get("shards") == (data.shape if ZARR_PYTHON_3 else None)
    assert report.stored_bytes == sum(map(len, files_in(out).values()))
    assert ("scan", 6, 6) in calls
    assert calls[-1] == ("write", data.nbytes, data.nbytes)
    assert files_in(raw) == before


def test_manifest_places_each_file(repack, raw, out, data):
    repack()
    entries = read_manifest(out)
    assert [entry["name"] for entry in entries] == [f"part{n}.h5" for n in range(8, 14)]
    assert [entry["first_row"] for entry in entries] == [0, 19, 24, 24, 44, 45]
    assert entries[0]["size"] == (raw / "part8.h5").stat().st_size


@every_format
def test_each_object_has_one_writer(repack, out, data, zarr_format, monkeypatch):
    keys, put = [], Store.put
    monkeypatch.setattr(Store, "put", lambda s, key, parts: keys.append(key) or put(s, key, parts))
    repack(zarr_format=zarr_format)
    stored = [key for key in files_in(out) if key.startswith("data/") and key[-1].isdigit()]
    assert len(stored) == (8 if zarr_format == 3 else 12)
    assert Counter(keys) == Counter(stored)


@needs_zarr3
@pytest.mark.parametrize("chunks", [(16, 8), None])
def test_stock_zarr_reads_and_updates_parts_of_shards(repack, out, data, chunks):
    repack(chunks=chunks, shards=(48, 16))
    array = zarr.open_array(out / "data")
    assert array.shards == (48, 16)
    assert_same(array[40:49, 7:20], data[40:49, 7:20].copy())
    array[45:, 15:] = data[45:, 15:] = 9
    assert_same(read_data(out), data)


@every_format
def test_chunks_of_one_special_value(repack, raw, out, zarr_format):
    data = np.repeat(np.array([0.0, -0.0, NAN_PAYLOAD], "f4"), 128).reshape(48, 8)
    write_hdf5(raw / "a.h5", data, attrs={"scale_factor": 2.0, "_FillValue": 0.0})
    repack(zarr_format=zarr_format)
    assert_same(read_data(out), data)


@pytest.mark.parametrize(
    ("rows", "channels", "dtype"), [(30000, 11648, "i2"), (10**9, 21, "f4"), (9000, 200003, "f8")]
)
def test_blocks_are_bounded_whatever_the_file(tmp_path, rows, channels, dtype):
    path = write_hdf5(tmp_path / "a.h5", None, shape=(rows, channels), dtype=dtype, chunks=(8, 8))
    layout = plan.lay_out([hdf5.scan(path)], 3)
    assert plan.BLOCK_BYTES / 3 < np.prod(layout.block) * layout.dtype.itemsize <= plan.BLOCK_BYTES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codec": "gzip"}, "no codec 'gzip'; choose from"),
        ({"chunks": (0, 8)}, "two positive integers"),
        ({"chunks": 8}, "two positive integers"),
        ({"time_axis": 2}, "0 or 1"),
        ({"workers": 2}, "leave it out"),
        ({"zarr_format": 2, "shards": (16, 8)}, "need Zarr format 3"),
        pytest.param({"shards": (20, 8)}, "not a multiple", marks=needs_zarr3),
    ],
)
def test_bad_options(repack, out, data, options, message):
    with pytest.raises(OptionError, match=message):
        repack(**options)
    assert not out.exists()


class TestDestination:
    @every_format
    def test_store_is_replaced_only_when_asked(self, repack, tmp_path, out, data, zarr_format):
        repack(write_hdf5(tmp_path / "old.h5", signal((70, 9))), zarr_format=zarr_format)
        before = files_in(out)
        with pytest.raises(StoreExistsError, match="--overwrite"):
            repack()
        assert files_in(out) == before
        repack(overwrite=True)
        assert files_in(out) == files_in(repack(dest=tmp_path / "fresh").dest)

    def test_bad_source_leaves_the_old_store(self, repack, raw, out, data):
        repack()
        (raw / "empty.h5").touch()
        with pytest.raises(SourceError):
            repack(overwrite=True)
        assert_same(read_data(out), data)

    def test_only_a_store_is_ever_replaced(self, repack, tmp_path, raw, data):
        before = files_in(tmp_path)
        for dest in (raw, tmp_path, raw / "part8.h5"):
            with pytest.raises(StoreError, match=r"not a Zarr store|is a file"):
                repack(dest=dest, overwrite=True)
        assert files_in(tmp_path) == before

    @pytest.mark.parametrize(("name", "is_source"), [("a.dat", True), ("other.H5", False)])
    def test_store_that_holds_recordings_is_kept(self, repack, raw, out, data, name, is_source):
        repack()
        inside = write_hdf5(out / "kept" / name, data)
        with pytest.raises(StoreError, match=f"holds .*{name}"):
            repack(inside if is_source else raw, overwrite=True)
        assert inside.exists()

    def test_overwrite_does_not_follow_links(self, repack, raw, out, data):
        repack()
        (out / "link").symlink_to(raw)
        before = files_in(raw)
        repack(overwrite=True)
        assert files_in(raw) == before

    def test_store_may_lie_in_the_source_folder(self, repack, raw, data):
        repack(dest=raw / "all.zarr")
        assert repack(dest=raw / "all.zarr", overwrite=True).ignored == ()
        assert_same(read_data(raw / "all.zarr"), data)

    def test_url_is_refused(self, repack, data):
        with pytest.raises(StoreError, match="path on a file system"):
            repack(dest="memory://store")


@pytest.mark.filterwarnings("ignore:Object at data is not recognized")
class TestFaults:
    @every_format
    def test_interrupted_store_shows_no_data(self, repack, out, data, zarr_format):
        def interrupt(stage, done, total):
            if stage == "write" and done == total:
                raise KeyboardInterrupt

        repack(zarr_format=zarr_format)
        with pytest.raises(KeyboardInterrupt):
            repack(zarr_format=zarr_format, overwrite=True, progress=interrupt)
        assert_unfinished(out)
        with pytest.warns(RuntimeWarning, match="consolidated"):
            assert "data" not in xr.open_zarr(out)
        assert_same(read_data(repack(overwrite=True).dest), data)

    def test_full_disk(self, repack, out, data, monkeypatch):
        def full(descriptor):
            raise OSError(errno.ENOSPC, "No space left on device")

        monkeypatch.setattr(os, "fsync", full)
        with pytest.raises(StoreError, match="No space left"):
            repack()
        assert_unfinished(out)
        assert files_in(out / "data") == {}

    def test_worker_that_writes_to_another_disk(self, repack, out, data, monkeypatch):
        monkeypatch.setattr(Store, "put", lambda self, key, parts: 100)
        with pytest.raises(StoreError, match="is the folder shared"):
            repack()
        assert_unfinished(out)

    def test_codec_that_loses_a_bit(self, repack, out, data, monkeypatch):
        encode = dc.ZigZagPFor.encode
        monkeypatch.setattr(dc.ZigZagPFor, "encode", lambda self, chunk: encode(self, chunk | 1))
        with pytest.raises(MismatchError, match="keep the source files"):
            repack(codec="ZigZagPFor")
        assert_unfinished(out)

    def test_damage_in_the_middle_of_a_file(self, repack, raw, out):
        path = write_hdf5(raw / "a.h5", signal((48, 8)), chunks=(16, 8), compression="gzip")
        with h5py.File(path, "a") as file:
            file["Acoustic"].id.write_direct_chunk((16, 0), b"not gzip")
        with pytest.raises(SourceError, match=r"a\.h5: cannot be read"):
            repack()
        assert_unfinished(out)
