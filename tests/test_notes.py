"""Notes are data until they are shown, and then name the options of the interface in use."""

import pickle

import numpy as np
import pytest
from click.testing import CliRunner

import dascodecs
from dascodecs.cli import main
from dascodecs.formats.scan import Reading, scan
from dascodecs.notes import Note, Option, on_command_line


@pytest.mark.parametrize(
    ("option", "python", "command_line"),
    [
        (Option("time_axis", 1), "time_axis=1", "--time-axis 1"),
        (Option("time_axis", 0), "time_axis=0", "--time-axis 0"),
        (Option("start_time"), "start_time", "--start-time"),
        (Option("skip_bad", True), "skip_bad=True", "--skip-bad"),
        (Option("all_files", True), "all_files=True", "--all"),
        (Option("digest", "blake3"), "digest='blake3'", "--digest blake3"),
    ],
)
def test_an_option_is_spelled_for_the_interface(option, python, command_line):
    note = Note("outer", "so {advice}", advice=Note("inner", "give {option}", option=option))
    with on_command_line():
        assert str(note) == f"so give {command_line}"
    assert str(note) == f"so give {python}"


def test_a_note_is_a_value():
    note = Note("code", "{a} and {b}", a=1, b="{x}")
    assert {note, Note("code", "{a} and {b}", b="{x}", a=1)} == {pickle.loads(pickle.dumps(note))}
    assert (str(note), note.field("a")) == ("1 and {x}", 1)


def test_reports_name_the_options_of_their_caller(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones((8, 4), "i2"))
    shown = CliRunner().invoke(main, ["repack", str(path), str(tmp_path / "one.zarr")]).output
    assert "--time-axis 1" in " ".join(shown.split())
    assert "give time_axis=1" in dascodecs.repack(path, tmp_path / "two.zarr").notes[0]


def test_an_error_from_a_worker_keeps_its_path_and_reason(tmp_path):
    (path := tmp_path / "a.h5").touch()
    with pytest.raises(dascodecs.SourceError) as caught:
        scan(path, Reading())
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.path, error.reason) == (path, "the file is empty")
    assert str(error) == f"{path}: the file is empty"
