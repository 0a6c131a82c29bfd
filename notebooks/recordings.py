"""The data for the notebooks: part of your own file, or a made-up recording."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dascodecs.jobs import synthetic
from dascodecs.jobs.compare import open_samples


def load(file: str | None, rows: int = 6144, channels: int = 512) -> NDArray[Any]:
    """The first rows and channels of a file that repack reads, or of a .npy file; time first."""
    if file is None:
        return synthetic.recording(rows, channels)
    samples = open_samples(Path(file).expanduser(), dataset=None, time_axis=None)
    wanted = zip(samples.shape, (rows, channels), strict=False)
    x = samples.read(tuple(slice(0, min(pair)) for pair in wanted))
    return x.reshape(len(x), -1)


def write_archive(folder: Path) -> Path:
    """Six HDF5 files of 10 s at 500 Hz, with an earthquake in the third."""
    synthetic.write_files(folder, synthetic.recording(30000, 256), 6)
    return folder


def packets(count: int = 20000) -> NDArray[np.uint8]:
    """Telemetry: each row is a packet with a header, a counter, a clock and six slow sensors."""
    rng = np.random.default_rng(0)
    fields = [("sync", ">u2"), ("number", ">u2"), ("clock", ">u4"), ("sensors", ">i2", 6)]
    rows = np.zeros(count, fields)
    rows["sync"], rows["number"] = 0x1ACF, np.arange(count)
    rows["clock"] = 10**9 + 250 * np.arange(count)
    rows["sensors"] = 3000 + rng.normal(0, 0.4, (count, 6)).cumsum(axis=0)
    return rows.view(np.uint8).reshape(count, -1)
