"""How a codec scales to two threads, and to a one-minute file as a single chunk."""

import hashlib
import resource
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import interleaved
from dascodecs.codecs import CODECS

MINUTE = (30000, 11648)


def peak_memory() -> int:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak if sys.platform == "darwin" else peak * 1024


def tiled(x: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """Repeat x without temporaries, which would hide the codec's own peak memory."""
    out = np.empty(shape, x.dtype)
    for row in range(0, shape[0], x.shape[0]):
        for col in range(0, shape[1], x.shape[1]):
            part = out[row : row + x.shape[0], col : col + x.shape[1]]
            part[:] = x[: part.shape[0], : part.shape[1]]
    return out


def on_threads(pool: ThreadPoolExecutor, threads: int, task: Callable[[], object]) -> None:
    def repeat() -> None:
        for _ in range(50):
            task()

    for future in [pool.submit(repeat) for _ in range(threads)]:
        future.result()


@click.command(help=__doc__ + " ARRAY is a 2-D .npy file of about 2 MB.")
@click.argument("array", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--codec", "name", type=click.Choice(list(CODECS)), default="ZigZagPFor")
def main(array: Path, name: str) -> None:
    codec, small = CODECS[name](), np.load(array)
    large = tiled(small, MINUTE)
    before = peak_memory()
    large_frame = codec.encode(large)
    print(f"encoding {MINUTE}: extra memory {(peak_memory() - before) / large.nbytes:.2f}x")
    before += len(large_frame)
    codec.decode(large_frame)
    print(f"decoding {MINUTE}: extra memory {(peak_memory() - before) / large.nbytes:.2f}x")

    work = [(codec.encode, small, large), (codec.decode, codec.encode(small), large_frame)]
    for call, small_input, large_input in work:
        task = partial(call, small_input)
        with ThreadPoolExecutor(2) as pool:
            tasks = {("codec", n): partial(on_threads, pool, n, task) for n in (1, 2)}
            # Hashing shares nothing between threads, and copying shares the memory's bandwidth.
            for control, job in ("hash", partial(hashlib.sha256, small)), ("copy", small.copy):
                tasks |= {(control, n): partial(on_threads, pool, n, job) for n in (1, 2)}
            seconds = interleaved(tasks | {"large": partial(call, large_input)}, rounds=15)
        gains = {key: 2 * seconds[key, 1] / seconds[key, 2] for key in ("codec", "hash", "copy")}
        small_speed = 50 * small.nbytes / seconds["codec", 1]
        large_speed = large.nbytes / seconds["large"]
        print(
            f"{call.__name__}: two threads {gains['codec']:.2f}x one "
            f"(SHA-256 {gains['hash']:.2f}x, copy {gains['copy']:.2f}x); the large chunk "
            f"{large_speed / 1e9:.2f} GB/s, {large_speed / small_speed:.2f}x the small one"
        )


if __name__ == "__main__":
    main()
