"""repack beside a plain script, its cost for each file and block, and opening a long store."""

import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click
import h5py
import numpy as np
from numpy.typing import NDArray

import dascodecs
from benchmarks import plain_script
from benchmarks.scaling import MINUTE, tiled
from dascodecs.formats.scan import Reading, scan
from dascodecs.parallel.cluster import connect

RATE = 500
GZIP = {"chunks": (1000, 512), "compression": "gzip", "compression_opts": 1, "shuffle": True}
# They divide a file, so the script needs no rechunking; the faster one counts.
PEER_CHUNKS = ((1000, 11648), (3000, 2912))
OPEN = """
import sys, time, dascodecs
opener, began = dascodecs.open_archive, time.perf_counter()
whole = opener(sys.argv[1])
minute = opener(sys.argv[1], ("1970-01-12T00:00", "1970-01-12T00:01"))
print(f"{whole.sizes['time']} rows, whole and one minute: {time.perf_counter() - began:.3f} s,",
      int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) // 1000, "MB in all")
"""

array_argument = click.argument("array", type=click.Path(exists=True, path_type=Path))


def write_prodml(
    folder: Path, block: NDArray[Any], files: int, repeats: int = 1, source: str = "plain"
) -> int:
    """Write files that follow one another, each `repeats` blocks long; returns their size."""
    folder.mkdir()
    rows, channels = len(block) * repeats, block.shape[1]
    with h5py.File(first := folder / "00000.h5", "w") as file:
        file.create_group("Acquisition").attrs.update(
            PulseRate=RATE, PulseWidth=50.0, NumberOfLoci=channels, schemaVersion="2.0",
            uuid="0", SpatialSamplingInterval=1.0, StartLocusIndex=0,
        )  # fmt: skip
        if source == "channel-first":
            data = file.create_dataset(plain_script.DATASET, data=np.tile(block.T, repeats))
            data.attrs["Dimensions"] = ["locus", "time"]
        else:
            options = GZIP if source == "gzip" else {}
            data = file.create_dataset(
                plain_script.DATASET, (rows, channels), block.dtype, **options
            )
            for top in range(0, rows, len(block)):
                data[top : top + len(block)] = block
    for number in reversed(range(files)):
        path = shutil.copy(first, folder / f"{number:05}.h5") if number else first
        with h5py.File(path, "a") as file:
            micros = (number * rows + np.arange(rows)) * (10**6 // RATE) + 17 * 10**14
            start, end = (str(np.datetime64(int(t), "us")) for t in micros[[0, -1]])
            stamps = file.create_dataset(f"{plain_script.DATASET}Time", data=micros)
            stamps.attrs.update(PartStartTime=start, PartEndTime=end)
    os.sync()
    return sum(path.stat().st_size for path in folder.iterdir())


def staggered(recording: NDArray[Any], shape: tuple[int, int]) -> NDArray[Any]:
    """Tile a recording, with the copies across shifted in time, or zstd would find them."""
    copies = -(-shape[1] // recording.shape[1])
    shifted = [np.roll(recording, i * len(recording) // copies, 0) for i in range(copies)]
    return tiled(np.hstack(shifted), shape)


def peak_megabytes() -> int:
    # getrusage would count the peak of the process that started this one.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) // 1000


@click.group(help=__doc__ + " ARRAY is a 2-D .npy file, which is tiled to make PRODML files.")
@click.pass_context
def main(ctx: click.Context) -> None:
    ctx.obj = Path(ctx.with_resource(tempfile.TemporaryDirectory()))


@main.command()
@array_argument
@click.option("--files", default=6, help="Each is a minute of 699 MB.")
@click.option("--rounds", default=3)
@click.option("--cold", is_flag=True, help="Time whole commands, with their imports and clusters.")
@click.pass_obj
def speed(top: Path, array: Path, files: int, rounds: int, cold: bool) -> None:
    """Sources are in the page cache. repack waits for the disk, and the script does not."""
    raw, store = top / "raw", top / "store"
    size = write_prodml(raw, staggered(np.load(array), MINUTE), files)

    def command(*words: object) -> Callable[[], object]:
        line = [sys.executable, "-m", *map(str, words)]
        return lambda: subprocess.run(line, check=True, capture_output=True)

    with ExitStack() as stack:
        jobs: dict[str, Callable[[], object]] = {}
        for chunks in PEER_CHUNKS:
            jobs[f"script, chunks {chunks}"] = (
                command("benchmarks.plain_script", raw, store, *chunks)
                if cold
                else lambda chunks=chunks: plain_script.convert(raw, store, chunks)
            )
        line = "dascodecs.cli", "repack", raw, store, "--codec=ZigZagPFor"
        for workers in 2, 1:
            name = f"repack, {workers} workers"
            if cold:
                jobs[name] = command(*line, f"--workers={workers}")
            else:
                client = stack.enter_context(connect(None, workers, workers))
                client.run(scan, raw / "00000.h5", Reading())
                jobs[name] = lambda client=client: dascodecs.repack(
                    raw, store, "ZigZagPFor", client
                )
        if cold:
            jobs["repack, the default"] = command(*line)
        seconds: dict[str, list[float]] = {name: [] for name in jobs}
        sizes = {}
        for _ in range(rounds):
            for name, job in jobs.items():
                began = time.perf_counter()
                job()
                seconds[name].append(time.perf_counter() - began)
                sizes[name] = sum(path.stat().st_size for path in store.rglob("*"))
                shutil.rmtree(store)
                os.sync()
    medians = {name: statistics.median(times) for name, times in seconds.items()}
    peer = min(median for name, median in medians.items() if name.startswith("script"))
    for name, median in medians.items():
        print(
            f"{name:30} {size / median / 1e9:5.2f} GB/s, {peer / median:4.2f}x the script, "
            f"ratio {size / sizes[name]:4.2f}; seconds {np.round(seconds[name], 1)}"
        )
    print(
        f"2 workers against 1: {medians['repack, 1 workers'] / medians['repack, 2 workers']:.2f}x"
    )


@main.command()
@array_argument
@click.option("--files", default=10000)
@click.pass_obj
def plan(top: Path, array: Path, files: int) -> None:
    """Many small files: the time of each stage, and what each task costs the client."""
    write_prodml(top / "raw", np.load(array)[:100, :64], files)
    marks: dict[str, tuple[float, float]] = {}
    backlog = 0

    def mark(name: str) -> None:
        marks[name] = time.perf_counter(), time.process_time()

    with connect(None, 2, 2) as client:
        scheduler = client.cluster.scheduler

        def watch(stage: str, done: int, total: int) -> None:
            nonlocal backlog
            backlog = max(backlog, len(scheduler.tasks))
            if stage == "scan" or not done:
                mark(stage if stage == "scan" else "plan")

        client.run(__import__, "dascore")
        mark("start")
        dascodecs.repack(top / "raw", top / "store", "ZigZagPFor", client, progress=watch)
        mark("write")
        tasks, peak = scheduler.n_tasks, max(client.run(peak_megabytes).values())
    for (_, before), (name, after) in zip(marks.items(), list(marks.items())[1:], strict=False):
        print(f"{name}: {after[0] - before[0]:.1f} s, {after[1] - before[1]:.1f} s on the client")
    print(f"{tasks} tasks, at most {backlog} at once; {peak_megabytes()} MB, {peak} MB a worker")


@main.command()
@click.option("--blocks", default=1280)
@click.pass_obj
def tasks(top: Path, blocks: int) -> None:
    """The processor time that the client and scheduler spend on each block."""
    from dascodecs.packing.writing import write

    write_prodml(top / "raw", np.zeros((16 * blocks // 10, 8), "i2"), 10)
    options: dict[str, Any] = {"chunks": (16, 8), "shards": (16, 8), "plain": True}
    with connect(None, 2, 2) as client:
        for count in write._BATCH_TASKS, 1:
            write._BATCH_TASKS, began = count, time.process_time()
            dascodecs.repack(top / "raw", top / str(count), "ZigZagPFor", client, **options)
            each = (time.process_time() - began) / blocks * 1000
            print(f"{count} blocks to a task: {each:.2f} ms a block")


@main.command("open")
@click.option("--rows", default=10**9)
@click.pass_obj
def open_long(top: Path, rows: int) -> None:
    """open_archive on a store of one channel of zeros, in a new process."""
    with h5py.File(top / "long.h5", "w") as file:
        file.create_dataset("zeros", (rows, 1), "i2", chunks=(1 << 20, 1))
    dascodecs.repack(top / "long.h5", top / "store", "ZigZagPFor", plain=True, sample_rate=RATE)
    subprocess.run([sys.executable, "-c", OPEN, top / "store"], check=True)


if __name__ == "__main__":
    main()
