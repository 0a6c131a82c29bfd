"""Proving a folder, and not only its store."""

import json
import os
import shutil

import pytest
import zarr

import dascodecs
from tests.adapters.helpers import files_in
from tests.jobs.helpers import (
    SMALL,
    assert_restores,
    command,
    flip,
    flip_chunk,
    recording,
    recordings,
    restored,
    write,
)


@pytest.fixture
def stored(raw, out):
    recordings(raw, 3)
    dascodecs.repack(raw, out, **SMALL)
    return out


def lacking(store, sources):
    report = dascodecs.verify(store, sources=sources)
    assert report.ok == (not report.lacking and not report.problems)
    return {path.relative_to(sources).as_posix(): why for path, why in report.lacking.items()}


@pytest.mark.parametrize(
    "name", ["f3.h5", "a.log", ".hidden", ".snapshot/f0.h5", "x.zarr/zarr.json"]
)
def test_any_file_that_is_in_no_store(raw, stored, name):
    write(raw / name, (raw / "f0.h5").read_bytes())
    assert lacking(stored, raw) == {name: "is in no store"}
    assert f"{name}: is in no store" in command("verify", stored, "--sources", raw, code=1)
    command("repack", raw, stored, "--all")
    assert_restores(stored, raw)


def test_changed_decayed_and_unreadable_files(raw, stored):
    recording(raw / "f2.h5", 2, rows=200)
    flip(raw / "f1.h5", -20)
    os.mkfifo(raw / "pipe")
    (raw / "away").symlink_to("/no such disk")
    found = lacking(stored, raw)
    assert list(found) == ["away", "f1.h5", "f2.h5", "pipe"]
    assert "decayed" in found["f1.h5"] and "has changed" in found["f2.h5"]


def test_file_whose_chunk_is_damaged(raw, stored):
    flip_chunk(stored / "data/c/0/0", 0)
    assert lacking(stored, raw) == {"f0.h5": "is stored, but cannot be rebuilt"}


def test_lossy_store_proves_nothing(raw, out):
    recording(raw / "a.h5", 0, dtype="f4")
    dascodecs.repack(raw, out, dascodecs.BoundedError(3))
    assert lacking(out, raw) == {"a.h5": "is stored with a lossy codec"}


def test_folder_that_has_moved(raw, out, tmp_path):
    recordings(raw / "day", 2)
    write(raw / "day/settings.ini", b"gain=1")
    dascodecs.repack(raw, out, all_files=True)
    moved = raw.rename(tmp_path / "other disk")
    assert lacking(out, moved) == lacking(out, moved / "day") == {}
    assert dascodecs.repack(moved, out, all_files=True).kept == {}


def test_same_settings_in_the_next_days_folder(raw, out):
    wanted = {}
    for day in range(2):
        shutil.rmtree(raw, ignore_errors=True)
        recording(raw / f"{day}/a.h5", day)
        write(raw / f"{day}/settings.ini", b"gain=1")
        dascodecs.repack(raw, out)
        assert list(lacking(out, raw)) == [f"{day}/settings.ini"]
        dascodecs.repack(raw, out, all_files=True)
        wanted |= files_in(raw)
    assert restored(out) == wanted


def test_what_is_said(raw, stored, tmp_path):
    assert "Not proved" in command("verify", stored)
    assert "3 in all, can be given back" in command("verify", stored, "--sources", raw)
    assert "cannot prove" in command("verify", stored, "--sources", raw, "--quick", code=1)
    (tmp_path / "unmounted").mkdir()
    assert "there is no file" in command(
        "verify", stored, "--sources", tmp_path / "unmounted", code=1
    )
    write(raw / "a.log", b"")
    found = json.loads(
        "{" + command("verify", stored, "--sources", raw, "--json", code=1).partition("{")[2]
    )
    assert (found["ok"], found["lacking"]) == (False, {str(raw / "a.log"): "is in no store"})


@pytest.mark.parametrize("options", [{}, {"files_per_store": 1}])
def test_store_among_its_sources(raw, options):
    recordings(raw, 2)
    dest = raw if options else raw / "all.zarr"
    for _ in range(2):
        assert dascodecs.repack(raw, dest, all_files=True, **options).kept == {}
    report = dascodecs.verify(dest, sources=raw)
    assert (report.ok, report.sources) == (True, 2)
    assert "do not delete" in report.notes[0]


def arrive(raw):
    recording(raw / "later/f3.h5", 3)
    return "later/f3.h5"


def grow(raw):
    recording(raw / "f2.h5", 2, rows=200)
    return "f2.h5"


def swap_for_one_of_its_size_and_time(raw):
    flip(shutil.copy2(raw / "f0.h5", raw.parent / "other"))
    os.replace(raw.parent / "other", raw / "f0.h5")
    return "f0.h5"


@pytest.mark.parametrize("change", [arrive, grow, swap_for_one_of_its_size_and_time])
def test_a_change_while_the_sources_are_hashed(raw, stored, change):
    names = []

    def meanwhile(stage, done, total):
        if stage == "hash" and done == total:
            names.append(change(raw))

    report = dascodecs.verify(stored, sources=raw, progress=meanwhile)
    assert list(report.lacking) == [raw / name for name in names] != []


def test_a_disk_that_goes_away_before_it_is_hashed(raw, stored):
    def unmount(stage, done, total):
        for path in raw.iterdir() if stage == "rebuild" else ():
            path.unlink()

    assert len(dascodecs.verify(stored, sources=raw, progress=unmount).lacking) == 3


@pytest.mark.parametrize(
    "name", ["a.txt", ".notes/a.h5", "members/a.txt", "f0.zarr/a.h5", "f0.zarr/archive/files/a"]
)
def test_a_users_file_among_old_stores(raw, out, tmp_path, name):
    recordings(raw, 2)
    dascodecs.repack(raw, old := tmp_path / "old", files_per_store=1)
    path = write(old / name, b"a user's")
    assert dascodecs.repack(old, out).left_out == (path,)
    assert lacking(out, old) == {name: "is in no store"}


@pytest.mark.parametrize("zarr_format", [2, 3] if zarr.__version__ >= "3" else [2])
def test_a_users_array_and_attribute_in_an_old_store(raw, out, tmp_path, zarr_format):
    recordings(raw, 2)
    dascodecs.repack(raw, old := tmp_path / "old.zarr", zarr_format=zarr_format)
    group = zarr.open_group(old, mode="r+")
    create = getattr(group, "create_array", None) or group.create_dataset
    create("depth", shape=(16,), dtype="f8")[:] = 1
    group.attrs["cable"] = "north"
    notes = " ".join(dascodecs.repack(old, out, zarr_format=zarr_format).notes)
    assert "depth" in notes and "cable" in notes
    assert {name.split("/")[0] for name in lacking(out, old)} == {"depth", "attribute 'cable'"}
    shutil.copytree(old / "depth", out / "depth")
    zarr.open_group(out, mode="r+").attrs["cable"] = "north"
    assert lacking(out, old) == {}


@pytest.mark.parametrize("linked", ["f2.zarr", "f2.zarr/data", "f2.zarr/data/c/0/0"])
def test_a_copy_that_is_partly_links_proves_nothing(raw, out, tmp_path, linked):
    recordings(raw, 4)
    dascodecs.repack(raw, out, files_per_store=2)
    copy = shutil.copytree(out, tmp_path / "copy")
    (copy / linked).rename(tmp_path / "unwanted")
    (copy / linked).symlink_to(out / linked)
    with pytest.raises(dascodecs.OptionError, match="overlaps"):
        dascodecs.verify(copy, sources=out)
    assert dascodecs.verify(copy, sources=raw).ok
