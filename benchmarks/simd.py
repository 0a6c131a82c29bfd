"""Each codec's speed on one SIMD path over its speed on another, in the same run."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean

import click

import dascodecs
from benchmarks.arrays import folder_argument, load_arrays
from dascodecs.core import native

CODECS = [
    dascodecs.ZigZagPFor(),
    dascodecs.FastLPC(),
    dascodecs.LPCEntropy(),
    dascodecs.LPCMark(),
    dascodecs.ByteStreamSplit(),
    dascodecs.XORLeadingZero(),
]


def least_seconds(task: Callable[[], object], paths: tuple[str, str], rounds: int) -> list[float]:
    """The least CPU time on each path. They take turns, so that they meet the same noise."""
    least = [float("inf")] * len(paths)
    for _ in range(rounds):
        for number, path in enumerate(paths):
            native.use_simd_path(path)
            start = time.thread_time()
            task()
            least[number] = min(least[number], time.thread_time() - start)
    return least


@click.command(help=__doc__)
@folder_argument
@click.option("--paths", nargs=2, default=("avx512", "avx2"), show_default=True)
@click.option("--match", default="das-(int|scaled|float)/", show_default=True)
@click.option("--rounds", default=25, show_default=True)
def main(folder: Path, paths: tuple[str, str], match: str, rounds: int) -> None:
    if not set(paths) <= set(native.simd_paths()):
        raise click.ClickException(f"this CPU has only {', '.join(native.simd_paths())}")
    arrays = dict(load_arrays(folder, match))
    print(f"dascodecs {dascodecs.__version__}, {paths[0]} kernels, one thread")
    print(f"geometric means over {len(arrays)} arrays\n")
    print(f"{'':16}{'encode GB/s':>13}{'/' + paths[1]:>9}{'decode GB/s':>13}{'/' + paths[1]:>9}")
    for codec in CODECS:
        name, figures = type(codec).__name__, []
        for array_name, x in arrays.items():
            frames = set()
            for path in paths:
                native.use_simd_path(path)
                frames.add(frame := codec.encode(x))
                if len(frames) > 1 or not codec.reproduces(x, codec.decode(frame)):
                    raise click.ClickException(f"{name} on {array_name}: the paths disagree")
            row = []
            for task in partial(codec.encode, x), partial(codec.decode, frame):
                ours, theirs = least_seconds(task, paths, rounds)
                row += [x.nbytes / ours / 1e9, theirs / ours]
            figures.append(row)
        encode, encode_gain, decode, decode_gain = map(geometric_mean, zip(*figures, strict=True))
        print(f"{name:16}{encode:13.2f}{encode_gain:8.2f}x{decode:13.2f}{decode_gain:8.2f}x")


if __name__ == "__main__":
    main()
