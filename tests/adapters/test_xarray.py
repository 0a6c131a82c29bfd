"""``dascodecs.encoding``: each way in which xarray or zarr would otherwise change the data."""

import numpy as np
import pytest
import xarray as xr

import dascodecs
from dascodecs.adapters.formats import ZARR_PYTHON_3
from dascodecs.errors import OptionError
from tests.adapters.helpers import (
    NAN_PAYLOAD,
    every_codec,
    every_format,
    files_in,
    needs_zarr3,
)
from tests.common import assert_same, noise, signal

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata", "ignore:.*decode timedelta")

DIMS = ("time", "distance")
START = np.datetime64("2024-05-01T00:00:00", "ns")
NS = np.timedelta64(1, "ns")


def dataset(data, **coords):
    return xr.Dataset({"data": (DIMS, data)}, coords)


def round_trip(ds, path, zarr_format, codec=None, **options):
    encoding = dascodecs.encoding(
        ds, codec or dascodecs.ZigZagPFor(), zarr_format=zarr_format, **options
    )
    ds.to_zarr(path, zarr_format=zarr_format, encoding=encoding)
    return xr.open_zarr(path)


def special_rows(dtype):
    values = np.array([0.0, -0.0, NAN_PAYLOAD, np.nan, -np.inf], "f4").astype(dtype)
    return np.repeat(values, 16).reshape(-1, 4)


@every_codec
def test_default_call_uses_the_codec_alone(tmp_path, codec, simd):
    data = signal((200, 30))
    data[::3] = 0
    ds = dataset(data, time=START + np.arange(200) * 2_000_000 * NS, distance=np.arange(30) * 1.02)
    ds.to_zarr(tmp_path, encoding=dascodecs.encoding(ds, codec))
    back = xr.open_zarr(tmp_path)
    for name in ds.variables:
        assert_same(back[name].values, ds[name].values)
    assert files_in(tmp_path)["data/c/0/0" if ZARR_PYTHON_3 else "data/0.0"] == codec.encode(data)


@every_codec
@every_format
def test_whole_chunks_of_one_value(tmp_path, codec, zarr_format, simd):
    arrays = {dtype: special_rows(dtype) for dtype in ("f4", "f8", "c8")}
    arrays["i2"] = np.zeros((20, 4), "i2")
    ds = xr.Dataset({name: (DIMS, array) for name, array in arrays.items()})
    back = round_trip(ds, tmp_path, zarr_format, codec, chunks={"time": 4})
    for name, array in arrays.items():
        assert_same(back[name].values, array)
        # zarr 2 would read a chunk that was left out as uninitialised memory.
        assert sum(key[-1].isdigit() for key in files_in(tmp_path / name)) == 5


@every_format
@pytest.mark.parametrize("dtype", ["i2", "f4", "c8"])
def test_appending_special_chunks(tmp_path, zarr_format, dtype):
    more = np.zeros((8, 4), dtype) if dtype == "i2" else special_rows(dtype)
    first = np.ones((4, 4), dtype)
    round_trip(dataset(first), tmp_path, zarr_format)
    # Format 2 has no safe fill value, so there the caller has to help.
    options = {"write_empty_chunks": True} if zarr_format == 2 else {}
    dataset(more).to_zarr(tmp_path, append_dim="time", **options)
    assert_same(xr.open_zarr(tmp_path)["data"].values, np.concatenate([first, more]))


@every_format
@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_appending_finer_and_coarser_times(tmp_path, zarr_format, unit):
    coarse = (START + np.arange(4) * 10**9 * NS).astype(f"M8[{unit}]")
    fine = START + (4 * 10**9 + np.arange(4) * 33_333) * NS
    round_trip(dataset(signal((4, 3)), time=coarse), tmp_path, zarr_format)
    dataset(signal((4, 3)), time=fine).to_zarr(tmp_path, append_dim="time")
    later = coarse + np.timedelta64(60, "s")
    dataset(signal((4, 3)), time=later).to_zarr(tmp_path, append_dim="time")
    assert_same(xr.open_zarr(tmp_path)["time"].values, np.concatenate([coarse, fine, later]))


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("unit", ["s", "us", "ns"])
def test_dates_and_durations_in_any_unit(tmp_path, unit, lazy):
    dates = np.array(["1700-01-01", "1970-01-01", "NaT", "2250-05-01T01:02:03"], f"M8[{unit}]")
    lags = np.array([-1, 0, "NaT", 10**9 + 1], f"m8[{unit}]")
    ds = xr.Dataset({"dates": ("x", dates), "lags": ("x", lags)})
    back = round_trip(ds.chunk(x=2) if lazy else ds, tmp_path, None)
    assert_same(back["dates"].values, dates.astype("M8[ns]"))
    # Older releases of xarray read every duration as nanoseconds.
    assert_same(back["lags"].values.astype("m8[ns]"), lags.astype("m8[ns]"))


def test_times_that_nanoseconds_cannot_hold():
    ds = dataset(signal((1, 3)), time=np.array(["1500-01-01"], "M8[s]"))
    with pytest.raises(OptionError, match="'time' holds times beyond"):
        dascodecs.encoding(ds, dascodecs.ZigZagPFor())


@every_format
@pytest.mark.filterwarnings("ignore:.*(specification|Zarr format 3)")
def test_variables_of_every_kind(tmp_path, zarr_format):
    ds = xr.Dataset(
        {
            "flag": ("x", [True, False, True]),
            "wide": ("x", np.array([0, 2**63 + 1, 2**64 - 1], "u8")),
            "bits": ("x", noise((3,), "f8")),
            "when": ("x", np.array([START + NS, "NaT", START], "M8[ns]")),
            "lag": ("x", np.array([1, "NaT", 2**60 + 1], "m8[ns]")),
            "scalar": ((), np.float32(-0.0)),
            "nothing": ("none", np.zeros(0, "i2")),
            "fixed": ("x", ["a", "", "câble"]),
            "free": ("x", np.array(["a", "", "câble"], object)),
            "raw": ("x", np.array([b"a", b"", b"bc"])),
        }
    )
    back = round_trip(ds, tmp_path, zarr_format)
    for name, variable in ds.items():
        if variable.dtype.kind in "OU":
            assert back[name].values.tolist() == variable.values.tolist()
        else:
            assert_same(back[name].values, variable.values)


@every_format
def test_stale_encoding_is_dropped_and_the_dataset_left_alone(tmp_path, zarr_format):
    ds = dataset(special_rows("f4") + np.float32(0.123))
    stale = {
        "dtype": "int16",
        "scale_factor": 10.0,
        "_FillValue": 0,
        "zlib": True,
        "chunks": (3, 3),
    }
    ds["data"].encoding = dict(stale)
    assert_same(round_trip(ds, tmp_path, zarr_format)["data"].values, ds["data"].values)
    assert ds["data"].encoding == stale


@every_format
@pytest.mark.parametrize("decoded", [True, False])
def test_scale_and_offset_apply_once(tmp_path, zarr_format, decoded):
    counts = signal((20, 4))
    packed = dataset(counts)
    packed["data"].attrs = {"scale_factor": 0.1, "add_offset": 5.0, "_FillValue": counts[0, 0]}
    physical = xr.decode_cf(packed)
    back = round_trip(physical if decoded else packed, tmp_path, zarr_format)
    assert_same(back["data"].values, physical["data"].values)
    if not decoded:
        assert_same(xr.open_zarr(tmp_path, mask_and_scale=False)["data"].values, counts)


@needs_zarr3
@pytest.mark.parametrize(("source", "target"), [(2, 3), (3, 2)])
def test_copy_from_a_store_of_the_other_format(tmp_path, source, target):
    ds = dataset(signal((20, 4)), time=START + np.arange(20) * NS, label=("distance", list("abcd")))
    ds["label"] = ds["label"].astype(object)
    ds.to_zarr(tmp_path / "a", zarr_format=source)
    back = round_trip(xr.open_zarr(tmp_path / "a"), tmp_path / "b", target)
    assert_same(back["data"].values, ds["data"].values)
    assert back["label"].values.tolist() == list("abcd")


@every_format
def test_links_between_variables_survive(tmp_path, zarr_format):
    ds = dataset(signal((4, 4)), crs=0)
    ds["data"].encoding["grid_mapping"] = "crs"
    assert round_trip(ds, tmp_path, zarr_format)["data"].attrs["grid_mapping"] == "crs"


def test_named_data_array(tmp_path):
    array = dataset(signal((20, 4)))["data"]
    array.to_zarr(tmp_path, encoding=dascodecs.encoding(array, dascodecs.ZigZagPFor()))
    assert_same(xr.open_zarr(tmp_path)["data"].values, array.values)


def test_lossy_codec_gets_only_float_data(monkeypatch):
    monkeypatch.setattr(dascodecs.ZigZagPFor, "lossless", False)
    ds = dataset(signal((4, 4), "f4"), distance=np.arange(4.0)).assign(
        counts=(DIMS, signal((4, 4)))
    )
    encoding = dascodecs.encoding(ds, dascodecs.ZigZagPFor())
    assert [name for name, entry in encoding.items() if "ZigZagPFor" in repr(entry)] == ["data"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"zarr_format": 4}, "2 or 3"),
        ({"chunks": {"depth": 4}}, "names 'depth'"),
        ({"chunks": {"time": 0}}, "positive integer"),
        ({"zarr_format": 2, "shards": {"time": 4}}, "need Zarr format 3"),
        pytest.param({"chunks": {"time": 3}, "shards": {"time": 4}}, "multiple", marks=needs_zarr3),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(OptionError, match=message):
        dascodecs.encoding(dataset(signal((8, 4))), dascodecs.ZigZagPFor(), **options)


@needs_zarr3
def test_a_store_that_names_a_codec_by_its_id_keeps_that_as_it_grows(tmp_path):
    ds = dataset(signal((8, 4)))
    ds.to_zarr(tmp_path, encoding=dascodecs.encoding(ds, dascodecs.LPCEntropy()))
    documents = tmp_path / "zarr.json", tmp_path / "data/zarr.json"
    for path in documents:
        path.write_text(path.read_text().replace("dascodecs.lpcentropy", "dascodecs.LPCEntropy"))
    ds.to_zarr(tmp_path, append_dim="time")
    assert all('"dascodecs.LPCEntropy"' in path.read_text() for path in documents)
    assert_same(xr.open_zarr(tmp_path)["data"].values, np.vstack([ds["data"].values] * 2))
