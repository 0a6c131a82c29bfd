"""Formats that often lie beside recordings, and the note on a guessed time axis."""

from dataclasses import replace

import numpy as np
import pytest

import dascodecs
from dascodecs.cli.display import print_summary
from dascodecs.notes import Note, on_command_line
from tests.common import assert_same, signal
from tests.jobs.helpers import read_data, recordings, write

ARRAY = signal((50, 4))


def watch(raw, out):
    assert dascodecs.watch(raw, out, once=True, settle=0, poll=0) == {}


@pytest.mark.parametrize(
    "job", [dascodecs.repack, lambda raw, out: dascodecs.repack(raw / "*", out), watch]
)
def test_they_are_recordings_only_where_there_are_no_others(raw, tmp_path, job):
    raw.mkdir()
    np.save(raw / "a.npy", ARRAY)
    job(raw, tmp_path / "alone.zarr")
    assert_same(read_data(tmp_path / "alone.zarr"), ARRAY)
    data = recordings(raw, 2)
    write(raw / "geophone.mseed", b"whatever"), write(raw / "picks.mat", b"whatever")
    job(raw, tmp_path / "beside.zarr")
    assert_same(read_data(tmp_path / "beside.zarr"), data)


def test_a_sidecar_stays_one_after_the_recordings_are_deleted(raw, out):
    data = recordings(raw, 1)
    watch(raw, out)
    (raw / "f0.h5").unlink()
    np.save(raw / "a.npy", ARRAY)
    watch(raw, out)
    assert_same(read_data(out), data)


def test_a_guessed_axis_outlasts_other_notes(raw, out, capsys):
    raw.mkdir()
    np.save(raw / "a.npy", ARRAY)
    report = dascodecs.repack(raw, out)
    (source,) = report.sources
    others = [Note("other", letter) for letter in "abcdefg"]
    with on_command_line():
        print_summary(replace(report, sources=(replace(source, notes=(*others, *source.notes)),)))
    assert "--time-axis" in capsys.readouterr().out
