import json

import numpy as np
import pytest

import dascodecs
from tests.adapters.helpers import files_in
from tests.common import noise, signal
from tests.formats.vendors import prodml
from tests.jobs.helpers import command, recording, recordings, write


def assert_foretells(sources, dest, **options):
    foretold = dascodecs.repack(sources, dest, dry_run=True, **options)
    real = dascodecs.repack(sources, dest, **options)
    assert foretold and foretold.source_bytes == real.source_bytes
    assert foretold.stored_bytes == pytest.approx(real.stored_bytes, rel=0.05)
    assert (foretold.breaks, foretold.left_out) == (real.breaks, real.left_out)


@pytest.mark.parametrize("options", [{}, {"files_per_store": 2}, {"overwrite": True}])
def test_it_writes_nothing(options, raw, out, tmp_path):
    recordings(raw, 2)
    dascodecs.repack(raw, out, dry_run=True, **options)
    assert list(tmp_path.iterdir()) == [raw]
    dascodecs.repack(raw, out, **options)
    recording(raw / "f7.h5", 7)
    before = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")}
    report = dascodecs.repack(raw, out, dry_run=True, **options)
    assert {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*")} == before
    assert report.formats == {"PRODML": 3 if "overwrite" in options else 1}
    assert_foretells(raw, out, **options)


def test_the_size_of_data_that_changes_over_time_and_channels(raw, out):
    for second in range(12):
        x = np.random.default_rng(second).normal(0, 2.0**second, (4000, 64)).astype("i2")
        x[:, 40:] = 0
        prodml(raw / f"{second}.h5", x, second * 40)
    for number in range(9):
        write(
            raw / f"{number}.bin",
            noise(3000 * number, "u1").tobytes() if number % 2 else bytes(9000),
        )
    assert_foretells(raw, out, chunks=(512, 8), codec="ZigZagPFor", all_files=True)


@pytest.mark.slow
def test_the_size_of_real_recordings(corpus, tmp_path):
    for path in (corpus / "vendor").iterdir():
        assert_foretells(path, tmp_path / path.name)
    assert_foretells(corpus / "vendor", tmp_path / "all", split=True, chunks=(128, 64))


def test_it_names_all_that_would_stop_the_job_or_be_left_out(raw, out):
    recordings(raw, 2), recording(raw / "f5.h5", 5)
    prodml(raw / "narrow.h5", signal((50, 3)), 20)
    write(raw / "broken.h5", b"not HDF5"), write(raw / "notes.txt", b"hello")
    said = command("repack", raw, out, "--dry-run", code=1)
    for text in "3 files of PRODML", "gap of 3 s", "12:00:05.99", "notes.txt", "--split", "--skip":
        assert text in said
    found = json.loads(command("repack", raw, out, "--dry-run", "--json", code=1))
    assert [it.partition(".h5")[0].rpartition("/")[2] for it in found["refused"]] == [
        "broken",
        "narrow",
    ]
    assert len(found["left_out"]) == 3 and found["seconds"] > 0
    kept = json.loads(command("repack", raw, out, "--dry-run", "--json", "--all"))
    assert kept["original_bytes"] == sum(map(len, files_in(raw).values()))
    assert not (kept["refused"] or kept["left_out"] or out.exists())
    assert "Zarr" in command("repack", raw, out, "--dry-run", "--to", "hdf5", code=1)
