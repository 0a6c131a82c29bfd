import json
import tracemalloc

import dascore
import h5py
import numpy as np
import pymseed
import pytest
import xarray as xr

import dascodecs
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, SECOND, optodas, prodml
from tests.golden.manifest import STORES
from tests.jobs.helpers import command, flip, recording, recordings, write, write_hdf5

SPANS = {"time": ("2024-05-01T12:00:01.5", "8s"), "channel": (3, 12)}
TIMES = NOON + np.r_[150:300, 900:951] * SECOND // 100


@pytest.fixture
def x(raw, out, monkeypatch):
    """What SPANS select of three seconds, a gap and one more. A slab is a row of chunks."""
    monkeypatch.setattr("dascodecs.jobs.cut.excerpt.SLAB_BYTES", 1)
    x = np.concatenate([recordings(raw, 3), signal((1000, 16), seed=9)[:100]])
    recording(raw / "f9.h5", 9)
    dascodecs.repack(raw, out, "ZigZagPFor", chunks=(32, 8), files_per_store=2)
    return x[150:351, 3:13]


def assert_is_the_cut(ds, x):
    assert_same(ds["data"].values, x)
    assert_same(ds["time"].values.astype("i8"), TIMES)
    assert ds["distance"].values.tolist() == list(range(6, 26, 2))
    assert (ds["distance"].units, ds["data"].units, ds["data"].pulse_width) == ("m", "m/s", 50)
    assert (ds.sample_rate, ds.attrs["Acquisition.NumberOfLoci"]) == (100, 16)


def test_a_store(x, out, tmp_path):
    report = dascodecs.cut(out, path := tmp_path / "a.zarr", **SPANS)
    assert (report.shape, report.runs, report.span[1]) == ((201, 10), 2, "2024-05-01T12:00:09.5")
    assert_is_the_cut(xr.open_zarr(path), x)
    assert dascodecs.verify(path).ok
    assert len(json.loads(command("info", path, "--json"))["gaps"]) == 1
    flip(path / "data/c/0/0")
    assert not dascodecs.verify(path).ok


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_netcdf(engine, x, out, tmp_path):
    dascodecs.cut(out, tmp_path / "a.nc", **SPANS)
    path = (tmp_path / "a.nc").rename(tmp_path / "renamed.nc")
    assert_is_the_cut(xr.load_dataset(path, engine=engine), x)


def test_dascore_reads_the_netcdf_without_our_plugin(x, out, tmp_path):
    dascodecs.cut(out, path := tmp_path / "a.nc", **SPANS)
    assert dascore.get_format(path)[0] == "DASDAE"
    patches = list(dascore.spool(path))
    assert [patch.shape for patch in patches] == [(150, 10), (51, 10)]
    assert_same(np.concatenate([patch.data for patch in patches]), x)
    assert_same(np.concatenate([p.get_array("time") for p in patches]).astype("i8"), TIMES)
    assert patches[1].attrs.data_units == dascore.get_quantity("m/s")
    assert patches[1].get_coord("distance").units == dascore.get_quantity("m")
    assert patches[0].pass_filter(time=(1, 10)).shape == (150, 10)


@pytest.mark.parametrize("scaled", [False, True])
def test_counts_never_pass_for_physical_values(scaled, tmp_path, out):
    dascodecs.repack(optodas(tmp_path / "a.hdf5", x := signal((90, 5)), np.arange(5)), out)
    for name in "a.nc", "a.zarr":
        dascodecs.cut(out, tmp_path / name, scaled=scaled)
        assert xr.load_dataset(tmp_path / name)["data"].dtype == ("f4" if scaled else "i2")
        (patch,) = dascore.spool(tmp_path / name)
        np.testing.assert_allclose(patch.convert_units("rad/s").data, x / 4)


def traces(path):
    with pymseed.MS3TraceList.from_file(str(path), unpack_data=True) as found:
        return {
            trace.sourceid: [(s.starttime, s.samprate, s.np_datasamples.copy()) for s in trace]
            for trace in found
        }


def test_miniseed(x, out, tmp_path):
    dascodecs.cut(out, path := tmp_path / "a.mseed", **SPANS)
    found = traces(path)
    assert list(found) == [f"FDSN:XX_{channel:05}__H_S_F" for channel in range(3, 13)]
    for column, segments in zip(x.T, found.values(), strict=True):
        assert [segment[:2] for segment in segments] == [(TIMES[0], 100), (TIMES[150], 100)]
        assert np.concatenate([segment[2] for segment in segments]).tolist() == column.tolist()
    about = json.loads((tmp_path / "a.mseed.json").read_text())
    assert (about["distances"]["XX.00004..HSF"], about["data_attributes"]["units"]) == (8, "m/s")


def test_obspy_reads_the_miniseed(x, out, tmp_path):
    dascodecs.cut(out, path := tmp_path / "a.mseed", **SPANS)
    stream = pytest.importorskip("obspy").read(path)
    assert [trace.id for trace in stream] == [f"XX.{c // 2:05}..HSF" for c in range(6, 26)]
    assert np.concatenate([trace.data for trace in stream]).tolist() == x.T.ravel().tolist()


@pytest.mark.parametrize("dtype", ["i2", "u2", "i4", "u4", "f4", "f8"])
def test_miniseed_holds_the_extremes(dtype, tmp_path, out):
    limits = np.finfo(dtype) if dtype[0] == "f" else np.iinfo(dtype)
    with dascodecs.StreamWriter(out, 1, dtype, 3000, start_time="2024-05-01") as writer:
        writer.write(x := np.array([[limits.min], [limits.max]] * 300, dtype))
    dascodecs.cut(out, tmp_path / "a.mseed")
    (((_, rate, samples),),) = traces(tmp_path / "a.mseed").values()
    assert (rate, samples.tolist()) == (3000, x[:, 0].tolist())


def test_times_that_overlap_stay_searchable(raw, out, tmp_path):
    x = signal((200, 4))
    prodml(raw / "a.h5", x[:100], 0), prodml(raw / "b.h5", x[100:], 0.5)
    dascodecs.repack(raw, out)
    dascodecs.cut(out, path := tmp_path / "a.zarr")
    ds = dascodecs.open_archive(path, ("2024-05-01T12:00:00.8", "90ms"))
    assert_same(ds["data"].values, x[np.r_[80:90, 130:140]])


def test_rows_without_times_keep_their_numbers(tmp_path, out):
    dascodecs.repack(write_hdf5(tmp_path / "a.h5", x := signal((50, 6))), out)
    for name in "a.nc", "a.zarr":
        command("cut", out, tmp_path / name, "--time", 10, 19, "--channel", 4, "...")
        ds = xr.load_dataset(tmp_path / name)
        assert_same(ds["data"].values, x[10:20, 4:])
        assert (ds["time"].values[0], ds["distance"].values.tolist()) == (10, [4, 5])
    assert dascodecs.open_spool(tmp_path / "a.zarr")[0].get_array("time")[0] == 10
    assert "1970" not in command("info", tmp_path / "a.zarr")
    assert "needs times" in command("cut", out, tmp_path / "a.mseed", code=1)


def test_a_cut_of_a_lossy_store_loses_no_more(tmp_path, out):
    dascodecs.repack(
        prodml(tmp_path / "a.h5", signal((90, 5), "f4")), out, dascodecs.BoundedError(1)
    )
    dascodecs.cut(out, tmp_path / "a.zarr")
    ds = xr.open_zarr(tmp_path / "a.zarr")
    assert_same(ds["data"].values, xr.open_zarr(out)["data"].values)
    assert "LOSSY" in ds.cut_from_lossy


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.mseed"])
def test_nothing_is_replaced_unasked(name, x, out, tmp_path):
    path = write(tmp_path / "cuts" / name, b"the only copy")
    assert "--overwrite" in command("cut", out, path, code=1)
    assert files_in(path.parent) == {name: b"the only copy"}
    (old,) = dascodecs.cut(out, path, overwrite=True, **SPANS).replaced
    assert old.read_bytes() == b"the only copy"


def test_a_failure_leaves_nothing(x, out, tmp_path):
    flip(out / "f2.zarr/data/c/0/0", 100)
    for name in "a.zarr", "a.nc", "a.mseed":
        with pytest.raises(dascodecs.DamagedStoreError):
            dascodecs.cut(out, tmp_path / "cuts" / name)
    assert not list((tmp_path / "cuts").iterdir())


def test_refusals(x, out, tmp_path):
    assert "must end in" in command("cut", out, tmp_path / "a.txt", code=1)
    assert "lie in one another" in command("cut", out, out / "a.zarr", code=1)
    assert "lie in one another" in command("cut", out, out, "--overwrite", code=1)
    late = command("cut", out, tmp_path / "a.nc", "--time", "20250101", "1s", code=1)
    assert "holds 2024-05-01T12:00:00 to 2024-05-01T12:00:09.99" in late


@pytest.mark.parametrize("name", ["a.zarr", "a.nc", "a.mseed"])
@pytest.mark.slow
def test_memory_is_bounded(name, out, tmp_path, monkeypatch):
    monkeypatch.setattr("dascodecs.jobs.cut.excerpt.SLAB_BYTES", 1 << 20)
    monkeypatch.setattr("dascodecs.adapters.chunking.CHUNK_BYTES", 1 << 19)
    with dascodecs.StreamWriter(out, 64, "i4", 1000, start_time="2024-05-01") as writer:
        writer.write(x := np.zeros((1 << 17, 64), "i4"))
    tracemalloc.start()
    try:
        dascodecs.cut(out, tmp_path / name)
        assert tracemalloc.get_traced_memory()[1] < x.nbytes / 3
    finally:
        tracemalloc.stop()


def test_netcdf_warns_of_overlaps(raw, out, tmp_path):
    recording(raw / "a.h5", 0, rows=150)
    recording(raw / "b.h5", 1)
    dascodecs.repack(raw, out)
    (note,) = dascodecs.cut(out, path := tmp_path / "a.nc").notes
    assert "dascore.read" in note
    assert [patch.shape[0] for patch in dascore.read(path)] == [150, 100]


@pytest.mark.parametrize("name", ["a.nc", "a.mseed"])
def test_uneven_times_are_noted(name, raw, out, tmp_path):
    with h5py.File(recording(raw / "a.h5", 0), "a") as file:
        file["Acquisition/Raw[0]/RawDataTime"][40] += 1500
    dascodecs.repack(raw, out)
    assert "by up to 0.0015 s" in dascodecs.cut(out, tmp_path / name).notes[-1]


@pytest.mark.parametrize(
    "marks",
    [
        ("AppVersion", "FileVersion", "OpticalChannelNumber"),
        ("acoustic_bandwidth_end", "amplifier_incoming_current", "file_start_computer_time"),
    ],
)
def test_dascore_takes_no_netcdf_for_a_vendors_file(marks, out, tmp_path):
    about = dict.fromkeys([*marks, "file_version"], "5")
    with dascodecs.StreamWriter(out, 4, "i2", 10, attrs=about) as writer:
        writer.write(signal((20, 4)))
    dascodecs.cut(out, path := tmp_path / "a.nc")
    assert [patch.shape for patch in dascore.spool(path)] == [(20, 4)]


def test_doubts_about_the_first_releases_stores_are_passed_on(tmp_path):
    report = dascodecs.cut(STORES / "v1-repacked-tdms.zarr", tmp_path / "a.zarr")
    assert any(note.startswith("SUSPECT") for note in report.notes)
