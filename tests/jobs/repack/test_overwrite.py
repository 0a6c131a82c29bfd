"""``--overwrite`` deletes only what it wrote, and only once it has read the new store."""

import shutil
from contextlib import suppress

import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.archive import ownership
from dascodecs.storage import Folder
from tests.adapters.helpers import files_in
from tests.jobs.helpers import SMALL, flip, recording, recordings, restored, write

PATTERNS = pytest.mark.parametrize("options", [{}, {"files_per_store": 2}])


def beside(out):
    return sorted(path.name.removeprefix(out.name) for path in out.parent.iterdir() if path != out)


def stop_before_the_swap(raw, out, monkeypatch, **options):
    def stop(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("dascodecs.archive.redundancy.first_damage", stop)
        dascodecs.repack(raw, out, overwrite=True, **SMALL, **options)


@PATTERNS
def test_a_users_store_named_incoming_is_not_adopted(raw, out, options, monkeypatch):
    recordings(raw, 3)
    dascodecs.repack(raw, out, **options)
    theirs = dascodecs.repack(raw, out.with_name(f"{out.name}.incoming"), **SMALL, **options).dest
    before = files_in(theirs)
    stop_before_the_swap(raw, out, monkeypatch, **options)
    assert beside(out) == [".incoming", ".incoming-2"]
    dascodecs.repack(raw, out, overwrite=True, **SMALL, **options)
    assert beside(out) == [".incoming"] and files_in(theirs) == before == files_in(out)


@PATTERNS
def test_a_file_put_into_our_incoming_stays_there(raw, out, options, monkeypatch):
    recordings(raw, 2)
    dascodecs.repack(raw, out, **options)
    stop_before_the_swap(raw, out, monkeypatch, **options)
    note = write(out.with_name(f"{out.name}.incoming") / "note.txt", b"mine")
    dascodecs.repack(raw, out, overwrite=True, **SMALL, **options)
    assert note.read_bytes() == b"mine" and restored(out) == files_in(raw)


@PATTERNS
@pytest.mark.parametrize("key", ["data/c/0/0", "time/c/0", "distance/c/0", "archive/files/1"])
def test_a_decayed_incoming_is_built_again(raw, out, options, key, monkeypatch):
    recordings(raw, 4)
    dascodecs.repack(raw, out, **options)
    stop_before_the_swap(raw, out, monkeypatch, **options)
    incoming = out.with_name(f"{out.name}.incoming")
    flip((incoming / "f0.zarr" if options else incoming) / key, 20)
    assert dascodecs.repack(raw, out, overwrite=True, **SMALL, **options).replaced == ()
    assert dascodecs.verify(out, sources=raw) and beside(out) == []


def test_a_new_store_that_reads_back_wrong_replaces_nothing(raw, out, monkeypatch):
    recordings(raw, 2)
    before, put = files_in(dascodecs.repack(raw, out).dest), Folder.put

    def spoiling(folder, key, parts):
        size = put(folder, key, parts)
        if key == "archive/manifest":
            with suppress(FileNotFoundError):
                flip(folder.path / "data/c/0/0", 20)
        return size

    monkeypatch.setattr(Folder, "put", spoiling)
    with pytest.raises(dascodecs.DamagedStoreError, match="is as it was"):
        dascodecs.repack(raw, out, overwrite=True, **SMALL)
    assert files_in(out) == before


def test_stores_behind_links_stay_whole(raw, out, tmp_path):
    recordings(raw, 4)
    archive = dascodecs.repack(raw, tmp_path / "archive", files_per_store=2).dest
    before = files_in(archive)
    out.mkdir(parents=True)
    for name in "f0.zarr", "f2.zarr", "members":
        (out / name).symlink_to(archive / name)
    (kept,) = dascodecs.repack(raw, out, files_per_store=4, overwrite=True).replaced
    assert files_in(archive) == before and (kept / "f2.zarr").is_symlink()
    assert restored(out) == files_in(raw)


def test_a_users_things_in_a_folder_survive(raw, out):
    recordings(raw, 2)
    dascodecs.repack(raw, out, files_per_store=2)
    for name in "picks.zarr", "f1.zarr":
        zarr.save_array(out / name, np.arange(3))
    picks = files_in(out / "picks.zarr")
    write(out / "text.zarr", b"a file")
    (kept,) = dascodecs.repack(raw, out, files_per_store=1, overwrite=True).replaced
    assert files_in(out / "picks.zarr") == files_in(kept / "f1.zarr") == picks
    assert (out / "text.zarr").read_bytes() == b"a file"


def test_a_users_file_with_the_marks_name_is_never_written_over(raw, out):
    recordings(raw, 1)
    dascodecs.repack(raw, out, files_per_store=2)
    write(out / "UNFINISHED", b"my list of things to do")
    before = files_in(out.parent)
    with pytest.raises(dascodecs.StoreError, match="UNFINISHED is not ours"):
        dascodecs.repack(raw, out, files_per_store=1, overwrite=True)
    assert files_in(out.parent) == before


@pytest.mark.parametrize(("max_error", "count"), [(1, 0), (4, 1)])
def test_a_lossy_store_is_not_held_by_another_lossy_one(raw, out, max_error, count):
    recording(raw / "a.h5", 0, dtype="f4")
    dascodecs.repack(raw, out, dascodecs.BoundedError(1))
    report = dascodecs.repack(raw, out, dascodecs.BoundedError(max_error), overwrite=True)
    assert len(report.replaced) == count


def test_a_swap_that_the_second_release_began_is_completed(raw, out):
    recordings(raw, 2)
    incoming = out.with_name(f"{out.name}.incoming")
    dascodecs.repack(raw, incoming, files_per_store=1)
    write(out / "UNFINISHED", f"{ownership.MOVING_IN} 20240501T120000\n".encode())
    shutil.move(incoming / "f0.zarr", out)
    assert dascodecs.repack(raw, out, files_per_store=1).sources == ()
    assert dascodecs.verify(out, sources=raw) and beside(out) == []
