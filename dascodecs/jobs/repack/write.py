"""Running the tasks of any number of stores as one stream, so that small stores fill a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from dascodecs.errors import StoreError
from dascodecs.jobs.repack.blocks import Block
from dascodecs.jobs.repack.shared_shard import SharedShard
from dascodecs.jobs.repack.store_writer import StoreWriter
from dascodecs.parallel.runner import Progress, Runner, batches
from dascodecs.store.journal import Receipt, Task

# A task takes milliseconds of the one client, so tasks grow with the cluster: their number in a
# second then does not. Each thread still gets several, so that all end at about the same time.
_BATCH_BYTES_PER_THREAD, _BATCH_TASKS, _LEAST_TASKS_PER_THREAD = 16 << 20, 64, 8


def write_stores(writers: Sequence[StoreWriter], runner: Runner, tell: Progress) -> None:
    """Begin each store when its turn comes, and finish it as soon as its tasks are done."""
    begun: dict[str, StoreWriter] = {}
    total = sum(writer.source_bytes for writer in writers)
    work, done = max(1, sum(writer.nbytes for writer in writers)), 0

    def tasks() -> Iterator[Task]:
        nonlocal done
        for writer in writers:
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
        # Coordinates and rewritten rows are work too, but are not in the total.
        tell("write", max(0, min(done * total // work, total - 1)), total)

    def finish_those_ready() -> None:
        for name in [name for name, writer in begun.items() if writer.ready]:
            begun.pop(name).finish()

    tell("write", 0, total)
    try:
        threads = runner.threads if total else 1
        size = min(_BATCH_BYTES_PER_THREAD * threads, work // (_LEAST_TASKS_PER_THREAD * threads))
        size = max(size, _BATCH_BYTES_PER_THREAD)
        batched = batches(tasks(), lambda task: task.nbytes, size, _BATCH_TASKS)
        for outcomes in runner.run(_run_batch, batched):
            for name, outcome in outcomes:
                record(name, outcome)
            finish_those_ready()
        finish_those_ready()
    finally:
        for writer in begun.values():
            with suppress(StoreError):  # the disk may be full
                writer.suspend()
    tell("write", total, total)


def _run_batch(tasks: Sequence[Task]) -> list[tuple[str, Receipt]]:
    if isinstance(last := tasks[-1], Block):
        tasks = [*tasks[:-1], replace(last, ends_task=True)]
    return [(str(task.location), Receipt.of(task, *task.run())) for task in tasks]
