"""StreamWriter: what it stores, and what a slow disk, a crash or a reader does to that."""

import errno
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from itertools import count

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import dascodecs
from dascodecs.archive.records.members import Members
from dascodecs.core import native
from dascodecs.errors import OptionError, StoreError
from dascodecs.jobs.info.summary import describe
from dascodecs.storage import Folder
from tests.adapters.helpers import every_codec, every_format, files_in, run_python
from tests.common import assert_same, noise, signal
from tests.formats.vendors import NOON, SECOND
from tests.jobs.helpers import read_data, read_times

START = "2024-05-01T12:00:00"
DATA = signal((200, 11))


@pytest.fixture(autouse=True)
def short_time_chunks(monkeypatch):
    monkeypatch.setattr("dascodecs.archive.records.manifest.TIME_CHUNK", 24)
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)


def writer(store, dtype="i2", **options):
    """Buffers of 32 rows of int16, which are two rows of chunks."""
    usual = {"sample_rate": 100, "start_time": START, "chunks": (16, 8), "buffer_bytes": 960}
    return dascodecs.StreamWriter(store, channels=11, dtype=dtype, **usual | options)


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def slow_disk(monkeypatch):
    """Chunks wait for the event that is returned."""
    go, put = threading.Event(), Folder.put_unlisted
    monkeypatch.setattr(Folder, "put_unlisted", lambda *arguments: go.wait() and put(*arguments))
    return go


@every_codec
@every_format
def test_any_codec(out, codec, zarr_format):
    data = noise((75, 11), "f4")
    with writer(out, "f4", codec=codec, zarr_format=zarr_format, check=True) as w:
        w.write(data)
    assert_same(np.ascontiguousarray(read_data(out)), data)
    assert_same(dascodecs.open_archive(out)["data"].values, data)
    assert dascodecs.verify(out).ok


@pytest.mark.parametrize("dtype", ["i1", ">i2", "u4", "i8", "f2", "f8", "c8", "c16", "?"])
def test_any_number_with_the_defaults(out, dtype):
    data = signal((40, 5)).astype(dtype)
    before = time.time_ns()
    with dascodecs.StreamWriter(out, channels=5, dtype=dtype, sample_rate=500.0) as w:
        w.write(data)
    ds = xr.open_zarr(out)
    assert_same(np.ascontiguousarray(ds["data"]), data.astype(data.dtype.newbyteorder("=")))
    assert before <= read_times(out)[0] <= time.time_ns()
    assert ds.attrs["dascodecs_state"] == "complete"


@pytest.mark.parametrize("size", [1, 2, 4, 8])
def test_transpose(simd, size):
    for rows, columns in (1, 1), (3, 70), (130, 9), (257, 33):
        source = noise((rows, columns + 3), f"u{size}")[:, 2:-1]
        target = np.zeros((columns, rows + 1), source.dtype)
        native.transpose(source.view("u1"), target[:, :-1].view("u1"), size)
        assert_same(target, np.vstack([source, np.zeros_like(source[:1])]).T.copy())
    with pytest.raises(ValueError, match="transpose"):
        native.transpose(source.view("u1"), target.view("u1"), size)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(0, 70), st.sampled_from("wwfrgt")), min_size=1, max_size=7))
@pytest.mark.slow
def test_any_mixture_of_writes_flushes_gaps_and_reopening(tmp_path_factory, steps):
    store, data = tmp_path_factory.mktemp("stream"), signal((500, 11))
    w, times, following = writer(store), [], NOON
    for rows, action in steps:
        part = data[len(times) : len(times) + rows]
        following += SECOND * (action in "gt" and rows > 0)
        stamps = following + np.arange(rows) * (7 if action == "t" else 10**7)
        given = {"g": np.datetime64(following, "ns"), "t": stamps.astype("M8[ns]")}.get(action)
        w.write(part[0] if rows == 1 else part, given)
        times += stamps.tolist()
        following = times[-1] + 10**7 if times else following
        if action == "f":
            w.flush()
            assert_same(read_data(store), data[: len(times)])
        if action == "r":
            w.close()
            w = writer(store, start_time=np.datetime64(following, "ns"))
    w.close()
    assert_same(read_data(store), data[: len(times)])
    assert read_times(store).tolist() == times


def test_times_do_not_drift_and_gaps_are_reported(out):
    with writer(out, sample_rate=30000, distance=np.arange(11) / 2, attrs={"site": b"x"}) as w:
        for row in DATA[:100]:
            w.write(row)
        w.write(DATA[100:], "2024-05-01T12:00:01")
    ticks = (np.arange(100) * 100000 + 1) // 3
    assert_same(read_times(out), NOON + np.concatenate([ticks, SECOND + ticks]))
    assert [(it.kind, it.at.row) for it in describe(Folder(out)).breaks] == [("gap", 100)]
    ds = dascodecs.open_archive(out, ("2024-05-01T12:00:00.5", None), (1, 2))
    assert_same(ds["data"].values, DATA[100:, 2:5].copy())
    assert ds.attrs["site"] == "x"


@pytest.mark.parametrize(
    ("rows", "times", "message"),
    [
        (DATA[:2, :5], None, r"shape \(n, 11\)"),
        (DATA[:2] + 0.5, None, "would change as int16"),
        (DATA[:2].astype("i4") + 70000, None, "would change"),
        (np.full(11, 65535, "u2"), None, "would change"),
        (DATA[:2], START, "is not after"),
        (DATA[:2], ["2025-01-02", "2025-01-01"], "later than the one before"),
        (DATA[:2], ["2025-01-02"], "2 rows, but 1 times"),
        (DATA[:2], np.array(["2025", "NaT"], "M8[s]"), "NaT"),
        (DATA[:2], 12.5, "not a time"),
    ],
)
def test_bad_rows_are_refused_and_the_writer_goes_on(out, rows, times, message):
    with writer(out) as w:
        w.write(DATA[:3])
        with pytest.raises(OptionError, match=message):
            w.write(rows, times)
        w.write(DATA[3].tolist())
    assert_same(read_data(out), DATA[:4])
    assert_same(read_times(out), NOON + np.arange(4) * 10**7)
    with pytest.raises(StoreError, match="closed"):
        w.write(DATA)


@pytest.mark.parametrize(
    "options",
    [{"dtype": "U3"}, {"sample_rate": -1}, {"flush_seconds": 0}, {"distance": [1]}, {"chunks": 3}],
)
def test_bad_options(out, options):
    with pytest.raises(OptionError):
        writer(out, **options)
    assert not out.exists()


def test_store_that_does_not_match_is_left_alone(out, repack, tmp_path):
    with writer(out) as w:
        w.write(DATA)
    before = files_in(out)
    for options in {"dtype": "f4"}, {"sample_rate": 50}, {"codec": "LPCMark"}, {}:
        with pytest.raises(dascodecs.DascodecsError, match=r"cannot be appended to|is not after"):
            writer(out, **options)
    assert files_in(out) == before
    zarr.open_group(str(tmp_path / "other"))
    for other in tmp_path / "other", tmp_path, "s3://bucket/x":
        with pytest.raises(StoreError):
            writer(other)


def test_flushes_when_full_and_after_a_time_limit(out, tmp_path):
    with writer(out, flush_seconds=None) as w:
        w.write(DATA[:40])
        until(lambda: w.stats.flushed_rows == 32)
        assert_same(read_data(out), DATA[:32])
    with writer(tmp_path / "timed", flush_seconds=0.02) as w:
        for rows in 3, 6:
            w.write(DATA[rows - 3 : rows])
            until(lambda rows=rows: w.stats.flushed_rows == rows)
            assert_same(read_data(tmp_path / "timed"), DATA[:rows])


def test_write_blocks_when_the_disk_falls_behind(out, monkeypatch):
    with writer(out) as w:
        go = slow_disk(monkeypatch)
        thread = threading.Thread(target=w.write, args=(DATA,))
        thread.start()
        until(lambda: w.stats.stalls)
        assert (w.stats.rows, w.stats.flushed_rows, thread.is_alive()) == (64, 0, True)
        go.set()
        thread.join()
    assert w.stats.stalled_seconds > 0 and w.stats.flushed_rows == 200
    assert_same(read_data(out), DATA)


@pytest.mark.parametrize("steps", range(9))
@every_format
def test_stop_at_any_write_leaves_the_last_whole_state(out, monkeypatch, steps, zarr_format):
    w, calls, put = writer(out, zarr_format=zarr_format), count(), Folder.put_unlisted
    w.write(DATA[:5])
    w.flush()

    def failing(*arguments):
        if next(calls) >= steps:
            raise OSError(errno.ENOSPC, "No space left on device")
        return put(*arguments)

    with monkeypatch.context() as patch:
        patch.setattr(Folder, "put_unlisted", failing)
        w.write(DATA[5:32])
        until(lambda: w._buffers.error)
        for call in lambda: w.write(DATA[32]), w.flush, w.close:
            with pytest.raises(StoreError, match=r"with 5 of its 32 rows stored: .*No space"):
                call()
    assert_same(read_data(out), DATA[:5])
    with writer(out, start_time=None, chunks=None) as w:
        w.write(DATA[100:120])
    assert_same(read_data(out, consolidated=False), np.concatenate([DATA[:5], DATA[100:120]]))
    assert dascodecs.verify(out).ok


@pytest.mark.slow
def test_reader_during_appends_and_a_second_writer(out):
    with writer(out, flush_seconds=0.001) as w:
        with pytest.raises(StoreError, match="another writer"):
            writer(out)
        thread = threading.Thread(target=lambda: [(w.write(row), w.flush()) for row in DATA])
        thread.start()
        while thread.is_alive():
            for ds in xr.open_zarr(out, chunks=None), dascodecs.open_archive(out):
                assert_same(ds["data"].values, DATA[: ds.sizes["time"]])
        assert describe(Folder(out)).state == "streaming"


@pytest.mark.parametrize(
    ("options", "lengths"),
    [({"rotate_seconds": 0.7}, [70, 50, 70, 10]), ({"rotate_bytes": 22 * 64}, [64, 64, 64, 8])],
)
def test_rotation(out, options, lengths):
    with writer(out, **options) as w:
        w.write(DATA[:90])
    with writer(out, start_time="2024-05-01T12:00:00.9", **options) as w:
        w.write(DATA[90:120])
        w.write(DATA[120:], "2024-05-01T13:00")
    stores = sorted(out.glob("*.zarr"))
    assert stores[0].name == "20240501T120000.000000000.zarr"
    assert [len(read_data(store)) for store in stores] == lengths
    assert_same(dascodecs.open_archive(out)["data"].values, DATA)
    summary = describe(Folder(out))
    assert (summary.state, [found.kind for found in summary.breaks]) == ("complete", ["gap"])


def test_check_catches_a_codec_that_loses_a_bit(out, monkeypatch):
    encode = dascodecs.ZigZagPFor.encode
    monkeypatch.setattr(dascodecs.ZigZagPFor, "encode", lambda self, chunk: encode(self, chunk | 1))
    with pytest.raises(StoreError, match="did not give back"), writer(out, check=True) as w:
        w.write(DATA[:5])


def test_missing_chunk_fails_verify(out):
    with writer(out, zarr_format=2) as w:
        w.write(DATA)
    (out / "data/4.1").unlink()
    assert "data/4.1 is missing" in dascodecs.verify(out).problems[0].message


def test_kill_and_append(out, monkeypatch):
    monkeypatch.undo()  # the other process has the usual chunks of time
    script = """
import itertools, sys, numpy as np, dascodecs
options = dict(start_time="2024", chunks=(16, 8), buffer_bytes=9)
w = dascodecs.StreamWriter(sys.argv[1], 11, "i4", 100, **options)
for row in itertools.count():
    w.write(np.full(11, row))
    if row == 99:
        w.flush()
        print("flushed", flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script, out], stdout=subprocess.PIPE) as process:
        assert process.stdout.readline()
        with pytest.raises(StoreError, match="another writer"):
            writer(out, "i4")
        process.kill()
    rows = len(read_data(out))
    assert rows >= 100
    with writer(out, "i4") as w:
        w.write(np.full(11, rows))
    assert_same(read_data(out), np.repeat(np.arange(rows + 1, dtype="i4"), 11).reshape(-1, 11))
    assert not list(out.glob(".*partial"))


def test_writer_that_is_never_closed(out):
    run_python(
        "-c",
        "import sys, dascodecs; dascodecs.StreamWriter(sys.argv[1], 1, 'i2', 1).write([4, 5])",
        out,
    )
    assert read_data(out).tolist() == [[4], [5]]


@every_format
def test_store_is_sound_before_its_first_flush(out, tmp_path, zarr_format):
    with writer(out, zarr_format=zarr_format):
        assert dascodecs.verify(out).problems == []
        killed = shutil.copytree(out, tmp_path / "killed.zarr")
    assert dascodecs.verify(killed).problems == []
    with writer(killed) as w:
        w.write(DATA[:5])
    assert_same(read_data(killed), DATA[:5])
    assert dascodecs.verify(killed).ok


def test_writer_of_a_folder_keeps_a_stream_out_of_its_stores(tmp_path):
    with writer(tmp_path / "live", rotate_seconds=0.1) as w:
        w.write(DATA[:15])
        w.flush()
        first = min((tmp_path / "live").glob("*.zarr"))
        with pytest.raises(StoreError, match="another writer"):
            writer(first, start_time="2025")


def test_folder_lists_only_our_own_stores(out):
    zarr.open_group(str(out / "zz analysis.zarr"))
    with writer(out, rotate_seconds=60) as w:
        w.write(DATA[:5])
    assert list(Members(Folder(out)).by_name) == ["20240501T120000.000000000.zarr"]
    shutil.rmtree(out / "zz analysis.zarr")
    assert dascodecs.verify(out).ok


@pytest.mark.parametrize("is_listed", [True, False])
def test_another_folders_stream_is_never_continued(out, tmp_path, is_listed, recwarn):
    for place, start in (out, START), (tmp_path / "other", "2024-05-01T13:00"):
        with writer(place, rotate_seconds=60, start_time=start) as w:
            w.write(DATA[:20])
    (ours,), (theirs,) = out.glob("*.zarr"), (tmp_path / "other").glob("*.zarr")
    if is_listed:
        shutil.rmtree(ours)
    stranger = theirs.rename(ours if is_listed else out / theirs.name)
    before = files_in(stranger)
    with writer(out, rotate_seconds=60, start_time=START if is_listed else "2025") as w:
        w.write(DATA[20:30])
    assert files_in(stranger) == before
    assert any("begins a new store" in str(warning.message) for warning in recwarn) == is_listed
    assert theirs.name not in Members(Folder(out)).by_name
    assert sum(len(read_data(store)) for store in out.glob("*.zarr")) == (30 if is_listed else 50)


def test_lost_list_costs_no_rows(out):
    with writer(out, rotate_seconds=0.1) as w:
        w.write(DATA[:15])
    for key in "members/list", "members/copy/list":
        (out / key).write_bytes(b"decayed")
    with pytest.warns(UserWarning, match="repair"):
        w = writer(out, rotate_seconds=0.1, start_time="2024-05-01T12:00:00.15")
    with w:
        w.write(DATA[15:40])
    assert dascodecs.repair(out).ok
    assert_same(dascodecs.open_archive(out)["data"].values, DATA[:40])


@pytest.mark.parametrize("steps", range(12))
@every_format
def test_stop_while_a_store_is_being_made(out, monkeypatch, steps, zarr_format):
    calls, put = count(), Folder.put_unlisted

    def failing(*arguments):
        if next(calls) >= steps:
            raise StoreError("the disk is gone")
        return put(*arguments)

    with monkeypatch.context() as patch, suppress(StoreError):
        patch.setattr(Folder, "put_unlisted", failing)
        writer(out, zarr_format=zarr_format).close()
    with writer(out) as w:
        assert dascodecs.verify(out).problems == []
        w.write(DATA[:20])
    assert_same(read_data(out), DATA[:20])
    assert dascodecs.verify(out).ok
