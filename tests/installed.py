"""Use an installed copy as a newcomer would. Run it with that environment's `python -I`."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np

import dascodecs
import dascodecs.hdf5

# In a process that never imports dascodecs, only the plugin can decode the file.
READ = "import h5py, sys; sys.stdout.buffer.write(h5py.File('a.h5')['x'][...].tobytes())"


def main():
    package = Path(dascodecs.__file__).parent
    assert package.is_relative_to(sys.prefix), f"{package} is not the installed copy"
    assert (package / "py.typed").exists() and (package / "core/native.pyi").exists()

    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(
            [Path(sys.executable).with_name("dascodecs"), "demo"], cwd=folder, check=True
        )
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
