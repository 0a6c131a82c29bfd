"""Reports, for people and as JSON."""

from __future__ import annotations

import json
import os
import shlex
from collections import Counter
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from rich import box
from rich.console import Console
from rich.filesize import decimal
from rich.table import Column, Table

from dascodecs.notes import Note
from dascodecs.redaction import printable, without_secrets

if TYPE_CHECKING:
    from dascodecs.archive.records.manifest import Entry, Manifest
    from dascodecs.archive.timeline import Finding
    from dascodecs.jobs.hdf5_copy import RefilterReport
    from dascodecs.jobs.measure import Measurement
    from dascodecs.jobs.repack.dry_run import DryRunReport
    from dascodecs.jobs.verify import Problem
    from dascodecs.packing.report import RepackReport

_LINES_SHOWN = 5


def print_summary(report: RepackReport, with_notes: bool = True) -> None:
    """Say what was written, and what was not."""
    files = [entry for store in report.stores for entry in store.manifest.files]
    arrays = list(dict.fromkeys(source.arrays[0].name for source in report.sources))
    speed = decimal(round(sum(source.file.size for source in report.sources) / report.seconds))
    added = count(len(report.sources), "file")
    if arrays:
        added += f", {_listed(arrays)}"
    took = f"{report.seconds:.1f} s"
    if report.sources:
        took += f", {speed}/s"
    lines = [
        ("from", _with_stored_before(added, len(report.already))),
        *_sample_fields([store.manifest for store in report.stores], report.breaks),
        ("restore", promises(files)),
        ("size", size_change(report.source_bytes, report.stored_bytes)),
        ("took", took),
        *(("note", note) for note in _first(report.notes) if with_notes),
    ]
    if report.hash_limited:
        lines.append(("note", "SHA-256 took most of the time; --digest blake3 is quicker"))
    lines += _kept_fields(report.kept)
    lines += [("SKIPPED", reason) for reason in report.skipped.values()]
    if report.left_out:
        names = _listed([path.name for path in report.left_out])
        advice = "; --all keeps those that are not recordings" if report.ignored else ""
        lines.append(
            ("ignored", f"{count(len(report.left_out), 'file')} in no store: {names}{advice}")
        )
    lines += [("DAMAGED", trouble) for trouble in report.troubles]
    lines += [
        ("old", f"kept as {old}: it holds what the new store does not") for old in report.replaced
    ]
    is_folder = str(report.stores[0].location) != str(report.dest)
    verb = "Wrote" if report.sources or report.kept else "Nothing new for"
    stores = f", {count(len(report.stores), 'store')}" if is_folder else ""
    echo(f"{verb} {report.dest}{stores}")
    print_fields(lines)


def print_dry_run(report: DryRunReport) -> None:
    """Say what would be written, and what would not."""
    formats = [f"{count(n, 'file')} of {name}" for name, n in report.formats.items()]
    lines = [
        ("from", _with_stored_before(", ".join(formats) or "no new file", len(report.already))),
        *_sample_fields(report.manifests, report.breaks),
        ("size", f"about {size_change(report.source_bytes, report.stored_bytes)}"),
        ("takes", f"roughly {_length(report.seconds)} on {count(report.workers, 'core')}"),
        *(("note", note) for note in _first(report.notes)),
        *_kept_fields(report.kept),
        *(("SKIPPED", reason) for reason in report.skipped.values()),
    ]
    if names := [path.name for path in report.left_out]:
        lines.append(("left", f"{count(len(names), 'file')} in no store: {_listed(names)}"))
    echo(f"Dry run: nothing was written to {report.dest}")
    print_fields([*lines, *(("REFUSED", reason) for reason in report.refused)])
    if report.refused:
        echo("The job would stop at what is refused; the figures are for the other files.")
    for advice in report.advice:
        echo(advice)


def _with_stored_before(added: str, stored_before: int) -> str:
    return f"{added}; {stored_before} stored before" if stored_before else added


def _length(seconds: float) -> str:
    for unit, name in (86400, "days"), (3600, "h"), (60, "min"):
        if seconds >= 2 * unit:
            return f"{seconds / unit:.1f} {name}"
    return f"{seconds:.1f} s"


def _kept_fields(kept: Mapping[Path, str]) -> list[tuple[str, str]]:
    others = [path.name for path, reason in kept.items() if not reason]
    lines = [("kept", f"{count(len(others), 'other file')}: {_listed(others)}")] if others else []
    return lines + [("kept", f"{p.name}, but not in data: {why}") for p, why in kept.items() if why]


def _sample_fields(
    manifests: Sequence[Manifest], breaks: Sequence[Finding]
) -> list[tuple[str, str]]:
    from dascodecs.cli.as_json import time_span

    grids = [manifest.arrays(0)[0].grid for manifest in manifests if manifest.tracks]
    if not grids:
        return [("data", "none: no file is a recording that can be read")]
    layout = f"Zarr format {grids[0].zarr_format}, chunks {dimensions(grids[0].chunks)}"
    if grids[0].shards:
        layout += f", shards {dimensions(grids[0].shards)}"
    shapes = [f"{grid.dtype}, {dimensions(grid.shape)}" for grid in grids]
    codecs = dict.fromkeys(f"{type(grid.codec).__name__}, {grid.codec.promise}" for grid in grids)
    undated = [("note", "time counts rows; --sample-rate and --start-time give it dates")]
    return [
        ("data", f"{_listed(shapes, '; ')} (time x distance)"),
        *(time_fields(time_span(manifests), None, breaks) or undated),
        ("layout", layout),
        ("codec", f"{'; '.join(codecs)}; every chunk is checked"),
    ]


def print_problems(problems: Sequence[Problem], files: int | None = None) -> None:
    """Say what is wrong with a store, and name the files that it touches."""
    for problem in problems:
        echo(f"FAILED: {problem.message}")
    if affected := dict.fromkeys(name for problem in problems for name in problem.files):
        of_all = f" of {files}" if files else ""
        echo(f"Source files affected: {len(affected)}{of_all}")
        for name in affected:
            echo(f"  {name}")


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
            *(("LEFT", f"{path}: not copied") for path in report.ignored),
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
    from dascodecs.archive.times import format_time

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
    from dascodecs.archive.records.manifest import PROMISES

    counts = Counter(file.kept.promise for file in files if file.kept)
    return "; ".join(f"{count(n, 'file')}: {PROMISES[promise]}" for promise, n in counts.items())


def print_promises(files: Sequence[tuple[str, str]], verb: str) -> None:
    """Count the files that come back byte for byte, and name the others."""
    from dascodecs.archive.records.manifest import BYTES, PROMISES

    for promise, text in PROMISES.items():
        names = [name for name, own_promise in files if own_promise == promise]
        if not names:
            continue
        if promise == BYTES:
            echo(f"{count(len(names), 'file')} {verb} {text}")
        else:
            echo(f"{count(len(names), 'file')} {verb}: {text}")
            for name in names:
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


def echo(text: str, err: bool = False) -> None:
    """Print a line that may hold file names, which need not be valid Unicode."""
    click.echo(click.format_filename(without_secrets(text)), err=err)


def print_json(report: Mapping[str, Any]) -> None:
    """One object on standard output. Paths become texts, and dataclasses objects."""
    click.echo(json.dumps(_plain(report), indent=2))


def _plain(value: Any) -> Any:
    """A value as JSON has it, without the secrets of any URL in it."""
    if value is None or isinstance(value, int | float):
        return value
    if isinstance(value, str | Note):
        return without_secrets(str(value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, Mapping):
        return {_plain(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return _plain(vars(value))


def command_line(*words: str) -> str:
    """A command to suggest. The user has to fill in its secrets again."""
    return shlex.join(["dascodecs", *map(printable, words)])


def dimensions(shape: tuple[int, ...]) -> str:
    """A shape, as people write it."""
    return " x ".join(map(str, shape))


def count(number: int, noun: str) -> str:
    """A number of things."""
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def _first(texts: Sequence[str]) -> list[str]:
    rest = len(texts) - _LINES_SHOWN
    return [*texts[:_LINES_SHOWN], f"and {rest} more"] if rest > 0 else list(texts)


def _listed(names: Sequence[str], separator: str = ", ") -> str:
    return separator.join(_first(names))
