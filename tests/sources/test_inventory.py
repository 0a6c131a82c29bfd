"""Which files a repack takes, and in which order."""

import pytest

from dascodecs.errors import SourceError
from dascodecs.sources.inventory import inventory_of_disk
from tests.jobs.helpers import write_hdf5


def touch(folder, *names):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text("x")


def names(files, folder):
    return [file.path.relative_to(folder).as_posix() for file in files]


def others(inventory):
    return [file for file in inventory.files if not file.is_recording]


def test_folder_with_strays(tmp_path):
    wanted = ["day 2/câble 9.H5", "day 2/Câble 10.hdf5", "day 10/a.nc"]
    hidden = [".Trash/a.h5", "day 2/._câble 9.H5"]
    strays = [*hidden, "day 2/a.h5.part", "old.zarr/zarr.json", "README", "run.log"]
    touch(tmp_path, *wanted, *strays)
    inventory = inventory_of_disk(tmp_path)
    assert names(inventory.recordings, tmp_path) == wanted
    assert names(others(inventory), tmp_path) == strays


def test_files_are_sorted_and_taken_once(tmp_path, monkeypatch):
    touch(tmp_path, "10.h5", "9.h5")
    (tmp_path / "latest.h5").symlink_to("10.h5")
    (tmp_path / "loop").symlink_to(".")
    monkeypatch.chdir(tmp_path)
    assert names(inventory_of_disk(["10.h5", "9.h5", "*.h5", "."]).recordings, tmp_path) == [
        "9.h5",
        "10.h5",
    ]


def test_glob_takes_hdf5_of_any_name(tmp_path):
    touch(tmp_path, "notes.txt", "sub/b.h5")
    write_hdf5(tmp_path / "a.dat", [[1]])
    inventory = inventory_of_disk(f"{tmp_path}/*")
    assert names(inventory.recordings, tmp_path) == ["a.dat", "sub/b.h5"]
    assert names(others(inventory), tmp_path) == ["notes.txt"]


def test_existing_name_is_not_a_pattern(tmp_path):
    touch(tmp_path, "run[1].h5", "run1.h5")
    assert names(inventory_of_disk(tmp_path / "run[1].h5").recordings, tmp_path) == ["run[1].h5"]


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone.h5", "no such file"), ("*.h5", "matches no file"), ("logs", "holds no recordings")],
)
def test_source_that_gives_nothing(tmp_path, name, message):
    touch(tmp_path, "logs/run.log", "good.hdf5")
    with pytest.raises(SourceError, match=message):
        inventory_of_disk([tmp_path / "good.hdf5", tmp_path / name]).require_recordings()


def test_no_sources():
    with pytest.raises(SourceError, match="no sources"):
        inventory_of_disk([])
