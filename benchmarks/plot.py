"""The figure of ratio against speed."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

OURS = "LPCEntropy", "FastLPC", "LPCMark", "ZigZagPFor"
PEERS = {
    "pcodec": "pcodec",
    "blosc-zstd-shuffle": "Blosc zstd",
    "zstd-1": "zstd 1",
    "blosc-lz4-bitshuffle": "Blosc lz4",
}


def plot(results: Mapping[str, tuple[float, float, float]], title: str, path: Path) -> None:
    """Draw each contender's (ratio, encode GB/s, decode GB/s)."""
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for name in filter(results.__contains__, (*OURS, *PEERS)):
        (ratio, *speeds), colour = results[name], "C0" if name in OURS else "0.4"
        for ax, speed in zip(axes, speeds, strict=True):
            ax.plot(speed, ratio, "o", color=colour)
            rise = 6 if name in OURS else -14
            place = {"xytext": (0, rise), "textcoords": "offset points", "ha": "center"}
            ax.annotate(PEERS.get(name, name), (speed, ratio), color=colour, **place)
    for ax, action in zip(axes, ("encoding", "decoding"), strict=True):
        ax.set(xscale="log", xlabel=f"{action} on one core (GB/s)")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.margins(0.15)
        ax.grid(alpha=0.3, which="both")
    axes[0].set_ylabel("compression ratio")
    axes[0].set_title(title, loc="left", fontsize="medium")
    figure.savefig(path, dpi=110)
