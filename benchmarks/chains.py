"""Synthesized chains beside general compressors. Searches see earlier data than is reported on."""

import bz2
import time
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click
import numpy as np
from numcodecs import Blosc, Zstd, blosc
from numpy.typing import NDArray

import dascodecs
from benchmarks.arrays import folder_argument, load_arrays
from benchmarks.timing import interleaved

blosc.use_threads = False

Array = NDArray[Any]
Contender = tuple[Callable[[Array], Any], Callable[[Any], Any]]

PERIODS = 16
UNUSUAL = 10  # the period that `rebound` replaces
GZIP_1 = "gzip -1"


def of(codec: Any) -> Contender:
    return codec.encode, codec.decode


PEERS: dict[str, Contender] = {
    GZIP_1: (partial(zlib.compress, level=1), zlib.decompress),
    "gzip -9": (partial(zlib.compress, level=9), zlib.decompress),
    "bzip2 -9": (bz2.compress, bz2.decompress),
    "zstd 1": of(Zstd(1)),
    "zstd 19": of(Zstd(19)),
    "Blosc lz4 5, bitshuffle": of(Blosc("lz4", 5, Blosc.BITSHUFFLE)),
    "Blosc zstd 5, shuffle": of(Blosc("zstd", 5, Blosc.SHUFFLE)),
    "LPCEntropy": of(dascodecs.LPCEntropy()),
}

match_option = click.option(
    "--match", default="telemetry", show_default=True, help="A regex for the arrays' paths."
)


def each(function: Callable[[Any], Any], items: list[Any]) -> list[Any]:
    return [function(item) for item in items]


def print_table(contenders: dict[str, Contender], chunks: list[Array]) -> None:
    """Ratio, MB/s to encode and to decode, and the speed of encoding over gzip -1's."""
    frames = {name: each(encode, chunks) for name, (encode, _) in contenders.items()}
    tasks = {}
    for name, (encode, decode) in contenders.items():
        if each(bytes, each(decode, frames[name])) != each(bytes, chunks):
            raise click.ClickException(f"{name} did not give the data back")
        tasks[name, "encode"] = partial(each, encode, chunks)
        tasks[name, "decode"] = partial(each, decode, frames[name])
    seconds, nbytes = interleaved(tasks, 15), sum(chunk.nbytes for chunk in chunks)
    print(f"  {'':56} ratio  encode  decode  x gzip -1")
    for name in contenders:
        encode_time, decode_time = seconds[name, "encode"], seconds[name, "decode"]
        print(
            f"  {name:56}{nbytes / sum(map(len, frames[name])):6.3f}"
            f"{nbytes / encode_time / 1e6:8.0f}{nbytes / decode_time / 1e6:8.0f}"
            f"{seconds[GZIP_1, 'encode'] / encode_time:8.1f}"
        )


@click.group(help=__doc__)
def main() -> None:
    pass


@main.command()
@folder_argument
@match_option
@click.option("--seconds", default=20.0, show_default=True)
def halves(folder: Path, match: str, seconds: float) -> None:
    """Search on the first half of each array, and report on the second as one chunk."""
    for name, x in load_arrays(folder, match):
        earlier, later = np.array_split(x, 2)
        chains = {f"{seconds:g} s": dascodecs.synthesize(earlier, 5, seconds)}
        for stages, weight in (3, 0), (8, 0), (8, 0.05):
            found = dascodecs.synthesize(earlier, stages, trials=15000, speed_weight=weight)
            chains[f"{stages}, {weight}"] = found
        print(name)
        ours = {f"{how}: {chain.spec}": of(chain) for how, chain in chains.items()}
        print_table(ours | {peer: PEERS[peer] for peer in (GZIP_1, "LPCEntropy")}, [later])


@main.command()
@folder_argument
@match_option
@click.option("--stages", default=3, show_default=True)
def optimum(folder: Path, match: str, stages: int) -> None:
    """How close a search of one second comes to the exhaustive one, with each of five seeds."""
    for name, x in load_arrays(folder, match):
        parts, started = np.array_split(x, 2), time.perf_counter()
        best = dascodecs.synthesize(parts[0], stages, exhaustive=True, threads=1)
        print(f"{name}: {best.spec}, in {time.perf_counter() - started:.0f} s")
        for seed in range(5):
            found = dascodecs.synthesize(parts[0], stages, seconds=1, seed=seed)
            excess = [len(found.encode(part)) / len(best.encode(part)) - 1 for part in parts]
            print(f"  {found.spec}: {excess[0]:+.2%} on the first half, {excess[1]:+.2%} later")


@main.command()
@folder_argument
@match_option
@click.option("--trials", default=10000, show_default=True, help="For unified and packet.")
def uses(folder: Path, match: str, trials: int) -> None:
    """Unified, packet and adaptive, on the later half of each array's 16 periods."""
    arrays = {name: np.array_split(x, PERIODS) for name, x in load_arrays(folder, match)}
    half = PERIODS // 2
    unified = dascodecs.synthesize([periods[:half] for periods in arrays.values()], trials=trials)
    for name, periods in arrays.items():
        packet, later = dascodecs.synthesize(periods[:half], trials=trials), periods[half:]
        print(name)
        ours = {f"unified: {unified.spec}": of(unified), f"packet: {packet.spec}": of(packet)}
        print_table(ours | PEERS, later)
        for confirm in 3, 0:
            codec = dascodecs.AdaptiveChain(confirm=confirm)
            each(codec.encode, periods[:half])
            started = time.perf_counter()
            size = sum(map(len, each(codec.encode, later)))
            print(
                f"  adaptive, confirm={confirm}: ratio {sum(x.nbytes for x in later) / size:.3f}, "
                f"{(time.perf_counter() - started) / len(later):.1f} s a period, "
                f"{len(codec.changes)} changes, last {codec.chain.spec}"
            )


@main.command()
@folder_argument
@match_option
def rebound(folder: Path, match: str) -> None:
    """Adaptive's ratio in each period, from one in which the instrument repeats five rows."""
    for name, x in load_arrays(folder, match):
        periods = np.array_split(x, PERIODS)
        periods[UNUSUAL] = np.resize(periods[UNUSUAL][:5], periods[UNUSUAL].shape)
        for confirm in 3, 0:
            codec = dascodecs.AdaptiveChain(confirm=confirm)
            ratios = [period.nbytes / len(codec.encode(period)) for period in periods]
            print(f"{name}, confirm={confirm}:", *(f"{r:.2f}" for r in ratios[UNUSUAL:]))


if __name__ == "__main__":
    main()
