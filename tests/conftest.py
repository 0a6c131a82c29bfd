import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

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
