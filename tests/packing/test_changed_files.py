"""A file that was stored half copied, and is completed later."""

import logging
import os
import threading
import warnings

import h5py
import numpy as np
import pytest

import dascodecs
from dascodecs.archive.records.manifest import CHANGED
from dascodecs.jobs.watch.watcher import Watcher
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Runner
from dascodecs.storage import Folder
from tests.common import assert_same, signal
from tests.formats.vendors import tdms
from tests.jobs.helpers import command, read_data, read_times, recordings, restored, write

DATA = signal((3000, 8))
CLOCK = {"plain": True, "sample_rate": 100}


def half_of(content, preallocated):
    half = content[: len(content) * 3 // 4]
    return half.ljust(len(content), b"\0") if preallocated else half


def run(job, raw, out, **options):
    if job == "watch":
        assert dascodecs.watch(raw, out, once=True, settle=0, poll=0, **options) == {}
        return ()
    return dascodecs.repack(raw, out, **options).notes


@pytest.mark.parametrize("options", [{}, {"files_per_store": 2}])
@pytest.mark.parametrize("preallocated", [False, True])
@pytest.mark.parametrize("job", ["repack", "watch"])
def test_it_is_said_and_a_new_store_has_the_true_rows(
    raw, out, tmp_path, caplog, job, preallocated, options
):
    for number in range(3):
        tdms(raw / f"f{number}.tdms", DATA[1000 * number :][:1000])
    whole = (raw / "f1.tdms").read_bytes()
    write(raw / "f1.tdms", half := half_of(whole, preallocated))
    run(job, raw, out, **CLOCK, **options)
    write(raw / "f1.tdms", whole)
    caplog.set_level(logging.WARNING, "dascodecs")
    caplog.clear()
    said = " ".join(run(job, raw, out, **CLOCK, **options)) + caplog.text
    assert "earlier version of f1.tdms" in said and "repack OLD NEW" in said
    stores = dascodecs.repack(raw, out, **CLOCK, **options).stores
    assert len(stores) == (2 if options else 1)
    assert stores[0].manifest.files[-1].reason == CHANGED

    for old, new in (out, tmp_path / "new.zarr"), (tmp_path / "new.zarr", tmp_path / "third.zarr"):
        dascodecs.repack(old, new, any_order=True)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            assert_same(dascodecs.open_archive(new)["data"].values, DATA)
        assert_same(read_times(new), np.arange(3000) * 10**7)
        files = restored(new, all_versions=True)
        assert (files["f1.tdms"], files["f1.~1~.tdms"]) == (whole, half)
        assert dascodecs.verify(new, sources=[old, raw]).ok
        assert "Nothing new" in command("repack", old, new)


def test_a_copy_whose_stamps_were_yet_to_come_is_no_other_recording(raw, out, tmp_path):
    data = recordings(raw, 1)
    whole = (raw / "f0.h5").read_bytes()
    with h5py.File(raw / "f0.h5") as file:
        stamps = file["Acquisition/Raw[0]/RawDataTime"]
        start, size = stamps.id.get_offset(), stamps.nbytes
    write(raw / "f0.h5", whole[:start] + bytes(size) + whole[start + size :])
    dascodecs.repack(raw, out)
    write(raw / "f0.h5", whole)
    dascodecs.repack(raw, out, any_order=True)
    assert len(read_data(out)) == 100
    dascodecs.repack(out, tmp_path / "new.zarr")
    assert_same(read_data(tmp_path / "new.zarr"), data)
    fresh = dascodecs.repack(raw, tmp_path / "fresh.zarr").dest
    assert_same(read_times(tmp_path / "new.zarr"), read_times(fresh))


def test_watch_sees_a_change_that_keeps_the_size_and_time(raw, out):
    path = tdms(raw / "f0.tdms", DATA)
    whole, status = path.read_bytes(), path.stat()
    with Folder(out).locked() as store:
        watcher = Watcher(raw, store, Request.of(plain=True), Runner(), 0)
        for content in half_of(whole, preallocated=True), whole:
            os.utime(write(path, content), ns=(status.st_atime_ns, status.st_mtime_ns))
            watcher.look(threading.Event(), last=True)
    assert restored(out)["f0.tdms"] == whole


def test_the_whole_file_comes_in_another_folder(raw, out, tmp_path):
    data = recordings(raw, 3)
    whole = (raw / "f1.h5").read_bytes()
    with h5py.File(raw / "f1.h5", "a") as file:
        file["Acquisition/Raw[0]/RawData"][50:] = 0
    dascodecs.repack(raw, out)
    moved = raw.rename(tmp_path / "other disk")
    write(moved / "f1.h5", whole)
    assert dascodecs.repack(moved, out).kept == {moved / "f1.h5": CHANGED}
    with pytest.warns(UserWarning, match=r"rows 100 to 199 .* f1\.h5"):
        dascodecs.open_archive(out)
    dascodecs.repack(out, tmp_path / "new.zarr")
    assert_same(read_data(tmp_path / "new.zarr"), data)
    assert dascodecs.verify(tmp_path / "new.zarr", sources=[out, moved]).ok
