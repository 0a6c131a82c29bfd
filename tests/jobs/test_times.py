"""The order of files, their times, and selecting by them."""

from fractions import Fraction

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dascodecs
from dascodecs.archive import reader
from dascodecs.archive.grid import Grid
from dascodecs.archive.search import rows_between
from dascodecs.archive.times import Clock, step_of
from dascodecs.errors import DamagedStoreError, OptionError, SourceError
from dascodecs.reading import open_archive as dataset
from dascodecs.storage import Folder
from tests.adapters.helpers import every_format
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, SECOND, prodml
from tests.jobs.helpers import assert_restores, read_data, read_times, write_archive, write_hdf5

# Forty rows are 0.4 s. The names sort against the times.
STARTS = {"f": 0, "e": 0.4, "d": 1.0, "c": 1.3, "b1": 1.702, "b2": 1.702, "a": 2.102}


@pytest.fixture
def uneven(raw):
    """Files with a gap, an overlap, jitter and a duplicate; returns their samples and times."""
    parts = [signal((40, 9), seed=i) for i in range(len(STARTS))]
    for (name, start), part in zip(STARTS.items(), parts, strict=True):
        prodml(raw / f"{name}.h5", part, start)
    times = [NOON + round(start * SECOND) + np.arange(40) * 10**7 for start in STARTS.values()]
    return np.concatenate(parts), np.concatenate(times)


@every_format
def test_every_sample_keeps_its_time(repack, raw, out, uneven, zarr_format):
    report = repack(zarr_format=zarr_format)
    assert_same(read_data(out), uneven[0])
    assert_same(read_times(out), uneven[1])
    assert list(map(str, report.breaks)) == [
        "gap of 200 ms at 2024-05-01T12:00:01, between e.h5 and d.h5",
        "overlap of 100 ms at 2024-05-01T12:00:01.3, between d.h5 and c.h5",
        "jitter of 2 ms at 2024-05-01T12:00:01.702, between c.h5 and b1.h5",
        "duplicate: b2.h5 has the same times as b1.h5",
    ]
    assert_restores(out, raw)


def test_breaks_inside_a_file(repack, raw, out):
    times = NOON + np.arange(60) * 10**7
    times[20:] += SECOND
    times[40:] -= 3 * 10**7
    times[50] += 10**6
    prodml(raw / "a.h5", signal((60, 3)), times=times)
    found = [(it.kind, it.at.row, it.at.nanoseconds) for it in repack().breaks]
    assert found == [("gap", 20, SECOND), ("overlap", 40, -3 * 10**7), ("jitter", 50, 10**6)]
    assert_same(read_times(out), times)
    assert xr.open_zarr(out).attrs["sample_rate"] == 100


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"locus": 1}, "channel 0 at distance 2, but a.h5 has channel 0 at distance 0"),
        ({"locus": -8, "spacing": -2.0}, "channel 0 at distance 16"),
        ({"rate": 200}, "sample rate of 200 Hz, but a.h5 has a sample rate of 100 Hz"),
        ({"data": signal((40, 8))}, "8 channels of int16"),
        ({"data": signal((40, 9), "i4")}, "9 channels of int32"),
        ({"unit": "rad"}, "'rad'"),
    ],
)
def test_change_is_refused_unless_split(repack, raw, out, change, message):
    prodml(raw / "a.h5", signal((40, 9)))
    prodml(raw / "b.h5", **{"data": signal((40, 9)), "start": 0.4} | change)
    prodml(raw / "c.h5", signal((40, 9)), 0.8)
    prodml(raw / "d.h5", signal((40, 9)), 1.2)
    with pytest.raises(SourceError, match=rf"(?s)b\.h5: has .*{message}.*split=True"):
        repack()
    assert not out.exists()
    repack(split=True)
    assert {p.name: len(read_data(p)) for p in out.glob("*.zarr")} == {
        "a.zarr": 40,
        "b.zarr": 40,
        "c.zarr": 80,
    }
    assert_restores(out, raw)


@pytest.mark.parametrize(
    ("options", "stores"),
    [
        ({"files_per_store": 1}, {name: [i] for i, name in enumerate(STARTS)}),
        ({"files_per_store": 3}, {"f": [0, 1, 2], "c": [3, 4, 5], "a": [6]}),
        ({"files_per_store": 2, "start": 1, "end": 3}, {"e": [1, 2], "c": [3]}),
        ({"files_per_store": 1, "end": 0}, {"f": [0]}),
        ({"start": 2, "end": 3}, {"": [2, 3]}),
        ({"start": 5, "end": 99}, {"": [5, 6]}),
    ],
)
def test_published_patterns(repack, out, uneven, options, stores):
    assert len(repack(**options).stores) == len(stores)
    files = uneven[0].reshape(-1, 40, 9)
    for name, numbers in stores.items():
        assert_same(
            read_data(out / f"{name}.zarr" if name else out), np.concatenate(files[numbers])
        )
    every = [number for numbers in stores.values() for number in numbers]
    assert_same(dascodecs.open_archive(out)["data"].values, np.concatenate(files[every]))
    assert repack(**options).sources == ()


def test_files_of_one_name_get_stores_of_their_own(repack, raw, out):
    for name in ("x/a.h5", "y/a.h5", "y/A.hdf5"):
        write_hdf5(raw / name, signal((5, 3), seed=len(name)))
    repack(files_per_store=1)
    assert len(list(out.glob("*.zarr"))) == 3
    assert_restores(out, raw)


def test_times_from_the_user(repack, raw, out):
    write_archive(raw)
    report = repack(sample_rate=30000, start_time="2024-05-01T14:00:00+02:00", start=1)
    assert_same(read_times(out), NOON + (np.arange(37, 130) * 100000 + 1) // 3)
    assert report.breaks == ()
    with pytest.raises(OptionError, match="another sample rate or start time"):
        repack(sample_rate=500, start=1)


def test_skipped_file_would_shift_the_users_times(repack, raw):
    write_archive(raw)
    (raw / "part9.h5").write_bytes(b"damaged")
    with pytest.raises(SourceError, match=r"part9\.h5: cannot be skipped"):
        repack(sample_rate=100, skip_bad=True)


@pytest.mark.parametrize("dims", [("time", "distance"), ("distance", "time")])
def test_netcdf_coordinates(repack, raw, out, dims):
    times = np.datetime64("2024-05-01T12:00:00", "ns") + np.arange(40) * np.timedelta64(4, "ms")
    data = xr.DataArray(signal((40, 5)), {"time": times, "distance": np.arange(5) * 2.5})
    raw.mkdir()
    for name, part in {"b": data[:25], "a": data[25:]}.items():
        part.transpose(*dims).to_dataset(name="data").to_netcdf(
            raw / f"{name}.nc", engine="h5netcdf"
        )
    repack()
    xr.testing.assert_equal(xr.open_zarr(out)["data"], data)
    assert_restores(out, raw)


@given(st.sampled_from([0.1, 3, 500, 25600, 30000, 3215.8477]), st.integers(0, 10**8))
def test_clock_is_exact_far_from_its_start(rate, first):
    times = Clock.every(step_of(rate), NOON).read(slice(first, first + 9))
    for row, time in enumerate(times.tolist(), start=first):
        assert abs(time - NOON - row * SECOND / Fraction(str(rate))) <= Fraction(51, 100)


@given(st.lists(st.integers(-4, 9), max_size=60), st.integers(-9, 99), st.integers(-9, 99))
def test_search_finds_the_rows_of_an_unsorted_axis(steps, low, high):
    times = np.cumsum(steps, dtype="i8")

    class Axis:
        grid = Grid("time", times.shape, times.dtype, (8,), None, dascodecs.LPCEntropy(), 3)
        read = times.__getitem__

    disorder = int((np.maximum.accumulate(times) - times).max(initial=0))
    runs = rows_between(Axis, disorder, low, high)
    rows = [row for run in runs for row in range(run.start, run.stop)]
    assert rows == np.flatnonzero((low <= times) & (times <= high)).tolist()


class TestOpenArchive:
    @every_format
    @pytest.mark.filterwarnings("ignore:the span of time")
    def test_selection(self, repack, out, uneven, zarr_format):
        repack(zarr_format=zarr_format)
        data, times = uneven
        xr.testing.assert_identical(dascodecs.open_archive(out), xr.open_zarr(out))
        for low, high in (0.25, 0.5), (1.35, 1.75), (0.85, 0.95), (-5, 0), (3, 4), (2, 1):
            ends = [NOON + round(end * SECOND) for end in (low, high)]
            ds = dascodecs.open_archive(out, tuple(np.array(ends, "M8[ns]")), (3.5, 10))
            wanted = (ends[0] <= times) & (times <= ends[1])
            assert ds["data"].chunks is not None
            assert_same(ds["data"].values, np.ascontiguousarray(data[wanted, 2:6]))
            assert_same(ds["time"].values.astype("i8"), times[wanted])
        ds = dascodecs.open_archive(out, time=(None, "2024-05-01T12:00:00.79"))
        assert_same(ds["data"][[9, 70, -3], 2:].values, data[[9, 70, 77], 2:])
        assert_same(ds["data"][70:3:-7, 4].values, data[70:3:-7, 4].copy())
        assert_same(ds["data"].sel(time="2024-05-01T12:00:00.030").values.ravel(), data[3])

    def test_long_axis_is_not_read(self, raw, out, monkeypatch):
        rows = 20 << 18
        write_hdf5(raw / "a.h5", None, shape=(rows, 1), dtype="i1", chunks=(1 << 20, 1))
        dascodecs.repack(raw, out, "ZigZagPFor", plain=True, sample_rate=1000)
        decoded, decode = [], reader.decode
        monkeypatch.setattr(reader, "decode", lambda *a, **k: decoded.append(1) or decode(*a, **k))
        ds = dascodecs.open_archive(out)
        assert rows > dataset.INDEXED_ROWS and len(decoded) <= 4  # distances, and the axis's ends
        assert ds["time"][-1].values == np.datetime64(rows - 1, "ms")
        minute = dascodecs.open_archive(out, ("1970-01-01T01:00", "1970-01-01T01:01"))
        assert minute.sizes["time"] == 60001 and len(decoded) < 30  # the axis has 80 chunks

    def test_missing_chunk_is_never_zeros(self, repack, out, uneven):
        repack(zarr_format=2)
        Folder(out).delete("data/3.0")
        ds = dascodecs.open_archive(out)
        assert_same(ds["data"][:48].values, uneven[0][:48])
        with pytest.raises(DamagedStoreError, match=r"data/3\.0 is missing"):
            ds["data"].load()

    def test_store_without_times(self, repack, raw, out):
        data = write_archive(raw)
        repack()
        assert_same(dascodecs.open_archive(out, (10, 19), (0, 20))["data"].values, data[10:20])
        for bad in {"time": ("2024", None)}, {"time": 3}, {"distance": ("a", 1)}, {"group": "x"}:
            with pytest.raises(OptionError):
                dascodecs.open_archive(out, **bad)


@pytest.mark.parametrize("files_per_store", [1, 2])
def test_a_late_file_does_not_take_anothers_place_on_the_users_clock(raw, out, files_per_store):
    options = {"sample_rate": 10, "files_per_store": files_per_store}
    for name in "02":
        write_hdf5(raw / f"f{name}.h5", signal((10, 4), seed=int(name)))
    dascodecs.repack(raw, out, **options)
    write_hdf5(raw / "f1.h5", signal((10, 4), seed=1))
    with pytest.raises(SourceError, match=r"comes before f2\.h5"):
        dascodecs.repack(raw, out, **options)
