"""A one-minute file through h5py and the filter, beside hdf5plugin's zstd, on one core."""

import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import click
import h5py
import hdf5plugin
import numpy as np
from numpy.typing import NDArray

from benchmarks.scaling import MINUTE, tiled
from benchmarks.timing import interleaved
from dascodecs.adapters.chunking import chunk_shape
from dascodecs.codecs import CODECS
from dascodecs.hdf5 import filter_options

PEER = "zstd 1"


def write(path: Path, x: NDArray[Any], options: dict[str, Any]) -> None:
    path.unlink(missing_ok=True)
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=x, **options)


def read(path: Path, out: NDArray[Any]) -> None:
    with h5py.File(path) as file:
        file["data"].read_direct(out)


@click.command(help=__doc__ + " ARRAY is a 2-D .npy file, which is tiled to 30000 x 11648.")
@click.argument("array", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--codec", "names", multiple=True, default=["ZigZagPFor"], type=click.Choice(CODECS))
@click.option("--chunks", type=(int, int), help="By default, the largest that repeat no sample.")
@click.option("--rounds", default=3)
def main(array: Path, names: list[str], chunks: tuple[int, int] | None, rounds: int) -> None:
    recording = np.load(array)
    x = tiled(recording, MINUTE)
    # zstd would find the copies in a chunk that is larger than the recording.
    chunks = chunks or tuple(np.minimum(chunk_shape(MINUTE, x.itemsize), recording.shape).tolist())
    filters = {"no filter": {}, PEER: dict(hdf5plugin.Zstd(clevel=1))}
    filters |= {name: filter_options(CODECS[name]()) for name in names}
    out = np.empty_like(x)
    with tempfile.TemporaryDirectory() as folder:
        paths = {name: Path(folder, f"{name}.h5") for name in filters}
        tasks = {}
        for name, options in filters.items():
            tasks[name, "write"] = partial(write, paths[name], x, {"chunks": chunks, **options})
            tasks[name, "read"] = partial(read, paths[name], out)
        seconds = interleaved(tasks, rounds)
        print(f"{array.stem}: {x.dtype} {x.shape}, chunks {chunks}")
        for name, path in paths.items():
            out[...] = 0
            read(path, out)
            if not np.array_equal(out.view("u1"), x.view("u1")):
                raise click.ClickException(f"{name} did not give the samples back")
            times = [
                f"{step} {seconds[name, step]:5.2f} s, "
                f"{seconds[PEER, step] / seconds[name, step]:4.2f}x {PEER}"
                for step in ("write", "read")
            ]
            print(f"{name:14} ratio {x.nbytes / path.stat().st_size:4.2f}", *times, sep="; ")


if __name__ == "__main__":
    main()
