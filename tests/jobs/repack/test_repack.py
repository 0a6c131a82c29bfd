"""The store that repack writes, and the care it takes of whatever is at the destination."""

import hashlib
import json
from collections import Counter

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr

import dascodecs
from dascodecs.adapters.formats import ZARR_PYTHON_3
from dascodecs.errors import OptionError, SourceError, StoreError, StoreExistsError
from dascodecs.packing.planning import shapes
from dascodecs.storage import Folder
from tests.adapters.helpers import NAN_PAYLOAD, every_codec, every_format, files_in, needs_zarr3
from tests.common import assert_same, signal
from tests.jobs.helpers import assert_restores, read_data, read_manifest, write_archive, write_hdf5


@pytest.fixture
def data(raw):
    return write_archive(raw, lengths=(19, 5, 0, 20, 1, 5))


@every_codec
@every_format
def test_files_that_do_not_line_up_with_chunks(repack, raw, out, data, codec, zarr_format):
    repack(codec=codec, zarr_format=zarr_format, plain=True)
    assert_same(read_data(out), data)
    assert_restores(out, raw)


@pytest.mark.filterwarnings("error")
def test_defaults(raw, out, data, client):
    before, calls = files_in(raw), []
    report = dascodecs.repack(raw, out, client=client, progress=lambda *call: calls.append(call))
    ds = xr.open_zarr(out)
    assert_same(ds["data"].values, data)
    assert ds["data"].dims == ("time", "distance")
    assert_same(ds["time"].values, np.arange(50))
    assert_same(ds["distance"].values, np.arange(21))
    assert ds.attrs["dascodecs_state"] == "complete"
    assert bool(ds["data"].encoding.get("shards")) == ZARR_PYTHON_3
    assert xr.open_zarr(out, consolidated=False).identical(ds)
    assert report.stored_bytes == sum(map(len, files_in(out).values()))
    assert report.source_bytes == sum(map(len, before.values()))
    assert ("scan", 6, 6) in calls
    assert calls[-1] == ("write", report.source_bytes, report.source_bytes)
    assert files_in(raw) == before


def test_manifest_places_each_file(repack, raw, out, data):
    repack()
    entries = read_manifest(out).files
    assert [entry.name for entry in entries] == [f"part{n}.h5" for n in range(8, 14)]
    assert [it.first_row for entry in entries for it in entry.arrays] == [0, 19, 24, 44, 45]
    assert entries[0].kept.sha256 == hashlib.sha256((raw / "part8.h5").read_bytes()).hexdigest()


@every_format
def test_each_object_has_one_writer(repack, out, data, zarr_format, monkeypatch):
    keys, put = [], Folder.put
    monkeypatch.setattr(Folder, "put", lambda s, key, parts: keys.append(key) or put(s, key, parts))
    repack(zarr_format=zarr_format)
    stored = [key for key in files_in(out) if key.startswith("data/") and key[-1].isdigit()]
    assert len(stored) == (8 if zarr_format == 3 else 12)
    assert Counter(key for key in keys if key in stored) == Counter(stored)


@needs_zarr3
@pytest.mark.parametrize("chunks", [(16, 8), None])
def test_stock_zarr_reads_and_updates_parts_of_shards(repack, out, data, chunks):
    repack(chunks=chunks, shards=(48, 16))
    array = zarr.open_array(out / "data")
    assert array.shards == (48, 16)
    assert_same(array[40:49, 7:20], data[40:49, 7:20].copy())
    array[45:, 15:] = data[45:, 15:] = 9
    assert_same(read_data(out), data)
    assert "part13.h5" in dascodecs.verify(out).affected


@every_format
def test_chunks_of_one_special_value(repack, raw, out, zarr_format):
    data = np.repeat(np.array([0.0, -0.0, NAN_PAYLOAD], "f4"), 128).reshape(48, 8)
    write_hdf5(raw / "a.h5", data, attrs={"scale_factor": 2.0, "_FillValue": 0.0, "units": "days"})
    repack(zarr_format=zarr_format)
    assert_same(read_data(out), data)
    assert xr.open_zarr(out)["data"].attrs["source_scale_factor"] == 2


@every_format
def test_attributes_of_every_type_are_kept_as_json(repack, raw, out, zarr_format):
    given = {
        "array": np.eye(2, dtype="f4"),
        "latin": np.bytes_(b"caf\xe9"),
        "scalar": np.uint64(2**63),
        "nan": np.nan,
        "texts": np.array([b"a", b"b"]),
        "stamp": "2024-05-01T12:00:00",
        "record": np.array((1, np.inf), "i2,f8"),
        "empty": h5py.Empty("f4"),
    }
    for number in range(2):
        path = write_hdf5(raw / f"{number}.h5", signal((5, 3)), "deep/x", given | {"own": number})
        with h5py.File(path, "a") as file:
            file["deep"].attrs["gain"] = np.int8(3)
    repack(zarr_format=zarr_format)
    for name, content in files_in(out).items():
        if name.endswith(("json", "zattrs", "zmetadata")):
            json.loads(content, parse_constant=pytest.fail)
    ds = xr.open_zarr(out)
    assert ds.attrs["deep.gain"] == 3
    assert ds["data"].attrs == {
        "array": [[1, 0], [0, 1]],
        "latin": {"base64": "Y2Fm6Q=="},
        "scalar": 2**63,
        "nan": "NaN",
        "texts": ["a", "b"],
        "stamp": "2024-05-01T12:00:00",
        "record": {"f0": 1, "f1": "Infinity"},
        "empty": None,
    }
    assert_restores(out, raw)


@pytest.mark.parametrize(("channels", "itemsize"), [(11648, 2), (21, 4), (200003, 8)])
def test_blocks_are_bounded_whatever_the_file(channels, itemsize):
    _, block, _ = shapes.Shapes().choose(10**9, channels, itemsize, 3)
    assert shapes.BLOCK_BYTES / 3 < np.prod(block) * itemsize <= shapes.BLOCK_BYTES


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codec": "gzip"}, "no codec 'gzip'; choose from"),
        ({"chunks": (0, 8)}, "two positive integers"),
        ({"chunks": 8}, "two positive integers"),
        ({"time_axis": 2}, "0 or 1"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "leave it out"),
        ({"zarr_format": 2, "shards": (16, 8)}, "need Zarr format 3"),
        ({"shards": (20, 8)}, "not a multiple"),
        ({"files_per_store": 0}, "from 1 up"),
        ({"start": 3, "end": 2}, "from 3 up"),
        ({"start": 6}, "numbered 0 to 5"),
        ({"sample_rate": 0}, "sample rate must be"),
        ({"start_time": "2024-05-01"}, "needs a sample rate"),
        ({"sample_rate": 1, "start_time": "05/01/2024"}, "is not a time"),
    ],
)
def test_bad_options(repack, out, data, options, message):
    with pytest.raises(OptionError, match=message):
        repack(**options)
    assert not out.exists()


class TestDestination:
    @every_format
    def test_store_is_replaced_only_when_asked(self, repack, tmp_path, out, data, zarr_format):
        repack(write_hdf5(tmp_path / "old/a.h5", signal((70, 21))), zarr_format=zarr_format)
        before = files_in(out)
        with pytest.raises(StoreExistsError, match="name another store"):
            repack()
        assert files_in(out) == before
        repack(overwrite=True)
        assert files_in(out) == files_in(repack(dest=tmp_path / "fresh").dest)

    def test_store_of_another_program(self, repack, out, data):
        zarr.open_group(str(out)).attrs["mine"] = 1
        with pytest.raises(StoreExistsError, match="did not write it"):
            repack()
        assert "mine" not in xr.open_zarr(repack(overwrite=True).dest).attrs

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

    def test_second_job_is_refused(self, repack, out, data):
        with Folder(out).locked(), pytest.raises(StoreError, match="another writer"):
            repack()
