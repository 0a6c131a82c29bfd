"""A few dozen lives, and the proof that the model's own disk and oracle can object."""

import os
import subprocess
import sys
from pathlib import Path
from random import Random

import numpy as np
import pytest

from tests.model import files
from tests.model.disk import KILL, Disk, Killed, Stop, read_tree
from tests.model.files import Rows
from tests.model.oracle import Oracle

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the disk's model reads /proc")


@pytest.mark.slow
def test_random_lives():
    first = os.environ.get("DASCODECS_SEED", "0")
    count = os.environ.get("DASCODECS_SEQUENCES", "48")
    command = [sys.executable, "-m", "tests.model", "--first", first, "--count", count]
    run = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr


def sync(path):
    descriptor = os.open(path, os.O_RDONLY)
    os.fsync(descriptor)
    os.close(descriptor)


def after_power_cuts(folder, command):
    """Each state in which a cut may leave a folder that held one file, after a command."""
    states = []
    for seed in range(200):
        root = folder / str(seed)
        root.mkdir()
        (root / "a").write_bytes(b"old")
        disk = Disk(root)
        with disk.running():
            command(root)
        disk.cut_power(Random(seed))
        if read_tree(root) not in states:
            states.append(read_tree(root))
    return states


@pytest.mark.parametrize("syncs_file", [False, True])
@pytest.mark.parametrize("syncs_folder", [False, True])
def test_a_replacement_is_safe_only_with_both_syncs(tmp_path, syncs_file, syncs_folder):
    def replace(root):
        (root / "draft").write_bytes(b"new")
        if syncs_file:
            sync(root / "draft")
        (root / "draft").replace(root / "a")
        if syncs_folder:
            sync(root)

    contents = {state["a"] for state in after_power_cuts(tmp_path, replace)}
    assert b"new" in contents
    assert (b"old" in contents) == (not syncs_folder)
    assert ({b"", b"n\0\0"} <= contents) == (not syncs_file)


def test_changes_to_different_names_are_lost_independently(tmp_path):
    def write_then_delete(root):
        (root / "b").write_bytes(b"new")
        sync(root / "b")
        (root / "a").unlink()

    states = after_power_cuts(tmp_path, write_then_delete)
    assert sorted(map(sorted, states)) == [[], ["a"], ["a", "b"], ["b"]]


def test_changes_to_one_name_keep_their_order(tmp_path):
    def set_aside(root):
        (root / "a").rename(root / "aside")
        (root / "a").write_bytes(b"new")

    assert all(b"old" in state.values() for state in after_power_cuts(tmp_path, set_aside))


def test_a_killed_command_changes_nothing_more(tmp_path):
    with Disk(tmp_path).running(Stop(KILL, "/b", 1)):
        (tmp_path / "a").mkdir()
        (tmp_path / "b").mkdir()
        for change in (tmp_path / "c").mkdir, (tmp_path / "a").rmdir:
            with pytest.raises(Killed):
                change()
    assert sorted(os.listdir(tmp_path)) == ["a", "b"]


def joined(*pieces):
    samples = np.concatenate([piece.samples for piece in pieces])
    return Rows(samples, np.concatenate([piece.times for piece in pieces]), pieces[0].distances)


def test_the_oracle_takes_only_whole_files_with_their_own_coordinates():
    oracle = Oracle()
    sources = [files.recording(files.TDMS, number, "short") for number in range(3)]
    for file in sources[:2]:
        oracle.add(file.name, file)
    first, second, foreign = (file.readings[0] for file in sources)
    assert [part.file for part in oracle.parts_of(joined(second, first))] == sources[1::-1]

    for message, rows in [
        ("wrong samples", joined(first, foreign)),
        ("wrong samples", joined(first[:-1], second)),
        ("wrong times", joined(first, Rows(second.samples, second.times + 1, second.distances))),
        ("wrong distances", Rows(first.samples, first.times, first.distances + 1)),
        ("doubled rows", joined(first, second, first)),
    ]:
        with pytest.raises(AssertionError, match=message):
            oracle.parts_of(rows)
