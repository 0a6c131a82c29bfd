"""Progress bars and summaries."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click
from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeRemainingColumn
from rich.table import Column, Table

if TYPE_CHECKING:
    from dascodecs.jobs.archive import RepackReport
    from dascodecs.jobs.measure import Measurement

_STAGES = {"scan": "Reading headers", "write": "Compressing"}
_LINES_SHOWN = 5


@contextmanager
def progress_bars() -> Iterator[Callable[[str, int, int], None]]:
    """Yield a job's ``progress`` callback. In a log file, a line for every tenth replaces bars."""
    console = Console(stderr=True)
    columns = "{task.description}", BarColumn(), TaskProgressColumn(), "{task.fields[amount]}"
    bars = Progress(*columns, TimeRemainingColumn(elapsed_when_finished=True), console=console)
    tasks: dict[str, TaskID] = {}
    logged: dict[str, int] = {}

    def update(stage: str, done: int, total: int) -> None:
        amount = f"{done}/{total} files" if stage == "scan" else f"{decimal(done)}/{decimal(total)}"
        if console.is_interactive:
            if stage not in tasks:
                bars.start()
                tasks[stage] = bars.add_task(_STAGES[stage], total=total, amount=amount)
            bars.update(tasks[stage], completed=done, amount=amount)
        elif 10 * done // total > logged.get(stage, 0):
            logged[stage] = 10 * done // total
            click.echo(f"{_STAGES[stage]}: {done / total:.0%}, {amount}", err=True)

    try:
        yield update
    finally:
        if tasks:
            bars.stop()


def print_summary(report: RepackReport) -> None:
    """Say what was written, and what was not."""
    layout, count = report.layout, len(report.sources)
    arrays = list(dict.fromkeys(source.origin()["dataset"] for source in report.sources))
    grid = f"Zarr format {layout.zarr_format}, chunks {dimensions(layout.chunks)}"
    if layout.zarr_format == 3:
        grid += f", shards {dimensions(layout.block)}"
    speed = decimal(round(layout.nbytes / report.seconds))
    lines = [
        ("from", f"{count} file{'s' * (count != 1)}, {_some(arrays)}"),
        ("data", f"{layout.dtype}, {dimensions(layout.shape)} (time x distance)"),
        ("layout", grid),
        (
            "codec",
            f"{type(report.codec).__name__}, {report.codec.promise}; every chunk was checked",
        ),
        ("size", size_change(layout.nbytes, report.stored_bytes)),
        ("time", f"{report.seconds:.1f} s, {speed}/s"),
    ]
    if report.ignored:
        lines.append(("skipped", f"not HDF5: {_some([path.name for path in report.ignored])}"))
    lines += [("note", note) for note in report.notes[:_LINES_SHOWN]]
    if len(report.notes) > _LINES_SHOWN:
        lines.append(("note", f"and {len(report.notes) - _LINES_SHOWN} more"))
    click.echo(f"Wrote {click.format_filename(report.dest)}")
    print_fields(lines)


def print_measurements(results: Mapping[str, Measurement]) -> None:
    """A table of codecs, with speeds in uncompressed bytes."""
    headers = (Column(name, justify="right") for name in ("size", "ratio", "encode", "decode"))
    table = Table("codec", *headers, box=box.SIMPLE_HEAD)
    for name, result in results.items():
        times = result.encode_seconds, result.decode_seconds
        speeds = (f"{result.original / time / 1e9:.2f} GB/s" for time in times)
        table.add_row(name, decimal(result.size), f"{result.ratio:.2f}", *speeds)
    Console().print(table)


def size_change(original: int, stored: int) -> str:
    """Both sizes and their ratio."""
    return f"{decimal(original)} -> {decimal(stored)}, ratio {original / stored:.2f}"


def print_fields(lines: list[tuple[str, str]]) -> None:
    """Indented pairs of a label and a text."""
    for label, text in lines:
        # File names need not be valid Unicode.
        click.echo(f"  {label:<8}{click.format_filename(text)}")


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape, as people write it."""
    return " x ".join(map(str, shape))


def _some(names: list[str]) -> str:
    rest = len(names) - _LINES_SHOWN
    return ", ".join(map(str, names[:_LINES_SHOWN])) + (f" and {rest} more" if rest > 0 else "")
