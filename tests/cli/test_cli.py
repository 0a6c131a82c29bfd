"""The command line, as a user meets it."""

import json
import re

import pytest
from click.testing import CliRunner

from dascodecs.cli import main
from tests.adapters.helpers import loopback_cluster, run_python
from tests.common import assert_same, signal
from tests.formats.vendors import prodml
from tests.jobs.helpers import read_data, write_archive, write_hdf5


@pytest.fixture(scope="module")
def scheduler():
    with loopback_cluster(processes=False, workers=1) as cluster:
        yield cluster.scheduler_address


@pytest.fixture
def repack(tmp_path, scheduler, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line):
        arguments = ["repack", *line.split(), "--scheduler", scheduler]
        return CliRunner().invoke(main, arguments, catch_exceptions=False)

    return run


def test_help_loads_nothing_heavy():
    done = run_python("-X", "importtime", "-m", "dascodecs.cli", "repack", "--help")
    assert "--scheduler" in done.stdout
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "click" in loaded
    assert not loaded & {"dask", "distributed", "h5py", "xarray", "zarr"}


def test_repack_shows_a_summary(tmp_path, repack):
    data = write_archive(tmp_path / "raw")
    (tmp_path / "raw/README").touch()
    result = repack("raw out.zarr --codec zigzagpfor --zarr-format 2 --chunks 32 8")
    assert result.exit_code == 0
    assert_same(read_data(tmp_path / "out.zarr"), data)
    for text in ("6 files, /Acoustic", "130 x 21", "format 2, chunks 32 x 8", "README"):
        assert text in result.output


def test_overwrite_and_dataset(tmp_path, repack):
    write_hdf5(write_hdf5(tmp_path / "a.h5", signal((50, 8))), signal((3, 2)), "small")
    assert repack("a.h5 out").exit_code == 0
    refused = repack("a.h5 out --dataset small")
    assert refused.exit_code == 1
    assert "was written with dataset None, not small" in refused.output
    assert repack("a.h5 out --dataset small --overwrite").exit_code == 0
    assert_same(read_data(tmp_path / "out"), signal((3, 2)))


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("raw", "Missing argument"),
        ("gone.h5 out", "gone.h5: no such file"),
        ("raw empty.h5 out", "empty.h5: the file is empty"),
        ("raw/part8.h5 raw/part9.h5 --overwrite", "part9.h5 is a file"),
        ("raw empty.h5/out", "cannot write"),
        ("raw out --codec gzip", "no codec 'gzip'"),
        ("raw out --codec lpcentropy --codec-option colour=3", "bad options for"),
        ("raw out --codec-option colour=3", "needs --codec"),
        ("raw out --codec-option colour", "not KEY=VALUE"),
        ("raw out --workers 2", "leave it out"),
    ],
)
def test_mistakes_get_a_message(tmp_path, repack, line, message):
    write_archive(tmp_path / "raw", lengths=(3, 3))
    (tmp_path / "empty.h5").touch()
    result = repack(line)
    assert result.exit_code != 0
    assert message in result.output
    assert not (tmp_path / "out").exists()


def test_verify_restore_and_info(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        result = CliRunner().invoke(main, line.split(), catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result.stdout

    prodml(tmp_path / "raw/b.h5", signal((40, 9)))
    prodml(tmp_path / "raw/a.h5", signal((40, 9)), 1, compression="gzip", chunks=(7, 7))
    (tmp_path / "raw/c.h5").touch()
    output = run("repack raw out --skip-bad --chunks 16 8 --shards 16 16")
    assert re.search(r"SKIPPED .*c\.h5: the file is empty", output) and "gap of 600 ms" in output
    assert "Nothing new" in run("repack raw out --skip-bad")
    assert "1 file can be restored byte for byte" in run("verify out")
    assert "a.h5: the same objects, attributes and values\nb.h5: byte for byte" in run(
        "restore out r"
    )

    output = run("info out --files --plot out.png")
    for text in (
        "80 x 9",
        "12:00:00 to 2024-05-01T12:00:01.39 UTC, at 100 Hz",
        "gap of",
        "b.h5: byte",
    ):
        assert text in output
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")
    found = json.loads(run("info out --json"))
    assert (found["shape"], found["state"], found["overlaps"]) == ([80, 9], "complete", [])
    assert [(gap["row"], gap["seconds"], gap["file"]) for gap in found["gaps"]] == [
        (40, 0.6, "a.h5")
    ]
    assert "Acquisition.PulseRate" in run("info out --attributes a.h5")

    (tmp_path / "out/data/c/4/0").unlink()
    assert run("verify out", 1).endswith("Source files affected: 1 of 2\n  a.h5\n")
    assert "a.h5: NOT RESTORED" in run("restore out s", 1)
    run("verify raw", 1)


@pytest.mark.slow
def test_demo(tmp_path):
    done = run_python("-m", "dascodecs.cli", "demo", "--seconds", 4, "--keep", tmp_path)
    assert "synthetic" in done.stdout
    assert "1,024,000 samples are identical" in done.stdout
    smallest, ours, zstd = map(float, re.findall(r"B +(\d+\.\d\d) .*GB/s", done.stdout))
    assert smallest > ours > zstd > 1
    assert read_data(tmp_path / "demo.zarr").shape == (2000, 512)
    assert "Warning" not in done.stderr


def test_demo_keeps_out_of_a_folder_in_use(tmp_path):
    (tmp_path / "mine").touch()
    result = CliRunner().invoke(main, ["demo", "--keep", str(tmp_path)])
    assert result.exit_code == 2
    assert "is not empty" in result.output
