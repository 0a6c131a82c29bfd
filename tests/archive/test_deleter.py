"""The deleter takes only what we wrote, under the lock, and never through a link."""

import shutil

import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.archive import deleter, ownership
from dascodecs.archive.metadata import DOCUMENT_NAMES
from dascodecs.archive.snapshot import Snapshot
from dascodecs.storage import Folder

USERS_KEYS = [
    ".notes.partial",
    "archive/files/007",
    "archive/files/notes",
    "archive/journal/mine.txt",
    "archive/overview/0/0/plot.png",
    "archive/pages/readme",
    "data/.zgroup",
    "data/2024.5",
    "data/c/0/7",
    "data/c/0/old",
    "data/calibration.txt",
    "distance/c/1",
    "picks/c/0",
    "time/1.csv",
]


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


def plant(folder, keys):
    for key in keys:
        (folder / key).parent.mkdir(parents=True, exist_ok=True)
        (folder / key).write_bytes(key.encode())
    return {key: key.encode() for key in keys}


def repacked(tmp_path, name, **options):
    (tmp_path / "raw").mkdir(exist_ok=True)
    for number in range(2):
        np.save(tmp_path / f"raw/{number}.npy", np.arange(800, dtype="i2").reshape(100, 8) + number)
    dascodecs.repack(tmp_path / "raw", tmp_path / name, chunks=(64, 8), **options)
    return tmp_path / name


@pytest.fixture(params=[2, 3])
def store(request, tmp_path):
    return repacked(tmp_path, "all.zarr", zarr_format=request.param)


def manifest_of(store):
    return Snapshot(Folder(store)).manifest


def test_a_store_goes_whole_with_its_empty_folders(store):
    (store / "archive/journal").mkdir(exist_ok=True)
    assert ownership.users_keys_in_store(Folder(store), manifest_of(store)) == []
    with Folder(store.parent).locked() as parent:
        deleter.delete_store(parent.child(store.name), manifest_of(store))
    assert not store.exists()


def test_a_users_files_are_listed_and_outlast_their_store(store):
    users = plant(store, USERS_KEYS)
    assert ownership.users_keys_in_store(Folder(store), manifest_of(store)) == USERS_KEYS
    with Folder(store).locked() as held:
        deleter.delete_store(held, manifest_of(store))
    assert contents(store) == users


def test_only_a_stopped_jobs_objects_are_leftovers(store):
    manifest = manifest_of(store)
    zarr_format = manifest.settings.zarr_format
    users_array = zarr.create_array(
        store / "array_1/data", shape=(2, 2), dtype="i2", zarr_format=zarr_format
    )
    users_array[:] = 1
    plant(store, USERS_KEYS)
    before = contents(store)
    chunk = "c/9/0" if zarr_format == 3 else "9.0"
    plant(store, [f"data/{chunk}", f"array_2/data/{chunk}", "archive/files/2"])
    plant(store, [f"archive/journal/{'a' * 32}", f"archive/copy/pages/{'b' * 16}"])
    plant(store, ["archive/overview/0/0/9.0"])
    with Folder(store).locked() as held:
        deleter.delete_journal(held)
        deleter.delete_leftovers(held, manifest, [key for key in before if "overview" in key])
    assert contents(store) == before


@pytest.mark.parametrize("linked", ["", "data", "archive", "archive/files/0"])
def test_no_link_is_followed_or_deleted(store, tmp_path, linked):
    manifest = manifest_of(store)
    (tmp_path / "far").mkdir()
    target = shutil.move(store / linked, tmp_path / "far/target")
    (store / linked).symlink_to(target)
    before = contents(tmp_path / "far")
    with Folder(tmp_path).locked() as parent:
        deleter.delete_store(parent.child(store.name), manifest)
    assert contents(tmp_path / "far") == before
    assert (store / linked).is_symlink()


def test_nothing_is_deleted_without_the_lock(store):
    before = contents(store)
    with pytest.raises(dascodecs.StoreError, match="not locked"):
        deleter.delete_store(Folder(store), manifest_of(store))
    with Folder(store).locked() as held, pytest.raises(dascodecs.StoreError, match="committed"):
        deleter.clear_begun_store(held, manifest_of(store))
    assert contents(store) == before


def test_what_a_user_put_beside_the_stores_is_listed_and_kept(tmp_path):
    folder = repacked(tmp_path, "campaign", files_per_store=1)
    manifests = {store.name: manifest_of(store) for store in folder.glob("*.zarr")}
    keys = [".late/f9.h5", "0.zarr/late.h5", "UNFINISHED", "members/readme", "own.zarr/zarr.json"]
    users = plant(folder, keys)
    (folder / "view").symlink_to(tmp_path / "raw")
    assert ownership.users_keys_in_folder(Folder(folder), manifests) == [*keys, "view"]
    with Folder(folder).locked() as held:
        for name, manifest in manifests.items():
            deleter.delete_store(held.child(name), manifest)
        deleter.delete_list(held)
        deleter.delete_mark(held)
    assert contents(folder) == users


def test_a_half_deleted_store_is_never_read_as_zeros(store, monkeypatch):
    remove = Folder.delete

    def stop_at_the_samples(folder, key):
        if key in ("data/0.0", "data/c/0/0"):
            raise KeyboardInterrupt
        remove(folder, key)

    monkeypatch.setattr(Folder, "delete", stop_at_the_samples)
    with Folder(store).locked() as held, pytest.raises(KeyboardInterrupt):
        deleter.delete_store(held, manifest_of(store))
    assert not {key.rpartition("/")[2] for key in contents(store)} & {*DOCUMENT_NAMES}
