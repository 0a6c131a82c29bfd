import pytest
from distributed import Client

import dascodecs as dc
from dascodecs.jobs.archive import shapes
from tests.adapters.helpers import loopback_cluster


@pytest.fixture(scope="package")
def client():
    """Workers as threads of this process, so that fixtures and patches reach them."""
    with loopback_cluster(processes=False) as cluster, Client(cluster, set_as_default=False) as c:
        yield c


@pytest.fixture
def raw(tmp_path):
    return tmp_path / "données brutes"


@pytest.fixture
def out(tmp_path):
    return tmp_path / "new folder" / "été.zarr"


@pytest.fixture
def repack(raw, out, monkeypatch):
    """Repack `raw` into `out` in blocks of 16 x 16 int16, which line up with no file."""
    monkeypatch.setattr(shapes, "BLOCK_BYTES", 512)

    def run(sources=raw, dest=out, **options):
        return dc.repack(sources, dest, **{"chunks": (16, 8), **options})

    return run
