"""NoiseBounded beside LPCEntropy, and beside BoundedError, SZ3 and ZFP at the same margin.

Each of those three gets the one bound for each array that just leaves 99% of the octaves, of the
channels and of their differences, as far under the recording as NoiseBounded is asked to.
"""

import itertools
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import geometric_mean
from typing import Any

import click
import hdf5plugin
import numpy as np
from numpy.typing import NDArray
from scipy import signal

import dascodecs
from benchmarks.arrays import folder_argument, load_arrays
from benchmarks.bounded import read_hdf5, through_hdf5
from benchmarks.timing import interleaved

OCTAVE_EDGES = (2, 4, 8, 16, 32, 64, 129)  # in bins of a segment of 256
FEWEST_ROWS = 1000
BISECTIONS = 9

# From samples and a bound, the stored bytes and the decoded samples.
Peer = Callable[[NDArray[Any], float], tuple[int, NDArray[Any]]]


def octave_powers(x: NDArray[Any]) -> NDArray[Any]:
    _, power = signal.welch(np.hstack([x, np.diff(x, axis=1)]), nperseg=256, axis=0)
    return np.array([power[a:b].sum(axis=0) for a, b in itertools.pairwise(OCTAVE_EDGES)])


def margins(x: NDArray[Any], powers: NDArray[Any], decoded: NDArray[Any]) -> NDArray[Any]:
    """In dB, for each octave of each series that is not dead."""
    errors = octave_powers(decoded.astype("f8") - x)
    with np.errstate(divide="ignore"):
        return np.asarray(10 * np.log10(powers[powers > 0] / errors[powers > 0]))


def bounded_error(x: NDArray[Any], bound: float) -> tuple[int, NDArray[Any]]:
    frame = dascodecs.BoundedError(bound).encode(x)
    return len(frame), dascodecs.decode(frame)


def hdf5_peer(options: Callable[[float], Any]) -> Peer:
    def run(x: NDArray[Any], bound: float) -> tuple[int, NDArray[Any]]:
        # ZFP bounds the error of floats only. Integers are rounded again afterwards.
        is_integer = x.dtype.kind != "f"
        size, buffer = through_hdf5(x.astype("f4") if is_integer else x, options(bound))
        return size, np.rint(read_hdf5(buffer)) if is_integer else read_hdf5(buffer)

    return run


PEERS: dict[str, Peer] = {
    "BoundedError": bounded_error,
    "SZ3": hdf5_peer(lambda bound: hdf5plugin.SZ3(absolute=bound)),
    "ZFP": hdf5_peer(lambda bound: hdf5plugin.Zfp(accuracy=bound)),
}


def size_at_margin(peer: Peer, x: NDArray[Any], powers: NDArray[Any], snr: float) -> int:
    """The bytes at the largest bound that keeps the margin, which is found by bisection."""
    high = float(np.log2(x.std(dtype="f8"))) + 2
    low = high - 20
    best, _ = peer(x, 2**low)
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        size, decoded = peer(x, 2**middle)
        if np.percentile(margins(x, powers, decoded), 1, method="higher") >= snr:
            low, best = middle, size
        else:
            high = middle
    return best


@click.command(help=__doc__)
@folder_argument
@click.option("--match", default="das-", show_default=True, help="A regex for the arrays' paths.")
@click.option("--snr", default=20.0, show_default=True, help="The margin, in dB.")
def main(folder: Path, match: str, snr: float) -> None:
    exact, lossy = dascodecs.LPCEntropy(), dascodecs.NoiseBounded(snr)
    rows = []
    print("bits a sample; speeds over LPCEntropy's; NoiseBounded's least margin, and its 1% one")
    titles = ["LPCEntropy", "NoiseBounded", *PEERS, "encode", "decode", "least dB", "1% dB"]
    print(f"{'':20}" + "".join(f"{title:>13}" for title in titles))
    for name, x in load_arrays(folder, match):
        if x.ndim != 2 or len(x) < FEWEST_ROWS:
            continue
        frames = {codec: codec.encode(x) for codec in (exact, lossy)}
        powers = octave_powers(x.astype("f8"))
        sizes = [len(frame) for frame in frames.values()]
        sizes += [size_at_margin(peer, x, powers, snr) for peer in PEERS.values()]
        encoding = interleaved({codec: partial(codec.encode, x) for codec in frames}, 9)
        decoding = interleaved({c: partial(c.decode, frame) for c, frame in frames.items()}, 9)
        row = [8 * size / x.size for size in sizes]
        row += [seconds[exact] / seconds[lossy] for seconds in (encoding, decoding)]
        rows.append(row)
        least = np.percentile(
            margins(x, powers, lossy.decode(frames[lossy])), [0, 1], method="lower"
        )
        print(f"{name:20}" + "".join(f"{value:13.2f}" for value in [*row, *least]))
    means = [geometric_mean(column) for column in zip(*rows, strict=True)]
    print(f"{'geometric mean':20}" + "".join(f"{value:13.2f}" for value in means))


if __name__ == "__main__":
    main()
