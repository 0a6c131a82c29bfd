"""The figure of ratio against speed."""

from collections.abc import Mapping
from pathlib import Path

from matplotlib.figure import Figure

# Each contender that is drawn: its label, its marker, and whether it is ours.
SHOWN = {
    "LPCEntropy": ("LPCEntropy", "o", True),
    "FastLPC": ("FastLPC", "P", True),
    "LPCMark": ("LPCMark", "s", True),
    "ZigZagPFor": ("ZigZagPFor", "D", True),
    "pcodec": ("pcodec", "v", False),
    "blosc-zstd-shuffle": ("Blosc zstd, shuffle", "^", False),
    "zstd-1": ("zstd 1", "<", False),
    "blosc-lz4-bitshuffle": ("Blosc lz4, bitshuffle", ">", False),
}


def plot(results: Mapping[str, tuple[float, float, float]], title: str, path: Path) -> None:
    """Draw each contender's (ratio, encode GB/s, decode GB/s)."""
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    axes = figure.subplots(1, 2, sharex=True, sharey=True)
    for name in filter(results.__contains__, SHOWN):
        (label, marker, ours), (ratio, *speeds) = SHOWN[name], results[name]
        for ax, speed in zip(axes, speeds, strict=True):
            ax.plot(speed, ratio, marker, color="C0" if ours else "0.5", markersize=8, label=label)
    for ax, action in zip(axes, ("encoding", "decoding"), strict=True):
        ax.set(xscale="log", xlabel=f"{action} on one core (GB/s)")
        ax.xaxis.set_major_formatter("{x:g}")
        ax.grid(alpha=0.3, which="both")
    axes[0].set_ylabel("compression ratio")
    axes[0].set_title(title, loc="left", fontsize="medium")
    figure.legend(handles=axes[0].lines, loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)
