import datetime
import json
import types
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import dascodecs
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, SECOND, optodas
from tests.jobs.helpers import command, read_times, recording, recordings, write_hdf5

ONE = "2024-05-01T12:00:01"
GOLDEN = Path(__file__).parents[1] / "golden/stores"


@pytest.fixture(scope="module")
def three(tmp_path_factory):
    """Three seconds of 16 channels, 2 m apart, at 100 Hz from noon."""
    folder = tmp_path_factory.mktemp("three")
    x = recordings(folder / "raw", 3)
    return dascodecs.repack(folder / "raw", folder / "a.zarr", chunks=(32, 8)).dest, x


@pytest.mark.parametrize(
    ("time", "rows"),
    [
        ((ONE, ...), slice(100, 300)),
        ((..., ONE), slice(0, 101)),
        (..., slice(0, 300)),
        ((types.SimpleNamespace(ns=NOON + SECOND + 1), None), slice(101, 300)),
        ((ONE, datetime.timedelta(seconds=0.5)), slice(100, 151)),
        ((ONE, np.timedelta64(500, "ms")), slice(100, 151)),
        ((ONE, pd.Timedelta("500ms")), slice(100, 151)),
        ((ONE, "0.5s"), slice(100, 151)),
        ((ONE, "+290 ms"), slice(100, 130)),
        ((ONE, 0.29), slice(100, 130)),
        ((None, "1s"), slice(0, 101)),
    ],
)
def test_spans_of_time(three, time, rows):
    store, x = three
    assert_same(dascodecs.open_archive(store, time)["data"].values, x[rows])


def test_obspys_times(three):
    start = pytest.importorskip("obspy").UTCDateTime(ONE)
    ds = dascodecs.open_archive(three[0], (start, start + 1))
    assert_same(ds["data"].values, three[1][100:201])


def test_channels(three):
    store, x = three
    ds = dascodecs.open_archive(store, channel=(3, 9))
    assert_same(ds["data"].values, x[:, 3:10])
    assert ds["distance"].values.tolist() == list(range(6, 20, 2))
    both = dascodecs.open_archive(store, distance=(..., 10), channel=(3, ...))
    assert_same(both["data"].values, x[:, 3:6])


@pytest.mark.parametrize(
    ("spans", "words"),
    [
        ({"time": (ONE, "-1s")}, "reversed.*2024-05-01T12:00:00 to 2024-05-01T12:00:02.99 UTC"),
        ({"time": ("2025-01-01", None)}, "outside.*12:00:00 to 2024-05-01T12:00:02.99"),
        ({"time": (ONE + ".001", "1ms")}, "between two rows"),
        ({"distance": (9, 3)}, "reversed.*distances 0 to 30 m"),
        ({"channel": (16, 20)}, "outside.*channels 0 to 15"),
    ],
)
def test_an_empty_span_warns(three, spans, words):
    with pytest.warns(UserWarning, match=words) as caught:
        assert dascodecs.open_archive(three[0], **spans)["data"].values.size == 0
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "spans",
    [
        {"channel": (-1, 3)},
        {"channel": (0.5, 3)},
        {"distance": (np.nan, 3)},
        {"time": (ONE, 1714564801.0)},
        {"time": (ONE, np.timedelta64("NaT", "s"))},
        {"time": (ONE, "3 furlongs")},
        {"time": ONE},
    ],
)
def test_bad_spans(three, spans):
    with pytest.raises(dascodecs.OptionError):
        dascodecs.open_archive(three[0], **spans)


@pytest.mark.parametrize(("dtype", "floats"), [("i2", "f4"), ("i4", "f8"), ("f4", "f4")])
def test_physical_values(dtype, floats, tmp_path, out):
    dascodecs.repack(optodas(tmp_path / "a.hdf5", x := signal((90, 5), dtype), np.arange(5)), out)
    about = xr.open_zarr(out)["data"].attrs
    assert (about["data_scale"], about["data_units"], about["gauge_length"]) == (0.25, "rad/s", 10)
    assert "units" not in about
    ds = dascodecs.open_archive(out, scaled=True)
    assert ds["data"].chunks and ds["data"].dtype == floats
    assert_same(ds["data"].values, x.astype(floats) / 4)
    assert ds["data"].attrs["units"] == "rad/s"
    assert "data_scale" not in ds["data"].attrs | ds.attrs


def test_a_packed_netcdf_file_scales_as_xarray_does(tmp_path, out):
    packing = {"scale_factor": 0.5, "add_offset": 7.0, "_FillValue": -9, "dtype": "i4"}
    values = xr.DataArray([[7.5, np.nan, 9], [1, 2, 3]], dims=("time", "distance"), name="v")
    values.to_netcdf(tmp_path / "a.nc", encoding={"v": packing})
    dascodecs.repack(tmp_path / "a.nc", out)
    np.testing.assert_array_equal(dascodecs.open_archive(out, scaled=True)["data"], values)


def test_each_store_of_a_folder_has_its_own_scale(tmp_path):
    for second, scale in enumerate([2, 3]):
        about = {"start_time": f"2024-05-01T12:00:0{second}", "attrs": {"data_scale": scale}}
        with dascodecs.StreamWriter(tmp_path / f"{second}.zarr", 1, "i2", 1, **about) as writer:
            writer.write([10])
    assert dascodecs.open_archive(tmp_path, scaled=True)["data"].values.tolist() == [[20], [30]]
    with pytest.raises(dascodecs.OptionError, match=r"data_scale 3, .* data_scale 2"):
        dascodecs.open_archive(tmp_path)


def test_a_store_of_format_1_has_its_attributes_on_data_only_when_opened():
    store = GOLDEN / "v1-repacked-febus.zarr"
    assert "gauge_length" not in xr.open_zarr(store)["data"].attrs
    assert dascodecs.open_archive(store)["data"].attrs["gauge_length"] == 10
    assert dascodecs.verify(store).ok


def test_an_attribute_that_the_files_stop_sharing_leaves_data(raw, out):
    recording(raw / "a.h5", 0)
    dascodecs.repack(raw, out)
    assert xr.open_zarr(out)["data"].attrs["pulse_rate"] == 1000
    with h5py.File(recording(raw / "b.h5", 1), "a") as file:
        file["Acquisition"].attrs["PulseRate"] = 2000.0
    dascodecs.repack(raw, out)
    assert "pulse_rate" not in xr.open_zarr(out)["data"].attrs


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_to_netcdf(engine, tmp_path, out):
    odd = {"locked": True, "flags": [True, False], "grid": [[1, 2], [3, 4]], "none": None}
    odd |= {"raw": {"base64": "/w=="}, "a/b": 1, "CLASS": "x", "mixed": [1, "a"], "empty": []}
    with dascodecs.StreamWriter(out, 4, "i2", 3000, start_time=ONE, attrs=odd) as writer:
        writer.write(x := signal((50, 4)))
    dascodecs.open_archive(out).to_netcdf(tmp_path / "a.nc", engine=engine)
    with xr.open_dataset(tmp_path / "a.nc", engine=engine) as back:
        assert_same(back["data"].values, x)
        assert_same(back["time"].values.astype("i8"), read_times(out))
        assert (back.locked, back.a_b, json.loads(back.grid)) == (1, 1, odd["grid"])


def test_every_vendors_store_goes_to_netcdf(corpus, tmp_path):
    for path in (corpus / "vendor").iterdir():
        ds = dascodecs.open_archive(dascodecs.repack(path, tmp_path / path.name, "ZigZagPFor").dest)
        ds.to_netcdf(tmp_path / "a.nc")
        xr.testing.assert_equal(xr.load_dataset(tmp_path / "a.nc"), ds)


@pytest.mark.parametrize(("rate", "step"), [("1kHz", 10**6), ("2.5 khz", 400_000), ("5e1", 2e7)])
def test_a_rate_with_its_unit(rate, step, tmp_path, out):
    command("repack", write_hdf5(tmp_path / "a.h5", signal((9, 3))), out, "--sample-rate", rate)
    assert np.diff(read_times(out)).tolist() == [step] * 8
    assert "1kHz" in command("repack", tmp_path / "a.h5", out, "--sample-rate", "1ms", code=2)


@pytest.mark.parametrize("seconds", [(5, 6), (0, 6), (5,), (0,)])
def test_a_replaced_store_gives_no_samples_under_the_old_times(raw, out, seconds):
    recordings(raw, 2)
    dascodecs.repack(raw, out, chunks=(32, 8))
    ds = dascodecs.open_archive(out)
    for second in seconds:
        recording(raw.with_name("other") / f"f{second}.h5", second)
    dascodecs.repack(raw.with_name("other"), out, chunks=(32, 8), overwrite=True)
    for data in ds["data"], ds["data"][::2] + 1:
        with pytest.raises(dascodecs.StoreError, match="replaced after it was opened"):
            data.compute()


def test_a_grown_store_gives_the_rows_that_were_opened(raw, out):
    x = recordings(raw, 2)
    dascodecs.repack(raw, out, chunks=(32, 8))
    ds = dascodecs.open_archive(out)
    recording(raw / "f2.h5", 2)
    dascodecs.repack(raw, out)
    assert_same(ds["data"].values, x)


def test_a_length_in_an_unknown_unit(three):
    with pytest.raises(dascodecs.OptionError, match="its unit may be ms, s, min"):
        dascodecs.open_archive(three[0], (ONE, "1m"))
