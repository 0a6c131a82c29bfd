"""A store in S3, as a moto server on loopback provides it."""

import os
import uuid

import fsspec
import pytest
import xarray as xr
from moto.server import ThreadedMotoServer

import dascodecs as dc
from dascodecs.jobs.info.summary import describe
from dascodecs.storage import location
from tests.adapters.helpers import files_in
from tests.common import assert_same
from tests.jobs.helpers import write_archive


@pytest.fixture(scope="module")
def options():
    with pytest.MonkeyPatch.context() as patch:
        # No real account's settings may be read, or looked for.
        patch.setenv("AWS_EC2_METADATA_DISABLED", "true")
        patch.setenv("AWS_CONFIG_FILE", os.devnull)
        patch.setenv("AWS_SHARED_CREDENTIALS_FILE", os.devnull)
        server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
        server.start()
        url = f"http://127.0.0.1:{server.get_host_and_port()[1]}"
        yield {"endpoint_url": url, "key": "test", "secret": "test"}
        server.stop()


@pytest.fixture
def url(options):
    bucket = uuid.uuid4().hex
    fsspec.filesystem("s3", **options).mkdir(bucket)
    return f"s3://{bucket}/das/all.zarr"


@pytest.mark.parametrize("more", [{}, {"zarr_format": 2}, {"files_per_store": 2}])
def test_whole_life_of_a_store(repack, raw, tmp_path, url, options, more, client, monkeypatch):
    monkeypatch.setattr(location, "_UPLOAD_BYTES", 600)
    more = more | {"sample_rate": 10}
    data = write_archive(raw, lengths=(19, 5, 7), channels=9)
    for end in 0, None:
        repack(dest=url, storage_options=options, client=client, end=end, plain=True, **more)
    s3 = fsspec.filesystem("s3", **options)
    found = {key.partition("all.zarr/")[2]: s3.cat(key) for key in s3.find(url)}
    assert found == files_in(repack(plain=True, **more).dest)
    assert_same(dc.open_archive(url, storage_options=options)["data"].values, data)
    if "files_per_store" not in more:
        assert_same(xr.open_zarr(url, storage_options=options)["data"].values, data)
    assert len(describe(location.locate(url, options)).files) == 3
    assert len(dc.verify(url, storage_options=options).proven) == 3
    dc.restore(url, tmp_path / "back", storage_options=options)
    assert files_in(tmp_path / "back") == files_in(raw)

    s3.rm(f"{url}/{next(key for key in found if key.endswith('files/1'))}")
    assert dc.verify(url, storage_options=options).affected == ["part9.h5"]
    repack(dest=url, storage_options=options, overwrite=True, plain=True, **more)
    assert dc.verify(url, storage_options=options).ok


def test_bucket_that_is_not_there(repack, raw, options):
    write_archive(raw)
    with pytest.raises(dc.StoreError, match="s3://absent/x"):
        repack(dest="s3://absent/x", storage_options=options)


def test_protocol_that_nothing_speaks(repack, raw):
    write_archive(raw)
    with pytest.raises(dc.StoreError, match="cannot reach nonesuch://x"):
        repack(dest="nonesuch://x")
