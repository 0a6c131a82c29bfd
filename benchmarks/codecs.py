"""Ratio and speed of every codec beside its peers, on a folder of .npy arrays."""

import csv
from collections import Counter
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any, NamedTuple

import click
from numpy.typing import NDArray

import dascodecs
from benchmarks.arrays import folder_argument, load_arrays
from benchmarks.contenders import CONTENDERS
from benchmarks.timing import interleaved


class Result(NamedTuple):
    ratio: float
    encode: float  # GB/s of uncompressed data
    decode: float


class Comparison(NamedTuple):
    codec: str
    arrays: tuple[str, ...]  # folders of the corpus
    size_peer: str  # a column of peers.tsv
    speed_peer: str
    speed_dtype: str | None = None


COMPARISONS = [
    Comparison("ZigZagPFor", ("das-int",), "zigzag_turbopfor", "blosc-lz4-bitshuffle", "int16"),
    Comparison("ByteStreamSplit", ("das-float", "field"), "parquet_bss", "blosc-zstd-shuffle"),
    Comparison("XORLeadingZero", ("field",), "bytes", "blosc-lz4-shuffle"),
    Comparison("LPCMark", ("das-int",), "zigzag_turbopfor", "pcodec"),
    Comparison("FastLPC", ("das-int",), "best", "pcodec", "int16"),
    Comparison("LPCEntropy", ("das-int",), "best", "pcodec"),
    Comparison("LPCEntropy", ("das-scaled", "das-float", "field"), "best", "pcodec"),
]


def measure(x: NDArray[Any], names: list[str], rounds: int) -> dict[str, Result]:
    names = [name for name in names if x.dtype.kind in CONTENDERS[name].kinds]
    tasks, sizes = {}, {}
    for name in names:
        encode, decode, _ = CONTENDERS[name]
        frame = encode(x)
        if bytes(memoryview(decode(frame))) != x.tobytes():
            raise click.ClickException(f"{name} did not return the array that it was given")
        sizes[name] = memoryview(frame).nbytes
        tasks[name, "encode"], tasks[name, "decode"] = partial(encode, x), partial(decode, frame)
    speed = {key: x.nbytes / s / 1e9 for key, s in interleaved(tasks, rounds).items()}
    return {n: Result(x.nbytes / sizes[n], speed[n, "encode"], speed[n, "decode"]) for n in names}


def print_table(title: str, results: dict[str, Result]) -> None:
    print(f"\n{title}\n  {'':26}{'ratio':>7}{'encode GB/s':>13}{'decode GB/s':>13}")
    for name, result in results.items():
        print(f"  {name:26}{result.ratio:7.3f}{result.encode:13.3f}{result.decode:13.3f}")


def means(results: dict[str, dict[str, Result]], group: str) -> dict[str, Result]:
    """The geometric means over the arrays in one folder."""
    tables = [table for name, table in results.items() if str(Path(name).parent) == group]
    return {
        name: Result(*map(geometric_mean, zip(*(t[name] for t in tables), strict=True)))
        for name in tables[0]
        if all(name in table for table in tables)
    }


def print_comparisons(results: dict[str, dict[str, Result]], peers_file: Path) -> None:
    with peers_file.open() as table:
        peers = {row["array"]: row for row in csv.DictReader(table, delimiter="\t")}
    for codec, groups, size_peer, speed_peer, dtype in COMPARISONS:
        chosen = [
            (table[codec], table[speed_peer], peers[name])
            for name, table in results.items()
            if name in peers and name.split("/")[0] in groups and {codec, speed_peer} <= set(table)
        ]
        timed = [(ours, peer) for ours, peer, row in chosen if dtype in (None, row["dtype"])]
        if not timed:
            continue
        gains = [ours.ratio * int(row[size_peer]) / int(row["bytes"]) for ours, _, row in chosen]
        encode = geometric_mean(ours.encode / peer.encode for ours, peer in timed)
        decode = geometric_mean(ours.decode / peer.decode for ours, peer in timed)
        print(
            f"\n{codec} on {', '.join(groups)}\n"
            f"  ratio {geometric_mean(gains):.3f}x {size_peer} (lowest {min(gains):.3f}x)\n"
            f"  encode {encode:.2f}x, decode {decode:.2f}x {speed_peer}"
            + (f", on the {dtype} arrays" if dtype else "")
        )


@click.command(help=__doc__)
@folder_argument
@click.option("--match", default="", help="Only arrays whose path matches this regex.")
@click.option("--only", multiple=True, type=click.Choice(list(CONTENDERS)), help="Repeatable.")
@click.option("--rounds", default=9, show_default=True)
@click.option("--plot", "picture", type=Path, help="Draw the largest group of arrays in this file.")
def main(
    folder: Path, match: str, only: tuple[str, ...], rounds: int, picture: Path | None
) -> None:
    results = {}
    print(f"dascodecs {dascodecs.__version__}, {dascodecs.simd_path()} kernels, one thread")
    for name, x in load_arrays(folder, match):
        results[name] = measure(x, list(only or CONTENDERS), rounds)
        print_table(f"{name}: {x.dtype} {x.shape}", results[name])
    groups = Counter(str(Path(name).parent) for name in results)
    for group, count in groups.items():
        print_table(f"{group}: geometric mean of {count} arrays", means(results, group))
    if picture:
        from benchmarks.plot import plot

        group, count = groups.most_common(1)[0]
        plot(means(results, group), f"{group}: geometric means of {count} arrays", picture)
    if (folder / "peers.tsv").exists():
        print_comparisons(results, folder / "peers.tsv")


if __name__ == "__main__":
    main()
