"""StreamWriter beside Parquet, and ingest under many TCP streams."""

import os
import re
import shutil
import signal
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import psutil
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import NDArray

import dascodecs
from benchmarks.scaling import tiled

PACKET_BYTES = 1 << 18
SENSORS, SENSOR_RATE = 32, 25600

array_argument = click.argument("array", type=click.Path(exists=True, path_type=Path))


def unrepeated(recording: NDArray[Any], shape: tuple[int, int]) -> NDArray[np.float32]:
    """Tile a recording, each copy with a gain of its own, so that no compressor finds repeats."""
    x = tiled(recording.astype("f4"), shape)
    copies = [np.arange(n) // m for n, m in zip(shape, recording.shape, strict=True)]
    rng = np.random.default_rng(0)
    for axis, copy in enumerate(copies):
        x *= np.expand_dims(rng.uniform(0.8, 1.25, copy[-1] + 1).astype("f4")[copy], 1 - axis)
    return x


def packets(x: NDArray[Any], repeats: int) -> Iterator[NDArray[Any]]:
    rows = max(1, PACKET_BYTES // x[0].nbytes)
    return (x[top : top + rows] for _ in range(repeats) for top in range(0, len(x), rows))


def write_ours(path: Path, x: NDArray[Any], repeats: int) -> None:
    with dascodecs.StreamWriter(path, x.shape[1], x.dtype, 1000) as writer:
        for rows in packets(x, repeats):
            writer.write(rows)


def write_parquet(path: Path, x: NDArray[Any], repeats: int, group_bytes: int) -> None:
    """Rows are gathered into row groups, and transposed in tiles, as a careful user would."""
    schema = pa.schema([(f"c{i}", pa.float32()) for i in range(x.shape[1])])
    options = {"use_dictionary": False, "use_byte_stream_split": True, "write_statistics": False}
    columns, fill = np.empty((x.shape[1], group_bytes // x[0].nbytes | 1), x.dtype), 0
    path.mkdir()
    with pq.ParquetWriter(
        path / "x", schema, compression="zstd", compression_level=1, **options
    ) as w:

        def flush() -> None:
            w.write_table(pa.Table.from_arrays(list(columns[:, :fill]), schema=schema))

        for rows in packets(x, repeats):
            if fill + len(rows) > columns.shape[1]:
                flush()
                fill = 0
            columns[:, fill : fill + len(rows)] = rows.T
            fill += len(rows)
        flush()


@click.group(help=__doc__ + " ARRAY is a 2-D .npy file of floats.")
@click.pass_context
def main(ctx: click.Context) -> None:
    ctx.obj = Path(ctx.with_resource(tempfile.TemporaryDirectory()))


@main.command()
@array_argument
@click.option("--rounds", default=3)
@click.pass_obj
def writer(top: Path, array: Path, rounds: int) -> None:
    """1.3 GB in packets of 256 KiB. StreamWriter waits for the disk, and Parquet does not."""
    for channels in 200, 20000:
        x, repeats = unrepeated(np.load(array), (81_920_000 // channels, channels)), 4
        jobs = {"StreamWriter": lambda path, x=x, n=repeats: write_ours(path, x, n)}
        for mib in 16, 256:
            jobs[f"Parquet, groups of {mib} MiB"] = lambda path, x=x, n=repeats, mib=mib: (
                write_parquet(path, x, n, mib << 20)
            )
        if channels > 1000:
            del jobs["Parquet, groups of 16 MiB"]  # a group would have only 209 rows
        seconds: dict[str, list[float]] = {name: [] for name in jobs}
        sizes = {}
        for _ in range(rounds):
            for name, job in jobs.items():
                began = time.perf_counter()
                job(top / "out")
                seconds[name].append(time.perf_counter() - began)
                sizes[name] = sum(p.stat().st_size for p in (top / "out").rglob("*") if p.is_file())
                shutil.rmtree(top / "out")
                os.sync()
        medians = {name: statistics.median(times) for name, times in seconds.items()}
        peer = min(median for name, median in medians.items() if name != "StreamWriter")
        for name, median in medians.items():
            print(
                f"{channels:5} channels, {name:27} {x.nbytes * repeats / median / 1e9:4.2f} GB/s, "
                f"{peer / median:4.2f}x Parquet, ratio {x.nbytes * repeats / sizes[name]:.3f}"
            )


@main.command()
@array_argument
@click.option("--streams", default=23)
@click.option("--seconds", default=60)
@click.pass_obj
def ingest(top: Path, array: Path, streams: int, seconds: int) -> None:
    """Streams of 32 float32 sensors at 25.6 kHz over loopback, paced in real time."""
    x = unrepeated(np.load(array), (2 * SENSOR_RATE, SENSORS))
    slices = np.split(x, 100)
    command = [sys.executable, "-m", "dascodecs.cli", "ingest", top, "--listen=0", "--dtype=f4"]
    command += [f"--channels={SENSORS}", f"--sample-rate={SENSOR_RATE}"]
    with subprocess.Popen(
        [*command, f"--max-connections={streams}"], stderr=subprocess.PIPE, text=True
    ) as server:
        port, process = int(server.stderr.readline().rpartition(":")[2]), psutil.Process(server.pid)
        senders = [socket.create_connection(("127.0.0.1", port)) for _ in range(streams)]
        began, lag, memory = time.perf_counter(), 0.0, []
        for tick in range(50 * seconds):
            early = began + tick / 50 - time.perf_counter()
            time.sleep(max(0, early))
            lag = max(lag, -early)
            for sender in senders:
                sender.sendall(slices[tick % 100])
            if tick % 500 == 499:
                memory.append(process.memory_info().rss // 10**6)
        busy = sum(process.cpu_times()[:2]) / seconds
        for sender in senders:
            sender.close()
        server.send_signal(signal.SIGTERM)
        stalls = sum(map(int, re.findall(r"(\d+) stalls", server.stderr.read())))
    whole = 0
    for store in top.iterdir():
        data = dascodecs.open_archive(store)["data"].values
        whole += data.tobytes() == np.resize(x, (seconds * SENSOR_RATE, SENSORS)).tobytes()
    print(
        f"{whole} of {streams} streams bit for bit, {stalls} stalls, senders at most {lag:.2f} s "
        f"late, {busy:.2f} cores; MB every 10 s: {memory}"
    )


if __name__ == "__main__":
    main()
