"""Files that cannot join the samples, links, and files that change."""

import os

import h5py
import numpy as np
import pytest

import dascodecs
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.formats.vendors import NOON, prodml
from tests.jobs.helpers import (
    SMALL,
    assert_restores,
    command,
    read_data,
    read_times,
    recording,
    recordings,
    restored,
    write,
    write_hdf5,
)

PATTERNS = pytest.mark.parametrize("options", [{}, {"files_per_store": 2}])


@PATTERNS
def test_all_keeps_every_file(raw, out, options):
    data = recordings(raw, 3)
    late = (raw / "f1.h5").rename(raw.parent / "f1.h5")
    dascodecs.repack(raw, out, **options)
    late.rename(raw / "f1.h5")
    os.truncate(recording(raw / "cut.h5", 3), 3000)
    prodml(raw / "narrow.h5", signal((9, 5)), 0.5)
    for name, content in {"logs/a.log": b"started" * 999, "empty.h5": b"", ".id": b"7"}.items():
        write(raw / name, content)
    report = dascodecs.repack(raw, out, all_files=True, **options)
    assert report.left_out == () and report.kept[raw / "logs/a.log"] == ""
    assert_restores(out, raw)
    if not options:
        assert "comes before f2.h5" in report.kept[raw / "f1.h5"]
        assert_same(read_data(out), np.delete(data, np.s_[100:200], 0))
    assert dascodecs.repack(raw, out, all_files=True, **options).kept == {}


def test_summary_counts_what_is_in_no_store(raw, out):
    recordings(raw, 3)
    write(raw / "a.log", b""), write(raw / ".b", b"")
    assert "3 files in no store" in command("repack", raw, out, "--end", 1)


@PATTERNS
def test_other_files_before_any_recording(raw, out, options):
    write(raw / "a.log", b"started")
    assert "1 other file" in command(
        "repack", raw, out, "--all", *(f"--files-per-store={n}" for n in options.values())
    )
    assert_restores(out, raw)
    data = recordings(raw, 2)
    dascodecs.repack(raw, out, **options)
    assert_same(dascodecs.open_archive(out)["data"].values, data)
    assert_restores(out, raw)


def test_damage_that_shows_only_when_it_is_read(raw, out):
    data = recordings(raw, 2)
    with h5py.File(recording(raw / "f0b.h5", 1, chunks=(10, 16), compression="gzip"), "a") as file:
        file["Acquisition/Raw[0]/RawData"].id.write_direct_chunk((50, 0), b"not gzip")
    assert list(dascodecs.repack(raw, out, all_files=True).kept) == [raw / "f0b.h5"]
    assert_same(read_data(out), data)
    assert_restores(out, raw)


def test_users_clock_does_not_run_past_a_file_that_is_only_kept(raw, out):
    write_hdf5(raw / "1.h5", signal((5, 3))), write(raw / "2.h5", b"damaged")
    dascodecs.repack(raw, out, sample_rate=1, all_files=True)
    write_hdf5(raw / "3.h5", signal((5, 3)))
    report = dascodecs.repack(raw, out, sample_rate=1, all_files=True)
    assert "times are unknown" in report.kept[raw / "3.h5"] and len(read_data(out)) == 5


@pytest.mark.parametrize("decoy", ["zarr.json", "archive/manifest"])
def test_folder_that_only_looks_like_a_store(raw, out, decoy):
    data = recordings(raw / "day", 2)
    write(raw / "day" / decoy, b"{}")
    assert dascodecs.repack(raw, out).ignored == (raw / "day" / decoy,)
    assert_same(read_data(out), data)


@PATTERNS
def test_links_never_take_their_targets_names(raw, out, options):
    data = recordings(raw / "day", 2)
    (raw / "a.h5").symlink_to("day/f1.h5"), (raw / "current").symlink_to("day")
    dascodecs.repack(raw, out, **options)
    assert_same(dascodecs.open_archive(out)["data"].values, data)
    (raw / "a.h5").unlink(), (raw / "a.h5").symlink_to("day/f0.h5")
    dascodecs.repack(raw, out, **options)
    names = ["a.h5", *(f"{folder}/f{n}.h5" for folder in ("current", "day") for n in range(2))]
    assert restored(out) == {name: (raw / name).read_bytes() for name in names}
    assert dascodecs.verify(out, sources=raw)


@pytest.mark.parametrize("dated", [True, False])
def test_last_recording_grows(raw, out, dated):
    data, options = (
        signal((150, 16)),
        SMALL | ({} if dated else {"sample_rate": 100, "start_time": "2024-05-01T12"}),
    )

    def record(name, rows):
        (raw / name).unlink(missing_ok=True)
        prodml(raw / name, data[rows], rows.start / 100) if dated else write_hdf5(
            raw / name, data[rows]
        )

    record("a.h5", slice(0, 40)), record("b.h5", slice(40, 50))
    short = (raw / "b.h5").read_bytes()
    dascodecs.repack(raw, out, **options)
    record("b.h5", slice(40, 140)), record("c.h5", slice(140, 150))
    assert dascodecs.repack(raw, out, **options).breaks == ()
    assert_same(read_data(out), data)
    assert_same(read_times(out), NOON + np.arange(150) * 10**7)
    assert_restores(out, raw)
    assert restored(out, all_versions=True) == files_in(raw) | {"b.~1~.h5": short}


def test_log_that_grows_and_one_that_is_rewritten(raw, out):
    for a, b in (b"1", b"old"), (b"12", b"new text"):
        write(raw / "a.log", a), write(raw / "b.log", b)
        dascodecs.repack(raw, out, all_files=True)
    assert restored(out) == files_in(raw) | {"b.~1~.log": b"old"}
    assert restored(out, all_versions=True)["a.~1~.log"] == b"1"
    write(raw / "a.log", b"1")
    assert not dascodecs.verify(out, sources=raw)
    dascodecs.repack(raw, out, all_files=True)
    assert restored(out)["a.log"] == b"1" and dascodecs.verify(out, sources=raw)


@PATTERNS
def test_next_disk_repeats_a_name(raw, out, options):
    old = recording(raw / "a.h5", 0).read_bytes()
    dascodecs.repack(raw, out, **options)
    new = recording(raw / "a.h5", 1).read_bytes()
    dascodecs.repack(raw, out, **options)
    assert dascodecs.open_archive(out).sizes["time"] == 200
    assert restored(out, overwrite=True) == {"a.h5": new, "a.~1~.h5": old}


def test_the_earlier_of_two_namesakes_comes_back_grown_and_its_rows_are_not_doubled(raw, out):
    for second in 0, 5:
        recording(raw / "a.h5", second)
        dascodecs.repack(raw, out)
    before = read_data(out)
    grown = recording(raw / "a.h5", 0, rows=150).read_bytes()
    report = dascodecs.repack(raw, out, any_order=True)
    assert list(report.kept) == [raw / "a.h5"]
    assert_same(read_data(out), before)
    assert restored(out)["a.h5"] == grown


def test_restore_never_writes_one_file_over_another(raw, out, monkeypatch):
    write(raw / "a", b"a file")
    dascodecs.repack(raw, out / "1.zarr", all_files=True)
    (raw / "a").unlink()
    write(raw / "a/b", b"in a folder"), write(raw / "a/B", b"in capitals")
    dascodecs.repack(raw, out / "2.zarr", all_files=True)
    assert restored(out, overwrite=True) == files_in(raw) | {"a.~1~": b"a file"}
    monkeypatch.setattr("dascodecs.jobs.restore.names.Folding.of", lambda outdir: str.casefold)
    assert sorted(restored(out)) == ["a.~1~", "a/B", "a/b.~1~"]


def test_recording_that_is_renamed_is_in_data_once(raw, out):
    recording(raw / "current.h5", 0)
    dascodecs.repack(raw, out)
    (raw / "current.h5").rename(raw / "f0.h5")
    dascodecs.repack(raw, out)
    assert len(read_data(out)) == 100 and dascodecs.verify(out, sources=raw)


def test_folder_that_moves_while_its_last_file_grows(raw, out, tmp_path):
    recordings(raw, 2)
    dascodecs.repack(raw, out)
    moved = raw.rename(tmp_path / "a")
    recording(moved / "f1.h5", 1, rows=150)
    assert dascodecs.repack(moved, out).breaks == ()
    assert len(read_data(out)) == 250 and dascodecs.verify(out, sources=moved)


def test_compressed_file_is_restored_twice(raw, out, tmp_path):
    with h5py.File(recording(raw / "a.h5", 0, chunks=(30, 7), compression="gzip"), "a") as file:
        file["Acquisition/Raw[0]/RawData"][:40] = 0
    dascodecs.repack(raw, out)
    assert [dascodecs.restore(out, tmp_path / "b")[0].found for _ in range(2)] == [False, True]
