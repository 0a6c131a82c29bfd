"""A name or a time that a disk will not take costs no file, and no file in the way is lost."""

import errno
import json
import os
import shutil

import pytest

import dascodecs
from dascodecs.jobs.restore.names import Folding, safe_names
from tests.adapters.helpers import files_in
from tests.jobs.helpers import (
    command,
    flip,
    read_manifest,
    recording,
    recordings,
    write,
    write_manifest,
)


@pytest.fixture
def back(tmp_path):
    return tmp_path / "back"


def refusal(number):
    return OSError(number, os.strerror(number))


def refuse_colons(monkeypatch, number):
    """Make the disk one that takes no name with a colon or a question mark, and no hard link."""

    def guarded(real, position):
        def call(*arguments, **options):
            if {":", "?"} & set(os.fspath(arguments[position])):
                raise refusal(number)
            return real(*arguments, **options)

        return call

    def no_links(*_, **__):
        raise refusal(errno.EPERM)

    for name, position in ("mkdir", 0), ("rename", 1), ("replace", 1):
        monkeypatch.setattr(os, name, guarded(getattr(os, name), position))
    monkeypatch.setattr(os, "link", no_links)


@pytest.mark.parametrize("number", [errno.EINVAL, errno.EILSEQ, errno.ENOENT])
@pytest.mark.parametrize("overwrite", [False, True])
def test_refused_names_become_safe_ones(raw, out, back, monkeypatch, number, overwrite):
    for name in "a:1.txt", "a?1.txt", "a_1.txt", "12:00/b.txt", "12:00/c:.txt", "12?00/b.txt":
        write(raw / name, name.encode())
    dascodecs.repack(raw, out, all_files=True)
    refuse_colons(monkeypatch, number)
    files = dascodecs.restore(out, back, overwrite=overwrite)
    assert files_in(back) == {
        file.name: (file.renamed_from or file.name).encode() for file in files
    }
    assert len(files_in(back)) == 6 and len({file.name.rpartition("/")[0] for file in files}) == 3
    assert all(file.name.endswith(".txt") for file in files)
    again = dascodecs.restore(out, back, overwrite=overwrite)
    assert [(file.name, file.found) for file in again] == [(file.name, True) for file in files]
    assert "the disk refuses the name 'a:1.txt'" in command("restore", out, back, "--quiet")


@pytest.mark.parametrize("name", ["x" * 300 + ".h5", "é" * 200 + "/a.h5", "\ud800/\ud801.h5"])
def test_names_that_no_disk_here_takes(raw, out, back, name):
    original = recording(raw / "a.h5", 0).read_bytes()
    dascodecs.repack(raw, out)
    manifest = read_manifest(out)
    manifest.files[0].name = name
    write_manifest(out, manifest)
    (file,) = dascodecs.restore(out, back)
    assert (file.renamed_from, files_in(back)) == (name, {file.name: original})


def test_a_safe_name_is_never_that_of_another_file():
    first = safe_names(["a:b"])["a:b"]
    assert safe_names(["a:b", f"x/{first.upper()}"])["a:b"] != first


def test_names_that_a_disk_takes_for_one():
    assert Folding()("A./b") == "A./b"
    assert Folding(True, True, True)("A./e\u0301 ") == "a/\u00e9"


@pytest.mark.parametrize("error", [refusal(errno.EPERM), OverflowError("out of range"), None])
def test_a_time_that_is_not_taken_is_reported(raw, out, back, monkeypatch, error):
    def utime(*_, **__):
        if error:
            raise error

    os.utime(recording(raw / "a.h5", 0), (0, 0))
    dascodecs.repack(raw, out)
    monkeypatch.setattr(os, "utime", utime)
    (file,) = json.loads(command("restore", out, back, "--json"))["files"]
    assert file["time_not_set"] and files_in(back) == files_in(raw)


@pytest.mark.parametrize("damaged", [False, True])
def test_a_file_in_the_way_goes_only_if_the_store_gives_it(raw, out, back, damaged):
    old = recording(raw / "a.h5", 0).read_bytes()
    dascodecs.repack(raw, out)
    new = recording(raw / "a.h5", 1).read_bytes()
    dascodecs.repack(raw, out)
    write(back / "a.h5", old)
    if damaged:
        flip(out / "archive/files/0")
    text = command("restore", out, back, "--overwrite", code=1 if damaged else 0)
    files = files_in(back)
    assert files.pop("a.h5") == new
    ((name, content),) = files.items()
    assert content == old and name.startswith("a.h5.replaced-" if damaged else "a.~1~.h5")
    assert ("kept as a.h5.replaced-" in text) == damaged


def test_a_long_name_can_be_set_aside(raw, out, back):
    name = "n" * 255
    write(raw / name, b"stored"), write(back / name, b"newer")
    dascodecs.repack(raw, out, all_files=True)
    (file,) = dascodecs.restore(out, back, overwrite=True)
    assert files_in(back) == {name: b"stored", file.replaced: b"newer"}


def test_no_name_leads_into_the_store_that_is_read(raw, tmp_path):
    write(raw / "all.zarr/archive/manifest.txt", b"text"), write(raw / "a.txt", b"text too")
    store = dascodecs.repack(raw, tmp_path / "back/all.zarr", all_files=True).dest
    before = files_in(store)
    with pytest.raises(dascodecs.RestoreError, match="1 of 2"):
        dascodecs.restore(store, store.parent, overwrite=True)
    assert files_in(store) == before


def test_a_foreign_store_fails_and_gives_none_of_its_files(raw, out, back, tmp_path):
    recordings(raw, 2)
    dascodecs.repack(raw, out, files_per_store=1)
    dascodecs.repack(recording(tmp_path / "site/f1.h5", 7), tmp_path / "other", files_per_store=1)
    shutil.rmtree(out / "f1.zarr")
    shutil.move(tmp_path / "other/f1.zarr", out)
    with pytest.raises(dascodecs.RestoreError, match=r"f1\.zarr"):
        dascodecs.restore(out, back)
    assert files_in(back) == {"f0.h5": (raw / "f0.h5").read_bytes()}
