"""``dascodecs info``."""

from __future__ import annotations

import json
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from dascodecs.cli.options import storage_option

if TYPE_CHECKING:
    from dascodecs.jobs.info.summary import Summary

_STATES = {
    "unfinished": "UNFINISHED: the job that was writing here did not complete; run it again.",
    "streaming": "STREAMING: a writer has this store open, or was stopped; all shown is whole.",
}


@click.command()
@click.argument("store")
@click.option("--json", "as_json", is_flag=True, help="Print all of it as JSON.")
@click.option("--files", is_flag=True, help="List each source file, and every break in time.")
@click.option("--attributes", metavar="FILE", help="Print one source file's attributes instead.")
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    metavar="PNG",
    help="Draw the ratio over time, and a waterfall.",
)
@storage_option
def info(
    store: str,
    as_json: bool,
    files: bool,
    attributes: str | None,
    plot: Path | None,
    storage_options: dict[str, Any],
) -> None:
    """Show the shape, time span, gaps, codec and ratio of a store, or of a folder of stores."""
    from dascodecs.jobs.info.summary import describe, file_attributes
    from dascodecs.storage import locate

    location = locate(store, storage_options)
    if attributes is not None:
        click.echo(json.dumps(file_attributes(location, attributes), indent=2))
        return
    summary = describe(location)
    if as_json:
        click.echo(json.dumps(_as_json(summary), indent=2))
    else:
        _print(summary, files)
    if plot is not None:
        from dascodecs.jobs.info.plot import plot as draw

        draw(location, plot)
    if summary.lost:
        raise click.exceptions.Exit(1)


def _print(summary: Summary, every: bool) -> None:
    from dascodecs.cli import display
    from dascodecs.formats.first_release import CURE
    from dascodecs.store.manifest import PROMISES

    if summary.state in _STATES:
        click.echo(_STATES[summary.state])
    elif not (summary.arrays or summary.files or summary.lost):
        click.echo("No array in this store uses a dascodecs codec.")
    for problem in summary.lost:
        display.echo(f"LEFT OUT: {problem}")
    for doubt in summary.suspect:
        display.echo(f"SUSPECT: {doubt}")
    if summary.suspect:
        display.echo(f"The first release wrote these coordinates; {CURE}.")
    for array in summary.arrays:
        display.echo(array.name)
        display.print_fields(
            [
                ("data", f"{array.dtype}, {display.dimensions(array.shape)}"),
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


def _as_json(summary: Summary) -> dict[str, Any]:
    from dascodecs.store.times import SECOND, format_time

    arrays = [
        vars(array) | {"codec": array.codec.get_config(), "lossless": array.codec.lossless}
        for array in summary.arrays
    ]
    breaks = {
        key: [
            {
                "time": format_time(found.at.time),
                "row": found.at.row,
                "seconds": found.at.nanoseconds / SECOND,
                "file": found.file,
                "after": found.other,
            }
            for found in summary.breaks
            if found.kind == key.removesuffix("s")
        ]
        for key in ("gaps", "overlaps", "duplicates", "jitter")
    }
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
    main = arrays[0] if summary.state and arrays and arrays[0]["name"] == "data" else {}
    return {
        "state": summary.state,
        **{key: main.get(key) for key in ("shape", "dtype", "codec")},
        "time_span": summary.span and list(map(format_time, summary.span)),
        "sample_rate": summary.sample_rate,
        "original_bytes": summary.original_bytes,
        "stored_bytes": summary.stored_bytes,
        "ratio": summary.original_bytes / max(1, summary.stored_bytes),
        **breaks,
        "arrays": arrays,
        "files": files,
        "lost": summary.lost,
        "suspect": summary.suspect,
    }
