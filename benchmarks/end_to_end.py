"""Whole commands on PRODML files, each beside its peer, as Markdown for docs/benchmarks.md."""

import hashlib
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial, wraps
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
from numpy.typing import NDArray

import dascodecs
from benchmarks.archive import RATE, array_argument, staggered, write_prodml
from benchmarks.plain_script import DATASET
from benchmarks.timing import interleaved
from dascodecs.adapters.chunking import chunk_shape
from dascodecs.system.resources import cores

FILE_SHAPE, SMALL_SHAPE = (15000, 11648), (2500, 600)
QUICK = "--codec=ZigZagPFor", "--digest=blake3"
# Each script ends by printing one number: its peak memory in kB, or its seconds after the imports.
COMMAND = """
import sys
from dascodecs.cli import main
main(sys.argv[1:], standalone_mode=False) and sys.exit(1)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""
LOAD = """
import sys, time
from dascodecs import open_archive
began = time.perf_counter()
open_archive(sys.argv[1]).load()
print(time.perf_counter() - began)
"""
H5PY = f"""
import pathlib, sys, time, h5py
began = time.perf_counter()
arrays = [h5py.File(path)[{DATASET!r}][...] for path in pathlib.Path(sys.argv[1]).iterdir()]
print(time.perf_counter() - began)
"""


class Run(NamedTuple):
    seconds: float
    bytes_read: float
    printed: float


@dataclass(frozen=True)
class Bench:
    """A folder to work in, and the samples of one file."""

    top: Path
    block: NDArray[Any]


def run(*words: object) -> Run:
    def bytes_read() -> int:  # those of ended children included
        return int(Path("/proc/self/io").read_text().split()[1])

    began, before = time.perf_counter(), bytes_read()
    done = subprocess.run(list(map(str, words)), capture_output=True, text=True)
    seconds = time.perf_counter() - began
    if done.returncode:
        raise click.ClickException(f"{words} failed:\n{done.stdout}{done.stderr}")
    return Run(seconds, bytes_read() - before, float(["0", *done.stdout.split()][-1]))


python = partial(run, sys.executable, "-c")
command = partial(python, COMMAND)


def warm(size: int) -> None:
    """Touch and free memory. A virtual machine's host may take back pages that have lain free.

    Getting them again can cost ten times a whole command, and falls on whichever runs next.
    """
    np.ones(size, np.uint8)


def print_table(*rows: Iterable[object]) -> None:
    head, *body = (list(map(str, row)) for row in rows)
    for row in head, ["---"] * len(head), *body:
        print(f"| {' | '.join(row)} |")


def bare_seconds(block: NDArray[Any], size: int) -> tuple[float, float]:
    """For `size` bytes of ready chunks on all cores: SHA-256, encode and decode; and decode."""
    codec, (height, width) = dascodecs.LPCEntropy(), chunk_shape(block.shape, block.itemsize)
    chunks = [block[:height, at : at + width].copy() for at in range(0, block.shape[1], width)]
    frames, count = [codec.encode(chunk) for chunk in chunks], round(size / chunks[0].nbytes)

    def share(first: int, decode_only: bool) -> None:
        out = np.empty_like(chunks[0])
        for number in range(first, count, cores()):
            chunk, frame = chunks[number % len(chunks)], frames[number % len(chunks)]
            if not decode_only:
                hashlib.sha256(chunk.data)
                frame = codec.encode(chunk)
            codec.decode(frame, out)

    def timed(decode_only: bool) -> float:
        began = time.perf_counter()
        with ThreadPoolExecutor(cores()) as pool:
            list(pool.map(partial(share, decode_only=decode_only), range(cores())))
        return time.perf_counter() - began

    return timed(False), timed(True)


@click.group(help=__doc__ + " ARRAY is a 2-D .npy file, which is tiled to files of 15000 x 11648.")
def main() -> None:
    pass


def with_bench(function: Callable[..., None]) -> Callable[..., None]:
    @array_argument
    @click.option("--folder", default="/dev/shm", help="Where the sources and the stores go.")
    @wraps(function)
    def in_folder(array: Path, folder: str, **options: Any) -> None:
        with tempfile.TemporaryDirectory(dir=folder) as top:
            function(Bench(Path(top), staggered(np.load(array), FILE_SHAPE)), **options)

    return in_folder


@main.command()
@with_bench
@click.option("--files", default=8)
@click.option("--rounds", default=3)
@click.option("--source", default="plain", type=click.Choice(["plain", "channel-first", "gzip"]))
def table(bench: Bench, files: int, rounds: int, source: str) -> None:
    """repack, verify and load, beside their targets."""
    raw, small, out = (bench.top / name for name in ("raw", "small", "out"))
    size = write_prodml(raw, bench.block, files, source=source)
    write_prodml(small, bench.block[: SMALL_SHAPE[0], : SMALL_SHAPE[1]], 1, source=source)
    jobs: dict[str, Callable[[], Run]] = {
        "zstd": lambda: run("zstd", "-q1", f"-T{cores()}", "-r", raw, "--output-dir-flat", out),
        "quick": lambda: command("repack", raw, out / "quick", *QUICK),
        "verify": lambda: command("verify", out / "quick"),
        "h5py": lambda: python(H5PY, raw),
        "load quick": lambda: python(LOAD, out / "quick"),
        "usual": lambda: command("repack", raw, out / "usual"),
        "load usual": lambda: python(LOAD, out / "usual"),
        "import": lambda: python("import numcodecs, h5py"),
        "small": lambda: command("repack", small, out / "small"),
    }
    runs, bare = defaultdict(list), []
    for _ in range(rounds):
        out.mkdir()
        for name, job in jobs.items():
            warm(size * 3 // 2)
            runs[name].append(job())
            for path in out.glob("*.zst"):
                path.unlink()
        bare.append(bare_seconds(bench.block, files * bench.block.nbytes))
        shutil.rmtree(out)
    it = {name: Run(*np.median(some, axis=0)) for name, some in runs.items()}
    took = {name: one.seconds for name, one in it.items()}
    inner = {name: one.printed for name, one in it.items()}
    codec, decode = np.median(bare, axis=0)

    def speed(ours: float, peer: float) -> tuple[str, str]:
        return f"{ours:.2f} s, {peer:.2f} s", f"{peer / ours:.2f}x"

    def cost(ours: float, peer: float) -> tuple[str, str]:
        return f"{ours:.2f} s, {peer:.2f} s", f"{ours / peer:.2f}"

    zstd, writes = f"`zstd -1 -T{cores()}`", (it["quick"], it["usual"])
    read, peak = max(w.bytes_read for w in writes), max(w.printed for w in writes) / 1000
    print(f"{files} {source} files, {size / 1e9:.2f} GB, {cores()} cores; median of {rounds}\n")
    print_table(
        ("", "ours, the peer", "result", "target"),
        (
            f"`repack --codec ZigZagPFor --digest blake3`, against {zstd}",
            *speed(took["quick"], took["zstd"]),
            "1.0x",
        ),
        ("`verify` of that store, against the same", *speed(took["verify"], took["zstd"]), "1.5x"),
        (
            "default `repack`: its time over that of SHA-256, encode and decode alone",
            *cost(took["usual"], codec),
            "at most 1.35",
        ),
        (
            "`open_archive(...).load()` of the ZigZagPFor store, against h5py reading the sources",
            *speed(took["load quick"], took["h5py"]),
            "1.0x",
        ),
        ("the same without either's imports", *speed(inner["load quick"], inner["h5py"]), ""),
        (
            "loading the LPCEntropy store, against its bare decode",
            *speed(took["load usual"], decode),
            "0.75x",
        ),
        ("the same without the imports", *speed(inner["load usual"], decode), ""),
        (
            "`repack` of one 3 MB file, over `import numcodecs, h5py`",
            *cost(took["small"], took["import"]),
            "at most 3",
        ),
        (
            "bytes that `repack` reads, over the sources' size",
            "",
            f"{read / size:.2f}",
            "at most 1.2",
        ),
        (
            "its peak memory, without any worker processes",
            f"{peak:.0f} MB",
            f"{peak / cores():.0f} MB a core",
            "under 500",
        ),
    )


@main.command()
@with_bench
@click.option("--files", default=8)
def windows(bench: Bench, files: int) -> None:
    """Opening a store and loading a part of it, in a running process."""
    write_prodml(raw := bench.top / "raw", bench.block, files)
    parts = {
        "2 s of all channels": np.s_[9000 : 9000 + 2 * RATE],
        "20 channels": np.s_[:, 1100:1120],
    }
    stores = [dascodecs.repack(raw, bench.top / it, it).dest for it in ("ZigZagPFor", "LPCEntropy")]

    def load(store: Path, key: Any) -> None:
        dascodecs.open_archive(store)["data"][key].load()

    tasks = {(it, name): partial(load, it, key) for it in stores for name, key in parts.items()}
    seconds = interleaved(tasks, 5)
    rows = ((name, *(f"{1000 * seconds[it, name]:.0f} ms" for it in stores)) for name in parts)
    print_table(("", *(store.name for store in stores)), *rows)


@main.command()
@with_bench
def memory(bench: Bench) -> None:
    """Peak memory at ten times the size of the files, and at ten times their count."""
    raw, store, rows = bench.top / "raw", bench.top / "store", []
    for files, repeats in (2, 1), (2, 10), (20, 1):
        size = write_prodml(raw, bench.block, files, repeats)
        runs = command("repack", raw, store, *QUICK), command("verify", store)
        peaks = (f"{one.printed / 1000 / cores():.0f} MB" for one in runs)
        rows.append((f"{files} files of {size // files // 10**6} MB", *peaks))
        shutil.rmtree(raw), shutil.rmtree(store)
    print_table(("peak memory a core", "`repack`", "`verify`"), *rows)


@contextmanager
def dask_workers(info: Path, count: int) -> Iterator[Any]:
    """A client of a ``dask scheduler`` with so many ``dask worker`` processes, on loopback."""
    from distributed import Client

    options = "--host 127.0.0.1 --dashboard-address 127.0.0.1:0 --no-dashboard --scheduler-file"
    with ExitStack() as stack:
        for role in "scheduler --port 0", *["worker --no-nanny --nthreads 1"] * count:
            line = [sys.executable, "-m", "dask", *role.split(), *options.split(), str(info)]
            process = stack.enter_context(subprocess.Popen(line, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        with Client(scheduler_file=str(info), set_as_default=False) as client:
            client.wait_for_workers(count, timeout=120)
            yield client


@main.command()
@with_bench
@click.option("--files", default=8)
@click.option("--rounds", default=2)
@click.option("--codec", default="LPCEntropy")
def cluster(bench: Bench, files: int, rounds: int, codec: str) -> None:
    """repack on one and on two ``dask worker`` processes, which have started and run a job."""
    size = write_prodml(raw := bench.top / "raw", bench.block, files)
    seconds = defaultdict(list)
    for count in 1, 2:
        with dask_workers(bench.top / f"{count}.json", count) as client:
            for sources in raw / "00000.h5", *[raw] * rounds:
                began = time.perf_counter()
                dascodecs.repack(sources, bench.top / "store", codec, client)
                seconds[count].append(time.perf_counter() - began)
                shutil.rmtree(bench.top / "store")
    one, two = (statistics.median(seconds[count][1:]) for count in (1, 2))
    print_table(
        ("", "one worker", "two workers", "result", "target"),
        (
            f"{codec}, {size / 1e9:.2f} GB",
            f"{one:.2f} s",
            f"{two:.2f} s",
            f"{one / two:.2f}x",
            "1.7x",
        ),
    )


if __name__ == "__main__":
    main()
