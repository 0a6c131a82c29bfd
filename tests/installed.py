"""Use an installed copy as a newcomer would. Run it with that environment's `python -I`."""

import importlib.metadata
import importlib.util
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import xarray as xr

import dascodecs
import dascodecs.hdf5

# In a process that never imports dascodecs, only the plugin can decode the file.
READ = "import h5py, sys; sys.stdout.buffer.write(h5py.File('a.h5')['x'][...].tobytes())"


def archive(folder):
    """The README's path: repack, verify, read, cut and restore. DASCore only if it is installed."""
    x, raw = np.arange(60000, dtype="i2").reshape(600, 100), folder / "raw"
    raw.mkdir()
    np.save(raw / "a.npy", x)
    (raw / "run.log").write_text("started")
    clock = "--sample-rate", "100", "--start-time", "2024-05-01"
    command(folder, "repack", "raw", "all.zarr", "--all", "--codec", "FastLPC", *clock)
    command(folder, "verify", "all.zarr", "--sources", "raw")
    command(folder, "info", "all.zarr")
    command(folder, "cut", "all.zarr", "event.nc")
    command(folder, "restore", "all.zarr", "back")
    for path in raw.iterdir():
        assert (folder / "back" / path.name).read_bytes() == path.read_bytes()
    # Each of these finds us through an entry point.
    for engine in "dascodecs", "zarr":
        found = xr.open_dataset(folder / "all.zarr", engine=engine)["data"].values
        assert found.tobytes() == x.tobytes()
    if importlib.util.find_spec("dascore"):
        import dascore

        assert np.array_equal(dascore.spool(folder / "all.zarr")[0].data, x)
        command(folder, "cut", "all.zarr", "event.mseed")
    if importlib.util.find_spec("matplotlib"):
        command(folder, "info", "all.zarr", "--plot", "all.png")


def command(folder, *words):
    subprocess.run([Path(sys.executable).with_name("dascodecs"), *words], cwd=folder, check=True)


def main():
    package = Path(dascodecs.__file__).parent
    assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
    assert (package / "py.typed").exists() and (package / "core/native.pyi").exists()
    assert importlib.metadata.version("dascodecs") == dascodecs.__version__

    with tempfile.TemporaryDirectory() as folder:
        command(folder, "demo")
        archive(Path(folder))
        x = np.arange(60000, dtype="i2").reshape(600, 100)
        with h5py.File(Path(folder, "a.h5"), "w") as file:
            options = dascodecs.hdf5.filter_options(dascodecs.LPCEntropy())
            assert file.create_dataset("x", data=x, **options).id.get_storage_size() < x.nbytes / 4
        environment = os.environ | {"HDF5_PLUGIN_PATH": dascodecs.hdf5.plugin_path()}
        found = subprocess.check_output(
            [sys.executable, "-I", "-c", READ], cwd=folder, env=environment
        )
        assert found == x.tobytes()


if __name__ == "__main__":
    main()
