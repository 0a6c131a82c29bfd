"""How a codec scales to two threads, and to a one-minute file as a single chunk."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from numpy.typing import NDArray

from benchmarks.timing import interleaved
from dascodecs.codecs import CODECS

MINUTE = (30000, 11648)
REPEATS = 200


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


def repeat(task: Callable[[], object]) -> None:
    for _ in range(REPEATS):
        task()


def at_once(pool: Executor, workers: int, task: Callable[[], object]) -> None:
    for future in [pool.submit(repeat, task) for _ in range(workers)]:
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
        # Processes share no lock, so they show what the machine itself allows.
        with ProcessPoolExecutor(2) as processes, ThreadPoolExecutor(2) as threads:
            pools = {"processes": processes, "threads": threads}
            tasks = {(k, n): partial(at_once, pools[k], n, task) for k in pools for n in (1, 2)}
            seconds = interleaved(tasks | {"large": partial(call, large_input)}, rounds=15)
        gains = {kind: 2 * seconds[kind, 1] / seconds[kind, 2] for kind in pools}
        small_speed = REPEATS * small.nbytes / seconds["threads", 1]
        large_speed = large.nbytes / seconds["large"]
        print(
            f"{call.__name__}: two threads {gains['threads']:.2f}x one "
            f"(two processes {gains['processes']:.2f}x); the large chunk "
            f"{large_speed / 1e9:.2f} GB/s, {large_speed / small_speed:.2f}x the small one"
        )


if __name__ == "__main__":
    main()
