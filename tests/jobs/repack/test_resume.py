"""Jobs that are stopped, repeated, and given more files."""

import errno
import os
import shutil
from itertools import count

import h5py
import numpy as np
import pytest
import xarray as xr

import dascodecs
from dascodecs.archive.records import journal, manifest
from dascodecs.errors import MismatchError, SourceError, StoreError, StoreExistsError
from dascodecs.packing.writing import write
from dascodecs.packing.writing.store_writer import StoreWriter
from dascodecs.parallel import pools
from dascodecs.storage import Folder
from tests.adapters.helpers import every_format, files_in
from tests.common import assert_same, signal
from tests.formats.vendors import prodml
from tests.jobs.helpers import assert_restores, read_data, read_times, write_archive, write_hdf5


class Killed(BaseException):
    pass


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    """One task at a time, each noted at once; and no waiting for the disk."""
    monkeypatch.setattr(pools, "cores", lambda: 1)
    monkeypatch.setattr(write, "_BATCH_TASKS", 1)
    monkeypatch.setattr(journal, "_LATEST", 0)
    monkeypatch.setattr(manifest, "TIME_CHUNK", 8)
    monkeypatch.setattr(manifest, "_TIME_CHUNKS_PER_BLOCK", 4)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def dying(monkeypatch, steps, job):
    """Run `job`, which changes nothing after so many writes and deletions. True if it finished."""
    counter = count()

    def mortal(method):
        def wrapper(*arguments):
            if next(counter) >= steps:
                raise Killed
            return method(*arguments)

        return wrapper

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "put", mortal(Folder.put))
        patch.setattr(Folder, "delete", mortal(Folder.delete))
        try:
            job()
        except Killed:
            return False
    return True


@pytest.mark.parametrize(
    ("extending", "options"),
    [
        (False, {"files_per_store": 2}),
        (True, {}),
        (True, {"zarr_format": 2}),
        (True, {"overwrite": True}),
    ],
)
@pytest.mark.slow
def test_stop_after_any_write(repack, raw, out, tmp_path, monkeypatch, options, extending):
    data = write_archive(raw, lengths=(19, 5, 12), channels=7)
    options = options | {"plain": True, "codec": "ZigZagPFor"}
    expected = files_in(repack(dest=tmp_path / "at once", **options).dest)
    for steps in count():
        shutil.rmtree(out, ignore_errors=True)
        if extending:
            repack(end=0, **options)
        if dying(monkeypatch, steps, lambda: repack(**options)):
            break
        if extending and not options.get("overwrite") and "files_per_store" not in options:
            # Whatever a reader is shown is true, and the first file is never at risk.
            shown = read_data(out)
            assert len(shown) in (19, 36)
            assert_same(shown, data[: len(shown)])
            assert dascodecs.verify(out).affected == []
        repack(**options | {"overwrite": False})
        assert files_in(out) == expected, steps
    assert steps > 15


@every_format
def test_unfinished_store_says_so(repack, raw, out, tmp_path, monkeypatch, zarr_format):
    data = write_archive(raw)
    assert not dying(monkeypatch, 12, lambda: repack(end=1, zarr_format=zarr_format))
    assert xr.open_zarr(out).attrs["dascodecs_state"] == "unfinished"
    assert "data" not in xr.open_zarr(out)
    assert "unfinished" in dascodecs.verify(out).problems[0].message
    for call in (
        lambda: dascodecs.open_archive(out),
        lambda: dascodecs.restore(out, tmp_path / "back"),
    ):
        with pytest.raises(dascodecs.UnfinishedStoreError):
            call()
    repack(end=1, zarr_format=zarr_format)
    assert not dying(monkeypatch, 25, repack)
    with pytest.warns(UserWarning, match="unfinished"):
        assert_same(dascodecs.open_archive(out)["data"].values, data[:42])
    assert not dascodecs.verify(out)


def test_unfinished_folder_says_so(repack, raw, out, monkeypatch):
    write_archive(raw, lengths=(3, 3, 3))
    assert not dying(monkeypatch, 1, lambda: repack(files_per_store=1))
    assert "unfinished" in dascodecs.verify(out).problems[0].message


def test_finished_work_is_not_repeated_unless_it_is_damaged(repack, raw, out, monkeypatch):
    write_archive(raw)
    assert not dying(monkeypatch, 30, repack)
    first, second = out / "data/c/0/0", out / "data/c/0/1"
    inode = first.stat().st_ino
    second.write_bytes(b"cut")
    repack()
    assert first.stat().st_ino == inode
    assert_restores(out, raw)


@pytest.mark.parametrize("change", [{"end": 1}, {"codec": "LPCMark"}, {"zarr_format": 2}])
def test_other_job_after_a_stop(repack, raw, out, tmp_path, monkeypatch, change):
    write_archive(raw)
    assert not dying(monkeypatch, 50, repack)
    assert files_in(repack(**change).dest) == files_in(repack(dest=tmp_path / "b", **change).dest)


def test_extension_that_is_given_up(repack, raw, out, monkeypatch):
    write_archive(raw)
    expected = files_in(repack(end=0).dest)
    assert not dying(monkeypatch, 40, repack)
    assert files_in(repack(end=0).dest) == expected


def test_full_disk(repack, raw, out, tmp_path, monkeypatch):
    write_archive(raw)
    calls = count()

    def fill(descriptor):
        if next(calls) > 40:
            raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(StoreError, match="No space left"):
        patch.setattr(os, "fsync", fill)
        repack()
    assert not dascodecs.verify(out)
    assert files_in(repack().dest) == files_in(repack(dest=tmp_path / "at once").dest)


def test_worker_that_writes_to_another_disk(repack, raw, out, monkeypatch):
    write_archive(raw)
    put = Folder.put
    monkeypatch.setattr(
        Folder,
        "put",
        lambda s, key, parts: len(list(parts)) if "/c/" in key else put(s, key, parts),
    )
    with pytest.raises(StoreError, match="is the folder shared"):
        repack()
    assert not dascodecs.verify(out)


def test_codec_that_loses_a_bit(repack, raw, out, monkeypatch):
    write_archive(raw)
    encode = dascodecs.ZigZagPFor.encode
    monkeypatch.setattr(dascodecs.ZigZagPFor, "encode", lambda self, chunk: encode(self, chunk | 1))
    with pytest.raises(MismatchError, match="keep the originals"):
        repack(codec="ZigZagPFor")
    assert not dascodecs.verify(out)


@pytest.mark.parametrize("options", [{}, {"files_per_store": 1}])
def test_skip_bad(repack, raw, out, tmp_path, options):
    write_archive(raw, lengths=(20, 20, 20))
    expected = files_in(repack(dest=tmp_path / "clean", **options).dest)
    path = write_hdf5(raw / "part8b.h5", signal((48, 21)), chunks=(16, 21), compression="gzip")
    with h5py.File(path, "a") as file:
        file["Acoustic"].id.write_direct_chunk((16, 0), b"not gzip")
    with pytest.raises(SourceError, match=r"part8b\.h5: cannot be read"):
        repack(**options)
    (raw / "empty.h5").touch()
    report = repack(skip_bad=True, **options)
    assert sorted(path.name for path in report.skipped) == ["empty.h5", "part8b.h5"]
    assert files_in(out) == expected


class TestNewFiles:
    def test_after_the_originals_are_deleted(self, repack, raw, out, tmp_path):
        data, kept = signal((120, 9)), {}
        for i in range(3):
            shutil.rmtree(raw, ignore_errors=True)
            prodml(raw / f"day {i}/a.h5", data[40 * i : 40 * i + 40], 0.4 * i)
            kept |= files_in(raw)
            assert len(repack(raw / f"day {i}").sources) == 1
        assert_same(read_data(out), data)
        dascodecs.restore(out, tmp_path / "back")
        assert files_in(tmp_path / "back") == kept

    def test_users_clock_runs_on(self, repack, raw, out):
        for name in "ab":
            shutil.rmtree(raw, ignore_errors=True)
            write_hdf5(raw / f"{name}.h5", signal((25, 3)))
            repack(sample_rate=3)
        assert_same(read_times(out), (np.arange(50) * 10**9 + 1) // 3)

    def test_nothing_new_changes_nothing(self, repack, raw, out, tmp_path):
        write_archive(raw)
        before = files_in(repack(codec="LPCMark").dest)
        os.utime(raw / "part8.h5")
        for sources in raw, shutil.copytree(raw, tmp_path / "moved"):
            report = repack(sources)
            assert (len(report.already), report.sources, report.codec) == (
                6,
                (),
                dascodecs.LPCMark(),
            )
        assert files_in(out) == before
        (out / "data/c/0/0").unlink()
        with pytest.raises(dascodecs.DamagedStoreError, match="data/c/0/0 is missing"):
            repack()

    def test_changed_file_is_not_taken_for_the_stored_one(self, repack, raw, out):
        write_archive(raw)
        repack()
        with h5py.File(raw / "part8.h5", "a") as file:
            file["Acoustic"][3, 3] += 1
        with pytest.raises(SourceError, match=r"part8\.h5: is not the file that the store holds"):
            repack()

    def test_earlier_file(self, repack, raw, out):
        prodml(raw / "a.h5", signal((40, 9)), 5)
        before = files_in(repack().dest)
        prodml(raw / "b.h5", signal((40, 9)), 1)
        with pytest.raises(SourceError, match=r"b\.h5: comes before a\.h5"):
            repack()
        assert files_in(out) == before

    @pytest.mark.parametrize(
        "option", [{"codec": "LPCMark"}, {"zarr_format": 2}, {"chunks": (8, 8)}]
    )
    def test_other_settings(self, repack, raw, option):
        write_archive(raw)
        repack(end=0)
        with pytest.raises(StoreExistsError, match=f"written with {next(iter(option))}"):
            repack(**option)


@pytest.mark.parametrize("steps", [10, 16, 22])
def test_a_source_that_changed_but_kept_its_size_and_date(repack, raw, out, monkeypatch, steps):
    x = signal((200, 7))
    before = write_hdf5(raw / "a.h5", x).stat()
    assert not dying(monkeypatch, steps, lambda: repack(zarr_format=2))
    with h5py.File(raw / "a.h5", "r+") as file:
        file["Acoustic"][...] = x + 1
    os.utime(raw / "a.h5", ns=(before.st_atime_ns, before.st_mtime_ns))
    repack(zarr_format=2)
    assert_same(read_data(out), x + 1)
    assert_restores(out, raw)


def stop_before_the_commit(monkeypatch, job):
    """Run `job` until each of its tasks is in the journal."""

    def stop(self):
        raise Killed

    with monkeypatch.context() as patch, pytest.raises(Killed):
        patch.setattr(StoreWriter, "finish", stop)
        job()


@pytest.mark.parametrize(
    "key", ["data/c/1/0", "time/c/0", "distance/c/0", "archive/files/1", "archive/overview/0/0/1.0"]
)
def test_work_that_has_decayed_since_the_stop_is_done_again(repack, raw, out, monkeypatch, key):
    write_archive(raw)
    expected = files_in(repack(dest=out.with_name("at once.zarr")).dest)
    stop_before_the_commit(monkeypatch, repack)
    content = bytearray((out / key).read_bytes())
    content[len(content) // 4] ^= 1
    (out / key).write_bytes(content)
    untouched = (out / "data/c/0/0").stat().st_ino
    repack()
    assert files_in(out) == expected
    assert (out / "data/c/0/0").stat().st_ino == untouched


def test_work_under_another_clock_is_not_used(repack, raw, out, monkeypatch):
    write_archive(raw, lengths=(40,))
    stop_before_the_commit(monkeypatch, lambda: repack(sample_rate=10, start_time="1970"))
    repack(sample_rate=10, start_time="1970-01-01T00:00:05")
    assert_same(read_times(out), 5 * 10**9 + np.arange(40) * 10**8)


def test_work_that_built_on_another_stores_rows_is_not_used(repack, raw, out, monkeypatch):
    """Two stores differ in their first file, and one is given the other's stopped append."""
    data, other = signal((60, 7)), out.with_name("other.zarr")
    for store, first in (out, data[:20]), (other, data[:20] + 1):
        repack(prodml(raw / store.stem / "a.h5", first, 0), store)
    second = prodml(raw / "z/b.h5", data[20:], 0.2)
    stop_before_the_commit(monkeypatch, lambda: repack(second, other))
    shutil.copytree(other / journal.KEY, out / journal.KEY)
    repack(second, out)
    assert_same(read_data(out), data)


@pytest.mark.parametrize("change", [{"end": 1}, {"codec": "LPCMark"}, {"zarr_format": 2}])
def test_a_resumed_job_deletes_no_file_of_a_users(repack, raw, out, monkeypatch, change):
    write_archive(raw)
    stop_before_the_commit(monkeypatch, repack)
    keys = [
        *("notes.txt", "data/calibration.csv", "data/c/9/notes", "time/2024.log"),
        *("archive/files/mine", "archive/journal/diary", "archive/overview/plot.png"),
    ]
    for key in keys:
        (out / key).parent.mkdir(exist_ok=True)
        (out / key).write_text(key)
    repack(**change)
    assert [(out / key).read_text() for key in keys] == keys
    assert dascodecs.verify(out).ok
