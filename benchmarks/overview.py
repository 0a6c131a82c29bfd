"""The overview: its share of a store, its cost beside a codec's, and the time to plot a day.

python -m benchmarks.overview cost $DASCODECS_CORPUS/arrays/das-int/*.npy
python -m benchmarks.overview day
"""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

import dascodecs
from dascodecs.archive.archive import Archive
from dascodecs.archive.encode import padded
from dascodecs.archive.metadata import DATA, TIME
from dascodecs.archive.overview.levels import measure
from dascodecs.archive.overview.pyramid import Pyramid
from dascodecs.archive.overview.tiles import KEY, Tile
from dascodecs.archive.overview.windows import Windows
from dascodecs.archive.reader import checksum_of, digest
from dascodecs.archive.transaction import Transaction
from dascodecs.jobs import synthetic
from dascodecs.storage import Folder

RATE, CHUNK_ROWS, PATTERN_ROWS = 1000, 4096, 8 * 4096


@click.group()
def main() -> None:
    """Measure the overview."""


@main.command()
@click.argument("arrays", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path))
@click.option("--rate", default=RATE, show_default=True, help="In hertz.")
def cost(arrays: tuple[Path, ...], rate: int) -> None:
    """For each .npy file: the share of its store, and the time beside encoding and decoding."""
    click.echo(f"{'':12}{'of the store':>14}{'of ZigZagPFor':>15}{'of LPCEntropy':>15}")
    for path in arrays:
        if (x := np.load(path)).ndim != 2:
            continue
        with tempfile.TemporaryDirectory() as name:
            report = dascodecs.repack(path, name, sample_rate=rate)
            share = sum(Folder(Path(name, KEY)).sizes().values()) / report.stored_bytes
        track = report.stores[0].manifest.tracks[0]
        chunk = np.resize(x[:, : track.chunks[1]], track.chunks)
        edges, out = np.arange(0, len(chunk) + 1, track.window), np.empty_like(chunk)
        ours, *theirs = (
            min(timeit.repeat(work, number=1, repeat=9))
            for work in (
                lambda chunk=chunk, edges=edges: measure(chunk, edges),
                *(
                    lambda it=it, chunk=chunk, out=out: it.decode(it.encode(chunk), out=out)
                    for it in (dascodecs.ZigZagPFor(), dascodecs.LPCEntropy())
                ),
            )
        )
        click.echo(f"{path.stem:12}{share:14.2%}" + "".join(f"{ours / t:15.1%}" for t in theirs))


@main.command()
@click.option("--hours", default=24.0, show_default=True)
@click.option("--channels", default=1000, show_default=True)
@click.option(
    "--keep", type=click.Path(path_type=Path), help="Leave the store and figure in this folder."
)
def day(hours: float, channels: int, keep: Path | None) -> None:
    """Time the whole command ``info --plot`` on a streamed store at 1 kHz.

    Its samples repeat every 33 s, as hard links, so that a day fits on any disk. Its times, its
    manifest and every tile of its overview are written in full.
    """
    with tempfile.TemporaryDirectory() as name:
        store = Path(keep or name, "day.zarr")
        shape = {"chunks": (CHUNK_ROWS, min(channels, 500)), "start_time": "2024-05-01"}
        with dascodecs.StreamWriter(store, channels, "i2", RATE, **shape) as writer:
            writer.write(synthetic.recording(PATTERN_ROWS, channels))
        _repeat(Folder(store), max(1, round(hours * 3600 * RATE / PATTERN_ROWS)))
        figure = store.with_suffix(".png")
        for label, words in ("info --plot", ["--plot", str(figure)]), ("info alone", []):
            command = [sys.executable, "-m", "dascodecs.cli", "info", str(store), *words]
            wall, processor = min(_seconds(command) for _ in range(3))
            click.echo(f"{label}: {wall:.2f} s, and {processor:.2f} s of processor time")


def _seconds(command: list[str]) -> tuple[float, float]:
    began, before = time.perf_counter(), sum(os.times()[2:4])
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began, sum(os.times()[2:4]) - before


def _repeat(store: Folder, count: int) -> None:
    """Make a stream's store `count` times as long."""
    (snapshot,) = Archive.open(store).snapshots
    manifest = snapshot.manifest
    short, track = Pyramid(store, manifest, 0), manifest.tracks[0]
    pattern = [short.read(place) for place in next(short.stored())]
    start, step = int(pattern[0].windows.starts[0]), 10**9 // RATE
    track.rows, track.blocks = PATTERN_ROWS * count, dict(track.blocks)
    track.blocks[DATA], track.blocks[TIME] = track.blocks[DATA] * count, []
    data, clock, _ = (array.grid for array in manifest.arrays(0))
    for down, across in data.touched((slice(PATTERN_ROWS, track.rows), slice(0, data.shape[1]))):
        first = store.path / data.key((down % len(pattern), across))
        (link := store.path / data.key((down, across))).parent.mkdir(exist_ok=True)
        link.hardlink_to(first)
    for chunk in clock.touched((slice(0, track.rows),)):
        (rows,) = clock.region(chunk)
        times = padded(start + step * np.arange(rows.start, rows.stop), clock.chunks)
        size = store.put(clock.key(chunk), [frame := clock.codec.encode(times)])
        track.blocks[TIME].append((size, digest([checksum_of(frame)])))
    pyramid = Pyramid(store, manifest, 0)
    for place in next(pyramid.stored(PATTERN_ROWS)):
        rows = place.region[0]
        windows = Windows.of(
            start + step * np.arange(rows.start, rows.stop), rows.start, track.window
        )
        tile: Tile = replace(pattern[place.position[0] % len(pattern)], windows=windows)
        store.put(place.key, [pyramid.sealed(place, tile)])
    pyramid.write_coarse(PATTERN_ROWS)
    with store.locked() as held:
        Transaction(held, snapshot.head_frame).commit(manifest, rewrite=True)


if __name__ == "__main__":
    main()
