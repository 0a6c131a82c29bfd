"""Running the tasks of any number of stores as one stream, so that small stores fill a cluster."""

import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace

from dascodecs.archive.records.journal import Receipt, Task
from dascodecs.errors import StoreError
from dascodecs.packing.writing.blocks import Block
from dascodecs.packing.writing.keep import Keep
from dascodecs.packing.writing.one_pass import Passes, run_step
from dascodecs.packing.writing.shared_shard import SharedShard
from dascodecs.packing.writing.store_writer import StoreWriter
from dascodecs.parallel.runner import Progress, Runner

# A cluster gets tasks in batches, which spare its one client and let a worker read a file once.
# Each thread still gets several, so that all end at about the same time.
_LEAST_BATCH_BYTES, _BATCH_BYTES, _BATCHES_PER_THREAD, _BATCH_TASKS = 16 << 20, 1 << 30, 8, 64
# How many times its size a batch may reach, to end with a file.
_STRETCH = 4
# Threads serve until this share of the bytes would keep them waiting for a lock.
_LOCKED_SHARE = 0.1


def write_stores(writers: Sequence[StoreWriter], runner: Runner, tell: Progress) -> float:
    """Begin each store when its turn comes, and finish it as soon as its tasks are done.

    Returns the share of the time that hashing alone would have taken.
    """
    begun: dict[str, StoreWriter] = {}
    total = sum(writer.source_bytes for writer in writers)
    work, done = max(1, sum(writer.nbytes for writer in writers)), 0
    locked = sum(writer.locked_bytes for writer in writers) > _LOCKED_SHARE * total
    began, hashing = time.perf_counter(), [0.0]

    def tasks(writer: StoreWriter) -> Iterator[Task]:
        nonlocal done
        done += writer.begin()
        begun[str(writer.location)] = writer
        for task in writer.hand_out():
            if isinstance(task, SharedShard):
                record(str(task.location), Receipt.of(task, *task.run(runner.client)))
            else:
                yield task

    def record(name: str, outcome: Receipt) -> None:
        nonlocal done
        begun[name].record(outcome)
        done += outcome.nbytes
        if isinstance(outcome.result, dict):
            hashing.append(outcome.result["hash_seconds"])
        # Coordinates and rewritten rows are work too, but are not in the total.
        tell("write", max(0, min(done * total // work, total - 1)), total)

    def finish_those_ready() -> None:
        for name in [name for name, writer in begun.items() if writer.ready]:
            begun.pop(name).finish()

    tell("write", 0, total)
    try:
        threads = runner.threads(locked) if total else 1
        with Passes() as passes:
            if runner.in_process(locked):
                steps = (step for writer in writers for step in passes.steps(tasks(writer)))
                running = runner.run(run_step, steps)
            else:
                size = min(_BATCH_BYTES, work // (_BATCHES_PER_THREAD * threads))
                every = (task for writer in writers for task in tasks(writer))
                batched = _batches(every, max(size, _LEAST_BATCH_BYTES))
                running = runner.run(_run_batch, batched, locked)
            with closing(running):
                for outcomes in running:
                    for name, outcome in outcomes:
                        record(name, outcome)
                    finish_those_ready()
        finish_those_ready()
    finally:
        for writer in begun.values():
            with suppress(StoreError):  # the disk may be full
                writer.suspend()
    tell("write", total, total)
    # One file is hashed by one thread.
    return max(*hashing, sum(hashing) / threads) / (time.perf_counter() - began)


def _batches(tasks: Iterable[Task], size: int) -> Iterator[list[Task]]:
    """Keep a file with its blocks, unless it is so large that several workers should share them."""
    batch: list[Task] = []
    total, feeding = 0, False
    for task in tasks:
        begins_file = isinstance(task, Keep) and not (batch and isinstance(batch[-1], Keep))
        limit = _STRETCH * size if feeding and not begins_file else size
        if batch and (len(batch) == _BATCH_TASKS or total + task.nbytes > limit):
            yield batch
            batch, total, feeding = [], 0, False
        batch.append(task)
        total += task.nbytes
        feeding |= isinstance(task, Keep) and task.feeds_blocks
    if batch:
        yield batch


def _run_batch(tasks: Sequence[Task]) -> list[tuple[str, Receipt]]:
    if isinstance(last := tasks[-1], Block):
        tasks = [*tasks[:-1], replace(last, ends_task=True)]
    with Passes() as passes:
        return [outcome for step in passes.steps(tasks) for outcome in run_step(step)]
