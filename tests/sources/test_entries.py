"""Entries that are no plain recordings: a disk's own folders, what cannot be listed, and ours."""

import errno
import logging
import os
import shutil
import zipfile
from urllib.parse import quote

import pytest

import dascodecs
from tests.common import assert_same
from tests.jobs.helpers import command, read_data, recording, recordings, restored

ONCE = {"once": True, "settle": 0, "poll": 0}
DISK_FOLDERS = [
    "lost+found",
    "$Recycle.Bin/S-1-5-21",
    "day/RECYCLER",
    "System Volume Information",
    "#recycle",
    "@Recycle",
    ".Trash-1000/files",
    "#snapshot/GMT-1",
    "day/~snapshot/hourly.0",
    "@Recently-Snapshot",
    "day/@eaDir",
    "__MACOSX",
]


@pytest.fixture
def forbid(monkeypatch):
    """Makes the folders of a name as unlistable as another user's are."""

    def forbid_name(name):
        for function in "listdir", "scandir":
            original = getattr(os, function)

            def as_a_user(path=".", listing=original):
                if str(path).endswith(name):
                    raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
                return listing(path)

            monkeypatch.setattr(os, function, as_a_user)

    return forbid_name


@pytest.mark.parametrize("way", ["folder", "glob", "shell", "zip", "url", "watch"])
def test_a_disks_own_folders_are_named_and_stay_out_of_data(raw, out, web, caplog, way):
    data = recordings(raw / "day", 2)
    for number, name in enumerate(DISK_FOLDERS):
        recording(raw / name / "old.h5", 10 + number)
    if way == "watch":
        caplog.set_level(logging.INFO, "dascodecs")
        assert dascodecs.watch(raw, out, **ONCE) == {}
        said = caplog.text
    elif way == "zip":
        with zipfile.ZipFile(raw.with_suffix(".zip"), "w") as archive:
            for path in raw.rglob("*.h5"):
                archive.write(path, path.relative_to(raw))
        said = command("repack", raw.with_suffix(".zip"), out)
    else:
        sources = {
            "folder": [raw],
            "glob": [raw / "**/*.h5"],
            "shell": sorted(raw.glob("[!.]*")),
            "url": [f"{web.url}/{quote(raw.name)}"],
        }
        said = command("repack", *sources[way], out)
    assert_same(read_data(out), data)
    assert "#recycle" in said and "$Recycle.Bin" in said


def test_a_disks_own_folder_may_be_the_source(raw, out):
    data = recordings(raw / "#recycle", 2)
    dascodecs.repack(raw / "#recycle", out)
    assert_same(read_data(out), data)


def test_a_disks_own_folder_that_cannot_be_listed_stops_nothing(raw, out, tmp_path, forbid):
    recordings(raw, 2)
    (raw / "lost+found").mkdir()
    forbid("lost+found")
    assert "lost+found cannot be listed" in command("repack", raw, out, "--all")
    assert "lost+found cannot be listed" in command("verify", out, "--sources", raw)
    assert dascodecs.watch(raw, tmp_path / "b.zarr", all_files=True, **ONCE) == {}


@pytest.mark.parametrize("pattern", ["", "*/*.h5", "**/*.h5"])
def test_what_cannot_be_listed_is_not_empty(raw, out, forbid, pattern):
    recording(raw / "a/f0.h5", 0), recording(raw / "locked/f1.h5", 1)
    forbid("locked")
    with pytest.raises(dascodecs.SourceError, match="locked: cannot be listed"):
        dascodecs.repack(raw / pattern, out, all_files=True)
    assert list(dascodecs.repack(raw / pattern, out, skip_bad=True).skipped) == [raw / "locked"]
    assert list(dascodecs.verify(out, sources=raw / pattern).lacking) == [raw / "locked"]
    assert list(dascodecs.watch(raw, out, **ONCE)) == [raw / "locked"]


def test_links_that_lead_nowhere_or_in_a_circle_are_named(raw, out):
    recordings(raw, 1)
    (raw / "loop").symlink_to(".")
    assert "loop is a link to a folder that holds it" in command("repack", raw, out, "--all")
    assert "loop" in command("verify", out, "--sources", raw)
    (raw / "self").symlink_to("self"), (raw / "away").symlink_to("gone"), os.mkfifo(raw / "pipe")
    report = dascodecs.repack(raw, out, all_files=True, skip_bad=True)
    assert [path.name for path in report.skipped] == ["away", "pipe", "self"]


@pytest.mark.parametrize("job", [dascodecs.repack, dascodecs.watch])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("all.incoming/late.h5", {}),
        ("all/late.h5", {}),
        ("all/data/c/late.h5", {}),
        ("all/f0.zarr/late.h5", {"files_per_store": 2}),
        ("all/members/late.h5", {"files_per_store": 2}),
    ],
)
def test_a_users_file_in_or_beside_the_store_is_a_source(raw, job, name, options):
    recordings(raw, 2)
    dascodecs.repack(raw, raw / "all", **options)
    late = recording(raw / name, 2)
    assert list(dascodecs.verify(raw / "all", sources=raw).lacking) == [late]
    job(raw, raw / "all", all_files=True, **options, **(ONCE if job is dascodecs.watch else {}))
    assert sorted(restored(raw / "all")) == [name, "f0.h5", "f1.h5"]
    assert dascodecs.verify(raw / "all", sources=raw).ok


def test_a_replaced_store_among_the_sources_is_not_to_be_deleted(raw):
    recordings(raw, 2)
    dascodecs.repack(raw, raw / "all.zarr")
    old = shutil.copytree(raw / "all.zarr", raw / "all.zarr.replaced-20240501T120000")
    report = dascodecs.verify(raw / "all.zarr", sources=raw)
    assert report.ok and f"{old} lies inside {raw}: do not delete that" in report.notes


@pytest.mark.parametrize("name", ["a\0b", "x" * 5000, "~nobody-at-all/x", "\ud800", "loop/a", "["])
def test_an_odd_path_is_a_clear_error(tmp_path, out, monkeypatch, name):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "loop").symlink_to("loop")
    for job in dascodecs.repack, dascodecs.watch:
        with pytest.raises(dascodecs.DascodecsError):
            job(name, out)


def test_a_glob_names_the_link_to_a_disk_that_is_away(raw, out):
    recording(raw / "day1/a.h5", 0)
    (raw / "day2").symlink_to("/no such disk")
    assert "day2: is a link that leads nowhere" in command("repack", raw / "*/*.h5", out, code=1)


def test_a_folder_that_a_server_forbids(raw, out, web):
    recording(raw / "a/f0.h5", 0), recording(raw / "locked/f1.h5", 1)
    url = f"{web.url}/{quote(raw.name)}"
    web.fault = lambda path: 403 if "locked" in path else None
    assert "locked: cannot be listed" in command("repack", url, out, code=1)
    assert "locked: cannot be listed" in command("repack", url, out, "--skip-bad")
    assert [path.name for path in dascodecs.verify(out, sources=url).lacking] == ["locked"]


def test_a_dry_run_refuses_a_place_below_a_file(raw):
    recordings(raw, 1)
    assert "f0.h5" in command("repack", raw, raw / "f0.h5/x.zarr", "--dry-run", code=1)
