"""A listing has every file with its size and time, and names what it could not list."""

import os
import struct
import zipfile

import pytest

from dascodecs.errors import SourceError, StoreError, UnreadableError
from dascodecs.storage import locate

FILES = {".hidden": b"1", "a b.h5": b"22", "sub/deep/c": b"333", "sub/empty": b""}
SECONDS = 1_700_000_001


@pytest.fixture
def folder(tmp_path):
    for key, content in FILES.items():
        path = tmp_path / "top" / key
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        os.utime(path, (SECONDS, SECONDS))
    return tmp_path / "top"


def contents(listing):
    return {file.key: b"".join(file.place.parts("")) for file in listing.files}


@pytest.mark.parametrize("kind", ["folder", "local", "ftp", "ftp without MLSD", "ftp with LIST"])
def test_files_have_their_sizes_and_times(folder, ftp, kind):
    unknown = {"ftp without MLSD": ["MLSD"], "ftp with LIST": ["MLSD", "SIZE", "MDTM"]}
    ftp.unknown = unknown.get(kind, ())
    top = locate({"folder": folder, "local": f"local://{folder}"}.get(kind, f"{ftp.url}/top"))
    listing = top.listing()
    assert (contents(listing), listing.unlisted) == (FILES, {})
    assert [file.size for file in listing.files] == [1, 2, 3, 0]
    expected = None if kind == "ftp with LIST" else SECONDS * 10**9
    assert {file.modified_ns for file in listing.files} == {expected}
    assert top.modified_ns("a b.h5") == expected
    assert list(contents(top.listing(skip=lambda key: key == "sub"))) == [".hidden", "a b.h5"]
    assert top.child("absent/below").listing().files == []
    assert top.get("absent") is top.size("sub") is top.get("sub") is None


def test_web_server(folder, web):
    assert contents(locate(f"{web.url}/top").listing()) == FILES
    web.fault = lambda path: 403 if "deep" in path or "hidden" in path else None
    listing = locate(f"{web.url}/top").listing()
    assert list(contents(listing)) == ["a b.h5", "sub/empty"]
    assert sorted(listing.unlisted) == [".hidden", "sub/deep"]


def test_bucket_with_keys_that_no_disk_has(s3):
    objects = {"a//b": b"1", "a/b": b"22", "c/": b"333"}
    for key, content in (objects | {"folder/": b""}).items():
        s3.system.call_s3("put_object", Bucket=s3.url[5:], Key=f"top/{key}", Body=content)
    listing = locate(f"{s3.url}/top", s3.options).listing()
    assert contents(listing) == objects
    stated = s3.system.call_s3("head_object", Bucket=s3.url[5:], Key="top/a/b")["LastModified"]
    assert listing.files[1].modified_ns == int(stated.timestamp()) * 10**9


@pytest.mark.parametrize("protocol", ["", "local://"])
def test_links_and_pipes(folder, tmp_path, protocol):
    (tmp_path / "other").mkdir()
    (tmp_path / "other/x").write_bytes(b"x")
    (folder / "linked").symlink_to(tmp_path / "other")
    (folder / "dead").symlink_to(tmp_path / "unmounted")
    os.mkfifo(folder / "pipe")
    listing = locate(f"{protocol}{folder}").listing()
    assert contents(listing) == FILES | {"linked/x": b"x"}
    assert sorted(listing.unlisted) == ["dead", "pipe"]


def test_folder_that_holds_itself(folder, web):
    (folder / "again").symlink_to(folder)
    assert contents(locate(folder).listing()) == FILES
    with pytest.raises(SourceError, match="hold itself"):
        locate(f"{web.url}/top").listing(skip=lambda key: not key.endswith("again"))


@pytest.mark.parametrize("unknown", [(), ["MLSD"]])
def test_what_ftp_refuses_is_neither_empty_nor_absent(folder, ftp, unknown):
    ftp.refused, ftp.unknown = ["deep", "a b.h5"], unknown
    top = locate(f"{ftp.url}/top")
    assert list(top.listing().unlisted) == ["sub/deep"]
    for read in top.sizes, top.child("sub/deep").names, lambda: top.get("a b.h5"):
        with pytest.raises(UnreadableError, match="550"):
            read()


def test_ftp_refusals_to_write_are_our_errors(folder, ftp):
    top = locate(f"{ftp.url}/top")
    top.delete("absent")
    for write in lambda: top.delete("a b.h5"), lambda: top.child("new").put("a", [b"a"]):
        with pytest.raises(StoreError, match="only read"):
            write()


def test_ftp_reads_ranges_and_connects_again(folder, ftp):
    content, ftp.password = bytes(range(251)) * 100, "p@ss/word"
    (folder / "large").write_bytes(content)
    with locate(ftp.url.replace("//", "//me:p%40ss%2Fword@") + "/top").open("large") as file:
        for start, count in (5, 10), (25000, 200), (0, 3):
            ftp.hangs_up = not start
            file.seek(start)
            assert file.read(count) == content[start : start + count]


def test_zip_members_of_one_name_are_both_read(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("top/a", "first")
        archive.writestr("./top/a", "second!")
        archive.writestr("top/../b", "third")
    files = locate(tmp_path / "a.zip/top").listing().files
    assert [(file.key, file.size, file.place.get("")) for file in files] == [
        ("../b", 5, b"third"),
        ("a", 5, b"first"),
        ("a", 7, b"second!"),
    ]
    assert len({file.place.address for file in files}) == 3


EXTENDED = struct.pack("<HHBi", 0x5455, 5, 1, SECONDS)
NTFS_STEPS = (SECONDS + 11_644_473_600) * 10**7 + 1234
NTFS = struct.pack("<HH4xHH3Q", 0x000A, 32, 1, 24, NTFS_STEPS, 0, 0)


@pytest.mark.parametrize(
    ("year", "extra", "nanoseconds"),
    [
        (2023, EXTENDED, SECONDS * 10**9),
        (2023, EXTENDED + NTFS, SECONDS * 10**9 + 123400),
        (2023, struct.pack("<HHii", 0x5855, 8, 7, SECONDS), SECONDS * 10**9),
        (1980, struct.pack("<HHBi", 0x5455, 5, 1, -5), -5 * 10**9),
        (2040, struct.pack("<HHBI", 0x5455, 5, 1, 2_210_000_000), 2_210_000_000 * 10**9),
    ],
    ids=["extended", "NTFS", "old Unix", "before 1970", "after 2038"],
)
def test_zip_times_in_utc(tmp_path, year, extra, nanoseconds):
    member = zipfile.ZipInfo("a", (year, 1, 1, 0, 0, 0))
    member.extra = extra
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr(member, "content")
    top = locate(tmp_path / "a.zip")
    assert top.listing().files[0].modified_ns == top.modified_ns("a") == nanoseconds
