"""Progress bars and summaries."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click
from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.progress import BarColumn, Progress, TaskID, TaskProgressColumn, TimeRemainingColumn
from rich.table import Column, Table

if TYPE_CHECKING:
    from dascodecs.jobs.hdf5_copy import RefilterReport
    from dascodecs.jobs.measure import Measurement
    from dascodecs.jobs.repack.report import RepackReport
    from dascodecs.store.manifest import Entry
    from dascodecs.store.timeline import Finding

_STAGES = {
    "scan": "Reading headers",
    "write": "Compressing",
    "check": "Checking chunks",
    "rebuild": "Rebuilding files",
    "restore": "Restoring",
}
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
        if not total:
            return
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
    files = [entry for store in report.stores for entry in store.manifest.files]
    grids = [store.manifest.parts(0)[0].grid for store in report.stores]
    arrays = list(dict.fromkeys(source.arrays[0].name for source in report.sources))
    grid = f"Zarr format {grids[0].zarr_format}, chunks {dimensions(grids[0].chunks)}"
    if grids[0].shards:
        grid += f", shards {dimensions(grids[0].shards)}"
    shapes = [f"{grid.dtype}, {dimensions(grid.shape)}" for grid in grids]
    timings = [entry.arrays[0].timing for entry in files if entry.arrays]
    ends = [end for timing in timings if timing for end in (timing.earliest, timing.latest)]
    speed = decimal(round(sum(source.file.size for source in report.sources) / report.seconds))
    codec = f"{type(report.codec).__name__}, {report.codec.promise}; every chunk was checked"
    added = count(len(report.sources), "file") + f", {_some(arrays)}" * bool(arrays)
    lines = [
        ("from", added + f"; {len(report.already)} stored before" * bool(report.already)),
        ("data", f"{_some(shapes, '; ')} (time x distance)"),
        *time_fields((min(ends), max(ends)) if ends else None, None, report.breaks),
        ("layout", grid),
        ("codec", codec),
        ("restore", promises(files)),
        ("size", size_change(report.source_bytes, report.stored_bytes)),
        ("took", f"{report.seconds:.1f} s, {speed}/s"),
    ]
    if not ends:
        lines.append(("note", "time counts rows; --sample-rate and --start-time give it dates"))
    lines += [("note", note) for note in _first(report.notes)]
    if report.ignored:
        lines.append(("ignored", f"not recordings: {_some([p.name for p in report.ignored])}"))
    lines += [("SKIPPED", reason) for reason in report.skipped.values()]
    stores = f", {count(len(grids), 'store')}" * (
        str(report.stores[0].location) != str(report.dest)
    )
    echo(f"{'Wrote' if report.sources else 'Nothing new for'} {report.dest}{stores}")
    print_fields(lines)


def print_copies(report: RefilterReport) -> None:
    """Say which HDF5 files were written, and name every file that has no copy."""
    outputs = report.outputs
    tallies = {
        "written before": sum(output.reused for output in outputs),
        "copied as they are": sum(output.as_is for output in outputs),
    }
    echo(f"Wrote {report.dest}")
    print_fields(
        [
            ("files", f"{len(outputs)}" + "".join(f", {n} {t}" for t, n in tallies.items() if n)),
            ("codec", f"{type(report.codec).__name__}; each copy was compared with its source"),
            ("size", size_change(report.source_bytes, report.stored_bytes)),
            ("took", f"{report.seconds:.1f} s"),
            *(("note", note) for note in _first(report.notes)),
            *(("MENDED", f"{out.path}: {out.mended}") for out in outputs if out.mended),
            *(("KEPT", f"{out.kept}, which had other contents") for out in outputs if out.kept),
            *(("SKIPPED", reason) for reason in report.skipped.values()),
            *(("NOT COPIED", str(path)) for path in report.ignored),
        ]
    )
    click.echo("To read them: import dascodecs.hdf5, or set HDF5_PLUGIN_PATH to its plugin_path().")


def time_fields(
    span: tuple[int, int] | None,
    sample_rate: float | None,
    breaks: Sequence[Finding],
    every: bool = False,
) -> list[tuple[str, str]]:
    """The span of time, and its breaks: a few of each kind, or every one."""
    from dascodecs.store.times import format_time

    if span is None:
        return []
    rate = f", at {sample_rate:.9g} Hz" if sample_rate else ""
    lines = [("time", f"{format_time(span[0])} to {format_time(span[1])} UTC{rate}")]
    for kind in ("gap", "overlap", "duplicate", "jitter"):
        texts = [str(found) for found in breaks if found.kind == kind]
        lines += [("breaks", text) for text in (texts if every else _first(texts))]
    return lines if breaks else [*lines, ("breaks", "none")]


def promises(files: Sequence[Entry]) -> str:
    """How many files come back in which way."""
    from dascodecs.store.manifest import PROMISES

    counts = Counter(file.kept.promise for file in files if file.kept)
    return "; ".join(f"{count(n, 'file')}: {PROMISES[promise]}" for promise, n in counts.items())


def print_promises(files: Sequence[tuple[str, str]], verb: str) -> None:
    """Count the files that come back byte for byte, and name the others."""
    from dascodecs.store.manifest import BYTES, PROMISES

    for promise, text in PROMISES.items():
        if names := [name for name, held in files if held == promise]:
            echo(f"{count(len(names), 'file')} {verb}{':' * (promise != BYTES)} {text}")
            for name in names if promise != BYTES else ():
                echo(f"  {name}")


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
    return f"{decimal(original)} -> {decimal(stored)}, ratio {original / max(1, stored):.2f}"


def print_fields(lines: list[tuple[str, str]]) -> None:
    """Indented pairs of a label and a text."""
    for label, text in lines:
        echo(f"  {label:<8}{text}")


def echo(text: str) -> None:
    """Print a line that may hold file names, which need not be valid Unicode."""
    click.echo(click.format_filename(text))


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape, as people write it."""
    return " x ".join(map(str, shape))


def count(number: int, noun: str) -> str:
    """A number of things."""
    return f"{number} {noun}{'s' * (number != 1)}"


def _first(texts: Sequence[str]) -> list[str]:
    rest = len(texts) - _LINES_SHOWN
    return [*texts[:_LINES_SHOWN], *[f"and {rest} more"] * (rest > 0)]


def _some(names: Sequence[str], separator: str = ", ") -> str:
    return separator.join(_first(names))
