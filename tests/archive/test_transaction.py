"""The order of a commit, who may commit, and the list that follows a store."""

import os
import shutil
import threading
from pathlib import Path

import numpy as np
import pytest

import dascodecs
from dascodecs.archive import folder, transaction
from dascodecs.archive.records.members import Members
from dascodecs.archive.transaction import Transaction
from dascodecs.errors import StoreError
from dascodecs.storage import Folder
from tests.adapters.helpers import every_format, files_in
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import SMALL, read_data, read_manifest, recording, recordings

HEAD = "archive/manifest"
STEP = SECOND // 100


def stream(store, second=0, **options):
    start = np.datetime64(NOON + second * SECOND, "ns")
    return dascodecs.StreamWriter(store, 4, "i2", 100, start_time=start, chunks=(64, 2), **options)


def listed(place, name):
    return Members(Folder(place)).by_name[name]


class Disk:
    """Notes each name that is given while an earlier step's names could still be lost."""

    def __init__(self, monkeypatch):
        self.unsynced, self.too_early, self._lock = set(), [], threading.Lock()
        self._replace, self._fsync = os.replace, os.fsync
        monkeypatch.setattr(os, "replace", self.replace)
        monkeypatch.setattr(os, "fsync", self.fsync)

    def replace(self, source, target):
        with self._lock:
            self._replace(source, target)
            step = self.step_of(Path(target))
            if step is not None:
                self.too_early += [(target, p) for p in self.unsynced if self.step_of(p) < step]
                self.unsynced.add(Path(target))

    def fsync(self, descriptor):
        with self._lock:
            status = os.fstat(descriptor)
            self.unsynced -= {p for p in self.unsynced if os.path.samestat(p.parent.stat(), status)}

    @staticmethod
    def step_of(path):
        if path.name == "list":
            return 5
        if path.name in ("zarr.json", ".zmetadata") and path.parent.suffix == ".zarr":
            return 4
        if path.name in ("zarr.json", ".zarray", ".zattrs", ".zgroup"):
            return 3
        if path.name == "manifest":
            return 2
        return None if path.parent.name == "journal" else 1


@every_format
def test_each_step_is_synced_before_the_next(tmp_path, raw, monkeypatch, zarr_format):
    recordings(raw, 3)
    disk = Disk(monkeypatch)
    with stream(tmp_path / "live", rotate_seconds=1, zarr_format=zarr_format) as writer:
        for _ in range(3):
            writer.write(signal((70, 4)))
            writer.flush()
            assert not disk.unsynced
    options = {"chunks": (32, 8), "files_per_store": 3, "zarr_format": zarr_format}
    for end in 1, 2:
        dascodecs.repack(raw, tmp_path / "stores", end=end, **options)
    assert (disk.too_early, disk.unsynced) == ([], set())


@pytest.fixture
def store(raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out, **SMALL)
    return out


def test_a_store_that_is_not_locked_is_refused(store):
    with pytest.raises(StoreError, match="has not locked"):
        Transaction(Folder(store), (store / HEAD).read_bytes())


@pytest.mark.parametrize("head_was_read", [True, False])
def test_another_writers_commit_is_never_overwritten(store, raw, head_was_read):
    head, manifest = (store / HEAD).read_bytes(), read_manifest(store)
    dascodecs.repack(recording(raw / "f1.h5", 1), store)
    before = files_in(store)
    with folder.locked(Folder(store)) as location, pytest.raises(StoreError, match="another"):
        Transaction(location, head if head_was_read else None).commit(manifest)
    assert files_in(store) == before


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(b"decayed")])
def test_a_copy_that_decays_does_not_stop_a_stream(out, damage):
    data = signal((20, 4))
    with stream(out) as writer:
        writer.write(data[:10])
        writer.flush()
        damage(out / HEAD)
        writer.write(data[10:])
    assert_same(read_data(out), data)
    assert dascodecs.verify(out).ok


class TestTheParentsList:
    @pytest.fixture
    def campaign(self, tmp_path, raw):
        recordings(raw, 2)
        dascodecs.repack(raw, tmp_path / "campaign", files_per_store=1, **SMALL)
        return tmp_path / "campaign"

    def test_follows_an_append_to_one_store(self, campaign, raw, tmp_path):
        old_copy = shutil.copytree(campaign / "f1.zarr", tmp_path / "old")
        dascodecs.repack(recording(raw / "f2.h5", 2), campaign / "f1.zarr")
        member = listed(campaign, "f1.zarr")
        assert (member.files, member.rows) == (2, 200)
        assert member.span == (NOON + SECOND, NOON + 3 * SECOND - STEP)
        assert sorted(os.listdir(campaign / "members")) == ["copy", "list"]
        assert dascodecs.verify(campaign, sources=raw).ok
        shutil.rmtree(campaign / "f1.zarr")
        old_copy.rename(campaign / "f1.zarr")
        assert not dascodecs.verify(campaign).ok

    @pytest.mark.parametrize("name", ["f1.zarr", "unlisted.zarr"])
    def test_does_not_take_in_another_store(self, campaign, tmp_path, name):
        before = files_in(campaign / "members")
        shutil.rmtree(campaign / name, ignore_errors=True)
        for second in 7, 8:
            source = recording(tmp_path / f"other/g{second}.h5", second)
            dascodecs.repack(source, campaign / name, **SMALL)
        assert files_in(campaign / "members") == before

    def test_a_busy_list_costs_a_warning_and_no_file(self, campaign, raw, monkeypatch):
        monkeypatch.setattr(transaction, "_LIST_ATTEMPTS", 0)
        with Folder(campaign / "members").locked(), pytest.warns(UserWarning, match="repair"):
            dascodecs.repack(recording(raw / "f2.h5", 2), campaign / "f1.zarr")
        assert dascodecs.repair(campaign).ok
        assert listed(campaign, "f1.zarr").files == 2

    def test_follows_a_stream_that_goes_on_in_one_store(self, tmp_path):
        with stream(tmp_path / "live", rotate_seconds=60) as writer:
            writer.write(signal((10, 4)))
        (store,) = (tmp_path / "live").glob("*.zarr")
        with stream(store, second=1) as writer:
            writer.write(signal((10, 4)))
            writer.flush()
            assert dascodecs.verify(tmp_path / "live").ok
        member = listed(tmp_path / "live", store.name)
        assert (member.rows, member.span) == (20, (NOON, NOON + SECOND + 9 * STEP))
        assert dascodecs.verify(tmp_path / "live").ok


def test_a_users_file_with_the_name_of_the_mark_is_kept(tmp_path, raw):
    recordings(raw, 2)
    dascodecs.repack(raw, tmp_path / "campaign", files_per_store=1, end=0, **SMALL)
    (tmp_path / "campaign/UNFINISHED").write_text("my list of chores")
    with pytest.raises(StoreError, match="rename the file"):
        dascodecs.repack(raw, tmp_path / "campaign", files_per_store=1)
    assert (tmp_path / "campaign/UNFINISHED").read_text() == "my list of chores"


@pytest.mark.parametrize("options", [{}, {"files_per_store": 1}])
def test_a_job_with_nothing_to_write_syncs_what_a_stopped_one_left(raw, out, monkeypatch, options):
    recordings(raw, 1)
    disk, sync = Disk(monkeypatch), Folder.sync

    def stop_once_complete(self, keys, *rest):
        keys = list(keys)
        if keys == ["zarr.json"] and b'"complete"' in self.get("zarr.json"):
            raise KeyboardInterrupt
        sync(self, keys, *rest)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "sync", stop_once_complete)
        dascodecs.repack(raw, out, **SMALL | options)
    assert disk.unsynced
    assert dascodecs.repack(raw, out, **SMALL | options).sources == ()
    assert not disk.unsynced
