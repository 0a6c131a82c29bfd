"""FastLPC's targets beside what it achieves, on the 2-D DAS arrays of a corpus."""

from pathlib import Path
from statistics import geometric_mean
from typing import NamedTuple

import click

import dascodecs
from benchmarks.arrays import folder_argument, load_arrays
from benchmarks.codecs import measure

PEERS = ["LPCEntropy", "pcodec", "blosc-lz4-bitshuffle"]


class Gains(NamedTuple):
    """FastLPC's figures on one array, over those of a peer."""

    is_int16: bool
    ratio: float  # over LPCEntropy
    encode: float  # over pcodec
    decode: float
    encode_over_lz4: float
    decode_over_lz4: float


def print_target(name: str, measured: float, target: float | None) -> None:
    verdict = f"{target:8.3f}x  {'met' if measured >= target else 'MISSED'}" if target else ""
    print(f"{name:58}{measured:8.3f}x{verdict}")


def print_targets(gains: list[Gains]) -> None:
    print(f"\n{'geometric means':58}{'measured':>9}{'target':>9}")
    print_target("ratio over LPCEntropy's", geometric_mean(g.ratio for g in gains), 0.965)
    print_target("  the lowest", min(g.ratio for g in gains), 0.92)
    for title, chosen, decode_target in [
        ("int16 arrays", [g for g in gains if g.is_int16], 1.5),
        ("all arrays", gains, None),
    ]:
        for name, field, target in [
            ("decode over pcodec", "decode", decode_target),
            ("encode over pcodec", "encode", 10),
            ("decode over Blosc's LZ4 with bitshuffle", "decode_over_lz4", None),
            ("encode over Blosc's LZ4 with bitshuffle", "encode_over_lz4", None),
        ]:
            if chosen:
                mean = geometric_mean(getattr(g, field) for g in chosen)
                print_target(f"{title}: {name}", mean, target)


@click.command(help=__doc__)
@folder_argument
@click.option("--match", default="das-(int|scaled|float)/", show_default=True)
@click.option("--rounds", default=15, show_default=True)
def main(folder: Path, match: str, rounds: int) -> None:
    print(f"dascodecs {dascodecs.__version__}, {dascodecs.simd_path()} kernels, one thread\n")
    print(f"{'':27}{'ratio':>7}{'/LPCEntropy':>12}", end="")
    print(f"{'encode GB/s':>13}{'/pcodec':>8}{'decode GB/s':>13}{'/pcodec':>8}")
    gains = []
    for name, x in load_arrays(folder, match):
        if x.ndim != 2:
            continue
        results = measure(x, ["FastLPC", *PEERS], rounds)
        ours, smallest, pcodec, lz4 = (results[codec] for codec in ("FastLPC", *PEERS))
        g = Gains(
            x.dtype == "int16",
            ours.ratio / smallest.ratio,
            ours.encode / pcodec.encode,
            ours.decode / pcodec.decode,
            ours.encode / lz4.encode,
            ours.decode / lz4.decode,
        )
        gains.append(g)
        print(f"{name:19}{x.dtype!s:8}{ours.ratio:7.3f}{g.ratio:12.3f}", end="")
        print(f"{ours.encode:13.2f}{g.encode:8.1f}{ours.decode:13.2f}{g.decode:8.2f}")
    if not gains:
        raise click.ClickException("none of the matching arrays has two dimensions")
    print_targets(gains)


if __name__ == "__main__":
    main()
