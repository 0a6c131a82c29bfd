"""Running the tasks of any number of stores as one stream, so that small stores fill a cluster."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace

from dascodecs.errors import StoreError
from dascodecs.jobs.repack.blocks import Block
from dascodecs.jobs.repack.shared_shard import SharedShard
from dascodecs.jobs.repack.store_writer import StoreWriter
from dascodecs.parallel.runner import Progress, Runner, batches
from dascodecs.store.journal import Done, Task

# A task takes milliseconds of the one client, so tasks grow with the cluster: their number in a
# second then does not. Each thread still gets several, so that all end at about the same time.
_BATCH_BYTES_PER_THREAD, _BATCH_UNITS, _LEAST_TASKS_PER_THREAD = 16 << 20, 64, 8


def write_stores(sessions: Sequence[StoreWriter], runner: Runner, tell: Progress) -> None:
    """Begin each store when its turn comes, and finish it as soon as its tasks are done."""
    begun: dict[str, StoreWriter] = {}
    total = sum(source.file.size for session in sessions for source in session.draft.sources)
    work, done = max(1, sum(session.nbytes for session in sessions)), 0

    def units() -> Iterator[Task]:
        nonlocal done
        for session in sessions:
            done += session.begin()
            begun[str(session.location)] = session
            for unit in session.hand_out():
                if isinstance(unit, SharedShard):
                    record(str(unit.location), Done.of(unit, *unit.run(runner.client)))
                else:
                    yield unit

    def record(name: str, outcome: Done) -> None:
        nonlocal done
        begun[name].record(outcome)
        done += outcome.nbytes
        # Coordinates and rewritten rows are work too, but are not in the total.
        tell("write", max(0, min(done * total // work, total - 1)), total)

    def finish_those_ready() -> None:
        for name in [name for name, session in begun.items() if session.ready]:
            begun.pop(name).finish()

    tell("write", 0, total)
    try:
        threads = runner.threads if total else 1
        size = min(_BATCH_BYTES_PER_THREAD * threads, work // (_LEAST_TASKS_PER_THREAD * threads))
        size = max(size, _BATCH_BYTES_PER_THREAD)
        tasks = batches(units(), lambda unit: unit.nbytes, size, _BATCH_UNITS)
        for outcomes in runner.run(_run_batch, tasks):
            for name, outcome in outcomes:
                record(name, outcome)
            finish_those_ready()
        finish_those_ready()
    finally:
        for session in begun.values():
            with suppress(StoreError):  # the disk may be full
                session.suspend()
    tell("write", total, total)


def _run_batch(units: Sequence[Task]) -> list[tuple[str, Done]]:
    if isinstance(last := units[-1], Block):
        units = [*units[:-1], replace(last, ends_task=True)]
    return [(str(unit.location), Done.of(unit, *unit.run())) for unit in units]
