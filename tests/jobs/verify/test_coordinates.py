"""Times and distances that were written wrongly are found, and mended from the store itself."""

import os
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.formats.contract import ListedTimes
from dascodecs.packing.writing import source_rows
from tests.common import signal
from tests.formats import layouts
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import SMALL, read_times, recordings, write_hdf5
from tests.test_released import writable_copy

STEP = SECOND // 100


@pytest.fixture(autouse=True)
def short_blocks_of_time(monkeypatch):
    monkeypatch.setattr("dascodecs.archive.records.manifest._TIME_CHUNKS_PER_BLOCK", 1)
    monkeypatch.setattr("dascodecs.archive.records.manifest.TIME_CHUNK", 50)


def stamped_files(raw, first_second):
    """Three Febus files of 100 rows, with a gap inside each. Returns their rows' times."""
    times = []
    for number in range(3):
        starts = first_second + 2 * number + np.array([0, 1.25])
        layouts.febus(raw / f"f{number}.h5", signal((100, 16), seed=number), starts)
        times += [NOON + round(start * SECOND) + STEP * np.arange(50) for start in starts]
    return np.concatenate(times)


def test_a_stopped_jobs_times_are_not_used_for_other_files(raw, out):
    def stop_at_the_end(stage, done, total):
        if stage == "write" and done > 0.9 * total:
            raise KeyboardInterrupt

    stamped_files(raw, 0)
    with pytest.raises(KeyboardInterrupt):
        dascodecs.repack(raw, out, progress=stop_at_the_end, **SMALL)
    times = stamped_files(raw, 1000)
    dascodecs.repack(raw, out, **SMALL)
    assert np.array_equal(read_times(out), times)


@pytest.mark.parametrize("zarr_format", [2, 3])
@pytest.mark.parametrize("error", [3600 * SECOND, -1])
def test_wrong_times(raw, out, monkeypatch, error, zarr_format):
    times, read = stamped_files(raw, 0), ListedTimes.read

    def wrongly(self, rows):
        found = read(self, rows)
        return np.where((times[100] <= found) & (found < times[200]), found + error, found)

    def spoil_the_writing(stage, done, total):
        if stage == "write":
            patch.setattr(ListedTimes, "read", wrongly)

    with monkeypatch.context() as patch:
        options = {"chunks": (32, 8), "zarr_format": zarr_format}
        dascodecs.repack(raw, out, progress=spoil_the_writing, **options)
    for report in dascodecs.verify(out, quick=True), dascodecs.verify(out, sources=raw):
        assert report.affected == ["f1.h5"] and "other times" in report.problems[0].message

    assert dascodecs.repair(out).ok and dascodecs.verify(out).ok
    assert np.array_equal(read_times(out), times)
    assert np.isin(dascodecs.open_overview(out)["time"].values.astype("i8"), times).all()


def test_wrong_distances(raw, out, monkeypatch):
    recordings(raw, 2)
    with monkeypatch.context() as patch:
        patch.setattr(source_rows.BytesAsColumn, "read_into", lambda self, out, *_: out.fill(7))
        dascodecs.repack(raw, out)
    assert "other distances" in dascodecs.verify(out).problems[0].message

    assert dascodecs.repair(out).ok
    with h5py.File(raw / "f0.h5") as file:
        spacing = file["Acquisition"].attrs["SpatialSamplingInterval"]
    assert (np.diff(dascodecs.open_archive(out)["distance"]) == spacing).all()


def test_a_store_that_the_second_release_misdated(tmp_path, monkeypatch):
    if not (released := os.environ.get("DASCODECS_RELEASED")):
        pytest.skip("set DASCODECS_RELEASED to the folder of released data")
    monkeypatch.undo()
    store = writable_copy(Path(released, "ab07d03/faulty/misdated.zarr"), tmp_path)
    assert not dascodecs.verify(store).ok
    with pytest.raises(dascodecs.DamagedStoreError, match="other times"):
        dascodecs.open_archive(store)
    assert dascodecs.repair(store).ok
    assert dascodecs.open_archive(store)["time"].values[0] == np.datetime64("2024-06-01T12:00")


def test_readers_refuse_another_stores_times(raw, out):
    recordings(raw, 2)
    dascodecs.repack(raw, out, files_per_store=1)
    shutil.copy(next(out.glob("f0.zarr/time/**/0")), next(out.glob("f1.zarr/time/**/0")))
    with pytest.raises(dascodecs.DamagedStoreError, match="other times"):
        dascodecs.open_archive(out)


@pytest.mark.parametrize("name", ["distance", "time", "data"])
def test_a_users_correction_is_not_given_up(raw, out, tmp_path, name):
    recordings(raw, 2)
    dascodecs.repack(raw, out)
    array = zarr.open_group(out, mode="r+")[name]
    array[:] = array[:] + 1
    if name != "data":
        dascodecs.repack(out, tmp_path / "new.zarr")
        assert list(dascodecs.verify(tmp_path / "new.zarr", sources=out).lacking) == [out / name]
    (kept,) = dascodecs.repack(raw, out, overwrite=True).replaced
    assert np.array_equal(zarr.open_group(kept)[name][:], zarr.open_group(out)[name][:] + 1)


@pytest.mark.parametrize("start, is_kept", [(None, False), ("2025-01-01", True)])
def test_a_start_time_that_only_the_old_store_knows(raw, out, tmp_path, start, is_kept):
    write_hdf5(raw / "a.h5", signal((100, 4)))
    dascodecs.repack(raw, out, sample_rate=10, start_time="2024-05-01")
    dascodecs.repack(raw, tmp_path / "new.zarr", sample_rate=10, start_time=start)
    assert dascodecs.verify(tmp_path / "new.zarr", sources=out).ok == is_kept
