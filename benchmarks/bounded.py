"""BoundedError beside ZFP and SZ3 at equal absolute bounds, on a folder's float arrays."""

import io
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click
import h5py
import hdf5plugin
import numpy as np
from numpy.typing import NDArray

import dascodecs
from benchmarks.arrays import folder_argument, load_arrays
from benchmarks.timing import interleaved

BOUNDS = (0.001, 0.01, 0.1)  # times the array's standard deviation


def through_hdf5(x: NDArray[Any], options: Any) -> tuple[int, io.BytesIO]:
    buffer = io.BytesIO()
    with h5py.File(buffer, "w") as file:
        array = file.create_dataset("x", data=x, chunks=x.shape, **options)
        file.flush()
        return array.id.get_storage_size(), buffer


def read_hdf5(buffer: io.BytesIO) -> NDArray[Any]:
    with h5py.File(buffer, "r") as file:
        return file["x"][...]


def through_codec(x: NDArray[Any], bound: float) -> tuple[int, bytes]:
    frame = dascodecs.BoundedError(bound).encode(x)
    return len(frame), frame


@click.command(help=__doc__)
@folder_argument
@click.option("--match", default="das-", show_default=True, help="A regex for the arrays' paths.")
def main(folder: Path, match: str) -> None:
    results: dict[tuple[float, str], list[tuple[float, float, float]]] = {}
    print(f"{'':24}{'bound':>7}  ratio (largest error over the bound)")
    for name, x in load_arrays(folder, match):
        for share in BOUNDS if x.dtype.kind == "f" else ():
            bound = share * float(np.nanstd(x, dtype="f8"))
            methods = {
                "BoundedError": (partial(through_codec, x, bound), dascodecs.decode),
                "SZ3": (partial(through_hdf5, x, hdf5plugin.SZ3(absolute=bound)), read_hdf5),
                "ZFP": (partial(through_hdf5, x, hdf5plugin.Zfp(accuracy=bound)), read_hdf5),
            }
            stored = {method: encode() for method, (encode, _) in methods.items()}
            tasks = {(method, 0): encode for method, (encode, _) in methods.items()}
            tasks |= {(m, 1): partial(decode, stored[m][1]) for m, (_, decode) in methods.items()}
            speed = {key: x.nbytes / s / 1e9 for key, s in interleaved(tasks, 3).items()}
            line = f"{name:24}{share:7}"
            for method, (size, data) in stored.items():
                error = np.nanmax(abs(methods[method][1](data) - x.astype("f8"))) / bound
                line += f"  {method} {x.nbytes / size:6.2f} ({error:.2f})"
                row = x.nbytes / size, speed[method, 0], speed[method, 1]
                results.setdefault((share, method), []).append(row)
            print(line)
    print("\ngeometric means: ratio, encode GB/s, decode GB/s")
    for (share, method), rows in results.items():
        means = "".join(f"{geometric_mean(column):9.3f}" for column in zip(*rows, strict=True))
        print(f"{share:7}  {method:14}{means}")


if __name__ == "__main__":
    main()
