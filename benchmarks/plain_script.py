"""What a user would write without dascodecs: ``plain_script.py FOLDER STORE ROWS CHANNELS``."""

import sys
from pathlib import Path

import dask.array as da
import h5py
from numcodecs import Blosc

DATASET = "Acquisition/Raw[0]/RawData"


def convert(folder: Path, store: Path, chunks: tuple[int, int], threads: int = 2) -> None:
    files = [h5py.File(path) for path in sorted(folder.iterdir())]
    joined = da.concatenate([da.from_array(file[DATASET], chunks) for file in files])
    written = joined.to_zarr(
        str(store), zarr_format=2, compressors=Blosc("zstd", 1, Blosc.SHUFFLE), compute=False
    )
    written.compute(scheduler="threads", num_workers=threads)


if __name__ == "__main__":
    convert(Path(sys.argv[1]), Path(sys.argv[2]), (int(sys.argv[3]), int(sys.argv[4])))
