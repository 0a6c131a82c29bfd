"""The faults of disks, and the lock among processes."""

import errno
import fcntl
import io
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

from dascodecs.errors import StoreError, UnreadableError
from dascodecs.storage import Folder, drafts, locate, partial_name
from dascodecs.system.locks import _descriptors
from tests.adapters.helpers import files_in


@pytest.fixture
def folder(tmp_path):
    folder = Folder(tmp_path / "top")
    folder.put("c/0", [b"old"])
    return folder


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


@pytest.mark.parametrize(("number", "bad_medium"), [(errno.EIO, True), (errno.EACCES, False)])
def test_a_failed_read_names_the_object(folder, monkeypatch, number, bad_medium):
    class Rotten(io.BytesIO):
        read = failing(number)

    monkeypatch.setattr(Path, "open", lambda *_: Rotten(b"old"))
    with folder.open("c/0") as file, pytest.raises(UnreadableError, match="top/c/0") as caught:
        file.read()
    assert caught.value.bad_medium == bad_medium


@pytest.mark.parametrize(
    ("call", "action"),
    [("stat", lambda f: f.size("c/0")), ("listdir", Folder.names), ("scandir", Folder.sizes)],
)
def test_a_failure_is_not_absence(folder, monkeypatch, call, action):
    with monkeypatch.context() as patch, pytest.raises(UnreadableError, match="Input/output"):
        patch.setattr(Path if call == "stat" else os, call, failing(errno.EIO))
        action(folder)


def test_a_link_to_a_disk_that_is_not_mounted_is_not_absence(folder):
    (folder.path / "b.zarr").symlink_to(folder.path / "unmounted")
    with pytest.raises(UnreadableError, match="leads nowhere"):
        folder.child("b.zarr").size("zarr.json")


def test_only_what_is_not_supported_is_passed_over(folder, monkeypatch):
    for module, name in (os, "fsync"), (fcntl, "flock"):
        monkeypatch.setattr(module, name, failing(errno.ENOTSUP))
    with folder.locked() as held:
        held.sync(["c/0"])
    for module, name in (os, "fsync"), (fcntl, "flock"):
        monkeypatch.setattr(module, name, failing(errno.EIO))
    for action in (
        lambda: folder.sync(["c/0"]),
        folder.locked().__enter__,
        folder.shared().__enter__,
    ):
        with pytest.raises(StoreError, match="Input/output"):
            action()


def test_a_refused_delete_is_an_error(folder, monkeypatch):
    monkeypatch.setattr(os, "unlink", failing(errno.EPERM))
    with pytest.raises(StoreError, match="not permitted"):
        folder.delete("c/0")
    with pytest.raises(PermissionError):
        drafts.remove(folder.path)


def test_without_flock_the_later_writer_wins(folder, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with folder.locked() as first, folder.locked() as second:
        second.put("c/0", [b"second"])
        with pytest.raises(StoreError, match="another writer"):
            first.put("c/0", [b"first"])
    assert files_in(folder.path) == {"c/0": b"second"}


def test_a_write_reaches_a_folder_on_another_disk(folder, monkeypatch):
    def within_one_folder(source, target):
        return (os.replace if source.parent == target.parent else failing(errno.EXDEV))(
            source, target
        )

    monkeypatch.setattr(Path, "replace", within_one_folder)
    with folder.locked() as held:
        held.put("c/0", [b"new"])
    assert files_in(folder.path) == {"c/0": b"new"}


def test_writers_of_a_folder_and_of_its_members_exclude_each_other(folder):
    for first, second in (folder.locked, folder.shared), (folder.shared, folder.locked):
        with first(), pytest.raises(StoreError, match="another writer"):
            second().__enter__()
    with folder.shared(), folder.shared(), folder.child("c").locked() as held:
        assert held.names() == ["0"]


def test_a_lock_ends_though_a_child_has_its_descriptor(folder):
    with folder.locked():
        child = subprocess.Popen(["cat"], stdin=subprocess.PIPE, pass_fds=list(_descriptors))
    with child, folder.locked() as held:
        assert held.put("a", [b"new"]) == 3


@pytest.mark.parametrize("next_job", ["", "c"])
def test_a_killed_job_keeps_nothing_through_its_forked_child(folder, next_job):
    script = """if True:
        import os, sys
        from dascodecs.storage import locate
        with locate(sys.argv[1]).locked() as held:
            if not os.fork():
                print(held.fence, flush=True)
                sys.stdin.read()
            os._exit(0)
    """
    command, pipe = [sys.executable, "-c", script, folder.path], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as job:
        stale = replace(folder, fence=Path(job.stdout.readline().strip()))
        job.wait()
        (folder.path / next_job / partial_name()).write_text("litter")
        with folder.child(next_job).locked(), pytest.raises(StoreError, match="lock has ended"):
            stale.put("c/0", [b"stale"])
    assert sorted(path.name for path in folder.path.rglob("*")) == ["0", "c"]


@pytest.mark.parametrize("protocol", ["", "local://"])
def test_no_link_is_deleted_or_followed_by_a_delete(folder, tmp_path, protocol):
    view = tmp_path / "view"
    (view / "deep").mkdir(parents=True)
    (view / "deep/c").symlink_to(folder.path / "c")
    (view / "0").symlink_to(folder.path / "c/0")
    place = locate(f"{protocol}{view}")
    for key in "deep/c/0", "deep/c", "0", "deep", "":
        place.delete(key)
    with pytest.raises(StoreError, match="links"):
        place.child("deep/c").move_to(locate(f"memory://{tmp_path.name}"))
    assert place.links() == ["0", "deep/c"] and list(files_in(folder.path)) == ["c/0"]


def test_a_lock_removes_an_empty_folder_only_if_it_made_it(tmp_path):
    (tmp_path / "mine").mkdir()
    with Folder(tmp_path / "mine").locked(), Folder(tmp_path / "new").locked():
        pass
    assert os.listdir(tmp_path) == ["mine"]
