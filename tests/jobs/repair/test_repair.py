"""Mending a store from its originals, from a second copy, and from itself."""

import re
import shutil
from pathlib import Path

import pytest
import zarr

import dascodecs
from dascodecs.archive.records import manifest_io
from dascodecs.storage import Folder
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.formats.vendors import prodml
from tests.golden.manifest import STORES
from tests.jobs.helpers import (
    SMALL,
    assert_restores,
    command,
    flip,
    flip_chunk,
    read_data,
    recording,
    recordings,
    restored,
    write,
)


class Killed(BaseException):
    pass


@pytest.fixture
def stored(raw, out, monkeypatch):
    monkeypatch.setattr(manifest_io, "PAGE_FILES", 4)
    recordings(raw, 6)
    write(raw / "a.log", b"started")
    dascodecs.repack(raw, out, all_files=True, **SMALL)
    return out


@pytest.fixture
def second(stored, tmp_path):
    return shutil.copytree(stored, tmp_path / "second.zarr")


@pytest.mark.parametrize("source", ["originals", "copy"])
@pytest.mark.parametrize("options", [SMALL, {"chunks": (64, 8), "zarr_format": 2}])
def test_any_one_object(raw, out, tmp_path, options, source):
    recordings(raw, 2)
    sound = files_in(dascodecs.repack(raw, out, **options).dest)
    second = shutil.copytree(out, tmp_path / "second")
    for number, name in enumerate(sound):
        (flip, Path.unlink)[number % 2](out / name)
        assert dascodecs.repair(out, raw if source == "originals" else second).problems == (), name
        assert files_in(out) == sound, name
    assert files_in(second) == sound


def test_what_the_store_itself_allows(stored):
    sound = files_in(stored)
    for name in sound:
        if re.search(r"zarr\.json|time/c|copy/pages|archive/manifest", name):
            (stored / name).unlink()
    flip(stored / "data/c/1/0", -30)
    assert "mended: data/c/1/0" in command("repair", stored)
    assert files_in(stored) == sound


def test_two_damaged_copies_make_a_whole_one(stored, second):
    sound = files_in(stored)
    flip_chunk(stored / "data/c/0/0", 1), flip_chunk(second / "data/c/0/0", 4)
    flip(stored / "archive/files/2", 1), flip(second / "data/c/2/0", -9)
    (stored / "data/c/2/0").unlink(), shutil.rmtree(stored / "archive/pages")
    shutil.rmtree(stored / "archive/copy"), (second / "archive/manifest").unlink()
    assert dascodecs.repair(stored, second).problems == ()
    assert files_in(stored) == sound


def test_one_source_after_another(raw, stored, second, tmp_path):
    sound = files_in(stored)
    (stored / "data/c/1/0").unlink()
    flip_chunk(second / "data/c/1/0", 0)
    assert "f1.h5" in command("repair", stored, "--from", second, code=1)
    assert "f2.h5" in restored(stored)
    with pytest.raises(ValueError):  # what is still lost is not read as zeros
        read_data(stored)
    (raw / "f1.h5").rename(tmp_path / "renamed")
    command("repair", stored, "--from", tmp_path / "renamed")
    assert files_in(stored) == sound


def test_store_that_another_encoder_wrote(raw, stored, monkeypatch):
    data, encode = read_data(stored), dascodecs.ZigZagPFor.encode
    flip_chunk(stored / "data/c/4/0", 0)
    shutil.copy(stored / "data/c/0/0", stored / "data/c/1/0")
    other = dascodecs.ZigZagPFor.published()
    monkeypatch.setattr(dascodecs.ZigZagPFor, "encode", lambda self, chunk: encode(other, chunk))
    assert "archive/manifest" in dascodecs.repair(stored, raw).mended
    assert_same(read_data(stored), data)
    recording(raw / "f6.h5", 6)
    dascodecs.repack(raw, stored)
    assert_restores(stored, raw)


@pytest.mark.parametrize("name", ["prodml", "tdms"])
def test_store_of_the_first_release(tmp_path, name):
    store = shutil.copytree(STORES / f"v1-repacked-{name}.zarr", tmp_path / "a.zarr")
    data, files = dascodecs.open_archive(store)["data"].values, restored(store)
    dascodecs.restore(store, tmp_path / "raw")
    next(path for path in sorted(store.glob("data/**/*0")) if path.is_file()).unlink()
    assert dascodecs.repair(store, tmp_path / "raw").problems == ()
    assert_same(dascodecs.open_archive(store)["data"].values, data)
    (store / "archive/files/0").unlink()
    assert dascodecs.repair(store, tmp_path / "raw").problems == ()
    assert restored(store) == files


@pytest.mark.parametrize("loses_manifest", [False, True])
def test_wrong_sources_change_nothing(stored, tmp_path, loses_manifest):
    for number in range(6):
        prodml(tmp_path / f"other/f{number}.h5", signal((100, 16), seed=9 + number), number)
    other = dascodecs.repack(tmp_path / "other", tmp_path / "other.zarr", **SMALL).dest
    flip_chunk(stored / "data/c/0/0", 1)
    for key in ("archive/manifest", "archive/copy/manifest") * loses_manifest:
        (stored / key).unlink()
    before = files_in(stored)
    assert not dascodecs.repair(stored, [other, tmp_path / "other"])
    assert files_in(stored) == before


def test_copy_that_is_older_or_newer(raw, stored, second, tmp_path):
    older = files_in(second)
    recording(raw / "f6.h5", 6)
    newer = files_in(dascodecs.repack(raw, stored).dest)
    flip_chunk(stored / "data/c/4/0", 0)
    assert dascodecs.repair(stored, second) and files_in(stored) == newer
    (second / "data/c/4/0").unlink()
    assert dascodecs.repair(second, stored) and files_in(second) == older


@pytest.mark.parametrize("forget", [False, True])
def test_half_copy(raw, stored, second, forget):
    before = files_in(raw)
    recording(raw / "f6.h5", 6)
    dascodecs.repack(raw, stored)
    shutil.copytree(stored, second, dirs_exist_ok=True, ignore=lambda *_: ["archive"])
    with pytest.raises(dascodecs.DamagedStoreError, match="older than its data"):
        dascodecs.repack(raw, second)
    assert not dascodecs.repair(second)
    assert dascodecs.repair(second, None if forget else stored, forget=forget).problems == ()
    assert restored(second) == (before if forget else files_in(raw))


def test_lost_store_of_a_folder(raw, out, tmp_path):
    recordings(raw, 4)
    second = shutil.copytree(dascodecs.repack(raw, out, files_per_store=2).dest, tmp_path / "b")
    shutil.rmtree(out / "f2.zarr"), shutil.rmtree(out / "members")
    assert dascodecs.repair(out, second).problems == ()
    assert_restores(out, raw)


def test_stop_after_any_write(raw, stored, tmp_path, monkeypatch):
    sound, put = files_in(stored), Folder.put_unlisted
    for name in "data/c/0/0", "data/c/4/0", "archive/files/2", "archive/manifest", "zarr.json":
        (stored / name).unlink()
    had = restored(stored)
    written = []

    def one_write(*arguments):
        if len(written) > stops:
            raise Killed
        written.append(put(*arguments))
        return written[-1]

    monkeypatch.setattr(Folder, "put_unlisted", one_write)
    for stops in range(4):
        with pytest.raises(Killed):
            dascodecs.repair(stored, raw)
        assert len(written) == stops + 1 and had.items() <= (had := restored(stored)).items()
    monkeypatch.setattr(Folder, "put_unlisted", put)
    assert dascodecs.repair(stored, raw) and files_in(stored) == sound


def test_place_that_is_no_store(raw, stored, tmp_path):
    assert "does not exist" in command("repair", tmp_path / "typo", "--from", stored, code=1)
    assert "is not a Zarr store" in command("repair", raw, "--from", stored, code=1)
    assert not (tmp_path / "typo").exists()


def test_lost_store_is_not_filled_from_another_archive(tmp_path):
    for number, name in enumerate("ab"):
        recording(tmp_path / f"raw {name}/f0.h5", number)
        write(tmp_path / f"raw {name}/a.log", name.encode())
        dascodecs.repack(tmp_path / f"raw {name}", tmp_path / name, all_files=True, split=True)
    ours, backup = tmp_path / "a", shutil.copytree(tmp_path / "a", tmp_path / "backup")
    shutil.rmtree(ours / "other-files.zarr")
    assert not dascodecs.repair(ours, tmp_path / "b")
    assert dascodecs.repair(ours, backup) and restored(ours)["a.log"] == b"a"
    shutil.rmtree(ours / "other-files.zarr")
    shutil.copytree(tmp_path / "b/other-files.zarr", ours / "other-files.zarr")
    assert "is not the store" in command("verify", ours, code=1)


def test_stream_is_not_filled_from_one_that_began_with_it(tmp_path):
    options = {"start_time": "2024", "chunks": (50, 4), "zarr_format": 2}
    for seed, name in enumerate("ab"):
        with dascodecs.StreamWriter(tmp_path / name, 4, "i2", 100, **options) as writer:
            writer.write(signal((170 + seed, 4), seed=seed))
    flip(tmp_path / "a/data/1.0")
    before = files_in(tmp_path / "a")
    assert not dascodecs.repair(tmp_path / "a", tmp_path / "b")
    assert files_in(tmp_path / "a") == before


def test_a_users_additions_come_from_the_copy(stored, tmp_path):
    zarr.open_group(str(stored)).attrs["site"] = "north"
    write(stored / "notes.txt", b"mine")
    second = shutil.copytree(stored, tmp_path / "second")
    for name in "zarr.json", "notes.txt", "archive/manifest", "archive/copy/manifest":
        (stored / name).unlink()
    write(stored / "archive/files/1", b"")
    assert dascodecs.repair(stored, second).problems == ()
    assert zarr.open_group(str(stored)).attrs["site"] == "north"
    assert (stored / "notes.txt").read_bytes() == b"mine"


@pytest.mark.parametrize("name", ["data/table.csv", "archive/manifest", "a.h5"])
def test_folder_of_a_users_is_not_made_a_store(stored, tmp_path, name):
    write(tmp_path / "project" / name, b"mine")
    command("repair", tmp_path / "project", "--from", stored, code=1)
    assert files_in(tmp_path / "project") == {name: b"mine"}


def test_earlier_state_of_a_log_from_the_grown_one(raw, stored):
    write(raw / "a.log", b"started and stopped")
    dascodecs.repack(raw, stored, all_files=True)
    (stored / "archive/files/6").unlink()
    assert "touches none of them" in command("verify", stored, "--sources", raw, code=1)
    assert dascodecs.repair(stored, raw)
    assert restored(stored, all_versions=True)["a.~1~.log"] == b"started"


def test_a_source_that_leads_nowhere_is_named(raw, out, tmp_path):
    recordings(raw, 1)
    dascodecs.repack(raw, out)
    (tmp_path / "disk").symlink_to(tmp_path / "unmounted")
    with pytest.raises(dascodecs.SourceError, match="disk"):
        dascodecs.repair(out, tmp_path / "disk")
