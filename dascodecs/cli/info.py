"""``dascodecs info``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.arguments import LocalPath
from dascodecs.cli.options import report_options, span_options, storage_option

if TYPE_CHECKING:
    from dascodecs.jobs.info.summary import ArrayInfo, Summary
    from dascodecs.storage import Location

_STATES = {
    "unfinished": "UNFINISHED: the job that was writing here did not complete; run it again.",
    "streaming": "STREAMING: a writer has this store open, or was stopped; all shown is whole.",
}


@click.command()
@click.argument("store")
@click.option("--files", is_flag=True, help="List each source file, and every break in time.")
@click.option("--attributes", metavar="FILE", help="Print one source file's attributes instead.")
@click.option(
    "--plot",
    type=LocalPath("picture", dir_okay=False),
    metavar="PNG",
    help="Draw the ratio and a waterfall of peaks; with a short --time, of the samples.",
)
@span_options
@report_options
@storage_option
def info(
    store: str,
    as_json: bool,
    quiet: bool,
    files: bool,
    attributes: str | None,
    plot: Path | None,
    storage_options: dict[str, Any],
    **spans: Any,
) -> None:
    """Show the shape, times, gaps, distances, units, codec and ratio of a store or a folder."""
    from dascodecs.cli.display import echo, print_json
    from dascodecs.jobs.info.summary import describe, file_attributes
    from dascodecs.storage import locate

    if plot is None and (given := [name for name, value in spans.items() if value]):
        raise click.UsageError(f"--{given[0]} chooses what --plot draws; to extract it, use cut")
    if attributes is not None and (files or plot):
        raise click.UsageError("--attributes prints only those: leave out --files and --plot")
    if plot is not None and not plot.absolute().parent.is_dir():
        raise click.BadParameter(f"{plot.parent} is no folder", param_hint="--plot")
    location = locate(store, storage_options)
    if attributes is not None:
        print_json(file_attributes(location, attributes))
        return
    summary = describe(location)
    if as_json:
        print_json(_as_json(summary))
    elif not quiet or summary.lost:
        _print(summary, files)
    if plot is not None:
        for note in _draw(location, plot, **spans):
            echo(f"{plot}: {note}", err=as_json)
    if summary.lost:
        raise click.exceptions.Exit(1)


def _draw(location: Location, path: Path, group: str, like: str | None, **spans: Any) -> list[str]:
    from dascodecs.jobs.info.plot import plot
    from dascodecs.reading.bounds import Spans
    from dascodecs.reading.selection import select

    selection = select(location, Spans.of(**spans), group)
    return plot(selection if like is None else selection.like(like, scaled=True), path)


def _print(summary: Summary, every: bool) -> None:
    from dascodecs.archive.records.manifest import PROMISES
    from dascodecs.cli import display
    from dascodecs.formats.first_release import CURE

    if summary.state in _STATES:
        click.echo(_STATES[summary.state])
    elif not (summary.arrays or summary.files or summary.lost):
        click.echo("No array in this store uses a dascodecs codec.")
    for problem in summary.lost:
        display.echo(f"LEFT OUT: {problem}")
    for note in summary.notes:
        display.echo(f"Note: {note}")
    for doubt in summary.suspect:
        display.echo(f"SUSPECT: {doubt}")
    if summary.suspect:
        display.echo(f"The first release wrote these coordinates; {CURE}.")
    for array in summary.arrays:
        display.echo(array.name)
        display.print_fields(
            [
                ("data", f"{array.dtype}, {display.dimensions(array.shape)}"),
                *_meaning(array),
                ("codec", f"{array.codec!r}: {array.codec.promise}"),
                ("size", display.size_change(array.nbytes, array.stored_bytes)),
            ]
        )
    if summary.state is None or not (summary.arrays or summary.files):
        return
    click.echo("in all")
    lines = display.time_fields(summary.span, summary.sample_rate, summary.breaks, every)
    if summary.files:
        lines.append(("files", display.promises(summary.files)))
    size = display.size_change(summary.original_bytes, summary.stored_bytes)
    display.print_fields([*lines, ("size", size)])
    for file in summary.files if every else ():
        if file.kept:
            named = file.kept.sha256 or f"{file.kept.algorithm}:{file.kept.hash}"
            display.echo(f"{named}  {file.name}: {PROMISES[file.kept.promise]}")


def _meaning(array: ArrayInfo) -> list[tuple[str, str]]:
    """Where the channels are, and what their numbers mean, as far as the files said."""
    about, lines = array.attributes, []
    if array.distance_span:
        (first, last), units = array.distance_span, f" {array.distance_units}".rstrip()
        spacing = f", every {array.spacing:.6g}{units}" if array.spacing else ""
        lines.append(("fibre", f"distances {first:.7g} to {last:.7g}{units}{spacing}"))
    if "gauge_length" in about:
        length = about["gauge_length"]
        length = f"{length:.6g}" if isinstance(length, float) else length
        lines.append(("gauge", f"length {length} {about.get('gauge_length_units', 'm')}"))
    meaning = [str(about[name]) for name in ("data_type", "data_units") if name in about]
    meaning += [
        f"{words} {about[name]}"
        for name, words in (("data_scale", "once multiplied by"), ("data_offset", "plus"))
        if about.get(name) not in (None, int(name == "data_scale"))
    ]
    return [*lines, ("units", ", ".join(meaning))] if meaning else lines


def _as_json(summary: Summary) -> dict[str, Any]:
    from dascodecs.archive.times import format_time
    from dascodecs.cli.as_json import of_breaks

    arrays = [
        vars(array) | {"codec": array.codec.get_config(), "lossless": array.codec.lossless}
        for array in summary.arrays
    ]
    files = [
        {
            "name": file.name,
            "size": file.size,
            "format": file.format,
            "sha256": file.kept.sha256,
            "blake3": file.kept.blake3,
            "promise": file.kept.promise,
            "first_row": file.arrays[0].first_row if file.arrays else None,
            "rows": file.arrays[0].rows if file.arrays else 0,
        }
        for file in summary.files
        if file.kept
    ]
    main: dict[str, Any] = (
        arrays[0] if summary.state and arrays and arrays[0]["name"] == "data" else {}
    )
    return {
        "state": summary.state,
        **{key: main.get(key) for key in ("shape", "dtype", "codec")},
        **{key: main.get(key) for key in ("distance_span", "distance_units")},
        **{key: main.get("attributes", {}).get(key) for key in ("data_units", "gauge_length")},
        "time_span": summary.span and list(map(format_time, summary.span)),
        "sample_rate": summary.sample_rate,
        "original_bytes": summary.original_bytes,
        "stored_bytes": summary.stored_bytes,
        "ratio": summary.original_bytes / max(1, summary.stored_bytes),
        **of_breaks(summary.breaks),
        "arrays": arrays,
        "files": files,
        "lost": summary.lost,
        "suspect": summary.suspect,
        "notes": summary.notes,
    }
