"""The processor time that `watch` takes for one more file, in a small store and in a large one."""

import logging
import statistics
import tempfile
import threading
import time
from contextlib import ExitStack
from pathlib import Path

import click
import h5py
import numpy as np

import dascodecs
from dascodecs.jobs.watch.watcher import Watcher
from dascodecs.packing.request import Request
from dascodecs.parallel.runner import Runner
from dascodecs.storage import Folder

ROWS, CHANNELS, RATE = 128, 16, 100.0


def drop(raw: Path, number: int) -> None:
    with h5py.File(raw / f"{number}.h5", "w") as file:
        file["data"] = np.random.default_rng(number).integers(-999, 999, (ROWS, CHANNELS), "i2")
        file["time"] = 1714564800 + (number * ROWS + np.arange(ROWS)) / RATE


@click.command()
@click.option("--counts", nargs=2, default=(300, 10000), help="The files that are there already.")
@click.option("--more", default=64, help="How many to add to each store, in turns.")
@click.option("--files-per-store", type=int)
def main(counts: tuple[int, int], more: int, files_per_store: int | None) -> None:
    """All the files stay in the watched folder. Each store is begun by one repack."""
    logging.disable(logging.WARNING)
    # Each file pays for the last chunk, so both stores meet every state of that equally often.
    chunks = (16 * ROWS, CHANNELS)
    options = {"chunks": chunks, "shards": chunks, "files_per_store": files_per_store}
    with tempfile.TemporaryDirectory() as top, ExitStack() as locks:
        watchers, times, stop = {}, {count: [] for count in counts}, threading.Event()
        for count in counts:
            (raw := Path(top, f"raw{count}")).mkdir()
            for number in range(count):
                drop(raw, number)
            dest = Path(top, f"store{count}")
            dascodecs.repack(raw, dest, "ZigZagPFor", **options)
            locked = locks.enter_context(Folder(dest).locked())
            watchers[count] = Watcher(raw, locked, Request.of(**options), Runner(), 0)
            watchers[count].look(stop)
        for number in range(more):
            for count, watcher in watchers.items():
                drop(Path(top, f"raw{count}"), count + number)
                began = time.process_time()
                watcher.look(stop)
                times[count].append(time.process_time() - began)
        for count in counts:
            rows = dascodecs.open_archive(Path(top, f"store{count}")).sizes["time"]
            assert rows == (count + more) * ROWS
            print(f"{count} files: {1000 * statistics.mean(times[count]):.1f} ms for one more")
    print(f"ratio {statistics.mean(times[counts[1]]) / statistics.mean(times[counts[0]]):.2f}")


if __name__ == "__main__":
    main()
