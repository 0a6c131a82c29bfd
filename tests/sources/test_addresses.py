"""Two things at different addresses, or under one name, are never one file."""

import http.server
import os
import threading
import warnings
import zipfile
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest

import dascodecs
from dascodecs.sources import address
from dascodecs.storage import locate
from tests.adapters.helpers import files_in
from tests.common import assert_same, signal
from tests.jobs.helpers import (
    command,
    read_data,
    read_manifest,
    recording,
    recordings,
    restored,
    write,
    write_hdf5,
)

pytestmark = pytest.mark.usefixtures("scratch")


def path_of(url):
    return address.path_of(locate(url))


@pytest.fixture
def script(raw):
    """A server that gives the file of `raw` that a query's first value names, and no times."""

    class Handler(http.server.BaseHTTPRequestHandler):
        def log_message(self, *_):
            pass

        def do_HEAD(self):
            name = next(iter(parse_qs(urlsplit(self.path).query).values()))[0]
            body = next(raw.glob(f"*{name}*")).read_bytes()
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            return body

        def do_GET(self):
            self.wfile.write(self.do_HEAD())

    with http.server.ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=server.serve_forever, args=(0.02,))
        thread.start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()
        thread.join()


def test_each_part_of_an_address_tells_files_apart():
    urls = [
        "http://host/a/b.h5",
        "https://host/a/b.h5",
        "http://host:81/a/b.h5",
        "http://ann@host/a/b.h5",
        "http://bob:pw@host/a/b.h5",
        "http://host/a/b.h5?v=1",
        "http://host/a/b.h5?v=2",
        "http://host/a/b.h5?token=1",
        "http://host/a%2Fb.h5",
        "http://host/a%252Fb.h5",
        "http://host/a//b.h5",
        "http://host/a/../a/b.h5",
        "http://host/a+b.h5",
        "http://host/a%2Bb.h5",
        "http://[::1]/a/b.h5",
        "http://[::2]/a/b.h5",
        "http://host/a.zip/b.h5",
        "zip://b.h5::http://host/a.zip",
        "zip://b.h5::http://host/a.zip?v=2",
        "tar://b.h5::http://host/1.tar",
        "tar://b.h5::http://host/2.tar",
    ]
    paths = [path_of(url) for url in urls]
    assert len(set(paths)) == len(urls)
    assert all(path.suffix == ".h5" and ".." not in path.parts for path in paths)


def test_plain_addresses_have_the_paths_that_they_always_had():
    assert path_of("http://host:81/day%201/a.h5") == Path("/http:/host:81/day 1/a.h5")
    assert path_of("s3://bucket/a+b/c?.h5") == Path("/s3:/bucket/a+b/c?.h5")
    assert path_of("zip://d/a.h5::https://host/x.zip") == Path("/https:/host/x.zip/d/a.h5")


@pytest.mark.parametrize(
    "url",
    [
        "ftp://ann:{}@host/a.h5",
        "https://host/a.h5?X-Amz-Date={0}&X-Amz-Signature={0}",
        "https://host/a.h5?sv=1&se={0}&sig={0}",
        "https://host/get?file=a.h5&password={}",
        "tar://a.h5::ftp://ann:{}@host/1.tar",
    ],
)
def test_a_password_or_a_signature_names_nothing(url):
    assert path_of(url.format("hunter2")) == path_of(url.format("other"))


@pytest.mark.parametrize("url", ["https://{}@host/a.h5", "https://host/get?k={}", "az://c/a?k={}"])
def test_no_path_shows_what_may_be_a_token(url):
    assert "hunter2" not in str(path_of(url.format("hunter2")))


@pytest.mark.parametrize("together", [True, False])
@pytest.mark.parametrize(
    ("target", "names"),
    [
        ("get?file=f{}.h5&key=hunter2", ["f0.h5", "f1.h5", "f2.h5"]),
        ("get?id={}", ["get-0", "get-1", "get-2"]),
        ("a.h5?token=f{}", ["a.h5", "a.~1~.h5", "a.~2~.h5"]),
    ],
)
def test_files_that_differ_only_in_their_query(script, raw, out, together, target, names):
    data = recordings(raw, 3)
    urls = [f"{script}/{target.format(number)}" for number in range(3)]
    for job in [urls] if together else urls:
        dascodecs.repack(job, out)
    assert_same(read_data(out), data)
    back = restored(out)
    assert sorted(back) == names and sorted(back.values()) == sorted(files_in(raw).values())
    assert dascodecs.verify(out, sources=urls).ok
    assert "hunter2" not in repr(read_manifest(out))
    assert "Nothing new" in command("repack", *urls, out)


def test_a_store_that_has_only_the_plain_path_knows_its_file(script, raw, out, monkeypatch):
    recordings(raw, 1)
    url = f"{script}/get?file=f0.h5"
    with monkeypatch.context() as as_released:
        as_released.setattr(address, "_rest_of_address", lambda place: [])
        dascodecs.repack(url, out)
    assert [entry.name for entry in read_manifest(out).files] == ["get"]
    assert len(dascodecs.repack(url, out).already) == 1
    assert dascodecs.verify(out, sources=url).ok


def test_without_a_time_only_verify_sees_a_change_of_the_same_size(script, raw, out):
    recordings(raw, 1)
    dascodecs.repack(url := f"{script}/a.h5?v=f0", out)
    recording(raw / "f0.h5", 1)
    assert "only their sizes were compared" in command("repack", url, out)
    assert "has changed" in command("verify", out, "--sources", url, code=1)


def test_undated_files_under_one_name_have_no_order(script, raw, out):
    for name in "ab":
        write_hdf5(raw / f"{name}.h5", signal((5, 3)))
    with pytest.raises(dascodecs.SourceError, match="which comes first"):
        dascodecs.repack([f"{script}/x.h5?v=a.", f"{script}/x.h5?v=b."], out)


@pytest.mark.parametrize("second", ["d/a.h5", "d//a.h5", "./d/a.h5", "x/../d/a.h5"])
def test_members_of_a_zip_file_under_one_name(raw, out, tmp_path, second):
    data = recordings(raw, 2)
    with zipfile.ZipFile(tmp_path / "raw.zip", "w") as archive, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        archive.writestr("d/a.h5", (raw / "f0.h5").read_bytes())
        archive.writestr(second, (raw / "f1.h5").read_bytes())
        archive.writestr("__MACOSX/d/a.h5", b"no recording")
    dascodecs.repack(tmp_path / "raw.zip", out, end=0)
    assert len(dascodecs.verify(out, sources=tmp_path / "raw.zip").lacking) == 2
    dascodecs.repack(tmp_path / "raw.zip", out, all_files=True)
    assert_same(read_data(out), data)
    assert set(restored(out).values()) == {*files_in(raw).values(), b"no recording"}
    assert dascodecs.verify(out, sources=tmp_path / "raw.zip").ok


def test_a_name_or_a_time_that_the_scratch_disk_refuses(raw, out, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise PermissionError(1, "Operation not permitted")

    data = recordings(raw, 1)
    with zipfile.ZipFile(tmp_path / "raw.zip", "w") as archive:
        os.utime(raw / "f0.h5", (1_700_000_000,) * 2)
        archive.write(raw / "f0.h5", "é" * 200 + ".h5")
        archive.write(write(raw / "a.log", b"text"), "x" * 300)
    monkeypatch.setattr(os, "utime", refuse)
    assert dascodecs.repack(tmp_path / "raw.zip", out, all_files=True).left_out == ()
    assert_same(read_data(out), data)
    assert read_manifest(out).files[0].modified_ns == 1_700_000_000 * 10**9
