"""Progress on standard error: bars on a terminal, and in a log a line every few seconds."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import click
from rich.console import Console
from rich.filesize import decimal
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeRemainingColumn

_STAGES = {
    "scan": "Reading headers",
    "estimate": "Trying chunks",
    "write": "Compressing",
    "check": "Checking chunks",
    "rebuild": "Rebuilding files",
    "restore": "Restoring",
    "hash": "Hashing sources",
    "mend": "Mending",
    "cut": "Cutting",
    "overview": "Measuring",
}
_COUNTED = {"scan": "files", "mend": "stores", "estimate": "chunks"}
_LOG_SECONDS = 5.0


class Log:
    """Drops a line that comes too soon after the start, or after the last one."""

    def __init__(self) -> None:
        self._last = time.monotonic()

    def __call__(self, line: str) -> None:
        if (now := time.monotonic()) - self._last >= _LOG_SECONDS:
            self._last = now
            click.echo(line, err=True)


@contextmanager
def progress_bars(quiet: bool = False) -> Iterator[Callable[[str, int, int], None]]:
    """Yield a job's ``progress`` callback."""
    console, log = Console(stderr=True), Log()
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[amount]}"
    bars = Progress(*columns, TimeRemainingColumn(elapsed_when_finished=True), console=console)
    tasks: dict[str, TaskID] = {}

    def update(stage: str, done: int, total: int) -> None:
        if quiet or not total:
            return
        things = _COUNTED.get(stage)
        amount = f"{done}/{total} {things}" if things else f"{decimal(done)}/{decimal(total)}"
        if not console.is_interactive:
            log(f"{_STAGES[stage]}: {done / total:.0%}, {amount}")
            return
        if stage not in tasks:
            bars.start()
            tasks[stage] = bars.add_task(_STAGES[stage], total=total, amount=amount)
        bars.update(tasks[stage], completed=done, total=total, amount=amount)

    try:
        yield update
    finally:
        if tasks:
            bars.stop()
