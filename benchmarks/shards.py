"""The three layouts beside zarr's own writes, on two worker processes."""

import os
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import click
import dask.array as da
import numpy as np
import psutil
import zarr
from distributed import Client, LocalCluster
from numpy.typing import NDArray

import dascodecs
from benchmarks.scaling import tiled
from benchmarks.timing import interleaved
from dascodecs.adapters.chunking import ceil_div, chunk_shape
from dascodecs.codecs import CODECS, FrameCodec
from dascodecs.jobs.shards import LAYOUTS

BLOCK_BYTES = 32 << 20
CHUNKS_ACROSS = 8
PEER = "zarr, one shard"
Shape = tuple[int, ...]


def make_block(recording: Path, shape: tuple[int, int], block_id: Shape) -> NDArray[Any]:
    return tiled(np.roll(np.load(recording), 37 * block_id[0], axis=0), shape)


def make_array(recording: Path, nbytes: float) -> tuple[da.Array, Shape]:
    """The recording, repeated, and the largest chunks in which it does not repeat."""
    x = np.load(recording)
    chunks = tuple(np.minimum(chunk_shape((1 << 30, x.shape[1]), x.itemsize), x.shape).tolist())
    row_bytes = CHUNKS_ACROSS * chunks[0] * chunks[1] * x.itemsize
    block = (BLOCK_BYTES // row_bytes * chunks[0], CHUNKS_ACROSS * chunks[1])
    count = ceil_div(int(nbytes), block[0] * block[1] * x.itemsize)
    blocks = ((block[0],) * count, block[1:])
    return da.map_blocks(make_block, recording, block, chunks=blocks, meta=x[:0, :0]), chunks


def ours(layout: str, x: da.Array, path: Path, chunks: Shape, codec: FrameCodec) -> int:
    return dascodecs.write_shards(x, path, codec, layout, chunks=chunks).overflows


def zarrs(kind: str, x: da.Array, path: Path, chunks: Shape, codec: FrameCodec) -> int:
    options: dict[str, Any] = {"chunks": chunks, "compressors": None}
    if kind != "raw":
        # A shard takes one writer, and so must be one block.
        x = x.rechunk(-1) if kind == "one" else x
        options |= {"shards": x.chunksize, "serializer": codec.serializer()}
    da.store(x, zarr.create_array(path, shape=x.shape, dtype=x.dtype, **options), lock=False)
    return 0


WRITERS: dict[str, Callable[..., int]] = {
    PEER: partial(zarrs, "one"),
    **{layout: partial(ours, layout) for layout in LAYOUTS},
    "zarr, a shard per block": partial(zarrs, "many"),
    "zarr, uncompressed": partial(zarrs, "raw"),
}


@contextmanager
def peak_memory() -> Iterator[list[int]]:
    """Samples of the resident memory of this process and the workers together."""
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    samples, stop = [], threading.Event()

    def watch() -> None:
        while not stop.wait(0.02):
            samples.append(sum(process.memory_info().rss for process in processes))

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        yield samples
    finally:
        stop.set()
        watcher.join()


def flush_and_forget(files: list[Path]) -> None:
    for path in files:
        with path.open("rb") as file:
            os.fsync(file)
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def reduce(x: da.Array) -> int:
    return int(x.view(f"u{x.itemsize}").sum(dtype="u8").compute())


def timed(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def measure(
    name: str, x: da.Array, chunks: Shape, codec: FrameCodec, folder: Path, expected: int
) -> dict[str, float]:
    """On a new cluster, so that no writer inherits another's memory."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **local) as cluster,
        Client(cluster),
        tempfile.TemporaryDirectory(dir=folder) as scratch,
    ):
        path, write = Path(scratch, "a.zarr"), WRITERS[name]
        for warm_up in (WRITERS["dense"], write):  # the first has both workers import everything
            warm_up(x.blocks[:4], Path(tempfile.mkdtemp(dir=scratch)), chunks, codec)
        with peak_memory() as samples:
            seconds, overflows = timed(partial(write, x, path, chunks, codec))
        files = [file for file in path.rglob("*") if file.is_file()]
        flush, _ = timed(partial(flush_and_forget, files))
        read, total = timed(lambda: reduce(da.from_zarr(str(path), chunks=x.chunks)))
        if total != expected:
            raise click.ClickException(f"{name} did not give the samples back")
        return {
            "write s": seconds,
            "flushed s": seconds + flush,
            "peak GB": max(samples) / 1e9,
            "read s": read,
            "length GB": sum(file.stat().st_size for file in files) / 1e9,
            "disk GB": sum(file.stat().st_blocks for file in files) * 512 / 1e9,
            "overflows": overflows,
        }


def describe_codec(codec: FrameCodec, chunk: NDArray[Any]) -> str:
    """Below its break-even bandwidth for each core, storage is slower than the codec makes it."""
    frame = codec.encode(chunk)
    steps = {"encode": partial(codec.encode, chunk), "decode": partial(codec.decode, frame)}
    ratio = chunk.nbytes / len(frame)
    speeds = {step: chunk.nbytes / s / 1e9 for step, s in interleaved(steps, rounds=25).items()}
    return f"ratio {ratio:.2f}; " + "; ".join(
        f"{step} {speed:.2f} GB/s, break-even {speed * (1 - 1 / ratio):.2f} GB/s"
        for step, speed in speeds.items()
    )


@click.command(help=__doc__ + " ARRAY is a 2-D .npy file, which is repeated.")
@click.argument("array", type=click.Path(exists=True, dir_okay=False, path_type=Path))
@click.option("--codec", type=click.Choice(CODECS), default="ZigZagPFor")
@click.option("--gigabytes", default=2.0)
@click.option(
    "--folder", type=click.Path(exists=True, path_type=Path), default=tempfile.gettempdir()
)
@click.option("--only", multiple=True, type=click.Choice(WRITERS), help="By default, all.")
def main(array: Path, codec: str, gigabytes: float, folder: Path, only: list[str]) -> None:
    x, chunks = make_array(array.resolve(), gigabytes * 1e9)
    print(f"{x.nbytes / 1e9:.2f} GB of {x.dtype} {x.shape}, blocks {x.chunksize}, chunks {chunks}")
    first = x.blocks[0].compute()[: chunks[0], : chunks[1]].copy()
    print(f"{codec} on one core: {describe_codec(CODECS[codec](), first)}")
    rows, expected = {}, reduce(x)
    for name in only or WRITERS:
        row = rows[name] = measure(name, x, chunks, CODECS[codec](), folder, expected)
        cells = [f"{key} {round(value, 2)}" for key, value in row.items()]
        if peer := rows.get(PEER):
            cells.append(f"speed {peer['write s'] / row['write s']:.2f}x")
            cells.append(f"memory {row['peak GB'] / peer['peak GB']:.2f}x")
        print(f"{name:24}", ", ".join(cells), flush=True)


if __name__ == "__main__":
    main()
