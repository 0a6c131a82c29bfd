"""Web servers that lack things, and that fail."""

import shutil

import numpy as np
import pytest

import dascodecs
from dascodecs.errors import DamagedStoreError, NotListableError, UnreadableError
from dascodecs.storage import locate, ranges, retries
from tests.adapters.helpers import files_in
from tests.common import assert_same
from tests.jobs.helpers import write_archive

CONTENT = bytes(range(251)) * 400
HABITS = [
    {"ranges": False},
    {"lengths": False},
    {"ranges": False, "lengths": False, "head": False},
    {"ranges": False, "zipped": True},
    {"listing": False},
    {"listing": False, "absent": 403},
]


@pytest.fixture
def top(web, tmp_path):
    (tmp_path / "top/b").mkdir(parents=True)
    (tmp_path / "top/b/a").write_bytes(CONTENT)
    return locate(f"{web.url}/top?token=1")


@pytest.mark.parametrize("habits", HABITS, ids=str)
def test_an_object_is_read_whatever_the_server_lacks(top, web, habits):
    vars(web).update(habits)
    assert (top.size("b/a"), top.size("c"), top.get("c")) == (len(CONTENT), None, None)
    with top.open("b/a") as file:
        file.seek(99000)
        assert file.read(10) == CONTENT[99000:99010]
    assert type(top.missing("c")) is (UnreadableError if web.absent == 403 else DamagedStoreError)


def test_no_listing_is_not_an_empty_one(top, web, tmp_path):
    (tmp_path / "top/index.html").write_text("<h1>Our data</h1>")
    web.listing = False
    for listing in top.names, top.sizes:
        with pytest.raises(NotListableError, match="404"):
            listing()
    web.listing = True
    with pytest.raises(NotListableError, match="no listing"):
        top.names()


@pytest.mark.parametrize("status", [401, 403, 429, 500, 503])
def test_a_failure_is_not_absence(top, web, status):
    web.fault = lambda path: status if "/b/" in path else None
    for read in top.get, top.size, top.open:
        with pytest.raises(UnreadableError, match=f"top/b/a.*{status}") as caught:
            read("b/a")
        assert not caught.value.bad_medium


@pytest.mark.parametrize("fault", [503, "cut"])
def test_a_failure_that_passes_is_not_noticed(top, web, fault):
    faults = iter([fault, fault, None] * 2)
    web.fault = lambda path: next(faults)
    with top.open("b/a") as file:
        assert file.read() == CONTENT


def test_a_server_that_is_down_is_waited_for_once(top, web, monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (1, 2))
    monkeypatch.setattr(retries.time, "sleep", (pauses := []).append)
    web.fault = lambda path: 503
    for _ in range(9):
        with pytest.raises(UnreadableError, match="503"):
            top.get("b/a")
    assert 3 <= sum(pauses) < 4


@pytest.mark.parametrize("packed", [False, True])
def test_a_published_store_gives_everything(repack, raw, tmp_path, web, packed):
    data = write_archive(raw, lengths=(19, 5), channels=9)
    repack(dest=tmp_path / "all.zarr", plain=True)
    shutil.make_archive(tmp_path / "all", "zip", tmp_path / "all.zarr")
    web.listing, web.absent = False, 403
    url = f"{web.url}/all.zip" if packed else f"{web.url}/all.zarr"
    assert_same(dascodecs.open_archive(url)["data"].values, data)
    assert dascodecs.verify(url).ok
    dascodecs.restore(url, tmp_path / "back")
    assert files_in(tmp_path / "back") == files_in(raw)


def test_a_shard_is_read_though_it_is_replaced_before_every_request(
    repack, raw, tmp_path, web, monkeypatch
):
    monkeypatch.setattr(ranges, "FIRST_BYTES", 8)
    data = write_archive(raw, lengths=(3, 5), channels=8)
    store, shard, versions = tmp_path / "all.zarr", tmp_path / "all.zarr/data/c/0/0", []
    for end in 0, 1:
        repack(dest=store, plain=True, end=end)
        versions.append(shard.read_bytes())
        if not end:
            ds = dascodecs.open_archive(f"{web.url}/all.zarr")

    def replace(path):
        versions.reverse()
        shard.write_bytes(versions[0])

    web.fault = replace
    assert np.array_equal(ds["data"].values, data[:3])
