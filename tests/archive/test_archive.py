"""Every command sees the same members of an archive, and the same faults."""

import pickle
import shutil
import warnings
from dataclasses import replace

import dascore
import numpy as np
import pytest
import zarr

import dascodecs
from dascodecs.archive import faults
from dascodecs.archive.archive import Archive
from dascodecs.archive.identity import Relation
from dascodecs.archive.records import copies, manifest_io, members
from dascodecs.storage import Folder, locate
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.jobs.helpers import SMALL, command, recording, recordings, restored

PAIRS = {"files_per_store": 2, **SMALL}
LAST_SECOND = "2024-05-01T12:00:05", None


@pytest.fixture
def folder(raw, tmp_path):
    """The stores f0.zarr, f2.zarr and f4.zarr, of two files of a second each."""
    recordings(raw, 6)
    dascodecs.repack(raw, tmp_path / "campaign", **PAIRS)
    return tmp_path / "campaign"


def fault_types(place, heads_only=False):
    return {type(fault) for fault in Archive.open(locate(place), heads_only).faults}


def put_in_place_of_f0(folder, files, **options):
    shutil.rmtree(folder / "f0.zarr")
    dascodecs.repack(files, folder.with_name("other.zarr"), **options)
    folder.with_name("other.zarr").rename(folder / "f0.zarr")


def lost(raw, folder):
    shutil.rmtree(folder / "f0.zarr")


def another_sites(raw, folder):
    files = [recording(raw.with_name("site") / f"f{i}.h5", 50 + i) for i in range(2)]
    put_in_place_of_f0(folder, files)


def another_sites_with_less(raw, folder):
    put_in_place_of_f0(folder, recording(raw.with_name("site") / "f0.h5", 50))


def grown_apart(raw, folder):
    others = [recording(raw.with_name("site") / f"f{i}.h5", 50 + i) for i in (1, 2)]
    put_in_place_of_f0(folder, [raw / "f0.h5", *others])


def on_another_clock(raw, folder):
    put_in_place_of_f0(folder, [raw / "f0.h5", raw / "f1.h5"], plain=True, sample_rate=100)


def another_programs(raw, folder):
    shutil.rmtree(folder / "f0.zarr")
    zarr.open_group(folder / "f0.zarr")


def old_copy(raw, folder):
    put_in_place_of_f0(folder, raw / "f0.h5")


LOSSES = {
    lost: faults.Missing,
    another_sites: faults.Foreign,
    another_sites_with_less: faults.Foreign,
    grown_apart: faults.Foreign,
    on_another_clock: faults.Foreign,
    another_programs: faults.Foreign,
    old_copy: faults.OldCopy,
}


@pytest.mark.parametrize("mishap", LOSSES)
def test_no_command_passes_over_a_loss(raw, folder, tmp_path, mishap):
    mishap(raw, folder)
    assert fault_types(folder) == fault_types(folder, heads_only=True) == {LOSSES[mishap]}
    for words in (
        ["verify", folder],
        ["verify", folder, "--quick"],
        ["info", folder],
        ["overview", folder],
        ["repair", folder],
        ["restore", folder, tmp_path / "back"],
        ["cut", folder, tmp_path / "cut.nc"],
        ["repack", folder, tmp_path / "new.zarr"],
    ):
        assert "f0.zarr" in command(*words, code=1), words
    for reader in dascodecs.open_archive, dascodecs.open_overview, dascodecs.open_spool:
        with pytest.raises(dascodecs.DamagedStoreError, match=r"f0\.zarr"):
            reader(folder)
    originals = {path.name: path.read_bytes() for path in raw.iterdir()}
    assert restored(folder).items() <= originals.items()

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        last = dascodecs.open_archive(folder, (LAST_SECOND[0], "1s"))
    assert_same(last["data"].values, signal((1000, 16), seed=5)[:100])
    (trouble,) = dascodecs.repack(raw, folder, **PAIRS).troubles
    assert "f0.zarr" in trouble


def test_the_same_files_in_another_codec_are_the_same_store(raw, folder):
    put_in_place_of_f0(folder, [raw / "f0.h5", raw / "f1.h5"], codec="LPCMark")
    assert fault_types(folder) == set()


def test_a_store_may_be_ahead_of_the_list(raw, folder, tmp_path):
    alone = shutil.move(folder / "f4.zarr", tmp_path / "alone.zarr")
    dascodecs.repack(recording(raw / "f6.h5", 6), alone)
    shutil.move(alone, folder / "f4.zarr")
    assert fault_types(folder) == set()
    assert dascodecs.open_archive(folder, ("2024-05-01T12:00:06", None)).sizes["time"] == 100


def comes_back(raw, folder):
    away = (folder / "f0.zarr").rename(folder.with_name("away.zarr"))
    dascodecs.repack(raw, folder, **PAIRS)
    away.rename(folder / "f0.zarr")


def copied(raw, folder):
    shutil.copytree(folder / "f0.zarr", folder / "f0 (copy).zarr")


def linked(raw, folder):
    (folder / "first.zarr").symlink_to("f0.zarr")


def cut_moved_in(raw, folder):
    dascodecs.cut(folder, folder.with_name("event.zarr"), time=("2024-05-01T12:00:00.5", "0.2s"))
    folder.with_name("event.zarr").rename(folder / "event.zarr")


@pytest.mark.parametrize("mishap", [comes_back, copied, linked, cut_moved_in])
def test_doubled_rows_are_never_joined_in_silence(raw, folder, mishap):
    mishap(raw, folder)
    for _ in "before a repack and a repair", "after":
        assert faults.Doubled in fault_types(folder, heads_only=True)
        with pytest.warns(UserWarning) as said:
            dascodecs.open_archive(folder)
        assert any("twice" in str(warning.message) for warning in said)
        assert "twice" in command("verify", folder) and "twice" in command("info", folder)
        with pytest.warns(UserWarning, match="twice"):
            dascodecs.repack(raw, folder, **PAIRS)
        assert dascodecs.repair(folder).ok
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert dascodecs.open_archive(folder, LAST_SECOND).sizes["time"] == 100


def test_files_that_overlap_are_not_doubled_and_cost_no_page(raw, out, monkeypatch):
    monkeypatch.setattr(manifest_io, "PAGE_FILES", 1)
    for second in range(4):
        recording(raw / f"f{second}.h5", second, rows=110)
    dascodecs.repack(raw, out, **PAIRS)
    monkeypatch.delattr(copies, "read_page")
    assert fault_types(out, heads_only=True) == set()
    assert dascodecs.open_archive(out).sizes["time"] == 440


@pytest.mark.parametrize("verb", ["repair", "repack"])
def test_a_store_that_is_not_listed_is_named_until_it_is(raw, folder, tmp_path, verb):
    dascodecs.repack(recording(tmp_path / "disk/g.h5", 50), tmp_path / "g.zarr", **SMALL)
    (tmp_path / "g.zarr").rename(folder / "g.zarr")
    with pytest.warns(UserWarning, match=r"g\.zarr is not on its folder's list"):
        assert dascodecs.open_archive(folder).sizes["time"] == 700
    report = dascodecs.verify(folder)
    assert report.ok and "g.zarr" in report.notes[0]

    assert "g.zarr" in command("overview", folder)
    assert "g.zarr" in command("repack", folder, tmp_path / "new.zarr")
    if verb == "repair":
        with pytest.warns(UserWarning, match=r"g\.zarr .* this job lists it"):
            assert dascodecs.repair(folder).mended == ("members/list",)
    else:
        with pytest.warns(UserWarning, match=r"g\.zarr .* this job lists it"):
            dascodecs.repack(raw, folder, **PAIRS)
    assert fault_types(folder) == set()
    shutil.rmtree(folder / "g.zarr")
    assert fault_types(folder) == {faults.Missing}


def test_another_programs_store_is_left_out_and_named(raw, folder):
    zarr.open_group(folder / "result.zarr")
    with pytest.warns(UserWarning, match=r"result\.zarr .* left out"):
        assert dascodecs.open_archive(folder).sizes["time"] == 600
    report = dascodecs.verify(folder, sources=raw)
    assert (report.ok, report.stores) == (True, 3) and "result.zarr" in report.notes[0]
    assert len(restored(folder)) == 6 and dascodecs.repair(folder).mended == ()


def test_a_folder_of_other_programs_stores_proves_nothing(tmp_path):
    zarr.open_group(tmp_path / "result.zarr")
    assert "not a store that dascodecs" in command("verify", tmp_path, code=1)


def test_samples_outlive_their_manifest_with_a_warning(raw, out):
    x = recordings(raw, 2)
    dascodecs.repack(raw, out)
    for path in out.glob("archive/**/manifest"):
        path.unlink()
    with pytest.warns(UserWarning, match="manifest is missing"):
        assert_same(dascodecs.open_archive(out)["data"].values, x)


@pytest.mark.parametrize("zarr_format, root", [(2, ".zmetadata"), (3, "zarr.json")])
def test_old_metadata_does_not_hide_the_newest_rows(raw, out, zarr_format, root):
    recordings(raw, 1)
    dascodecs.repack(raw, out, zarr_format=zarr_format)
    old = (out / root).read_bytes()
    x = recordings(raw, 2)
    dascodecs.repack(raw, out)
    (out / root).write_bytes(old)
    with pytest.raises(dascodecs.DamagedStoreError, match="fewer rows"):
        dascodecs.open_archive(out)
    assert dascodecs.repair(out).ok
    assert_same(dascodecs.open_archive(out)["data"].values, x)


def test_generations(raw, out, tmp_path, monkeypatch):
    def snapshot(place):
        return Archive.open(Folder(place), heads_only=True).snapshots[0]

    monkeypatch.setattr(manifest_io, "PAGE_FILES", 2)
    recordings(raw, 3)
    dascodecs.repack(raw, out)
    early, twin = snapshot(out), shutil.copytree(out, tmp_path / "twin.zarr")
    dascodecs.repack(recording(raw / "f3.h5", 3), out)
    dascodecs.repack(recording(raw / "f9.h5", 9), twin)
    late = snapshot(out)
    assert late.generation.store_id == snapshot(twin).generation.store_id
    assert late.relation_to(early.generation) is Relation.CONTINUES
    assert early.relation_to(late.generation) is Relation.BEHIND
    assert snapshot(twin).relation_to(late.generation) is Relation.OTHER
    assert pickle.loads(pickle.dumps(late)).manifest == late.manifest


def test_a_replacement_with_the_same_times_gives_no_samples(raw, out):
    def write(seed):
        raw.mkdir(exist_ok=True)
        np.save(raw / "a.npy", signal((100, 4)))
        np.save(raw / "b.npy", signal((100, 4), seed=seed))
        dascodecs.repack(raw, out, sample_rate=10, overwrite=True)

    write(1)
    ds = dascodecs.open_archive(out)
    write(2)
    with pytest.raises(dascodecs.StoreError, match="replaced after it was opened"):
        ds["data"].load()


@pytest.mark.parametrize("options", [{}, {"files_per_store": 2}, {"files_per_store": 5}])
def test_rows_of_a_file_that_has_changed_are_named(raw, out, options):
    recordings(raw, 3)
    whole = (raw / "f1.h5").read_bytes()
    samples = signal((1000, 16), seed=1)[50:100].tobytes()
    (raw / "f1.h5").write_bytes(whole.replace(samples, bytes(len(samples))))
    dascodecs.repack(raw, out, all_files=True, **options)
    (raw / "f1.h5").write_bytes(whole)
    dascodecs.repack(raw, out, all_files=True, **options)

    with pytest.warns(UserWarning, match=r"rows 100 to 199 .* f1\.h5"):
        dascodecs.open_archive(out)
    assert "f1.h5" in command("info", out) and "f1.h5" in command("verify", out, "--sources", raw)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dascodecs.open_archive(out, ("2024-05-01T12:00:02", None))


@pytest.mark.parametrize("mishap", [another_sites, another_sites_with_less, grown_apart, old_copy])
def test_a_list_without_ids_tells_the_same(raw, folder, mishap):
    """As release 0.2.0 wrote them."""
    store_list = members.Members(Folder(folder))
    store_list.replace_all([replace(entry, store_id=None) for entry in store_list.by_name.values()])
    store_list.write()
    mishap(raw, folder)
    assert fault_types(folder, heads_only=True) == {LOSSES[mishap]}


def test_dascore_is_told_of_a_folder_that_it_searches_by_itself(raw, folder):
    another_sites(raw, folder)
    (folder / "README.txt").write_text("The campaign")
    with pytest.warns(UserWarning) as said:
        dascore.spool(folder).update()
    assert any("f0.zarr is not the store" in str(warning.message) for warning in said)


def test_repair_does_not_list_a_store_in_place_of_one_with_other_files(raw, folder, tmp_path):
    for name in "a.log", "b.log":
        (raw / name).write_text(name)
    dascodecs.repack(raw, folder, all_files=True, **PAIRS)
    shutil.rmtree(folder / "other-files.zarr")
    dascodecs.repack(recording(tmp_path / "site/g.h5", 50), tmp_path / "g.zarr")
    (tmp_path / "g.zarr").rename(folder / "other-files.zarr")
    assert not dascodecs.repair(folder).ok
    assert fault_types(folder) == {faults.Foreign}


@pytest.mark.parametrize("first_second", [0, 50], ids=["grown apart", "unrelated"])
@pytest.mark.parametrize("key", ["archive/manifest", "archive/copy/manifest"])
def test_a_stray_manifest_does_not_replace_the_right_one(raw, out, tmp_path, key, first_second):
    recordings(raw, 3)
    dascodecs.repack(raw, out)
    for second in first_second, 51, 52, 53:
        recording(tmp_path / f"site/f{second}.h5", second)
    dascodecs.repack(tmp_path / "site", tmp_path / "site.zarr")
    sound = (out / key).read_bytes()
    shutil.copy(tmp_path / "site.zarr" / key, out / key)
    assert not dascodecs.verify(out).ok and len(restored(out)) == 3
    assert dascodecs.repair(out).mended == (key,)
    assert (out / key).read_bytes() == sound


def test_a_list_that_is_made_again_is_said_to_be(folder, tmp_path):
    half = tmp_path / "half"
    shutil.copytree(folder / "f0.zarr", half / "f0.zarr")
    with pytest.warns(UserWarning, match="has lost its list"):
        assert dascodecs.repair(half).ok
    with pytest.warns(UserWarning, match=r"f2\.zarr, f4\.zarr"):
        dascodecs.repair(half, folder)


def test_a_half_copy_of_a_stored_file_never_takes_its_rows(raw, out, tmp_path):
    x = recordings(raw, 3)
    dascodecs.repack(raw, out)
    samples = x[150:200].tobytes()
    (raw / "f1.h5").write_bytes((raw / "f1.h5").read_bytes().replace(samples, bytes(len(samples))))
    assert "unfinished copy" in dascodecs.repack(raw, out).kept[raw / "f1.h5"]
    dascodecs.repack(out, tmp_path / "new.zarr")
    for store in out, tmp_path / "new.zarr":
        assert fault_types(store) == set()
        assert_same(dascodecs.open_archive(store)["data"].values, x)
        assert dascodecs.verify(store, sources=raw).ok


def test_a_half_copy_that_is_completed_under_another_name(raw, out, tmp_path):
    x = recordings(raw, 3)
    whole, samples = (raw / "f1.h5").read_bytes(), x[150:200].tobytes()
    (raw / "f1.h5").write_bytes(whole.replace(samples, bytes(len(samples))))
    dascodecs.repack(raw, out)
    (raw / "f1 (1).h5").write_bytes(whole)
    dascodecs.repack(raw, out)
    assert fault_types(out) == {faults.OutdatedRows}
    dascodecs.repack(out, tmp_path / "new.zarr")
    assert_same(dascodecs.open_archive(tmp_path / "new.zarr")["data"].values, x)


def test_a_file_that_is_stored_again_at_other_ticks_is_not_joined_in_silence(raw, out, tmp_path):
    options = {"files_per_store": 2, "sample_rate": 10, "start_time": "2024-05-01T12"}
    raw.mkdir(exist_ok=True)
    for number in 0, 1, 3:
        np.save(raw / f"f{number}.npy", np.full((20, 4), number, "i2"))
    dascodecs.repack(raw, out, **options)
    away = (out / "f3.zarr").rename(tmp_path / "away.zarr")
    np.save(raw / "f2.npy", np.full((20, 4), 2, "i2"))
    dascodecs.repack(raw, out, **options)
    away.rename(out / "f3.zarr")
    with pytest.warns(dascodecs.DascodecsWarning, match="read twice"):
        dascodecs.open_archive(out)


def test_samples_that_a_manifest_of_kept_files_does_not_know_are_not_written_over(raw, out):
    other = out.with_name("other.zarr")
    dascodecs.repack(recording(raw.with_name("elsewhere") / "a.h5", 5), other)
    raw.mkdir(exist_ok=True)
    (raw / "a.log").write_text("started")
    dascodecs.repack(raw, out, all_files=True)
    shutil.copytree(other / "data", out / "data")
    assert faults.ManifestBehind in fault_types(out)
    recordings(raw, 1)
    with pytest.raises(dascodecs.DamagedStoreError, match="older than its data"):
        dascodecs.repack(raw, out, all_files=True)
    assert files_in(out / "data") == files_in(other / "data")
