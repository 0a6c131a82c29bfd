"""Chunk shapes, end to end through zarr: the ratio, and the speed of writing and of reading."""

import tempfile
from functools import partial
from pathlib import Path

import click
import numpy as np
import zarr

import dascodecs
from benchmarks.scaling import tiled
from benchmarks.timing import interleaved
from dascodecs.adapters.chunking import chunk_shape

ARRAY = (16384, 4096)
SHAPES = [(1024, 256), (2048, 512), (512, 2048), (4096, 512), (2048, 1024), (4096, 1024)]
# A second of every channel at 500 Hz, and a few channels throughout.
READS = {"read": np.s_[:], "moment": np.s_[9000:9500], "channels": np.s_[:, 1100:1120]}


@click.command(help=__doc__ + " ARRAY is a 2-D .npy file, which is tiled to 16384 x 4096.")
@click.argument("array", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--rounds", default=5)
def main(array: Path, rounds: int) -> None:
    x = tiled(np.load(array), ARRAY)
    default = chunk_shape(ARRAY, x.itemsize)
    for codec in dascodecs.ZigZagPFor(), dascodecs.LPCEntropy():
        with tempfile.TemporaryDirectory() as folder:
            options = {"shape": x.shape, "dtype": x.dtype, "serializer": codec.serializer()}
            stores, tasks = {}, {}
            for shape in dict.fromkeys([*SHAPES, default]):
                path = f"{folder}/{shape}"
                z = stores[shape] = zarr.create_array(
                    path, chunks=shape, compressors=None, **options
                )
                tasks[shape, "write"] = partial(z.__setitem__, ..., x)
                tasks |= {(shape, name): partial(z.__getitem__, key) for name, key in READS.items()}
            seconds = interleaved(tasks, rounds)
            print(f"{array.stem}, {x.dtype}, {type(codec).__name__}")
            for shape, z in stores.items():
                if z[:].tobytes() != x.tobytes():
                    raise click.ClickException(f"chunks of {shape} did not give the samples back")
                write, read = (x.nbytes / seconds[shape, name] / 1e9 for name in ("write", "read"))
                moment, channels = (1000 * seconds[shape, name] for name in ("moment", "channels"))
                print(
                    f"  {shape!s:13}{'*' * (shape == default):2}"
                    f"ratio {x.nbytes / z.nbytes_stored():.3f}; write {write:.2f}, read {read:.2f} "
                    f"GB/s; a moment {moment:3.0f} ms, 20 channels {channels:3.0f} ms"
                )


if __name__ == "__main__":
    main()
