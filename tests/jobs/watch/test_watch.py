"""A folder into which an interrogator drops files."""

import cProfile
import logging
import os
import re
import subprocess
import sys
import threading
from contextlib import ExitStack
from functools import partial

import numpy as np
import pytest
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from dascodecs.jobs.watch import arrivals
from dascodecs.jobs.watch.watcher import Watcher
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Runner
from dascodecs.storage import Folder
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.formats.vendors import prodml, tdms
from tests.jobs.helpers import assert_restores, command, read_data, restored, write, write_archive

DATA = signal((160, 9))


def drop(raw, number, name=None):
    return prodml(raw / f"{name or number}.h5", DATA[40 * number : 40 * number + 40], 0.4 * number)


@pytest.fixture
def start(raw, out, caplog):
    """Makes a watcher in place of the last, and returns the function that has it look once."""
    raw.mkdir()
    caplog.set_level(logging.INFO, "dascodecs")

    def make(settle=0, **options):
        lock.close()
        watcher = Watcher(
            raw, lock.enter_context(Folder(out).locked()), Request.of(**options), Runner(), settle
        )
        return lambda: watcher.look(threading.Event())

    with ExitStack() as lock:
        yield make


@pytest.mark.parametrize("options", [{}, {"files_per_store": 3}])
def test_gives_what_repack_would_across_restarts(raw, out, start, tmp_path, caplog, options):
    options = options | {"chunks": (64, 9), "shards": (128, 9)}
    look = start(**options)
    look()
    drop(raw, 0, "z"), drop(raw, 1, "y")
    look(), look()
    drop(raw, 2)
    look = start(**options)
    look()
    drop(raw, 3)
    look()
    assert files_in(out) == files_in(dascodecs.repack(raw, tmp_path / "at once", **options).dest)
    lines = re.findall(
        r"(\w)\.h5: ratio [\d.]+, 0\.4 s of data in .* [\d.]+x real time", caplog.text
    )
    assert lines == ["z", "y", "2", "3"]


def test_waits_until_a_file_has_settled(raw, out, start, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(arrivals.time, "monotonic", lambda: clock[0])
    look, content = start(settle=5), drop(raw, 0).read_bytes()
    drop(raw, 1)
    for clock[0], size in (0, 100), (4, 2000), (8, len(content)):
        (raw / "0.h5").write_bytes(content[:size])
        look()
        assert not (out / "archive").exists()  # nor the later file, which would shut this one out
    clock[0] = 14
    look()
    assert_same(read_data(out), DATA[:80])


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells")
def test_waits_while_a_file_is_open_for_writing(raw, out, start):
    look = start()
    with drop(raw, 0).open("ab"):
        look()
        assert not (out / "archive").exists()
    look()
    assert_restores(out, raw)


def test_newest_file_that_is_cut_short_is_waited_for(raw, out, start):
    look, path = start(plain=True), tdms(raw / "1.tdms", DATA[:40])
    path.write_bytes(path.read_bytes()[:-18])
    look()
    assert not (out / "archive").exists()
    tdms(raw / "2.tdms", DATA[40:])
    look()
    assert_same(read_data(out), np.delete(DATA, 39, 0))


def test_bad_files_are_logged_once_and_tried_again_when_they_change(raw, out, start, caplog):
    look, content = start(), drop(raw, 2).read_bytes()
    (raw / "2.h5").write_bytes(content[:-50])
    drop(raw, 1)
    look()
    prodml(raw / "3.h5", DATA[:40, :5], 9)
    look(), look()
    failures = [record.message for record in caplog.records if record.levelname == "ERROR"]
    for failure, text in zip(failures, ["truncated", "5 channels"], strict=True):
        assert text in failure
    (raw / "2.h5").write_bytes(content)
    look()
    assert_same(read_data(out), DATA[40:120])


def test_once(raw, out):
    data = write_archive(raw)
    line = ["watch", str(raw), str(out), "--once", "--settle=0.05", "--poll=0.02", "--plain"]
    assert CliRunner().invoke(main, line).exit_code == 0
    assert_same(read_data(out), data)
    (raw / "part99.h5").touch()
    assert "1 of the files could not be stored" in CliRunner().invoke(main, line).output


def test_runs_until_it_is_told_to_stop(raw, out):
    raw.mkdir()
    options = ["--plain", "--sample-rate=100", "--settle=0.2", "--poll=0.02"]
    line = [sys.executable, "-m", "dascodecs.cli", "watch", raw, out, *options]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert "watching" in process.stderr.readline()
            drop(raw, 0)
            assert "real time" in process.stderr.readline()
            with pytest.raises(dascodecs.StoreError, match="another writer"):
                dascodecs.repack(raw, out)
        finally:
            process.terminate()
        assert process.wait(60) == 0
    assert_restores(out, raw)


ONCE = {"once": True, "settle": 0, "poll": 0}


@pytest.mark.parametrize("options", [{}, {"split": True}, {"files_per_store": 3}])
@pytest.mark.parametrize("wrong", [-365 * 86400, 600, 365 * 86400])
def test_one_wrong_clock_blocks_nothing(raw, out, start, options, wrong):
    look = start(**options)
    for number in range(4):
        prodml(raw / f"{number}.h5", DATA[40 * number :][:40], 0.4 * number + wrong * (number == 1))
        look()
    assert_restores(out, raw)
    ds = dascodecs.open_archive(out, ("2024-05-01T12:00:00.8", "2024-05-01T12:00:02"))
    assert_same(ds["data"].values, DATA[80:])


def test_file_that_grows_while_it_is_watched(raw, out, start):
    look = start(all_files=True)
    for rows in 10, 40:
        prodml(raw / "0.h5", DATA[:rows])
        write(raw / "a.log", b"line\n" * rows)
        look()
    drop(raw, 1), (raw / "latest.h5").symlink_to("1.h5")
    look()
    assert_same(read_data(out), DATA[:80])
    assert_restores(out, raw)
    prodml(raw / "0.h5", DATA[:50])
    look()
    assert restored(out)["0.h5"] == (raw / "0.h5").read_bytes() and len(read_data(out)) == 80


def test_once_leaves_no_file_in_silence(raw, out, monkeypatch):
    os.truncate(path := tdms(raw / "1.tdms", DATA[:40]), path.stat().st_size - 18)
    assert dascodecs.watch(raw, out, **ONCE) == {}
    assert_restores(out, raw)
    monkeypatch.setattr(arrivals, "PATIENCE_SECONDS", 0)
    with tdms(raw / "2.tdms", DATA[40:]).open("ab"):
        assert "2.tdms" in command("watch", raw, out, "--once", "--settle=0", code=1)


def test_never_writes_over_what_another_job_added(raw, out, tmp_path):
    """This watcher's lock keeps nobody out, as on storage that has no locks."""
    raw.mkdir(), out.mkdir(parents=True), (fence := tmp_path / "no/real/fence").mkdir(parents=True)
    watcher = Watcher(raw, Folder(out, fence), Request.of(), Runner(), 0)
    look = partial(watcher.look, threading.Event())
    drop(raw, 0), look()
    dascodecs.repack(other := drop(tmp_path / "usb", 1), out)
    drop(raw, 2)
    with pytest.raises(dascodecs.StoreError, match=r"another writer|older than"):
        look()
    look()
    assert_same(read_data(out), DATA[:120])
    assert other.read_bytes() in restored(out).values()


def test_store_of_a_locked_folder_is_refused(raw, out):
    drop(raw, 0)
    with Folder(out).locked(), pytest.raises(dascodecs.StoreError, match="another writer"):
        dascodecs.repack(raw, out / "0.zarr")


@pytest.mark.parametrize("options", [{}, {"files_per_store": 1}, {"plain": True, "sample_rate": 9}])
@pytest.mark.slow
def test_calls_for_one_more_file_do_not_grow(raw, out, start, options, monkeypatch):
    monkeypatch.setattr("dascodecs.archive.records.manifest_io.PAGE_FILES", 4)
    monkeypatch.setattr("dascodecs.archive.records.members.PAGE_MEMBERS", 4)
    monkeypatch.setattr(arrivals, "_IN_TURN", 2)
    monkeypatch.setattr(arrivals, "_LATEST", 2)
    look, calls = start(chunks=(8, 9), codec="ZigZagPFor", **options), []
    for number in range(48):
        prodml(raw / f"{number}.h5", DATA[:8], 0.08 * number)
        with cProfile.Profile() as profile:
            look()
        calls.append(sum(entry.callcount for entry in profile.getstats()))
    assert dascodecs.open_archive(out).sizes["time"] == 8 * 48
    assert sum(calls[40:48]) < 1.1 * sum(calls[8:16])
