"""What a script or a log file gets from the commands."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from dascodecs.cli import main, progress
from tests.adapters.helpers import files_in
from tests.common import signal
from tests.formats.vendors import optodas
from tests.jobs.helpers import command, flip, recordings, write

COMMANDS = {
    "repack raw b.zarr": "stored_bytes",
    "repack raw b.zarr --dry-run": "stored_bytes",
    "watch raw b.zarr --once --settle 0": "failed",
    "verify a.zarr": "ok",
    "repair a.zarr": "mended",
    "restore a.zarr back": "files",
    "info a.zarr": "time_span",
    "overview a.zarr": "added",
    "cut a.zarr b.nc --overwrite": "shape",
    "compare raw": "recommended",
    "synthesize raw/f0.h5 --stages 1 --trials 20": "chains",
}


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    recordings(tmp_path / "raw", 2)
    command("repack", "raw", "a.zarr", "--codec", "ZigZagPFor")
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0)


@pytest.mark.parametrize(("line", "key"), COMMANDS.items())
def test_json_and_quiet(line, key, here):
    result = CliRunner().invoke(main, [*line.split(), "--json"], catch_exceptions=False)
    assert result.exit_code == 0 and key in json.loads(result.stdout)
    # These two have an answer to give.
    answers = line.startswith(("compare", "synthesize"))
    assert len(command(*line.split(), "--quiet").splitlines()) == answers


def test_repacks_figures_are_those_of_the_disk(here):
    found = json.loads(command("repack", "raw", "b.zarr", "--json", "-q"))
    sizes = [sum(map(len, files_in(Path(name)).values())) for name in ("raw", "b.zarr")]
    assert [found["original_bytes"], found["stored_bytes"]] == sizes
    assert (found["files_added"], found["time_span"][0]) == (2, "2024-05-01T12:00:00")


@pytest.mark.slow
def test_hdf5_copies_and_the_demo_as_json(here):
    assert (
        len(json.loads(command("repack", "raw", "h5", "--to", "hdf5", "--json", "-q"))["files"])
        == 2
    )
    assert json.loads(command("demo", "--seconds", 1, "--json", "-q"))["ratio"] > 1


def test_quiet_hides_no_fault(here):
    write(Path("raw/broken.h5"), b"not HDF5")
    assert "broken.h5" in command("repack", "raw", "b.zarr", "--skip-bad", "--quiet")
    flip(Path("a.zarr/data/c/0/0"))
    for line in "verify a.zarr", "repair a.zarr", "restore a.zarr back":
        assert "f0.h5" in command(*line.split(), "--quiet", code=1)
        result = CliRunner().invoke(main, [*line.split(), "--json"])
        assert result.exit_code == 1 and json.loads(result.stdout)["ok"] is False


def test_a_log_gets_a_line_every_few_seconds(monkeypatch, capsys):
    now = [0.0]
    monkeypatch.setattr(progress.time, "monotonic", lambda: now[0])
    with progress.progress_bars() as tell:
        for done in range(1, 101):
            now[0] = done / 4
            tell("write", done, 100)
    assert re.findall(r"(\d+)%", capsys.readouterr().err) == ["20", "40", "60", "80", "100"]


def test_messages(here):
    assert "Missing argument 'DEST'" in command("repack", "raw", code=2)
    assert "Missing argument 'DEST'" in command("repack", "raw/f0.h5", "raw/f1.h5", code=2)
    assert "dascodecs cut" in command("repack", "raw", "b", "--start", "2024-05-01T12:00", code=2)
    assert "verify 'my store' --sources raw" in command("repack", "raw", "my store")
    assert "verify a.zarr --sources" in command("verify", "a.zarr")


def test_info_says_what_the_numbers_mean(tmp_path, out):
    command("repack", optodas(tmp_path / "a.hdf5", signal((90, 5)), np.arange(3, 8)), out)
    for text in "6 to 14 m, every 2 m", "length 10 m", "rad/s, once multiplied by 0.25":
        assert text in command("info", out)
    found = json.loads(command("info", out, "--json"))
    assert (found["distance_span"], found["gauge_length"]) == ([6, 14], 10)


def test_compare_takes_folders_and_globs(here):
    np.save("raw/floats.npy", signal((200, 8), "f4"))
    write(Path("raw/broken.h5"), b"not HDF5")
    found = json.loads(command("compare", "raw", "--json"))
    assert (found["dtype"], len(found["files"]), len(found["unread"])) == ("int16", 2, 1)
    assert [other["dtype"] for other in found["other_dtypes"]] == ["float32"]
    assert "Sampled 1 of 2 files" in command("compare", "raw/f?.h5", "--sample", 1)


def test_watch_takes_the_options_that_its_page_claims():
    page = (Path(__file__).parents[2] / "docs/realtime.md").read_text()
    excepted = re.findall(r"--[\w-]+", re.search(r"its options but for (.*?)\.\s", page, re.S)[1])
    repack, watch = (
        {it.opts[0] for it in main.commands[name].params} for name in ("repack", "watch")
    )
    assert {flag for flag in repack - watch if flag.startswith("--")} == set(excepted)
