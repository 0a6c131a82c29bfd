"""File systems of fsspec's that write in place, fail in disguise, or rename onto nothing."""

import errno

import fsspec
import pytest
from fsspec.implementations.local import LocalFileOpener
from fsspec.implementations.memory import MemoryFileSystem

from dascodecs.errors import StoreError, UnreadableError
from dascodecs.storage import locate
from tests.adapters.helpers import files_in


@pytest.fixture
def top(tmp_path):
    fsspec.filesystem("memory").pipe_file(f"{tmp_path}/c/0", b"old")
    return locate(f"memory://{tmp_path}")


def test_a_full_disk_leaves_the_old_object(tmp_path, monkeypatch):
    def full(self, data):
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "a").write_text("old")
    monkeypatch.setattr(LocalFileOpener, "write", full)
    with pytest.raises(StoreError, match="No space"):
        locate(f"local://{tmp_path}").put("a", [b"new"])
    assert files_in(tmp_path) == {"a": b"old"}


def test_a_failure_in_disguise_is_not_absence(top, monkeypatch):
    def disguised(*_, **__):
        raise FileNotFoundError from ConnectionResetError("reset by peer")

    for call in "info", "ls", "cat_file":
        monkeypatch.setattr(MemoryFileSystem, call, disguised)
    for read in lambda: top.size("c/0"), lambda: top.get("c/0"), top.sizes:
        with pytest.raises(UnreadableError, match="reset by peer"):
            read()


def test_a_delete_that_is_ignored_is_an_error(top, monkeypatch):
    monkeypatch.setattr(MemoryFileSystem, "rm_file", lambda *_: None)
    with pytest.raises(StoreError, match="still there"):
        top.delete("c/0")


def test_a_rename_that_will_not_replace(top, monkeypatch):
    def rename(self, source, target):
        if target in self.store:
            raise FileExistsError(target)
        self.store[target] = self.store.pop(source)

    monkeypatch.setattr(MemoryFileSystem, "mv", rename)
    top.put("c/0", [b"newer"])
    assert top.sizes() == {"c/0": 5}


def test_a_folder_at_the_top_is_removed_too(tmp_path):
    place = locate(f"memory://{tmp_path.name}")
    place.put("c/0", [b"a"])
    for key in "c/0", "c", "":
        place.delete(key)
    assert tmp_path.name not in place.parent.names()


def test_a_folder_that_another_task_makes_at_the_same_moment(top, monkeypatch):
    makedirs, made = MemoryFileSystem.makedirs, set()

    def overtaken(self, path, exist_ok):
        makedirs(self, path, exist_ok)
        if path not in made:
            made.add(path)
            raise OSError("550 File exists")

    monkeypatch.setattr(MemoryFileSystem, "makedirs", overtaken)
    top.put("d/e/0", [b"new"])
    assert top.get("d/e/0") == b"new"
