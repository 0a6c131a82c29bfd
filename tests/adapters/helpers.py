"""Data and marks shared by the tests of the layers above the codecs."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import zarr
from distributed import LocalCluster

from dascodecs.adapters.formats import ZARR_PYTHON_3
from tests.common import CODECS

needs_zarr3 = pytest.mark.skipif(not ZARR_PYTHON_3, reason="needs zarr-python 3")
every_format = pytest.mark.parametrize("zarr_format", [2, pytest.param(3, marks=needs_zarr3)])
every_codec = pytest.mark.parametrize("codec", CODECS, ids=lambda codec: type(codec).__name__)

NAN_PAYLOAD = np.array(0x7FC12345, "u4").view("f4")


def create_array(path, codec, zarr_format, **options):
    """Create an array with the very calls that the documentation shows."""
    if zarr_format == 3:
        return zarr.create_array(path, serializer=codec.serializer(), compressors=None, **options)
    if ZARR_PYTHON_3:
        options["zarr_format"] = 2
    return zarr.open(str(path), mode="w", compressor=codec, **options)


def read_array(path):
    return np.asarray(zarr.open(str(path), mode="r")[...])


def files_in(folder):
    """Every file under `folder`, as bytes by relative name."""
    paths = (path for path in Path(folder).rglob("*") if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def loopback_cluster(processes, workers=2):
    return LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=processes,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
        worker_dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
    )


def run_python(*arguments):
    """Run a fresh interpreter, require success, and return the finished process."""
    command = [sys.executable, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, timeout=300)
    assert done.returncode == 0, done.stderr
    return done
