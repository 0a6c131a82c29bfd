import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import dascodecs
from dascodecs.archive.overview.tiles import Tile
from dascodecs.archive.reader import Reader
from tests.adapters.helpers import files_in
from tests.common import signal
from tests.formats.vendors import NOON, SECOND, optodas, prodml
from tests.jobs.helpers import command, flip, read_manifest, recording, recordings, restored

GOLDEN = Path(__file__).parent.parent / "golden/stores"
# A window is a chunk's 8 rows, a block is 8 x 8, and 64 rows fill a tile of level 1.
TINY = {"chunks": (8, 4), "shards": (8, 8), "codec": "ZigZagPFor"}


def tiles(store):
    return files_in(store / "archive/overview")


def assert_describes(overview, x, times, factor=1):
    """Each window has the levels of the rows between its two times, and no row is left out."""
    starts, ends = (overview[name].values.astype("i8") for name in ("time", "time_end"))
    edges = np.append(np.searchsorted(times, starts), len(times))
    assert edges[0] == 0 and np.array_equal(times[edges[1:] - 1], ends)
    away = [np.abs(it - it.mean(axis=0)) * factor for it in np.split(x.astype("f8"), edges[1:-1])]
    rms, peak = [np.sqrt((it**2).mean(axis=0)) for it in away], [it.max(axis=0) for it in away]
    np.testing.assert_allclose(overview["rms"], rms, rtol=0.011)
    np.testing.assert_allclose(overview["peak"], peak, rtol=0.011)


def hundredths(rows):
    return NOON + np.asarray(rows) * SECOND // 100


@pytest.fixture
def no_samples(monkeypatch):
    def forbid():
        decode = Reader.decode

        def checked(self, *arguments):
            assert self.grid.path != "data"
            return decode(self, *arguments)

        monkeypatch.setattr(Reader, "decode", checked)

    return forbid


def test_a_second_at_a_time_and_small(tmp_path, out, no_samples):
    x = signal((40_000, 64))
    times = NOON + np.r_[0:25_300, 90_000:104_700] * 10**6
    dascodecs.repack(prodml(tmp_path / "a.h5", x, times=times), out, "ZigZagPFor")
    no_samples()
    overview = dascodecs.open_overview(out)
    assert_describes(overview, x, times)
    assert (overview.time_end - overview.time).max() == np.timedelta64(1023, "ms")
    assert (overview["peak"].units, overview["distance"].units) == ("m/s", "m")
    assert sum(map(len, tiles(out).values())) < 0.005 * sum(map(len, files_in(out).values()))
    assert set(xr.open_zarr(out).variables) == {"data", "time", "distance"}
    part = dascodecs.open_overview(out, ("2024-05-01T12:00:02", "2s"), distance=(10, 20))
    xr.testing.assert_identical(part, overview.isel(time=slice(1, 4), distance=slice(5, 11)))


@pytest.mark.parametrize("options", [TINY, {"chunks": (8, 4), "zarr_format": 2}])
def test_coarse_levels_keep_the_maxima(options, raw, out, no_samples, monkeypatch):
    monkeypatch.setattr("dascodecs.packing.planning.shapes.BLOCK_BYTES", 128)
    x = recordings(raw, 7)
    dascodecs.repack(raw, out, **options)
    assert {key.split("/")[1] for key in tiles(out)} == {"0", "1", "2"}
    no_samples()
    fine = dascodecs.open_overview(out)
    assert_describes(fine, x, hundredths(range(700)))
    for level, windows in (1, 20), (2, 2), (3, 1):
        coarse = dascodecs.open_overview(out, channel=(3, 12), windows=windows)
        assert coarse.level == level
        for name in "rms", "peak":
            firsts = np.arange(0, 88, 8**level)
            assert np.array_equal(
                coarse[name], np.maximum.reduceat(fine[name].values[:, 3:13], firsts)
            )


def test_appends_and_grown_files_give_the_tiles_of_one_job(raw, out, tmp_path):
    options = {"chunks": (8, 8), "shards": (24, 16), "codec": "ZigZagPFor"}
    for second, rows in (0, 100), (1, 37), (1, 100), (9, 100):
        recording(raw / f"f{second}.h5", second, rows)
        dascodecs.repack(raw, out, **options)
    dascodecs.repack(raw, tmp_path / "once.zarr", **options)
    assert tiles(out) == tiles(tmp_path / "once.zarr")
    assert dascodecs.verify(out).ok


def test_a_resumed_job_gives_them_too(raw, out, tmp_path):
    def stop(stage, done, total):
        if stage == "write" and done > total * 0.8:
            raise KeyboardInterrupt

    x = recordings(raw, 1)
    dascodecs.repack(raw, out, **TINY)
    recording(raw / "f1.h5", 1), recording(raw / "f2.h5", 2)
    with pytest.raises(KeyboardInterrupt):
        dascodecs.repack(raw, out, progress=stop, **TINY)
    with pytest.warns(UserWarning, match="unfinished"):
        assert_describes(dascodecs.open_overview(out), x, hundredths(range(100)))
    (raw / "f2.h5").unlink()
    dascodecs.repack(raw, out, **TINY), dascodecs.repack(raw, tmp_path / "once.zarr", **TINY)
    assert tiles(out) == tiles(tmp_path / "once.zarr")


def test_shards_that_workers_share(raw, out, client):
    x = recordings(raw, 2)
    dascodecs.repack(raw, out, client=client, chunks=(32, 8), layout="dense")
    assert_describes(dascodecs.open_overview(out), x, hundredths(range(200)))


def test_a_stream_however_it_is_flushed(tmp_path):
    x, times = signal((300, 6)), hundredths(np.r_[0:131, 2000:2169])
    for name, cuts in ("once", []), ("often", [3, 8, 70, 131, 132, 260]):
        for rows in np.split(np.arange(300), cuts):
            with dascodecs.StreamWriter(tmp_path / name, 6, "i2", 100, chunks=(8, 4)) as writer:
                writer.write(x[rows], times[rows].view("M8[ns]")), writer.flush()
                live = dascodecs.open_overview(tmp_path / name)
                assert_describes(live, x[: rows[-1] + 1], times[: rows[-1] + 1])
        assert dascodecs.verify(tmp_path / name).ok
    assert tiles(tmp_path / "often") == tiles(tmp_path / "once")


def test_watchs_work_for_one_more_file_stays_flat(raw, out, monkeypatch):
    touched, counts = [], []
    for kind, name in (Tile, "to_bytes"), (Tile, "coarser"):
        real = getattr(kind, name)
        monkeypatch.setattr(kind, name, lambda *a, real=real: touched.append(1) or real(*a))
    for second in range(12):
        recording(raw / f"f{second}.h5", second)
        touched.clear()
        dascodecs.watch(raw, out, "ZigZagPFor", chunks=(50, 16), once=True, settle=0)
        counts.append(len(touched))
    assert counts == [2, 2, 2, 4] * 3


@pytest.mark.parametrize("key", ["0/0/3.1", "0/1/0.0", "0/0/12.0"])
@pytest.mark.parametrize("harm", ["flip", "delete", "swap"])
def test_damage_costs_no_file_and_repair_mends_it(key, harm, raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out, **TINY)
    before, path = tiles(out), out / "archive/overview" / key
    if harm == "swap":
        path.write_bytes(before["0/0/0.0"])
    else:
        flip(path) if harm == "flip" else path.unlink()
    report = dascodecs.verify(out, sources=raw)
    assert [key in it.message for it in report.problems] == [True]
    assert not (report.affected or report.lacking) and restored(out) == files_in(raw)
    if key == "0/0/3.1":
        with pytest.raises(dascodecs.DamagedStoreError, match="dascodecs repair"):
            dascodecs.open_overview(out)
    assert dascodecs.repair(out).mended == (f"archive/overview/{key}",)
    assert tiles(out) == before


def test_a_lost_overview_stops_no_append_and_no_overwrite(raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out, **TINY)
    shutil.rmtree(out / "archive/overview")
    recordings(raw, 2)
    dascodecs.repack(raw, out, **TINY)
    assert dascodecs.repair(out).ok
    mended = tiles(out)
    assert dascodecs.repack(raw, out, overwrite=True, **TINY).replaced == ()
    assert tiles(out) == mended


def test_no_tile_is_made_from_the_wrong_samples(raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out, **TINY)
    before = tiles(out)
    shutil.copy(out / "data/c/1/0", out / "data/c/2/0")
    (out / "archive/overview/0/0/2.0").unlink()
    assert not dascodecs.repair(out).ok and "0/0/2.0" not in tiles(out)
    assert dascodecs.repair(out, raw).ok and tiles(out) == before


def test_a_folder_in_physical_units(raw, out, tmp_path):
    x = recordings(raw, 3)
    dascodecs.repack(raw, out, files_per_store=2)
    assert_describes(dascodecs.open_overview(out), x, hundredths(range(300)))
    store = dascodecs.repack(optodas(tmp_path / "a.hdf5", x, np.arange(16)), tmp_path / "o").dest
    assert "units" not in dascodecs.open_overview(store)["rms"].attrs
    scaled = dascodecs.open_overview(store, scaled=True)
    assert_describes(scaled, x, hundredths(range(300)), 0.25)
    assert scaled["rms"].units == "rad/s"
    with pytest.warns(UserWarning, match="outside the store"):
        assert dascodecs.open_overview(out, ("2030-01-01", None))["rms"].shape == (0, 16)


@pytest.mark.parametrize("name", ["repacked-prodml", "repacked-febus", "streamed-2", "streamed-3"])
@pytest.mark.slow
def test_a_released_store_is_given_one(name, tmp_path):
    store = shutil.copytree(GOLDEN / f"v1-{name}.zarr", tmp_path / "a.zarr")
    with pytest.raises(dascodecs.StoreError, match=f"dascodecs overview {store}"):
        dascodecs.open_overview(store)
    assert "sampled" in command("info", store, "--plot", tmp_path / "a.png")
    samples = files_in(store / "data")
    assert "1 store" in command("overview", store)
    assert "Nothing to do" in command("overview", store)
    assert dascodecs.verify(store).ok and all(it.window for it in read_manifest(store).tracks)
    chunks = {key: it for key, it in samples.items() if key[0] in "c0123456789"}
    assert chunks and chunks.items() <= files_in(store / "data").items()
    ds = xr.open_zarr(store, chunks=None)
    assert_describes(
        dascodecs.open_overview(store), ds["data"].values, ds["time"].values.view("i8")
    )
    assert "sampled" not in command("info", store, "--plot", tmp_path / "a.png")
