import uuid
from types import SimpleNamespace

import fsspec
import pytest

from dascodecs.storage import retries
from tests.storage.servers import ftp_server, s3_server, scripted_server, web_server


@pytest.fixture(autouse=True)
def no_waiting(monkeypatch):
    monkeypatch.setattr(retries, "PAUSES", (0, 0, 0))
    monkeypatch.setattr(retries, "_gave_up", {})


@pytest.fixture(scope="package")
def running_s3():
    with s3_server() as server:
        yield server


@pytest.fixture
def s3(running_s3):
    """The server without faults, with the `url` of a new bucket and s3fs as `system`."""
    running_s3.fault, running_s3.absent = lambda request: None, 404
    running_s3.url = f"s3://{uuid.uuid4().hex}"
    running_s3.system = fsspec.filesystem("s3", use_listings_cache=False, **running_s3.options)
    running_s3.system.mkdir(running_s3.url)
    return running_s3


@pytest.fixture
def web(tmp_path):
    with web_server(tmp_path) as server:
        yield server


@pytest.fixture
def scripted():
    with scripted_server() as server:
        yield server


@pytest.fixture
def ftp(tmp_path):
    with ftp_server(tmp_path) as server:
        yield server
    fsspec.get_filesystem_class("ftp").clear_instance_cache()


@pytest.fixture
def pauses(monkeypatch):
    """The seconds that were to be waited between the tries of requests."""
    waited = []
    clock = SimpleNamespace(monotonic=lambda: sum(waited), sleep=waited.append)
    monkeypatch.setattr(retries, "time", clock)
    return waited
