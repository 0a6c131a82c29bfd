"""A store in S3, and the ways in which S3 refuses."""

import fsspec
import pytest
import xarray as xr

import dascodecs
from dascodecs.errors import NotListableError, UnreadableError
from dascodecs.jobs.info.summary import describe
from dascodecs.storage import locate, opened
from tests.adapters.helpers import files_in
from tests.common import assert_same
from tests.jobs.helpers import write_archive
from tests.storage.servers import DENIED, refusal


@pytest.fixture
def options(s3):
    return s3.options


@pytest.fixture
def url(s3):
    return f"{s3.url}/das/all.zarr"


@pytest.fixture
def top(s3, url):
    s3.system.pipe_file(f"{url}/c/0", b"old")
    return locate(url, s3.options)


def test_without_the_right_to_list_403_may_be_absence(top, s3):
    s3.absent, s3.fault = 403, lambda request: DENIED if "list-type" in request.args else None
    assert (top.get("c/0"), top.get("a"), top.size("a")) == (b"old", None, None)
    assert isinstance(error := top.missing("a"), UnreadableError) and "403" in str(error)
    with pytest.raises(UnreadableError, match="403"):
        top.open("a")
    with pytest.raises(NotListableError, match="403"):
        top.names()


@pytest.mark.parametrize("fault", [DENIED, refusal(503, "SlowDown"), refusal(500, "InternalError")])
def test_a_failure_is_not_absence(top, s3, fault):
    s3.fault = lambda request: fault if request.path.endswith("c/0") else None
    for read in top.get, top.size:
        with pytest.raises(UnreadableError, match=f"c/0: {fault[0]}") as caught:
            read("c/0")
        assert not caught.value.bad_medium


def test_wrong_credentials_are_not_absence(top, s3):
    s3.fault = lambda request: refusal(403, "InvalidAccessKeyId")
    for read in top.get, top.size:
        with pytest.raises(UnreadableError, match="InvalidAccessKeyId"):
            read("c/0")


def test_a_bucket_is_a_place(s3):
    top = locate(s3.url, s3.options)
    with top.parent.shared(), top.locked() as held:
        held.put("a", [b"new"])
    assert top.sizes() == {"a": 3}


def test_a_busy_moment_is_not_noticed(top, s3):
    faults = iter([refusal(503, "SlowDown"), None] * 9)
    s3.fault = lambda request: next(faults)
    top.put("c/0", [b"new"])
    assert (top.get("c/0"), top.sizes()) == (b"new", {"c/0": 3})


def test_a_refused_delete_is_an_error(top, s3):
    s3.fault = lambda request: DENIED if request.method == "DELETE" else None
    with pytest.raises(dascodecs.StoreError, match=r"cannot delete.*AccessDenied"):
        top.delete("c/0")


@pytest.mark.parametrize("key", ["c/0", "c/1"])
def test_a_request_that_is_overtaken_by_the_next_job_fails(top, s3, url, key):
    def overtake(request):
        if request.method == "PUT" and request.path.endswith(key):
            s3.fault = lambda request: None
            with top.locked() as later:
                later.put(key, [b"later"])

    with top.locked() as held, pytest.raises(dascodecs.StoreError, match="another writer"):
        s3.fault = overtake
        held.put(key, [b"stale"])
    assert s3.system.cat_file(f"{url}/{key}") == b"later"
    assert set(s3.system.find(url)) == {f"{url[5:]}/{name}" for name in ("c/0", key)}


@pytest.mark.slow
@pytest.mark.parametrize("more", [{}, {"zarr_format": 2}, {"files_per_store": 2}])
def test_whole_life_of_a_store(repack, raw, tmp_path, url, options, more, client, monkeypatch):
    monkeypatch.setattr(opened, "MEMORY_BYTES", 600)
    more = more | {"sample_rate": 10}
    data = write_archive(raw, lengths=(19, 5, 7), channels=9)
    for end in 0, None:
        repack(dest=url, storage_options=options, client=client, end=end, plain=True, **more)
    s3 = fsspec.filesystem("s3", use_listings_cache=False, **options)
    found = {key.partition("all.zarr/")[2]: s3.cat(key) for key in s3.find(url)}
    assert found == files_in(repack(plain=True, **more).dest)
    assert_same(dascodecs.open_archive(url, storage_options=options)["data"].values, data)
    if "files_per_store" not in more:
        assert_same(xr.open_zarr(url, storage_options=options)["data"].values, data)
    assert len(describe(locate(url, options)).files) == 3
    assert len(dascodecs.verify(url, storage_options=options).proven) == 3
    dascodecs.restore(url, tmp_path / "back", storage_options=options)
    assert files_in(tmp_path / "back") == files_in(raw)

    s3.rm(f"{url}/{next(key for key in found if key.endswith('files/1'))}")
    assert dascodecs.verify(url, storage_options=options).affected == ["part9.h5"]
    repack(dest=url, storage_options=options, overwrite=True, plain=True, **more)
    assert dascodecs.verify(url, storage_options=options).ok


def test_bucket_that_is_not_there(repack, raw, options):
    write_archive(raw)
    with pytest.raises(dascodecs.StoreError, match="s3://absent/x"):
        repack(dest="s3://absent/x", storage_options=options)


def test_protocol_that_nothing_speaks(repack, raw):
    write_archive(raw)
    with pytest.raises(dascodecs.StoreError, match="cannot reach nonesuch://x"):
        repack(dest="nonesuch://x")
