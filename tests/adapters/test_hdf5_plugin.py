"""The filter as a plain library, in programs that never import dascodecs."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec

import h5py
import numpy as np
import pytest
import xarray as xr

import dascodecs
from dascodecs.hdf5 import FILTER_ID, filter_options, plugin_path
from tests.adapters.test_hdf5 import DEFAULTS, each_default, stored_chunks
from tests.common import assert_same, signal

needs_tools = pytest.mark.skipif(not shutil.which("h5repack"), reason="needs hdf5-tools")
X = signal((300, 50))


def run(*command, check=True, **variables):
    environment = os.environ | {"HDF5_PLUGIN_PATH": plugin_path()} | variables
    done = subprocess.run(
        list(map(str, command)), env=environment, capture_output=True, text=True, timeout=120
    )
    assert (done.returncode == 0) == check, done.stderr
    return done


def write(path, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("x", data=X, **options)
    return path


@needs_tools
@each_default
@pytest.mark.parametrize("simd", ["", " Scalar"])
def test_h5dump_reads(tmp_path, codec, simd):
    path = write(tmp_path / "a.h5", chunks=(128, 32), **filter_options(codec))
    run("h5dump", "-d", "x", "-b", "LE", "-o", tmp_path / "raw", path, DASCODECS_SIMD=simd)
    assert (tmp_path / "raw").read_bytes() == X.tobytes()


@needs_tools
def test_a_simd_path_that_the_cpu_lacks_is_an_error(tmp_path):
    path = write(tmp_path / "a.h5", **filter_options(dascodecs.ZigZagPFor()))
    done = run("h5dump", "--enable-error-stack", path, check=False, DASCODECS_SIMD="vax")
    assert "DASCODECS_SIMD" in done.stderr


@needs_tools
@pytest.mark.parametrize("simd", ["", "scalar"])
@pytest.mark.parametrize(("codec", "method"), [*zip(DEFAULTS, [1, 4, 5, 6, 9], strict=True)])
def test_h5repack_adds_and_removes_the_filter(tmp_path, codec, method, simd):
    plain, packed, again = write(tmp_path / "a.h5"), tmp_path / "b.h5", tmp_path / "c.h5"
    options = ["-l", "CHUNK=150x50", "-f", f"UD={FILTER_ID},0,1,{method}"]
    run("h5repack", *options, plain, packed, DASCODECS_SIMD=simd)
    with h5py.File(packed) as file:
        assert_same(file["x"][...], X)
        frame = stored_chunks(file["x"])[0]
        assert_same(dascodecs.decode(frame), X[:150])
        assert len(frame) == pytest.approx(len(codec.encode(X[:150])), rel=0.01)
    run("h5repack", "-f", "NONE", packed, again, DASCODECS_SIMD=simd)
    with h5py.File(again) as file:
        assert file["x"].id.get_create_plist().get_nfilters() == 0
        assert_same(file["x"][...], X)


@needs_tools
def test_h5repack_changes_the_chunks_of_a_filtered_dataset(tmp_path):
    path = write(tmp_path / "a.h5", chunks=(128, 32), **filter_options(dascodecs.LPCEntropy()))
    run("h5repack", "-l", "CHUNK=100x25", path, tmp_path / "b.h5")
    with h5py.File(tmp_path / "b.h5") as file:
        assert_same(dascodecs.decode(stored_chunks(file["x"])[0]), X[:100, :25])
        assert_same(file["x"][...], X)


@pytest.mark.skipif(not (find_spec("h5netcdf") and find_spec("netCDF4")), reason="needs NetCDF")
def test_xarray_reads_netcdf4_with_either_engine(tmp_path):
    path = tmp_path / "a.nc"
    ds = xr.Dataset({"data": (("time", "distance"), X)}, {"time": np.arange(300.0)})
    encoding = {"data": {"chunksizes": (150, 50), **filter_options(dascodecs.LPCEntropy())}}
    ds.to_netcdf(path, engine="h5netcdf", encoding=encoding)
    with h5py.File(path) as file:
        assert stored_chunks(file["data"])[0] == dascodecs.LPCEntropy().encode(X[:150])
    # Each engine has an HDF5 library of its own, and both load the one plugin.
    script = """if True:
        import sys, xarray
        for engine in ("netcdf4", "h5netcdf"):
            print(xarray.open_dataset(sys.argv[1], engine=engine)["data"].values.tobytes().hex())
        assert "dascodecs" not in sys.modules
    """
    assert run(sys.executable, "-c", script, path).stdout.split() == [X.tobytes().hex()] * 2
