"""Running the tasks of any number of stores as one stream, so that small stores fill a cluster."""

import time
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from dascodecs.errors import StoreError
from dascodecs.packing.writing.blocks import BlockTask
from dascodecs.packing.writing.keep import KeepTask
from dascodecs.packing.writing.one_pass import Finished, Passes, Work, run_step
from dascodecs.packing.writing.shared_shard import SharedShardTask
from dascodecs.packing.writing.store_writer import StoreWriter
from dascodecs.packing.writing.tasks import Recheck
from dascodecs.parallel.runner import Progress, Runner

# A cluster gets tasks in batches, which spare its one client and let a worker read a file once.
_LEAST_BATCH_BYTES, _MOST_BATCH_BYTES = 16 << 20, 1 << 30
_BATCH_TASKS = 64
# Each thread still gets several batches, so that all end at about the same time.
_BATCHES_PER_THREAD = 8
# How many times its size a batch may reach, to end with a file.
_STRETCH = 4
# Threads serve until this share of the bytes would keep them waiting for a lock.
_LOCKED_SHARE = 0.1


def write_stores(writers: Sequence[StoreWriter], runner: Runner, tell: Progress) -> float:
    """Begin each store when its turn comes, and finish it as soon as its tasks are done.

    Returns the share of the time that hashing alone would have taken.
    """
    return _Job(writers, runner, tell).run()


class _Job:
    """The state of one call of `write_stores`."""

    def __init__(self, writers: Sequence[StoreWriter], runner: Runner, tell: Progress) -> None:
        self._writers, self._runner, self._tell = writers, runner, tell
        # The stores that are begun and not finished, by name.
        self._open: dict[str, StoreWriter] = {}
        # Progress is told in the bytes of the files, and counted in those that the tasks read.
        self._source_bytes = sum(writer.source_bytes for writer in writers)
        self._task_bytes = max(1, sum(writer.nbytes for writer in writers))
        self._done_bytes = 0
        locked_bytes = sum(writer.locked_bytes for writer in writers)
        self._is_locked = locked_bytes > _LOCKED_SHARE * self._source_bytes
        self._hash_seconds = [0.0]

    def run(self) -> float:
        began, total = time.perf_counter(), self._source_bytes
        self._tell("write", 0, total)
        try:
            threads = self._runner.threads(self._is_locked) if total else 1
            with Passes() as passes, closing(self._start(passes, threads)) as running:
                for results in running:
                    for finished in results:
                        self._record(finished)
                    self._finish_ready_stores()
            self._finish_ready_stores()
        finally:
            for writer in self._open.values():
                with suppress(StoreError):  # the disk may be full
                    writer.suspend()
        self._tell("write", total, total)
        # One file is hashed by one thread.
        hashing = max(*self._hash_seconds, sum(self._hash_seconds) / threads)
        return hashing / (time.perf_counter() - began)

    def _start(self, passes: Passes, threads: int) -> Generator[list[Finished], None, None]:
        if self._runner.in_process(self._is_locked):
            steps = (step for writer in self._writers for step in passes.steps(self._work(writer)))
            return self._runner.run(run_step, steps)
        even_size = self._task_bytes // (_BATCHES_PER_THREAD * threads)
        size = max(_LEAST_BATCH_BYTES, min(_MOST_BATCH_BYTES, even_size))
        all_work = (work for writer in self._writers for work in self._work(writer))
        return self._runner.run(_run_batch, _batches(all_work, size), self._is_locked)

    def _work(self, writer: StoreWriter) -> Iterator[Work]:
        """Begin a store, and yield its work. Shared shards are written here, by the client."""
        writer.begin()
        self._open[writer.location.last_name] = writer
        for work in writer.hand_out():
            task = work.task if isinstance(work, Recheck) else work
            if not isinstance(task, SharedShardTask):
                yield work
                continue
            outcome = task.read_back(work.earlier) if isinstance(work, Recheck) else None
            self._record(Finished.of(task, outcome or task.run(self._runner.client)))

    def _record(self, finished: Finished) -> None:
        receipt = finished.receipt
        self._open[finished.store].record(receipt)
        self._done_bytes += receipt.nbytes
        if receipt.outcome.hash_seconds:
            self._hash_seconds.append(receipt.outcome.hash_seconds)
        # Coordinates and rewritten rows are work too, but are not in the total.
        total = self._source_bytes
        done = min(self._done_bytes * total // self._task_bytes, total - 1)
        self._tell("write", max(0, done), total)

    def _finish_ready_stores(self) -> None:
        for name in [name for name, writer in self._open.items() if writer.ready]:
            self._open.pop(name).finish()


def _batches(all_work: Iterable[Work], size: int) -> Iterator[list[Work]]:
    """Keep a file with its blocks, unless it is so large that several workers should share them."""
    batch: list[Work] = []
    batch_bytes, feeds_blocks = 0, False
    for work in all_work:
        follows_a_file = bool(batch) and isinstance(batch[-1], KeepTask)
        begins_a_file = isinstance(work, KeepTask) and not follows_a_file
        limit = _STRETCH * size if feeds_blocks and not begins_a_file else size
        if batch and (len(batch) == _BATCH_TASKS or batch_bytes + work.nbytes > limit):
            yield batch
            batch, batch_bytes, feeds_blocks = [], 0, False
        batch.append(work)
        batch_bytes += work.nbytes
        if isinstance(work, KeepTask) and work.feeds_blocks:
            feeds_blocks = True
    if batch:
        yield batch


def _run_batch(batch: Sequence[Work]) -> list[Finished]:
    """Run a batch on a worker of the cluster."""
    if isinstance(batch[-1], BlockTask):
        batch = [*batch[:-1], replace(batch[-1], ends_batch=True)]
    with Passes() as passes:
        return [finished for step in passes.steps(batch) for finished in run_step(step)]
