"""What one damaged object costs, in a store, a folder of stores and a stream."""

import errno
import os
import re
import shutil
from pathlib import Path

import h5py
import pytest

import dascodecs
from dascodecs.archive.records import manifest_io, members
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.golden.manifest import STORES
from tests.jobs.helpers import (
    SMALL,
    command,
    flip,
    flip_chunk,
    recording,
    recordings,
    restored,
    write,
)

DOCS = Path(dascodecs.__file__).parent.parent / "docs/damage.md"
KINDS = {
    "a chunk of samples": r"data/c/",
    "a kept object": r"archive/files/",
    "a chunk of `time` or `distance`": r"(time|distance)/c/",
    "either copy of the manifest, or of one of its pages": r"archive/(copy/)?(manifest|pages)",
    "either copy of a folder's list": r"^members/",
    "any of Zarr's metadata": r"zarr\.json",
    "a tile of the overview": r"archive/overview/",
}
NOTHING, ITS_FILES, ITS_FILE = "none", "those with samples in it", "its one file"


@pytest.fixture
def stored(raw, out, monkeypatch):
    monkeypatch.setattr(manifest_io, "PAGE_FILES", 2)
    monkeypatch.setattr(members, "PAGE_MEMBERS", 2)
    recordings(raw, 6)
    dascodecs.repack(raw, out, files_per_store=3, **SMALL)
    return out


def lost_files(store, raw):
    back = restored(store)
    assert back.items() <= files_in(raw).items()
    return {int(name[1]) for name in files_in(raw).keys() - back.keys()}


@pytest.mark.slow
def test_the_table_in_the_docs(raw, stored):
    """Every object of one store, and the folder's list, is damaged in three ways."""
    costs = {}
    for name, content in files_in(stored).items():
        if name.startswith("f3.zarr"):
            continue
        kind = next(kind for kind, pattern in KINDS.items() if re.search(pattern, name))
        for harm in flip, Path.unlink, lambda path: os.truncate(path, path.stat().st_size // 2):
            harm(stored / name)
            report, lost = dascodecs.verify(stored), lost_files(stored, raw)
            assert not report.ok and {f"f{n}.h5" for n in lost} <= set(report.affected), name
            if shard := re.search(r"data/c/(\d)", name):
                touched = {row // 100 for row in range(128 * int(shard[1]), 300)[:128]}
                assert lost <= touched and (harm is not Path.unlink or lost == touched)
                cost = ITS_FILES
            else:
                cost = ITS_FILE if lost else NOTHING
                assert not lost or lost == {int(name[-1])}
            assert costs.setdefault(kind, cost) == cost
            write(stored / name, content)
    shard = stored / "f0.zarr/data/c/0/0"
    sound = shard.read_bytes()
    for at in range(-132, 0, 7):
        flip(shard, at)
        assert not dascodecs.verify(stored, quick=True) and not lost_files(stored, raw)
        shard.write_bytes(sound)
    costs["a shard's index"] = NOTHING
    table = re.findall(r"^\| (.*?) \| (.*?) \|", DOCS.read_text().partition("## What")[2], re.M)
    assert dict(table[2 : 2 + len(costs)]) == costs


def test_shard_that_is_cut_short_keeps_its_first_chunks(raw, stored):
    shard = stored / "f0.zarr/data/c/1/0"  # rows 128 to 255; f1.h5 ends in its third row of chunks
    os.truncate(shard, shard.stat().st_size - 200)
    assert lost_files(stored, raw) == {2}


def test_index_of_zeros_beside_a_damaged_chunk(raw, stored):
    shard = stored / "f0.zarr/data/c/1/0"
    flip_chunk(shard, 0)
    shard.write_bytes(shard.read_bytes()[:-132] + bytes(132))
    assert lost_files(stored, raw) == {1}


@pytest.mark.parametrize("at", [0, 7, 200, -1])
def test_one_flipped_bit_in_a_manifest_that_has_no_copy(tmp_path, at):
    store = shutil.copytree(STORES / "v1-repacked-tdms.zarr", tmp_path / "a.zarr")
    wanted, sound = restored(store), files_in(store)
    flip(store / "archive/manifest", at)
    assert restored(store) == wanted and not dascodecs.verify(store)
    assert dascodecs.repair(store).ok and sound.items() <= files_in(store).items()


@pytest.mark.parametrize(
    "lost",
    [["f0.zarr"], ["f3.zarr"], ["f3.zarr/archive", "f3.zarr/zarr.json"], ["f3.zarr/archive"]],
)
def test_lost_store_is_named_and_the_others_are_restored(raw, stored, tmp_path, lost):
    for name in lost:
        shutil.rmtree(stored / name) if (stored / name).is_dir() else os.remove(stored / name)
    assert lost[0][:7] in command("verify", stored, code=1)
    assert lost[0][:7] in command("restore", stored, tmp_path / "back", code=1)
    assert len(files_in(tmp_path / "back")) == 3


def test_reader_misses_a_lost_store_only_if_it_is_wanted(stored):
    shutil.rmtree(stored / "f0.zarr")
    with pytest.raises(dascodecs.DamagedStoreError, match=r"f0\.zarr is missing"):
        dascodecs.open_archive(stored)
    assert dascodecs.open_archive(stored, ("2024-05-01T12:00:05", None)).sizes["time"] == 100
    assert "LEFT OUT" in command("info", stored, code=1)
    assert not dascodecs.repair(stored) and dascodecs.repair(stored, forget=True)
    assert dascodecs.open_archive(stored).sizes["time"] == 300


def test_half_copy_of_a_folder_lacks_its_list(stored):
    shutil.rmtree(stored / "members"), shutil.rmtree(stored / "f3.zarr")
    assert "members/list is missing" in command("verify", stored, code=1)


def test_old_copy_of_one_store(raw, out, tmp_path):
    recordings(raw, 2)
    dascodecs.repack(raw, out, files_per_store=5, end=0)
    old = shutil.copytree(out / "f0.zarr", tmp_path / "old")
    dascodecs.repack(raw, out, files_per_store=5)
    shutil.rmtree(out / "f0.zarr"), old.rename(out / "f0.zarr")
    assert "old copy" in command("verify", out, code=1)


def test_bad_sector_is_named_with_its_files(raw, stored, monkeypatch):
    def failing(path, *arguments, real=Path.open, **options):
        if str(path).endswith("f0.zarr/data/c/0/0"):
            raise OSError(errno.EIO, os.strerror(errno.EIO))
        return real(path, *arguments, **options)

    monkeypatch.setattr(Path, "open", failing)
    report = dascodecs.verify(stored)
    assert report.affected == ["f0.h5", "f1.h5"] and "data/c/0/0" in report.problems[0].message
    assert lost_files(stored, raw) == {0, 1}


@pytest.mark.parametrize("closed", [True, False])
@pytest.mark.parametrize("harm", ["swap", "data/c/3/0", "time/c/0", "archive", "shape"])
def test_streamed_store_that_has_changed(out, tmp_path, harm, closed):
    data, options = signal((390, 8)), {"start_time": "2024", "chunks": (100, 8), "zarr_format": 3}
    with dascodecs.StreamWriter(tmp_path / "live", 8, "i2", 100, **options) as writer:
        writer.write(data[:310]), writer.flush()
        old = shutil.copytree(tmp_path / "live", tmp_path / "old")
        writer.write(data[310:]), writer.flush()
        if closed:
            writer.close()
        shutil.copytree(tmp_path / "live", out)
    assert dascodecs.verify(out).problems == []
    if harm == "swap":
        one, other = out / "data/c/0/0", out / "data/c/1/0"
        one.rename(out / "x"), other.rename(one), (out / "x").rename(other)
    elif harm == "shape":
        write(out / "zarr.json", (out / "zarr.json").read_bytes().replace(b"390", b"190", 1))
    elif harm == "archive":
        shutil.copytree(old / harm, out / harm, dirs_exist_ok=True)
    else:
        shutil.copy(old / harm, out / harm)
    assert not dascodecs.verify(out)
    if harm not in ("swap", "shape"):
        with pytest.raises(dascodecs.DamagedStoreError, match="repair"):
            dascodecs.StreamWriter(out, 8, "i2", 100)
    assert dascodecs.repair(out, tmp_path / "live").problems == ()
    assert_same(dascodecs.open_archive(out)["data"].values, data)


def test_rotated_store_that_is_lost(out):
    with dascodecs.StreamWriter(out, 4, "i2", 100, start_time="2024", rotate_seconds=1) as writer:
        writer.write(signal((300, 4)))
    assert dascodecs.verify(out)
    shutil.rmtree(last := max(out.glob("*.zarr")))
    assert f"{last.name} is missing" in command("verify", out, code=1)


@pytest.mark.parametrize("quick", [False, True])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_an_append_meanwhile_is_no_damage(raw, out, zarr_format, quick):
    def append(*_):
        if not (raw / "f1.h5").exists():
            recording(raw / "f1.h5", 1)
            dascodecs.repack(raw, out)

    recordings(raw, 1)
    dascodecs.repack(raw, out, zarr_format=zarr_format, chunks=(64, 8))
    report = dascodecs.verify(out, quick=quick, progress=append)
    assert (report.problems, report.files, dascodecs.verify(out).files) == ([], 1, 2)


def test_an_append_meanwhile_hides_no_damage(raw, out):
    def append(*_):
        if not (raw / "f1.h5").exists():
            recording(raw / "f1.h5", 1)
            dascodecs.repack(raw, out)
            (out / "data/1.0").write_bytes((out / "data/0.0").read_bytes())

    recordings(raw, 1)
    dascodecs.repack(raw, out, zarr_format=2, chunks=(64, 8))
    assert dascodecs.verify(out, quick=True, progress=append).affected == ["f0.h5"]


def test_hdf5_is_asked_for_its_plugins_only_under_h5pys_lock(raw, out, monkeypatch):
    """Otherwise it crashes while another thread writes."""
    recording(raw / "a.h5", 0, compression="gzip")
    dascodecs.repack(raw, out)
    size, locked = h5py.h5pl.size, []

    def noting_the_lock():
        locked.append(h5py._objects.phil._is_owned())
        return size()

    monkeypatch.setattr(h5py.h5pl, "size", noting_the_lock)
    assert dascodecs.verify(out).ok
    assert locked and all(locked)


def test_a_temporary_folder_that_takes_no_file_is_not_damage(raw, out, tmp_path, monkeypatch):
    recording(raw / "a.h5", 0, compression="gzip")
    dascodecs.repack(raw, out)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / "gone"))
    report = dascodecs.verify(out)
    (problem,) = report.problems
    assert "TMPDIR" in problem.message and report.affected == report.proven == []
