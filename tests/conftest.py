import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import dascodecs
from dascodecs.core import native

if "libasan" in os.environ.get("LD_PRELOAD", ""):
    assert b"__asan_" in Path(native.__file__).read_bytes(), f"{native.__file__} is not sanitized"

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=60,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def corpus():
    """The folder of real recordings."""
    folder = os.environ.get("DASCODECS_CORPUS")
    if not folder:
        pytest.skip("set DASCODECS_CORPUS to the folder of real recordings")
    assert Path(folder, "peers.tsv").is_file(), f"DASCODECS_CORPUS={folder} holds no corpus"
    return Path(folder).resolve()


@pytest.fixture(params=native.simd_paths())
def simd(request):
    """Runs the test once on each kernel set that this CPU has."""
    before = native.simd_path()
    native.use_simd_path(request.param)
    yield request.param
    native.use_simd_path(before)


@pytest.fixture(scope="module")
def client():
    """Workers as threads of this process, so that fixtures and patches reach them."""
    from distributed import Client

    from tests.adapters.helpers import loopback_cluster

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
    monkeypatch.setattr("dascodecs.packing.planning.shapes.BLOCK_BYTES", 512)

    def run(sources=raw, dest=out, **options):
        return dascodecs.repack(sources, dest, **{"chunks": (16, 8), **options})

    return run
